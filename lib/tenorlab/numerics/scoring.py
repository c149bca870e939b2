"""Maximum likelihood within bounds, by Fisher's scoring with secant corrections.

Derivatives are differences, over steps that are a fixed share of a standard error. The points of
one stencil are evaluated together, since a filter runs many models at the price of one.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from tenorlab._inputs import Array
from tenorlab.numerics.kalman import Terms

_SHARE = 0.02  # of a standard error, for a central difference


class Likelihood(Protocol):
    low: Array
    high: Array

    def settle(self, x: Array, afresh: bool) -> Terms:
        """Choose a discretisation that suits x, and return the terms there."""

    def __call__(self, points: Iterable[Array]) -> Iterator[Terms | None]:
        """Evaluate on that discretisation. A point that the model refuses gives None."""


class Maximum(NamedTuple):
    """Where a search ended. The rows of `steps` span the directions in which x can move.

    `inverse` inverts the observed information in units of those steps. `failure` is empty at a
    maximum.
    """

    x: Array
    steps: Array
    inverse: Array
    undetermined: Any
    failure: str


def maximise(f: Likelihood, x: Array, most: int, tick: Callable[[], object]) -> Maximum:
    """Climb from x, calling `tick` at each of at most `most` steps."""
    size = np.where(x, np.abs(x), 0.01)
    scale, damping, near, last = size / 10, 1e-4, 0, None
    pairs: list[tuple[Array, Array]] = []
    for count in range(most + 1):
        tick()
        local = _Local(f, x, f.settle(x, afresh=near == 1), scale, central=near > 0)
        # The standard error of each unknown if the others were known.
        least = (1e-2 / np.maximum(size, np.abs(x))) ** 2
        local.scale = scale = np.maximum(np.diag(local.information), least) ** -0.5
        if count == most:
            break
        pairs = [*pairs, (x - last.x, last.gradient - local.gradient)][-len(x) :] if last else []
        trial, gain, damping = local.climb(pairs, damping)
        if near and gain <= 0:
            return local.examined("")
        x, last = trial, local if gain < 10 else None
        # Forward differences are cheaper, but too coarse for the last tenth of the likelihood.
        near += near > 0 or gain < 0.1
        if near == 1:
            last, damping = None, min(damping, 1e-4)
    return local.examined(f"it was still rising after max_steps={most} steps")


def _corrected(matrix: Array, pairs: list[tuple[Array, Array]]) -> Array:
    """Apply the BFGS update for each pair of a step and the fall in the gradient over it."""
    for step, fall in pairs:
        if step @ fall > 0.01 * (step @ (guess := matrix @ step)) > 0:
            matrix = matrix + np.outer(fall, fall) / (step @ fall)
            matrix -= np.outer(guess, guess) / (step @ guess)
    return matrix


class _Local:
    """The likelihood near a point: the derivatives of its terms, and what follows from them."""

    def __init__(self, f: Likelihood, x: Array, here: Terms, scale: Array, central: bool) -> None:
        self.f, self.x, self.here, self.scale = f, x, here, scale
        self.weights = np.append(here.errors, here.counts)
        self.metric = np.append(np.ones(here.errors.size), here.counts)
        self.room = np.array([x - f.low, f.high - x])
        slopes, (spans, rises) = np.zeros((len(x), here.vector.size)), np.zeros((2, len(x)))
        for sign in 1, -1:
            # A point that fails, or lies beyond a bound, leaves the difference to the other side.
            rows = np.flatnonzero((spans == 0) | central)
            h = np.minimum(scale * (_SHARE if central else 1e-3), self.room[int(sign > 0)])
            for k, there in zip(rows, self._around(sign * np.diag(h)[rows]), strict=True):
                if there:
                    slopes[k] += sign * (there.vector - here.vector)
                    spans[k] += h[k]
                    rises[k] += sign * (there.total - here.total)
        spans[spans == 0] = 1
        self.slopes = slopes / spans[:, None]
        # At a bound the terms may bend sharply, though their sum does not.
        self.gradient = np.where(self.room.all(axis=0), -self.slopes @ self.weights, rises / spans)
        self.information = (self.slopes * self.metric) @ self.slopes.T

    def _around(self, moves: Array) -> Iterator[Terms | None]:
        for there in self.f(np.clip(self.x + moves, self.f.low, self.f.high)):
            yield there if there and there.form == self.here.form else None

    def _try(self, move: Array) -> tuple[float, Array, Terms | None]:
        point = np.where(move <= -self.room[0], self.f.low, np.minimum(self.x + move, self.f.high))
        there = next(self.f([point]))
        return there.value - self.here.value if there else -np.inf, point, there

    def climb(self, pairs: list[tuple[Array, Array]], damping: float) -> tuple[Array, float, float]:
        """Take a step of Levenberg and Marquardt's. Return the point, the gain and the damping."""
        from scipy.optimize import lsq_linear

        x, scale, here = self.x, self.scale, self.here
        # A step stops short of a distant bound, where the likelihood may be far worse.
        room = np.where(self.room > scale, 0.9 * self.room, self.room * (1 + 1e-9))
        limits = np.minimum(room, 2 * np.abs(x) + 0.1) * [[-1], [1]] / scale

        def step(pull: Array, damping: float) -> Array:
            curvature = _corrected(self.information, pairs) * scale * scale[:, None]
            root = np.linalg.cholesky(curvature + damping * np.eye(len(x)))
            return scale * lsq_linear(root.T, np.linalg.solve(root, pull * scale), limits, "bvls").x

        promise = self.gradient @ step(self.gradient, 1e-10) / 2
        while promise > 1e-8 and damping < 1e8:
            move = step(self.gradient, damping)
            hope, (gain, point, there) = self.gradient @ move / 2, self._try(move)
            if pairs and gain < hope / 4:
                pairs.clear()  # they were taken too far away
                continue
            others = []
            if there and there.form == here.form and gain < hope / 2 > 1e-3:
                # Bend the step, to follow a curved valley.
                missed = self.metric * (here.vector + move @ self.slopes - there.vector)
                others.append(step(self.gradient + self.slopes @ missed, damping))
            # Along a fixed product, such as kappa times theta, the way to the other sign of one
            # unknown leads through an infinite value of the other. So leap.
            growth = np.divide(move, x, out=0 * x, where=(self.f.low < -np.abs(x)) & (x != 0))
            pair = [growth.argmin(), growth.argmax()]
            if abs(growth[pair].sum()) < growth.max() / 2 > 0.005:
                others.append(-2 * x * np.isin(np.arange(len(x)), pair))
            trials = [(gain, point, there), *map(self._try, others)]
            gain, point, _ = max(trials, key=lambda trial: trial[0])
            if gain > 0:
                return point, gain, max(damping / (10 if gain > hope / 2 else 1), 1e-10)
            if hope < 1e-6:
                break
            damping = max(10 * damping, 1e-6)
        return x, 0.0, damping

    def examined(self, failure: str) -> Maximum:
        """Find the observed information, its flat directions, and whether this is a maximum."""
        here, gaps = self.here, self.room * (self.room > 1e-3 * self.scale)
        x, room = np.select(gaps == 0, [self.f.low, self.f.high], self.x), gaps.min(axis=0)
        scale = self.scale * (room > 0)
        values, vectors = np.linalg.eigh(self.information * scale * scale[:, None])
        seen = values > 1e-9
        axes = vectors[:, seen].T / np.sqrt(values[seen, None])  # each about a standard error long
        reach = (np.abs(axes * scale) / np.where(room, room, 1)).max(axis=1)
        shares = np.minimum(_SHARE, 0.1 / np.maximum(reach, 1))
        steps, units = shares[:, None] * axes * scale, np.outer(shares, shares)
        # The Hessian is that of least squares, plus the curvature of the terms at fixed weights.
        rows, columns = np.tril_indices(len(steps))
        bends = np.zeros(units.shape)
        for sign in 0.5, -0.5:
            bends[rows, columns] += [
                float(self.weights @ (there.vector - here.vector)) if there else np.nan
                for there in self._around(sign * (steps[rows] + steps[columns]))
            ]
        bends[columns, rows] = bends[rows, columns]
        errors = steps @ self.slopes[:, : here.errors.size]
        hessian = errors @ errors.T + 2 * bends - (np.diag(bends) + np.diag(bends)[:, None]) / 2
        if np.isnan(hessian).any():
            failure = failure or "it ended at the edge of the parameters that the model allows"
            return Maximum(x, 0 * steps, hessian * np.nan, room < 0, failure)
        values, turn = np.linalg.eigh(hessian / units)
        firm, gradient = values > 2e-4, steps @ self.gradient
        inverse = (turn[:, firm] / values[firm]) @ turn[:, firm].T / units
        if gradient @ inverse @ gradient > 2e-3 or (values < -0.05).any():
            failure = failure or "no step raised the likelihood, but this is no maximum"
        flat = np.vstack([vectors[:, ~seen].T, turn[:, ~firm].T @ axes])
        loose = (np.abs(flat) > 0.01 * np.linalg.norm(flat, axis=1, keepdims=True)).any(axis=0)
        return Maximum(x, steps, inverse, loose & (room > 0), failure)
