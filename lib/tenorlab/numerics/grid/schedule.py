"""The dates of a lattice, and the fewest steps to take between them."""

import numpy as np
from numpy.polynomial import chebyshev

from tenorlab._inputs import Array
from tenorlab.numerics.grid.equation import Equation

_HORIZON = 10_000
_LONGEST = 0.5
_MOST_PROBES = 20_000


def schedule(
    equation: Equation, state: float, start: float, wanted: Array
) -> tuple[Array, list[int]]:
    """Return the wanted dates and those that the equation needs, and a count for each period."""
    end = max(wanted.max(), start + 1e-9)

    if end - start > _HORIZON:
        raise ValueError(
            f"maturity={end:g} is beyond the {_HORIZON} years that the grid engine takes"
        )

    def merged(*parts: Array) -> Array:
        dates = np.unique(np.r_[start, end, *parts].clip(start, end))
        return dates[np.r_[True, np.diff(dates) > 1e-12 * (1 + dates[1:])]]

    dates = merged(wanted, np.array(equation.breaks, float))
    if not (equation.time_dependent or equation.fitted):
        # A step is exact, but loses the digits of a price that falls very far within it.
        return dates, [int(n) for n in np.ceil(np.diff(dates) / 16)]
    if equation.time_dependent:
        dates = merged(dates, _rough_times(equation, state, dates))
    if equation.moving_kink:
        # From a single state the shift moves like the square root of time, and so does a bond's
        # yield near the kink, which matters on a date when options are exercised against it.
        given = merged(wanted)
        depth = max(9, 4 - np.log2(given[1] - start))
        after = given[:-1, None] + 0.5 ** np.arange(2, 5)
        dates = merged(
            dates, start + 0.5 ** np.arange(-3, depth), after[after < given[1:, None] - 0.05]
        )
    lengths, elapsed = np.diff(dates), dates[1:] - start
    counts = lengths / _LONGEST
    if equation.moving_kink:
        # Powers of two let the periods share their matrices.
        counts = np.maximum(counts, 2 ** np.round(np.log2(12 * lengths / elapsed**0.75)))
    if equation.time_dependent:
        # Each step is then one rational approximant, and a point mass needs a few to spread.
        counts = np.maximum(counts, 4 * lengths / elapsed)
    return dates, [max(int(n), 1) for n in np.ceil(counts - 1e-9)]


def _rough_times(equation: Equation, state: float, dates: Array) -> Array:
    """Find, by bisection, where a coefficient jumps, bends or swings within a step.

    Comparing step sizes can miss these: a jump near the end of a step is misplaced alike by all.
    """
    x = np.clip(state + np.array([0, 0.01]), *equation.bounds)
    coefficients = [equation.drift, equation.variance, equation.short_rate]
    coefficients += [jump.intensity for jump in equation.jumps]
    nodes = chebyshev.chebpts2(13)
    highest, probes = np.linalg.inv(chebyshev.chebvander(nodes, 12))[-2:], 0

    def rough(a: float, b: float) -> bool:
        nonlocal probes
        probes += 1
        times = np.clip(a + (b - a) * (1 + nodes) / 2, a + 1e-12, b - 1e-12)
        values = np.array([np.concatenate([f(t, x) + 0 * x for f in coefficients]) for t in times])
        return bool((np.abs(highest @ values) > 1e-8 * np.abs(values).max(axis=0) + 1e-12).any())

    def locate(a: float, b: float) -> list[float]:
        middle = (a + b) / 2
        if b - a < 1e-9 or probes > _MOST_PROBES:
            return [middle]
        left, right = rough(a, middle), rough(middle, b)
        found = [middle] if left == right else []
        return found + (locate(a, middle) if left else []) + (locate(middle, b) if right else [])

    edges = np.union1d(dates, np.arange(dates[0], dates[-1], _LONGEST))
    pieces = [(a, b) for a, b in zip(edges, edges[1:], strict=False) if b - a > 1e-9]
    found = [t for a, b in pieces if rough(a, b) for t in (a, b, *locate(a, b))]
    # A jump exactly on the edge of a piece shows in neither, so the edges are probed too.
    steps = [t for t in edges[1:-1] if rough(t - 1e-6, t + 1e-6)]
    return np.array(found + steps)
