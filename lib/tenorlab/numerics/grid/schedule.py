"""The dates of a lattice, and the fewest steps to take between them."""

import numpy as np

from tenorlab._inputs import Array
from tenorlab.numerics.grid.equation import Equation

_HORIZON = 10_000
_LONGEST = 0.5


def schedule(equation: Equation, start: float, wanted: Array) -> tuple[Array, list[int]]:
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
    if equation.moving_kink:
        # From a single state the shift moves like the square root of time, and so does a bond's
        # yield near the kink, which matters on a date when options are exercised against it.
        given = merged(wanted)
        depth = max(9, 4 - np.log2(given[1] - start))
        after = given[:-1, None] + 0.5 ** np.arange(2, 5)
        early = start + 0.5 ** np.arange(-3, depth)
        dates = merged(dates, early, after[after < given[1:, None] - 0.05])
    lengths, elapsed = np.diff(dates), dates[1:] - start
    counts = lengths / _LONGEST
    if equation.moving_kink:
        # Powers of two let the periods share their matrices.
        counts = np.maximum(counts, 2 ** np.round(np.log2(12 * lengths / elapsed**0.75)))
    if equation.time_dependent:
        # Each step is then one rational approximant, and a point mass needs a few to spread.
        counts = np.maximum(counts, 4 * lengths / elapsed)
    return dates, [max(int(n), 1) for n in np.ceil(counts - 1e-9)]
