"""The likelihood of a state-space model: by a banded factorisation, or by a filter date by date.

Yields are a table of dates by tenors, with NaN where one is missing. Their errors are independent.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from tenorlab._inputs import Array


class Terms:
    """A log-likelihood, less its constant, as -errors . errors / 2 - counts . logs.

    The errors are standardised, and the logs are those of standard deviations. The derivatives J
    of `vector` give the gradient -J weights, and J metric J' as the information.

    The likelihood of a diffuse start has an arbitrary unit. So `value`, on which a search runs,
    charges 10 for each of the `diffuse` directions: only a clear gain gives up a stationary law.
    """

    def __init__(self, errors: Array, logs: Array, counts: Array, diffuse: int) -> None:
        self.errors, self.logs, self.counts = errors, logs, counts
        self.form = errors.size, diffuse  # only terms of one form can be subtracted
        self.total = float(-errors @ errors / 2 - counts @ logs)
        self.value = self.total - 10 * diffuse

    @cached_property
    def vector(self) -> Array:
        return np.append(self.errors, self.logs)

    @cached_property
    def weights(self) -> Array:
        return np.append(self.errors, self.counts)

    @cached_property
    def metric(self) -> Array:
        return np.append(np.ones(self.errors.size), self.counts)


class Start(NamedTuple):
    """The law of the first state. It is flat along the orthonormal columns of `diffuse`."""

    mean: Array
    covariance: Array
    diffuse: Array


def banded(
    yields: Array, noise: Array, curve: Array, start: Start, steps: tuple[Array, Array], kind: Any
) -> tuple[Terms, float]:
    """Return the likelihood of a linear model, and the factor by which it magnifies rounding.

    With z = (x, 1), the yields are `curve @ z`. The step after date t is of the kind k = `kind[t]`;
    it has the mean `steps[0][k] @ z` and the covariance `steps[1][k]`. Given the yields, the states
    of all dates have a block tridiagonal precision, and one Cholesky factorisation of it gives
    their mean and the determinant. Raises LinAlgError if a covariance is singular.
    """
    n, loadings, seen = len(start.mean), curve[:, :-1], ~np.isnan(yields)
    # The first date is a step from nowhere, whose error is weighed by zero where it is diffuse.
    flat = start.diffuse @ start.diffuse.T
    flows = np.concatenate([steps[0], [np.column_stack([0 * flat, start.mean])]])
    roots = np.linalg.cholesky(np.concatenate([steps[1], [start.covariance + flat]]))
    whiten = np.linalg.inv(roots)
    whiten[-1] -= whiten[-1] @ flat
    # A step's standardised error is `whiten @ next - moved @ (x, 1)`.
    moved, into, out = whiten @ flows, np.append(-1, kind), np.append(kind, -1)
    both = np.concatenate([moved[..., :n], -whiten], axis=2).swapaxes(1, 2)
    blocks = both @ np.concatenate([moved, whiten], axis=2)
    weights, gaps = seen / noise**2, np.where(seen, yields - curve[:, -1], 0)

    band = weights @ _skewed(loadings[:, :, None] * loadings[:, None])
    band += _skewed(-blocks[:, n:, n + 1 :]).take(into, 0) + _skewed(blocks[..., :n]).take(out, 0)
    pull = (weights * gaps) @ loadings - blocks[:, n:, n].take(into, 0)
    pull -= blocks[:, :n, n].take(out, 0)
    band = band.reshape(-1, 2 * n).T
    factor, x, failed = lapack.dpbsv(band, pull.ravel(), lower=True)
    if failed:
        raise np.linalg.LinAlgError("the yields do not determine the states")

    x = x.reshape(-1, n)
    before = np.hstack([np.roll(x, 1, axis=0), np.ones((len(x), 1)), -x])
    shocks = np.einsum("tij,tj->ti", np.concatenate([moved, whiten], axis=2).take(into, 0), before)
    errors = np.append((gaps - x @ loadings.T) * seen / noise, shocks)
    logs = np.log(factor[0].reshape(-1, n) * roots.diagonal(0, 1, 2).take(into, 0))
    counts = np.append(np.ones(len(x)) @ seen, np.ones(logs.size))
    terms = Terms(errors, np.append(np.log(noise), logs), counts, start.diffuse.shape[1])
    return terms, (band[0] / factor[0] ** 2).max()


def _skewed(blocks: Array) -> Array:
    """Lay out blocks of n columns, which start on the diagonal, as LAPACK stores a lower band."""
    count, rows, n = blocks.shape
    band = np.zeros((count, n, 2 * n))
    for j in range(n):
        band[:, j, : rows - j] = blocks[:, j:, j]
    return band.reshape(count, -1)


class Run(NamedTuple):
    """What the filter leaves. Each array has an axis for the dates, and then one for the models."""

    errors: Array  # the standardised innovations
    logs: Array  # of their standard deviations
    means: Array
    roots: Array  # of the covariances of the filtered states


# From a date and the filtered states: the next means, their Jacobians, and roots of the noise.
Predict = Callable[[int, Array], tuple[Array, Array, Array]]


def sequential(
    yields: Array,
    noise: Array,
    observe: Callable[[Array], tuple[Array, Array]],
    iterations: int,
    start: tuple[Array, Array],
    predict: Predict,
) -> Run:
    """Run the Kalman filter for several models at once, which costs little more than for one.

    `start` holds the first states' means and roots of their covariances, with 2n columns. `observe`
    gives the yields and their Jacobians at the models' states. Each update is made `iterations`
    times, linearised at the result of the last. It is one QR factorisation of square roots, so a
    covariance may be huge or singular, and an error may be zero.
    """
    (mean, root), (models, m), n = start, noise.shape, start[0].shape[1]
    run = Run(*(np.empty((len(yields), models, *shape)) for shape in [[m], [m], [n], [n, n]]))
    table, seen, diagonal = np.zeros((models, 2 * n + m, m + n)), ~np.isnan(yields), np.arange(m)
    for t, (row, mask) in enumerate(zip(np.nan_to_num(yields), seen, strict=True)):
        # A missing yield counts as one that is always zero, and has a unit error.
        table[:, 2 * n + diagonal, diagonal] = np.where(mask, noise, 1)
        table[:, : 2 * n, m:], x = root.mT, mean
        for _ in range(iterations if t else iterations**2):  # the first prediction may be far off
            curve, slopes = observe(x)
            gap = (row - curve + (slopes @ (x - mean)[..., None])[..., 0]) * mask
            table[:, : 2 * n, :m] = (slopes @ root).mT * mask
            upper: Any = np.linalg.qr(table, mode="r")
            error = np.linalg.solve(upper[:, :m, :m].mT, gap[..., None]).mT
            x = mean + (error @ upper[:, :m, m:])[:, 0]
        run.errors[t], run.logs[t] = error[:, 0], upper[:, diagonal, diagonal]
        run.means[t], run.roots[t] = x, upper[:, m:, m:].mT
        if t + 1 < len(yields):
            mean, flow, added = predict(t, x)
            root = np.concatenate([flow @ run.roots[t], added], axis=2)
    return run._replace(errors=run.errors * np.sign(run.logs), logs=np.log(np.abs(run.logs)))


def smooth(run: Run, predict: Predict) -> Array:
    """Return the mean of each state given all dates, by Rauch, Tung and Striebel's recursion."""
    means, n = run.means.copy(), run.means.shape[-1]
    if steps := [predict(t, x) for t, x in enumerate(means[:-1])]:
        predicted, flows, added = map(np.array, zip(*steps, strict=True))
        inverses = np.linalg.pinv(np.concatenate([flows @ run.roots[:-1], added], axis=-1))
        gains = run.roots[:-1] @ inverses[..., :n, :]
        for t in reversed(range(len(steps))):
            means[t] += (gains[t] @ (means[t + 1] - predicted[t])[..., None])[..., 0]
    return means
