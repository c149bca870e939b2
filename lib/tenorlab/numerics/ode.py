"""Adaptive Chebyshev collocation for systems of ordinary differential equations.

A panel holds a polynomial that satisfies the equations at Chebyshev-Lobatto nodes. The method is
implicit, so stiffness costs little, and one panel can span decades. Equations are solved a block
at a time, by quadrature, by one linear solve or by Newton's method, as their form allows.

What is interpolated is the mean slope (y(t) - y(0))/t, not y. For a Riccati system that is the
zero rate, which so keeps its accuracy as the maturity goes to zero.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import NDArray
from scipy.linalg import lapack

Values = NDArray[Any]  # real or complex

NODES = 40
RELATIVE, ABSOLUTE = 1e-13, 1e-15  # on the mean slope
FIRST_PANEL = 32.0
MOST_TRIALS = 50_000
EPSILON = float(np.finfo(float).eps)

_X = np.sin(np.linspace(0, np.pi / 2, NODES)) ** 2
_BARYCENTRIC = np.resize([1.0, -1.0], NODES) * np.r_[0.5, np.ones(NODES - 2), 0.5]
_TAIL = np.linalg.inv(chebyshev.chebvander(2 * _X - 1, NODES - 1))[-3:].T.copy()
_ONES = np.ones(NODES)
_IDENTITY = np.eye(NODES, order="F")  # LAPACK's order, which saves a copy in each solve


@lru_cache(maxsize=8)  # a fit asks for the same few maturities again and again
def _weights(points: bytes) -> tuple[Values, Values]:
    inverse = np.frombuffer(points) - _X[:, None]
    inverse += 1e-30  # keeps a point that falls on a node from dividing by zero
    return np.reciprocal(inverse, out=inverse), _BARYCENTRIC.dot(inverse)


def _interpolate(values: Values, x: Values) -> Values:
    """Evaluate polynomials, a row of nodal values for each, at the points x of [0, 1]."""
    inverse, total = (_weights if x.size < 1024 else _weights.__wrapped__)(x.tobytes())
    return (values * _BARYCENTRIC).dot(inverse) / total


def _averaging_matrix() -> Values:
    """Return the matrix from values at the nodes to their mean between 0 and each node."""
    points, weights = legendre.leggauss(NODES // 2 + 1)
    matrix = np.array([_interpolate(_IDENTITY, x * (points + 1) / 2) @ weights for x in _X])
    return matrix / matrix.sum(axis=1, keepdims=True)


_AVERAGE = np.asfortranarray(_averaging_matrix())


class Block(NamedTuple):
    """Equations that need only each other and the blocks before them.

    `function(t, y, *arguments)` takes the nodes and a row of values for every unknown of the
    system. It returns the slope of each of `rows` and then, unless `degree` is 0, their Jacobian
    in those same unknowns, row by row. `degree` is 0 for a quadrature, 1 if the block is linear
    and 2 otherwise.
    """

    rows: Sequence[int]
    function: Callable[..., Sequence[Any]]
    degree: int


class Solution(NamedTuple):
    """A solution from 0 to `end`.

    `status` is "complete"; or "singular" if it cannot be continued beyond `end`; or "overflow" if
    it leaves the range of a float there.
    """

    edges: list[float]
    panels: list[Values]
    status: str

    @property
    def end(self) -> float:
        return self.edges[-1]

    def mean_slope(self, t: Values) -> Values:
        """Return (y(t) - y(0))/t, a row for each unknown, at a vector of times up to `end`."""
        if len(self.panels) == 1 and t.size <= 2048:
            return _interpolate(self.panels[0], t / self.end)
        values = np.empty((len(self.panels[0]), t.size), self.panels[0].dtype)
        panel = np.searchsorted(self.edges[1:-1], t)
        order = np.argsort(panel, kind="stable")
        cuts = np.searchsorted(panel[order], np.arange(len(self.panels) + 1)).tolist()
        for k, nodal in enumerate(self.panels):
            left, right = self.edges[k : k + 2]
            for first in range(cuts[k], cuts[k + 1], 2048):  # pieces that stay in the cache
                chosen = order[first : min(first + 2048, cuts[k + 1])]
                values[:, chosen] = _interpolate(nodal, (t[chosen] - left) / (right - left))
        return values


def solve(
    blocks: Sequence[Block],
    start: Values,
    end: float,
    arguments: Sequence[Any] = (),
    *,
    breakpoints: Iterable[float] = (),
    longest: float = np.inf,
) -> Solution:
    """Integrate from y(0) = `start`, to the time `end` > 0.

    No panel crosses one of the `breakpoints` or is longer than `longest`.

    Examples
    --------
    >>> tangent = Block([0], lambda t, y: [1 + y[0] ** 2, 2 * y[0]], degree=2)
    >>> solution = solve([tangent], np.zeros(1), 2.0)
    >>> solution.status, round(solution.end, 10)
    ('singular', 1.5707963268)
    """
    stops = sorted({end, *(point for point in breakpoints if 0 < point < end)}, reverse=True)
    # The end nodes of a panel must see the coefficients on its own side of a breakpoint.
    margin = 4 * EPSILON * max(end, 64) if len(stops) > 1 or longest < np.inf else 0.0
    edges = [0.0]
    panels: list[Values] = []
    change, step, failed = 0 * start, FIRST_PANEL, False
    with np.errstate(all="ignore"):
        for _ in range(MOST_TRIALS):
            left = edges[-1]
            step = min(step, longest)
            right = stops[-1] if left + 1.05 * step >= stops[-1] else left + step
            step = right - left
            offsets = step * _X
            t = left + offsets
            if margin:
                t[0], t[-1] = left + min(margin, step / 2), right - min(margin, step / 2)
            slope = _collocate(blocks, t, offsets, start + change, arguments)
            error = np.inf
            if slope is not None:
                mean = (change[:, None] + offsets * slope) / (left + offsets) if left else slope
                # Only a kink or a pole forces so short a panel, and its coefficients decay slowly.
                error = _error(mean, slope, 10.0 if step < 1e-6 * left else 1.0)
            if not error <= 1:
                # Near a pole Newton's method fails outright, and halving would waste trials.
                step, failed = step * (0.5 if error < 1e7 else 0.25), True
                if step <= max(2 * EPSILON * left, 1e-100):
                    # Within rounding of a pole, a solution is still far below 1e100.
                    status = "overflow" if np.abs(change).max() > 1e100 else "singular"
                    return Solution(edges, panels, status)
                continue
            edges.append(right)
            panels.append(mean)
            change = mean[:, -1] * right
            if right == stops[-1]:
                stops.pop()
                if not stops:
                    return Solution(edges, panels, "complete")
                step = max(step, min(1.0, 3 * right))
            step, failed = step * (1.5 if failed else 4 if error < 0.1 else 2), False
    raise ArithmeticError(f"the equations are too rough to integrate past {edges[-1]:.6g} years")


def _error(mean: Values, slope: Values, caution: float) -> float:
    """Return the panel's estimated error as a multiple of the tolerance."""
    worst = 0.0
    rows = (np.abs(mean).max(axis=1), mean @ _TAIL, mean[:, 0], slope[:, 0])
    for largest, tail, first, speed in zip(*(row.tolist() for row in rows), strict=True):
        if not largest < np.inf:
            return np.inf
        # Interpolation spreads the rounding of the largest value over the whole panel, so a
        # panel must not span values of very different size.
        error = caution * max(map(abs, tail)) + 4 * EPSILON * largest
        allowed = RELATIVE * min(largest, abs(first) + 1) + ABSOLUTE
        # Near a pole, rounding the time alone moves the solution by more than the tolerance.
        worst = max(worst, error / (allowed + 4 * caution * EPSILON * abs(speed)))
    return worst


def _collocate(
    blocks: Sequence[Block], t: Values, offsets: Values, start: Values, arguments: Sequence[Any]
) -> Values | None:
    """Return the mean slopes since the start of one panel, or None if they cannot be found."""
    y = start[:, None] * _ONES
    slope, end = np.zeros(y.shape, y.dtype), float(t[-1])
    for rows, function, degree in blocks:
        index = rows[0] if len(rows) == 1 else list(rows)
        first, own, previous, factors = y[index].copy(), slope[index], np.inf, None
        for iteration in range(12):
            step, factors = _newton_step(function(t, y, *arguments), own, offsets, factors)
            if step is None:
                return None
            own = own + step
            y[index] = values = first + offsets * own
            if degree < 2:
                break
            size, scale = _largest(step), _largest(values) / end
            # The next correction would be about size**3/previous**2, by quadratic convergence;
            # size**2/previous is a safe bound on that.
            expected = size * min(1.0, size / previous) if iteration else size
            if expected <= 0.1 * RELATIVE * scale or size <= 0.1 * ABSOLUTE / max(1.0, end):
                break
            if not size < (previous if iteration > 1 else np.inf):
                if size <= RELATIVE * scale + ABSOLUTE:  # the rounding of the slopes
                    break
                return None
            # After so small a correction, the next is all but the same with the old matrix.
            previous, factors = size, factors if expected < 1e-6 * scale else None
        else:
            return None
        slope[index] = own
    return slope


def _largest(values: Values) -> float:
    """Return the largest modulus, or NaN. On so few numbers argmax is much quicker than max."""
    sizes = np.abs(values)
    return sizes.item(sizes.argmax())


def _newton_step(values: Any, slope: Values, offsets: Values, factors: Any) -> Any:
    """Return the correction to a block's mean slopes, or None, and the factors of its matrix."""
    if slope.ndim == 1:
        rate = values[0] if type(values[0]) is np.ndarray else values[0] * _ONES
        residual = _AVERAGE.dot(rate) - slope
        if len(values) == 1:
            return residual, None
        if factors and slope.dtype.kind == "f":
            return lapack.dgetrs(*factors, residual)[0], None
        matrix = _AVERAGE * (values[1] * offsets)
        np.subtract(_IDENTITY, matrix, out=matrix)
    else:
        n, table = len(slope), np.array([value * _ONES for value in values])
        residual = (table[:n] @ _AVERAGE.T - slope).ravel()
        jacobian = table[n:].reshape(n, 1, n, NODES) * offsets
        matrix = np.eye(n * NODES) - (_AVERAGE[:, None] * jacobian).reshape(n * NODES, -1)
    gesv = lapack.zgesv if slope.dtype.kind == "c" else lapack.dgesv
    *factors, step, singular = gesv(matrix, residual, True, True)
    return None if singular else step.reshape(slope.shape), factors
