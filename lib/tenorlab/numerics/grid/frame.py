"""A frame that moves with the drift, for a state with little or no volatility."""

from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from tenorlab._inputs import Array
from tenorlab.numerics.grid.equation import Coefficient, Equation
from tenorlab.numerics.pricing import Pricing

_DEVIATIONS = 25


def may_outrun(equation: Equation, states: Array, start: float, end: float) -> bool:
    """Tell cheaply whether the drift might carry a state over many standard deviations."""
    if equation.jumps or equation.fitted:
        return False
    times = start + (end - start) * np.array([0.1, 0.5, 0.9])
    drift = np.max([np.abs(equation.drift(t, states)) + 0 * states for t in times], axis=0)
    variance = np.max([equation.variance(t, states) + 0 * states for t in times], axis=0)
    return bool(np.any(2 * (end - start) * drift**2 > _DEVIATIONS**2 * variance))


def moving_frame(pricer: Pricing, state: float, end: float) -> Pricing | None:
    """Return the pricer whose state is the distance from the path without noise.

    A fixed mesh would need an element for every few deviations travelled, and infinitely many
    without volatility. Returns None where a fixed mesh will do, or an end of the domain matters.
    """
    from scipy.integrate import OdeSolution, solve_ivp

    equation, start, bonds = pricer.equation, pricer.start, pricer.bonds
    low, high = equation.bounds

    def slopes(t: float, y: Array, a: float, b: float) -> list[float]:
        t = min(max(t, a + 1e-13), b - 1e-13)  # on this side of a break
        x = np.clip(y[0] + np.array([0, 1e-7]), low, high)
        drift, variance = equation.drift(t, x) + 0 * x, equation.variance(t, x) + 0 * x
        return [drift[0], 2e7 * (drift[1] - drift[0]) * y[1] + variance[0]]

    # The equation of the distance is right only if the path has passed over no short event.
    runs: list[Any] = []
    settings = {"dense_output": True, "rtol": 1e-12, "atol": [1e-14, 1e-11], "max_step": 1}
    for span in pairwise([start, *sorted(t for t in equation.breaks if start < t < end), end]):
        first = runs[-1].y[:, -1] if runs else [state, 0]
        with np.errstate(all="ignore"):
            runs.append(solve_ivp(slopes, span, first, "DOP853", args=span, **settings))
        if not runs[-1].success:
            return None
    times = np.concatenate([[start], *(run.t[1:] for run in runs)])
    moments = OdeSolution(times, [piece for run in runs for piece in run.sol.interpolants])
    mean, deviation = moments(times)[0], np.sqrt(np.abs(moments(times)[1]))
    # An end of the domain may be declared, or show only in a variance that ceases to exist.
    inside = all(
        low <= x.min() and x.max() <= high and np.all(np.isfinite(v) & (v >= 0))
        for t, m, s in zip(times, mean, deviation, strict=True)
        for x in [m + np.array([-8, 8]) * s]
        for v in [equation.variance(t, np.clip(x, low, high))]
        if s > deviation.max() / 10
    )
    if not (inside and np.abs(mean - state).max() > _DEVIATIONS * deviation.max()):
        return None

    path = cache(lambda t: float(moments(t)[0]))

    def moved(coefficient: Coefficient) -> Coefficient:
        return lambda t, y: coefficient(t, np.clip(path(t) + y, low, high))

    drift = moved(equation.drift)
    kinks = [lambda t, x, k=k: x - k for k in equation.kinks if k != equation.floor]
    centred = Equation(
        drift=lambda t, y: drift(t, y) - drift(t, np.zeros(1)),
        variance=moved(lambda t, x: np.fmax(equation.variance(t, x), 0)),
        rate=moved(equation.rate or (lambda t, x: x)),
        floor=equation.floor,
        breaks=[*equation.breaks, *_crossings(equation, moments, start, end)],
        switches=[*map(moved, [*equation.switches, *kinks])],
        time_dependent=True,
    )
    along: Any = bonds and (lambda t, y, times: bonds(t, path(t) + y, times))
    return replace(pricer, equation=centred, bonds=along)


def _crossings(equation: Equation, moments: Any, start: float, end: float) -> list[float]:
    """Return the times at which some quantiles of the state pass a kink, which can be brief."""
    if equation.floor == -np.inf and not equation.kinks:
        return []
    times = np.linspace(start, end, 1025)
    mean, variance = moments(times)
    x = mean[:, None] + np.sqrt(np.abs(variance))[:, None] * np.arange(-6, 7, 2)
    gaps = [x - kink for kink in equation.fixed_kinks]
    if equation.rate and equation.floor > -np.inf:
        rates = map(equation.rate, times, x.clip(*equation.bounds))
        gaps.append(np.array([rate + 0 * x[0] for rate in rates]) - equation.floor)
    gap = np.hstack(gaps)
    k, column = np.nonzero(np.diff(gap > 0, axis=0))
    share = gap[k, column] / (gap[k, column] - gap[k + 1, column])
    return np.unique((times[k] + share * (times[1] - start)).round(7)).tolist()
