"""The likelihood of a state-space model: by a banded factorisation, or by a filter date by date.

Yields are a table of dates by tenors, with NaN where one is missing. Their errors are independent.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from tenorlab._inputs import Array
from tenorlab.numerics.moments import Start


class Terms:
    """A log-likelihood, less its constant, as -errors . errors / 2 - counts . logs.

    The errors are standardised, and the logs are those of standard deviations. The first
    derivatives of the two give the information, as those of residuals do in least squares.

    The likelihood of a diffuse start has an arbitrary unit. So `value`, on which a search runs,
    charges 10 for each of the `diffuse` directions: only a clear gain gives up a stationary law.
    """

    def __init__(self, errors: Array, logs: Array, counts: Array, diffuse: int) -> None:
        self.errors, self.logs, self.counts = errors, logs, counts
        self.form = errors.size, diffuse  # only terms of one form can be subtracted
        self.total = float(-(errors @ errors) / 2 - counts @ logs)
        self.value = self.total - 10 * diffuse

    @cached_property
    def vector(self) -> Array:
        return np.append(self.errors, self.logs)


def banded(
    yields: Array, noise: Array, curve: Array, start: Start, means: Array, spreads: Array, kind: Any
) -> tuple[Terms, float]:
    """Return the likelihood of a linear model, and the factor by which it magnifies rounding.

    With z = (x, 1), the yields are `curve @ z`. The step after date t is of the kind k = `kind[t]`;
    it has the mean `means[k] @ z` and the covariance `spreads[k]`. Given the yields, the states of
    all dates have a block tridiagonal precision, and one Cholesky factorisation of it gives their
    mean and the determinant. Raises LinAlgError if a covariance is singular.
    """
    n, loadings = len(start.mean), curve[:, :-1].copy()
    # The first date is a step from nowhere, whose error is weighed by zero where it is diffuse.
    flows = np.concatenate([means, [np.column_stack([0 * start.flat, start.mean])]])
    roots = np.linalg.cholesky(np.concatenate([spreads, [start.covariance + start.flat]]))
    whiten = np.linalg.inv(roots)
    whiten[-1] -= whiten[-1] @ start.flat
    # A step's standardised error is `shock @ (x, next x, 1)`.
    moved = whiten @ flows
    shock = np.concatenate([moved[..., :n], -whiten, moved[..., n:]], axis=2)
    blocks, into, out = shock[..., :-1].mT @ shock, np.append(-1, kind), np.append(kind, -1)
    # The large tables share one allocation, since several cost as much again in page faults.
    cuts = len(yields) * np.cumsum([2 * n * n] * 3 + [len(noise)] * 3)
    tables = (part.reshape(len(yields), -1) for part in np.split(np.empty(cuts[-1]), cuts[:-1]))
    band, entering, leaving, seen, gaps, scratch = tables
    np.isfinite(yields, out=seen)
    np.fmax(np.subtract(yields, curve[:, -1], out=gaps), -1e100, out=gaps)  # which drops NaN
    gaps *= seen
    weighted = loadings / noise[:, None] ** 2
    np.matmul(seen, _skewed(weighted[:, :, None] * loadings[:, None]), out=band)
    band += _skewed(blocks[:, n:, n:-1]).take(into, 0, entering, "wrap")
    band += _skewed(blocks[..., :n]).take(out, 0, leaving, "wrap")
    pull = gaps @ weighted - blocks[:, n:, -1].take(into, 0) - blocks[:, :n, -1].take(out, 0)
    band, diagonal = band.reshape(-1, 2 * n).T, band[:, :: 2 * n].flatten()
    factor, x, failed = lapack.dpbsv(band, pull.ravel(), lower=True, overwrite_ab=True)
    if failed:
        raise np.linalg.LinAlgError("the yields do not determine the states")

    pairs = np.lib.stride_tricks.sliding_window_view(np.append(np.zeros(n), x), 2 * n)[::n]
    matrices = shock[..., :-1].take(into, 0, entering.reshape(-1, n, 2 * n), "wrap")
    shocks = np.einsum("tij,tj->ti", matrices, pairs)
    gaps -= np.matmul(x.reshape(-1, n), loadings.T, out=scratch)
    gaps *= np.divide(seen, noise, out=scratch)
    errors = np.append(gaps, shocks + shock[..., -1].take(into, 0))
    logs = np.log(np.append(noise, factor[0] * roots.diagonal(0, 1, 2).take(into, 0).ravel()))
    counts = np.append(np.ones(len(seen)) @ seen, np.ones(x.size))
    return Terms(errors, logs, counts, start.diffuse), (diagonal / factor[0] ** 2).max()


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
Observe = Callable[[Array], tuple[Array, Array]]


def sequential(
    yields: Array, noise: Array, observe: Observe, iterations: int, start: Any, predict: Predict
) -> Run:
    """Run the Kalman filter for several models at once, which costs little more than for one.

    `start` holds the first states' means, roots of their covariances with 2n columns, and guesses.
    `observe` gives the yields and their Jacobians at the models' states. Each update is made
    `iterations` times, linearised at the result of the last. It is one QR factorisation of square
    roots, so a covariance may be huge or singular, and an error may be zero.
    """
    (mean, root, x), (models, m), n = start, noise.shape, start[0].shape[1]
    run = Run(*(np.empty((len(yields), models, *shape)) for shape in [[m], [m], [n], [n, n]]))
    table, seen, diagonal = np.zeros((models, 2 * n + m, m + n)), ~np.isnan(yields), np.arange(m)
    for t, (row, mask) in enumerate(zip(np.nan_to_num(yields), seen, strict=True)):
        # A missing yield counts as one that is always zero, and has a unit error.
        table[:, 2 * n + diagonal, diagonal] = np.where(mask, noise, 1)
        table[:, : 2 * n, m:] = root.mT
        for _ in range(iterations if t else iterations**2):  # the first guess may be far off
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
            x, root = mean, np.concatenate([flow @ run.roots[t], added], axis=2)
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
