"""Bounded least squares for a function that fails at some points."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from tenorlab._inputs import POSITIVE, Array
from tenorlab.core.parameters import TYPICAL

# Wider than the usual 1e-8, since a numerical model's price is not smooth to the last digit.
_STEP = 1e-6
_TOLERANCE = 1e-9
_FIRST = 0.3  # the first step, in logarithms: bolder ones land in worse minima
_EXACT = 1e-11  # errors this small, relative to the quotes, are beyond any quote's digits
# A search also ends when so many steps together take less than this share off the sum of squares.
_PATIENCE, _GAIN = 10, 0.02
_CONVERGED = "converged"
_FLAT = "converged to a flat valley, where other values fit about as well"

Errors = Callable[[Array], Array | None]  # None where the point cannot be priced


class Solution(NamedTuple):
    x: Array
    errors: Array
    jacobian: Array
    at_bounds: Any
    converged: bool
    message: str


def solve(function: Errors, start: Array, low: Array, high: Array, steps: int) -> Solution | None:
    """Minimise the sum of squares from one start. Return None if that start cannot be priced."""
    x = inward(start, low, high)
    if (errors := function(x)) is None:
        return None
    search = _Search(function, x, errors)
    message = search.descend(low, high, steps)
    # Against a region that cannot be priced every step fails, even where the other unknowns could
    # still improve. Taking its edge for a bound lets them move along it.
    for _ in range(4):
        if not search.blocked():
            break
        search.failures.clear()
        inner = search.walls()
        if (inner[0] < inner[1]).all():
            search.descend(inner[0], inner[1], steps)
        message = search.descend(low, high, steps)

    converged, at_bounds = message in (_CONVERGED, _FLAT), search.settle()
    if search.blocked() and (search.walls() != [low, high])[:, ~at_bounds].any():
        converged, message = False, "stopped at the edge of the parameters that can be priced"
    elif not search.matrix.any() and search.errors.any():
        converged, message = False, "no price responds to the free parameters at this point"
    return Solution(search.x, search.errors, search.matrix, at_bounds, converged, message)


def inward(start: Array, low: Array, high: Array) -> Array:
    """Move a start on a bound a little inside: at zero volatility, for one, nothing has a slope."""
    margin = np.minimum(0.1 * _size(start), 0.1 * (high - low))
    return np.where(start <= low, low + margin, np.where(start >= high, high - margin, start))


def _size(x: Array) -> Array:
    return np.maximum(np.abs(x), TYPICAL)


class _Search:
    """The last point that could be priced, with its errors, and the ways to move on from it.

    `matrix` is the last Jacobian, and `failures` holds the points at which a descent has failed.
    """

    def __init__(self, function: Errors, x: Array, errors: Array) -> None:
        self.function, self.x, self.errors = function, x, errors
        self.failures: list[Array] = []

    def descend(self, low: Array, high: Array, steps: int) -> str:
        """Go downhill within these bounds, which then stay in force, and say how it ended."""
        from scipy.optimize import least_squares

        x, errors = self.x, self.errors
        self.low, self.high, self.taken_at = low, high, np.full(x.size, np.inf)
        # scipy damps its steps even far from a bound. Plain Gauss-Newton steps are cheaper and
        # fewer, so they go first, for as long as they are short, stay inside and cut the errors
        # sharply. Broyden's update stands in for new differences, until a step with it fails.
        fresh = True
        while steps > 1:
            if fresh:
                matrix = self._jacobian(x) * (size := _size(x))
            move = lapack.dgelss(matrix, errors, 1e-14)[1][: x.size]  # lstsq without its overhead
            trial = x - size * move
            inside = (low < trial) & (trial < high) & (np.abs(move) < 1)
            found = self._visit(trial) if all(inside.tolist()) else errors
            if found @ found < errors @ errors / 10:
                matrix += (errors - found - matrix @ move)[:, None] * (move / (move @ move))
                x, errors, steps, fresh = trial, found, steps - 1, False
                if errors @ errors < _EXACT**2:
                    return _CONVERGED
                continue
            self.x, self.errors = x, errors
            if fresh:
                break
            fresh = True

        # Prices often depend on a product, such as kappa times theta. The valley that this makes
        # is straight in logarithms, and arcsinh is a logarithm that passes through zero. scipy
        # sizes its first step by the norm of the start, so every unknown starts at the same value.
        origin, costs = np.arcsinh(x / TYPICAL), []

        def point(u: Array) -> Array:
            moved = np.clip(TYPICAL * np.sinh(origin + u - _FIRST), low, high)
            return x if (u == _FIRST).all() else moved

        def jacobian(u: Array) -> Array:
            here = point(u)
            matrix, left = self._jacobian(here) * np.hypot(here, TYPICAL), self._visit(here)
            costs.append(left @ left)
            if len(costs) > _PATIENCE and costs[-1] > costs[-1 - _PATIENCE] * (1 - _GAIN):
                # Slow progress is still worth having where the slopes promise a far better fit.
                promise = matrix @ np.linalg.lstsq(matrix, left)[0]
                if promise @ promise < costs[-1] / 2:
                    raise StopIteration
            return matrix

        start = np.full(x.size, _FIRST)
        bounds = np.arcsinh(np.array([low, high]) / TYPICAL) - origin + _FIRST
        limits = {"ftol": _TOLERANCE, "xtol": _TOLERANCE, "gtol": 1e-14, "max_nfev": steps}
        try:
            end = least_squares(lambda u: self._visit(point(u)), start, jacobian, bounds, **limits)
        except StopIteration:
            return _FLAT
        self.x, self.errors = point(end.x), end.fun
        return _CONVERGED if end.status else "stopped at max_steps"

    def _try(self, x: Array) -> Array | None:
        if (errors := self.function(x)) is None:
            self.failures.append(x)
        return errors

    def _visit(self, x: Array) -> Array:
        """Move to x and return its errors, or stay and return NaN if it cannot be priced."""
        if x.tolist() != self.x.tolist():
            if (found := self._try(x)) is None:
                return np.full(self.errors.size, np.nan)  # scipy then tries a shorter step
            self.x, self.errors = x, found
        return self.errors

    def _jacobian(self, x: Array) -> Array:
        """Take differences that step around points that fail."""
        centre, steps = self._visit(x), np.minimum(_STEP * _size(x), (self.high - self.low) / 2)
        # So near the last differences, new ones would be no more accurate.
        if not (np.abs(x - self.taken_at) < steps).all():
            self.matrix, self.taken_at = np.zeros((centre.size, x.size)), x
            for k, step in enumerate(steps):
                for trial in x[k] + step, x[k] - step:
                    moved = x.copy()
                    moved[k] = trial
                    inside = self.low[k] <= trial <= self.high[k]
                    if inside and (found := self._try(moved)) is not None:
                        self.matrix[:, k] = (found - centre) / (trial - x[k])
                        break
        return self.matrix

    def blocked(self) -> bool:
        return any((np.abs(self.x - x) < 1e-4 * _size(self.x)).all() for x in self.failures)

    def walls(self) -> Array:
        """Return the bounds, drawn in to the point wherever a small move fails."""
        x, inner = self.x, np.array([self.low, self.high])
        for k, nudge in enumerate(2e-4 * np.diag(_size(x))):
            for side, trial in enumerate([x - nudge, x + nudge]):
                if self.low[k] <= trial[k] <= self.high[k] and self.function(trial) is None:
                    inner[side, k] = x[k]
        return inner

    def settle(self) -> Any:
        """Put on its bound an unknown that has crept up to it, as scipy stays strictly inside.

        Return whether each unknown is on a bound.
        """
        nearest = np.where(self.x - self.low < self.high - self.x, self.low, self.high)
        gap = np.abs(self.x - nearest) / _size(self.x)
        at_bounds = gap < 1e-7
        for k in np.flatnonzero(gap < 0.05):
            trial = self.x.copy()
            # Zero itself is barred to a positive parameter.
            trial[k] = trial[k] / 1000 if abs(nearest[k]) == POSITIVE[0] else nearest[k]
            found = self.function(trial)
            if found is not None and found @ found <= self.errors @ self.errors * (1 + _TOLERANCE):
                self.x, self.errors, at_bounds[k] = trial, found, True
        return at_bounds


def covariance(solution: Solution) -> Array:
    """Return the Gauss-Newton covariance, with the variance of a quote taken from the errors.

    It is NaN for an unknown at a bound, and its diagonal is infinite for one that the quotes do
    not determine.
    """
    inside = np.flatnonzero(~solution.at_bounds)
    matrix = np.full((solution.x.size,) * 2, np.nan)
    if not inside.size:
        return matrix
    norms = np.linalg.norm(solution.jacobian[:, inside], axis=0)
    norms[norms == 0] = 1
    _, values, vectors = np.linalg.svd(solution.jacobian[:, inside] / norms, full_matrices=False)
    seen = values > _STEP  # anything smaller is the error of the differences
    root = vectors[seen] / values[seen, None] / norms
    spare = solution.errors.size - seen.sum()
    variance = solution.errors @ solution.errors / spare if spare else np.nan
    matrix[np.ix_(inside, inside)] = variance * root.T @ root
    loose = inside[np.linalg.norm(vectors[~seen], axis=0) > 1e-3]
    matrix[loose, :] = matrix[:, loose] = np.nan
    matrix[loose, loose] = np.inf
    return matrix
