"""The exponential of one matrix at many times, from a single ladder of squarings."""

import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from tenorlab._inputs import Array
from tenorlab.numerics.grid.propagator import doubled, first_change


@cache
def _panel(count: int) -> tuple[Array, Array, Array, Array]:
    """Return Chebyshev nodes on [0, 1], and three matrices that act on a panel and its image.

    The image is a rung times the panel. The matrices give the next panel's series, the series of
    its derivative, and the values on one panel that spans both.
    """
    nodes = np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    series, unit = np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, count - 1)), np.eye(count)
    slopes = np.vstack([2 * chebyshev.chebder(series), np.zeros(count)])
    late = (nodes > 0.5)[:, None]
    halves = chebyshev.chebvander(4 * nodes - 2 * late[:, 0] - 1, count - 1) @ series
    halves[[0, -1]] = unit[[0, -1]]
    later = np.hstack([unit + unit[-1], unit])
    merge = (halves * ~late) @ np.eye(count, 2 * count) + (halves * late) @ later
    return nodes, series @ later, slopes @ later, merge


class Semigroup:
    """exp(t A) for times of at least `shortest`, where A is a discretised generator.

    Rung k of the ladder is exp(2**k h A) - 1. Without the identity, squaring loses no digits of
    the slow modes, however stiff the matrix is.

    Examples
    --------
    >>> decay = Semigroup(np.array([[-0.5]]), shortest=1.0)
    >>> decay.apply(np.ones((1, 2)), np.array([1.0, 2.7])).round(8)
    array([[0.60653066, 0.25924026]])
    """

    def __init__(self, matrix: Array, shortest: float) -> None:
        # The first step must be stable for the fastest mode, but accurate only for those that
        # are still alive after the shortest time.
        norm = np.abs(matrix).sum(axis=1).max()
        self.step = 2.0 ** math.floor(-math.log2(max(norm / 2, 128 / min(shortest, 0.25))))
        self._matrix = self.step * matrix
        self._rungs = [first_change(self._matrix)]

    def _rung(self, k: int) -> Array:
        while len(self._rungs) <= k:
            self._rungs.append(doubled(self._rungs[-1]))
        return self._rungs[k]

    def _start(self, slope: Array, shares: Array, matrix: Array) -> Array:
        """Return the change of columns over shares of the first step, given step A times them."""
        term = change = slope * shares
        for order in 2, 3, 4:
            term = matrix @ term * (shares / order)
            change = change + term
        return change

    def apply(self, columns: Array, times: Array | float, transpose: bool = False) -> Array:
        """Return exp(t A), or its transpose, times each column, which has a time of its own."""
        steps, shares = np.divmod(np.broadcast_to(times, columns.shape[1]) / self.step, 1)
        matrix = self._matrix.T if transpose else self._matrix
        columns = columns + self._start(matrix @ columns, shares, matrix)
        for k in range(math.frexp(steps.max())[1]):
            steps, odd = np.divmod(steps, 2)
            if odd.any():
                rung = self._rung(k)
                columns += (rung.T if transpose else rung) @ columns * odd
        return columns

    def survival(
        self, killing: Array, times: Array, count: int, span: float, slopes: bool = False
    ) -> "Survival":
        """Return exp(t A) 1 at ascending times, where A 1 = -killing.

        A panel holds the solution on [0, T] at `count` Chebyshev nodes. One rung carries it to
        [T, 2T], and the two merge into the next panel. What the merger blurs are fast modes, which
        the next rung kills. Panels stop growing at `span`, over which the decay must be mild.
        """
        nodes, series, slope_series, merge = _panel(count)
        last = max(math.frexp(min(times[-1], span) / self.step)[1], 1)
        pair = np.empty((2 * count, len(killing)))
        panel, image = pair[:count], pair[count:]
        panel[:] = self._start(-self.step * killing[:, None], nodes, self._matrix).T
        # Beyond the last panel, a time is a whole number of panels and a place in the last.
        width = self.step * 2.0 ** (last - 1)
        laps = np.maximum(np.floor(times / width) - 1, 0)
        within = np.where(laps > 0, np.fmod(times, width) + width, times)
        places, octaves = np.frexp(within / self.step)
        basis = chebyshev.chebvander(4 * places - 3, count - 1)
        weights, found = basis @ series, np.empty((1 + slopes, len(times), len(killing)))
        ends = np.searchsorted(octaves, np.arange(last + 1), "right").tolist()
        for k, (low, high) in enumerate(pairwise(ends)):
            panel.dot(self._rung(k).T, image)
            if high > low:
                weights[low:high].dot(pair, found[0, low:high])
                if slopes:
                    found[1, low:high] = basis[low:high] @ slope_series @ pair / (self.step * 2**k)
            panel[:] = merge.dot(pair)
        found = found.swapaxes(1, 2)
        levels, scales = np.ones(len(times)), np.zeros(len(times))
        if laps[-1]:
            far = laps > 0
            found[0][:, far] += 1
            scales[far] = _powers(self._rung(last - 1), laps[far], found[..., int(far.argmax()) :])
            levels[far] = 0
        return Survival(scales, levels, found[0], found[1] if slopes else None)


class Survival(NamedTuple):
    """The values exp(scales) (levels + changes), and their derivatives exp(scales) slopes.

    There is a column for each time. This form keeps the digits of values near one and near zero.
    """

    scales: Array
    levels: Array
    changes: Array
    slopes: Array | None


def _powers(change: Array, counts: Array, columns: Array) -> Array:
    """Multiply columns in place by powers of 1 + change, and return the logarithms taken out."""
    power, size, scales = change + np.eye(len(change)), 0.0, np.zeros(len(counts))
    while counts.any():
        counts, odd = np.divmod(counts, 2)
        columns[..., odd > 0] = power @ columns[..., odd > 0]
        scales += size * odd
        power = power @ power
        largest = np.abs(power).max()
        power, size = power / largest, 2 * size + np.log(largest)
    return scales
