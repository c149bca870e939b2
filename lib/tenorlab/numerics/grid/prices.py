"""Prices on the one-factor grid, in a moving frame where the drift swamps the volatility."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Function, Options
from tenorlab.numerics.grid.equation import Coefficient, Equation
from tenorlab.numerics.grid.refinement import solve
from tenorlab.numerics.pricing import SHORTEST, Pricing

_MOST_FRAMES = 64
_DEVIATIONS = 25


class Pricer(Pricing):
    """Prices from states of any shape. One state may serve every European option."""

    solve = staticmethod(solve)

    def term_structure(self, states: Array, maturities: Array, forward: bool) -> Array:
        equation, rates = self.equation, partial(Pricing.term_structure, forward=forward)
        smooth = equation.floor == -np.inf and not (equation.kinks or equation.switches)
        if smooth or len(np.unique(states)) > _MOST_FRAMES:
            return rates(self, states, maturities)
        return self._by_frame(rates, states, maturities.take, maturities.max() + SHORTEST)

    def european(self, states: Array, options: Options) -> Array:
        states = np.broadcast_to(states, options.expiry.shape)
        return self._by_frame(Pricing.european, states, options.take, options.times.max())

    def bermudan(self, states: Array, options: Options) -> Array:
        x, end = np.ravel(states), options.times.max()
        return self._by_frame(Pricing.bermudan, x, lambda _: options, end).reshape(np.shape(states))

    def _every_exercise(self, lattice: Any, options: Options) -> Array:
        if self.bonds:
            return super()._every_exercise(lattice, options)
        # One sweep backward serves all the rows.
        values = np.zeros((len(lattice.x), len(options.expiry)))
        dates = np.unique(np.append(options.expiry, options.times))
        for later, earlier in zip(dates[:0:-1], dates[-2::-1], strict=True):
            alive = options.expiry < later
            values[:, alive] += (options.amounts * (options.times == later)).sum(axis=1)[alive]
            values[:, alive] = lattice.rollback(values[:, alive], later, earlier)
        return options.sign * (values - options.strike)

    def _by_frame(self, price: Callable[..., Array], x: Array, take: Function, end: float) -> Array:
        """Return `price(pricer, states, take(rows))`, each state in a frame that suits it."""
        results, fixed = np.empty(x.shape), np.ones(x.shape, bool)
        for state in np.unique(x) if _may_outrun(self.equation, x, self.start, end) else ():
            if frame := _moving_frame(self, state, end):
                rows = np.flatnonzero(x == state)
                results[rows], fixed[rows] = price(frame, np.zeros(len(rows)), take(rows)), False
        if fixed.any():
            results[fixed] = price(self, x[fixed], take(np.flatnonzero(fixed)))
        return results


def _may_outrun(equation: Equation, states: Array, start: float, end: float) -> bool:
    """Tell cheaply whether the drift might carry a state over many standard deviations."""
    if equation.jumps or equation.fitted:
        return False
    times = start + (end - start) * np.array([0.1, 0.5, 0.9])
    drift = np.max([np.abs(equation.drift(t, states)) + 0 * states for t in times], axis=0)
    variance = np.max([equation.variance(t, states) + 0 * states for t in times], axis=0)
    return bool(np.any(2 * (end - start) * drift**2 > _DEVIATIONS**2 * variance))


def _moving_frame(pricer: Pricer, state: float, end: float) -> Pricer | None:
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
