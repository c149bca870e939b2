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
    failures: list[Array] = []

    def watched(x: Array) -> Array | None:
        errors = function(x)
        if errors is None:
            failures.append(x)
        return errors

    def blocked(x: Array) -> bool:
        return any((np.abs(x - failure) < 1e-4 * _size(x)).all() for failure in failures)

    def walls(x: Array) -> Array:
        """Return the bounds, drawn in to x wherever a small move fails."""
        inner = np.array([low, high])
        for k, nudge in enumerate(2e-4 * np.diag(_size(x))):
            for side, trial in enumerate([x - nudge, x + nudge]):
                if low[k] <= trial[k] <= high[k] and function(trial) is None:
                    inner[side, k] = x[k]
        return inner

    x = inward(start, low, high)
    if (errors := function(x)) is None:
        return None
    x, errors, jacobian, message = _descend(watched, x, errors, low, high, steps)
    # Against a region that cannot be priced every step fails, even where the other unknowns could
    # still improve. Taking its edge for a bound lets them move along it.
    for _ in range(4):
        if not blocked(x):
            break
        failures.clear()
        inner = walls(x)
        if (inner[0] < inner[1]).all():
            x, errors, *_ = _descend(watched, x, errors, inner[0], inner[1], steps)
        x, errors, jacobian, message = _descend(watched, x, errors, low, high, steps)

    converged = message in (_CONVERGED, _FLAT)
    x, errors, at_bounds = _settled(function, x, errors, low, high)
    if blocked(x) and (walls(x) != [low, high])[:, ~at_bounds].any():
        converged, message = False, "stopped at the edge of the parameters that can be priced"
    elif not jacobian.any() and errors.any():
        converged, message = False, "no price responds to the free parameters at this point"
    return Solution(x, errors, jacobian, at_bounds, converged, message)


def inward(start: Array, low: Array, high: Array) -> Array:
    """Move a start on a bound a little inside: at zero volatility, for one, nothing has a slope."""
    margin = np.minimum(0.1 * _size(start), 0.1 * (high - low))
    return np.where(start <= low, low + margin, np.where(start >= high, high - margin, start))


def _size(x: Array) -> Array:
    return np.maximum(np.abs(x), TYPICAL)


class _Problem:
    """The errors and their Jacobian, by differences that step around points that fail."""

    def __init__(self, function: Errors, x: Array, errors: Array, low: Array, high: Array) -> None:
        self.function, self.low, self.high = function, low, high
        self.last = x, errors
        self.matrix, self.taken_at = np.zeros((errors.size, x.size)), np.full(x.size, np.inf)

    def errors(self, x: Array) -> Array:
        if x.tolist() != self.last[0].tolist():
            found = self.function(x)
            if found is None:
                return np.full(len(self.matrix), np.nan)  # scipy then tries a shorter step
            self.last = x, found
        return self.last[1]

    def jacobian(self, x: Array) -> Array:
        centre, steps = self.errors(x), np.minimum(_STEP * _size(x), (self.high - self.low) / 2)
        # So near the last differences, new ones would be no more accurate.
        if (np.abs(x - self.taken_at) < steps).all():
            return self.matrix
        self.matrix, self.taken_at = np.zeros_like(self.matrix), x
        for k, step in enumerate(steps):
            for trial in x[k] + step, x[k] - step:
                moved = x.copy()
                moved[k] = trial
                inside = self.low[k] <= trial <= self.high[k]
                if inside and (found := self.function(moved)) is not None:
                    self.matrix[:, k] = (found - centre) / (trial - x[k])
                    break
        return self.matrix


def _descend(
    function: Errors, x: Array, errors: Array, low: Array, high: Array, steps: int
) -> tuple[Array, Array, Array, str]:
    from scipy.optimize import least_squares

    problem = _Problem(function, x, errors, low, high)
    # scipy damps its steps even far from a bound. Plain Gauss-Newton steps are cheaper and fewer,
    # so they go first, for as long as they are short, stay inside and cut the errors sharply.
    # Broyden's update stands in for new differences, until a step with it fails.
    fresh = True
    while steps > 1:
        if fresh:
            matrix = problem.jacobian(x) * (size := _size(x))
        move = lapack.dgelss(matrix, errors, 1e-14)[1][: x.size]  # lstsq without its overhead
        trial = x - size * move
        inside = (low < trial) & (trial < high) & (np.abs(move) < 1)
        found = problem.errors(trial) if all(inside.tolist()) else errors
        if found @ found < errors @ errors / 10:
            matrix += (errors - found - matrix @ move)[:, None] * (move / (move @ move))
            x, errors, steps, fresh = trial, found, steps - 1, False
            if errors @ errors < _EXACT**2:
                return x, errors, problem.matrix, _CONVERGED
            continue
        problem.last = x, errors
        if fresh:
            break
        fresh = True

    # Prices often depend on a product, such as kappa times theta. The valley that this makes is
    # straight in logarithms, and arcsinh is a logarithm that passes through zero. scipy sizes its
    # first step by the norm of the start, so every unknown starts at the same value.
    origin, costs = np.arcsinh(x / TYPICAL), []

    def point(u: Array) -> Array:
        moved = np.clip(TYPICAL * np.sinh(origin + u - _FIRST), low, high)
        return x if (u == _FIRST).all() else moved

    def jacobian(u: Array) -> Array:
        here = point(u)
        matrix, left = problem.jacobian(here) * np.hypot(here, TYPICAL), problem.errors(here)
        costs.append(left @ left)
        if len(costs) > _PATIENCE and costs[-1] > costs[-1 - _PATIENCE] * (1 - _GAIN):
            # Slow progress is still worth having where the slopes promise a far better fit.
            promise = matrix @ np.linalg.lstsq(matrix, left)[0]
            if promise @ promise < costs[-1] / 2:
                raise StopIteration
        return matrix

    try:
        result = least_squares(
            lambda u: problem.errors(point(u)),
            np.full(x.size, _FIRST),
            jacobian,
            bounds=np.arcsinh(np.array([low, high]) / TYPICAL) - origin + _FIRST,
            ftol=_TOLERANCE,
            xtol=_TOLERANCE,
            gtol=1e-14,
            max_nfev=steps,
        )
    except StopIteration:
        return *problem.last, problem.matrix, _FLAT
    status = _CONVERGED if result.status else "stopped at max_steps"
    return point(result.x), result.fun, problem.matrix, status


def _settled(
    function: Errors, x: Array, errors: Array, low: Array, high: Array
) -> tuple[Array, Array, Any]:
    """Put on its bound an unknown that has crept up to it, as scipy stays strictly inside."""
    nearest = np.where(x - low < high - x, low, high)
    gap = np.abs(x - nearest) / _size(x)
    at_bounds = gap < 1e-7
    for k in np.flatnonzero(gap < 0.05):
        trial = x.copy()
        # Zero itself is barred to a positive parameter.
        trial[k] = x[k] / 1000 if abs(nearest[k]) == POSITIVE[0] else nearest[k]
        found = function(trial)
        if found is not None and found @ found <= errors @ errors * (1 + _TOLERANCE):
            x, errors, at_bounds[k] = trial, found, True
    return x, errors, at_bounds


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
