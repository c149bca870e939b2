"""The ends of the state's domain, and its kinks. A side is 0 for the lower end, else 1."""

from functools import partial
from itertools import pairwise

import numpy as np

from tenorlab._inputs import Array
from tenorlab.numerics.grid.equation import Equation
from tenorlab.numerics.grid.pilot import first_move
from tenorlab.numerics.timeline import crossings

REMEDY = "change the parameters or, if it may go beyond, declare its symbol real"
_RAY = np.append(0, np.logspace(-9, 2, 200))


def find_end(equation: Equation, state: float, side: int, times: Array) -> float:
    """Return the end on one side of a state, which a declaration need not have named.

    It is where the variance touches zero and nothing pushes the state across, as at zero in a
    lognormal model, or else where the coefficients cease to exist.
    """

    def variance(x: Array) -> Array:
        values = equation.variance(times[1], x) + 0 * x
        return np.where(np.isnan(equation.drift(times[1], x)), np.nan, values)

    ray = np.clip(state + (2 * side - 1) * _RAY, *equation.bounds)
    profile = variance(ray)
    if not profile[0] >= -1e-18:
        raise ValueError(f"the drift or the volatility is not real at the state {state:g}")
    rises = np.diff(profile) > 0
    dips = np.flatnonzero(rises & np.append(profile[0] == side == 0, ~rises[:-1]))
    if dips.size and profile[dips[0]] <= profile[0] / 2:
        x = ray[[max(dips[0] - 1, 0), dips[0] + 1]]
        for _ in range(10):
            x = np.linspace(x[0], x[-1], 129)
            best = int(variance(x).argmin())
            x = x[[max(best - 1, 0), best, min(best + 1, 128)]]
        if not way_out(equation, state, end := round(float(x[1]), 17), side, times):
            return end
    x, exists = ray, np.append(True, profile[1:] >= 0)
    if exists.all():
        return equation.bounds[side]
    for _ in range(9):
        fault = int(exists.argmin())
        x = np.linspace(x[fault - 1], x[fault], 129)
        exists = np.r_[True, variance(x[1:-1]) >= 0, False]
    return float(x[0])


def way_out(equation: Equation, state: float, end: float, side: int, times: Array) -> str:
    """Name what can take the state across `end`, if anything can."""
    move, first, outward = first_move(equation, state, times), times[1] - times[0], 2 * side - 1
    x = np.array([end, end - outward * move / 100, state])
    for t in (times[1:] + times[:-1]) / 2:
        if np.max(equation.variance(t, x[:1])) * first > 1e-8 * move**2:
            return "its volatility, which does not vanish there"
        if np.max(equation.drift(t, x[:1])) * first * outward > 1e-8 * move:
            return f"its drift, which points outward there at t={t:.6g}"
        for jump in equation.jumps:
            beyond = outward * (x + jump.size(t, x) - end) > 1e-12
            if (jump.probabilities[:, None] * beyond * jump.intensity(t, x)).max() > 1e-12:
                return "a jump"
    return ""


def find_kinks(equation: Equation, x: Array, dates: Array) -> tuple[Array, bool, bool]:
    """Return the kinks that stand still between dates, if any moves, and if the variance steps."""

    def zeros(t: float) -> Array:
        found = np.array(equation.fixed_kinks)
        for switch in equation.switches:
            points = np.union1d(np.interp(np.arange(0, len(x), 1 / 32), range(len(x)), x), found)
            found = np.append(found, crossings(partial(switch, t), points))
        for jump in equation.jumps:
            if len(jump.probabilities) * found.size <= 8:  # a price also bends one jump away
                both = np.append(found - gap, found + gap)
                found = np.append(found, np.tile(found, 2) - jump.size(t, both))
        return found

    kinks, moving, broken, gap = np.empty(0), False, False, 1e-11 * (x[-1] - x[0])
    for begin, end in pairwise(dates if equation.switches or equation.fixed_kinks else ()):
        early, late = zeros(t := 0.7 * begin + 0.3 * end), zeros(0.2 * begin + 0.8 * end)
        kinks = np.union1d(kinks, still := np.intersect1d(early, late))
        moving |= still.size < np.union1d(early, late).size
        below, above = equation.variance(t, still - gap), equation.variance(t, still + gap)
        broken |= bool(np.any(np.abs(above - below) > 1e-7 * below))
    return kinks[np.diff(kinks, prepend=-np.inf) > gap], moving, broken
