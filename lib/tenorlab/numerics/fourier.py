"""Options on sums of exponentials of random vectors whose Laplace transform is known.

The first axis of an array runs over problems. Each has its own law and its own sum, and serves
one option or several.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import erfc, ndtr

from tenorlab._inputs import Array, Pair, Shape
from tenorlab.numerics import held
from tenorlab.numerics.gaussian_options import gaussian_options
from tenorlab.numerics.paths import matrix_root

# Maps complex b, which is problems by points by factors, and an index of those problems, to
# log E exp(-b . X) without a jump in phase.
# Scales below are powers of two, so that problems often ask for the very same points.
LogTransform = Callable[[Any, Any], Any]

_ALL, _MOST_VALUES = slice(None), 1 << 16


def moments(log_transform: LogTransform, shape: Shape, signal: float = 1e-5) -> Pair:
    """Return the mean of X, which has `shape`, and a root of its covariance matrix.

    They come from differences of about `signal` in the transform: exactly so if X is normal.
    """
    n, steps = shape[1], np.ones(shape)
    i, j = np.triu_indices(n, 1)
    directions = np.vstack([np.eye(n), np.eye(n)[i] + np.eye(n)[j]])
    for _ in range(6):
        # Each step is sized to its factor, which may be nearly deterministic.
        logs, used = log_transform(-1j * directions * steps[:, None], _ALL), steps
        ratio = np.maximum(-2 * logs.real[:, :n], 1e-14) / signal
        wrong = ((ratio < 1e-3) & (steps < 1e8)) | (ratio > 100)
        if not wrong.any():
            break
        steps = np.where(wrong, np.minimum(steps / 4 ** np.round(np.log2(ratio) / 4), 2**27), steps)
    scaled = -2 * logs.real[:, :n, None] * np.eye(n)
    scaled[:, i, j] = scaled[:, j, i] = (logs[:, i] + logs[:, j] - logs[:, n:]).real
    return logs.imag[:, :n] / used, matrix_root(scaled / used[:, None] / used[..., None])


def transform_options(
    log_transform: LogTransform,
    values: Array,
    slopes: Array,
    problem: Any,
    strikes: Array,
    sign: float,
    tol: Array,
) -> Pair:
    """Return the means of max(sign * (sum of payments - strike), 0), and their errors.

    A payment has its mean in `values`, and is proportional to exp(-slopes . X).

    The option is exercised on one side of a plane, which makes its value one Fourier integral.
    With one payment or one factor the plane is the true boundary. Otherwise it is the tangent at
    the boundary's likeliest point (Singleton and Umantsev, 2002), and a problem can serve only one
    option. What the plane loses is of second order: it is worked out for the normal law with the
    same moments, added, and counted twice as error, since another law may lose more.

    Parameters
    ----------
    values : ndarray of shape (problems, payments)
    slopes : ndarray of shape (problems, payments, factors)
    problem, strikes, tol : ndarray
        For each option: the index of its problem, its strike and its tolerance.
    """
    mean, root = moments(log_transform, slopes.shape[::2])
    weights = values * np.exp(-log_transform(slopes + 0j, _ALL).real)
    loadings, curved = (slopes @ root)[problem], min(slopes.shape[1:]) > 1
    normal = gaussian_options(values[problem], strikes, loadings, sign)
    # With so little spread the phases would be rounding, and the law's shape does not matter.
    still = np.abs(loadings).max(axis=(1, 2)) < 1e-8
    if still.all():
        return normal, np.zeros_like(normal)

    central = weights * np.exp(-np.vecdot(slopes, mean[:, None]))
    points, shares = _likeliest_points(central[problem], loadings, strikes)
    direction = slopes[:, -1].copy()
    if curved:
        direction[problem] = np.einsum("km,kmd->kd", shares, slopes[problem])
    unit = np.einsum("kd,kde->ke", direction, root)
    spread = np.maximum(np.linalg.norm(unit, axis=1), 1e-150)
    scale = np.where(spread > 1e-9, 2 ** -np.round(np.log2(spread)), 0)
    direction, unit = direction * scale[:, None], (unit / spread[:, None])[problem]
    levels, starts = np.vecdot(points, unit), np.pad(slopes, ((0, 0), (0, 1), (0, 0)))

    def integrand(u: Array, rows: Any) -> Any:
        """Return the transform of direction . (X - mean), weighted by some options' payoffs."""
        k, place = np.unique(problem[rows], return_inverse=True)
        b = starts[k, None] - 1j * u[:, None, None] * direction[k, None, None]
        logs = log_transform(b.reshape(len(b), -1, b.shape[-1]), k).reshape(b.shape[:-1])
        terms = np.exp(logs - 1j * u[:, None] * np.vecdot(direction, mean)[k, None, None])
        bonds = (terms[..., :-1] @ weights[k, :, None])[..., 0]
        return bonds[place] - strikes[rows, None] * terms[place, :, -1]

    tol = held.tolerance(tol)
    most, aim = _MOST_VALUES // min(starts.shape[1], 8), np.where(still, np.inf, tol / 10)
    integral, error = _invert(integrand, levels * (spread * scale)[problem], aim, most)
    forward = sign * (values.sum(axis=1)[problem] - strikes)
    prices = forward / 2 - integral
    if curved:
        chances = ndtr(sign * (levels[:, None] + np.vecdot(loadings, unit[:, None])))
        loss = normal - sign * (np.vecdot(chances, values[problem]) - strikes * ndtr(sign * levels))
        prices, error = prices + loss, error + 2 * np.abs(loss)
        held.note_bias(np.abs(loss).max())
    prices = np.maximum(prices, np.maximum(forward, 0))
    return np.where(still, normal, prices), np.where(still, 0, error)


def _likeliest_points(values: Array, loadings: Array, strikes: Array) -> Pair:
    """Find each row's nearest z with values @ exp(-loadings @ z) = strike, by Newton's method.

    Also returns the combination of the loadings that is normal to that surface at z.
    """
    points, gains = np.zeros(loadings.shape[::2]), values > 0
    for _ in range(30):
        terms = np.abs(values) * np.exp(np.clip(-np.vecdot(loadings, points[:, None]), -300, 300))
        above, below = np.vecdot(terms, gains), np.vecdot(terms, ~gains) + strikes
        shares = terms * np.where(gains, 1 / above[:, None], -1 / below[:, None])
        normal = np.einsum("km,kmd->kd", shares, loadings)
        size = np.maximum(np.linalg.norm(normal, axis=1), 1e-150)
        distance = (np.vecdot(normal, points) + np.log(above / below)) / size
        points, previous = normal * (np.clip(distance, -1e4, 1e4) / size)[:, None], points
        if np.abs(points - previous).max() < 1e-9:
            break
    return points, shares


def _invert(function: Callable[[Array, Any], Any], levels: Array, tol: Array, most: int) -> Pair:
    """Integrate Im(function(u) exp(-i u level)) / (pi u) over u > 0, and estimate the error.

    Each row of `function` is the transform of a measure of about unit spread. The trapezoidal rule
    is exact for the mass within 2 pi / step of the level. So the step is halved until it resolves
    the tails, and the range doubled until it covers the transform.
    """

    def terms(every: int) -> Array:
        # A level is cut to what the step resolves; no mass lies beyond once the sum has settled.
        reach, nodes = np.pi / (step * every), u[::every]
        waves = np.exp(-1j * np.outer(np.clip(levels[rows], -reach, reach), nodes))
        return (values[:, ::every] * waves).imag * (np.where(nodes < step, 0.5, 1) / nodes / reach)

    def taper(end: float) -> Array:
        # It makes the sum converge fast even if the law has an atom or a pole away from the level,
        # so that its transform never decays.
        return erfc(10 * (u / end - 0.5)) / 2

    step, count, rows, results = np.pi / 16, 64, np.arange(len(levels)), np.empty((2, len(levels)))
    values, known = np.empty((len(rows), 0), complex), slice(0)
    while rows.size and count <= most:
        u, new = np.maximum(step * np.arange(count), 1e-6), np.ones(count, bool)
        new[known], old, values = False, values, np.empty((len(rows), count), complex)
        values[:, known], values[:, new] = old, function(u[new], rows)
        fine, smooth = terms(1), taper(step * count)
        spacing = np.abs(fine @ smooth - terms(2) @ smooth[::2])
        rest = np.abs(values[:, -count // 4 :]) @ (step / np.pi / u[-count // 4 :])
        cutoff = np.minimum(rest, np.abs(fine @ (smooth - taper(step * count / 2))))
        spacing, rest, cutoff = (held.error(x, tol[rows]) for x in (spacing, rest, cutoff))
        results[0, rows] = np.where(rest <= cutoff, fine.sum(axis=1), fine @ smooth)
        results[1, rows] = spacing + cutoff
        halve, unsettled = int((spacing > tol[rows]).any()), ~(spacing + cutoff <= 2 * tol[rows])
        step, known, count = step / 2**halve, slice(0, count << halve, 1 << halve), 2 * count
        rows, values = rows[unsettled], values[unsettled]
    return results[0], results[1]
