"""Options on sums of exponentials of a random vector whose Laplace transform is known."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import erfc, ndtr, roots_legendre

from tenorlab._inputs import Array
from tenorlab.numerics.gaussian_options import gaussian_options
from tenorlab.numerics.paths import matrix_root

# Maps complex vectors b, along the last axis, to log E exp(-b . X) without a jump in phase.
LogTransform = Callable[[Any], Any]

_ORDER = 32
_MOST_VALUES = 1 << 16


def moments(log_transform: LogTransform, factors: int) -> tuple[Array, Array]:
    """Return the mean of X and a root of its covariance matrix, to about four digits."""
    steps = np.ones(factors)
    for _ in range(6):
        # Each step is sized to its factor, which may be nearly deterministic.
        logs = log_transform(-1j * np.diag(steps))
        signal = np.maximum(-2 * logs.real, 1e-12)
        wrong = ((signal < 1e-6) & (steps < 1e8)) | (signal > 1e-3)
        if not wrong.any():
            break
        steps = np.where(wrong, np.minimum(steps * np.sqrt(1e-4 / signal), 1e8), steps)
    scaled = np.diag(-2 * logs.real)
    if factors > 1:
        i, j = np.triu_indices(factors, 1)
        pairs = log_transform(-1j * (np.diag(steps)[i] + np.diag(steps)[j]))
        scaled[i, j] = scaled[j, i] = (logs[i] + logs[j] - pairs).real
    return logs.imag / steps, matrix_root(scaled / np.outer(steps, steps))


def transform_options(
    log_transform: LogTransform,
    law: tuple[Array, Array],
    weights: Array,
    slopes: Array,
    strikes: Array,
    sign: float,
    tol: float,
) -> tuple[Array, float]:
    """Return the means of max(sign * (weights @ exp(-slopes @ X) - strike), 0), and their error.

    The option is exercised on one side of a plane, which makes its value one Fourier integral.
    With one payment or one factor the plane is the true boundary. Otherwise it is the tangent at
    the boundary's likeliest point (Singleton and Umantsev, 2002). What that loses is of second
    order: it is worked out for the normal law with the same moments, added, and counted twice as
    error, since another law may lose more.

    Parameters
    ----------
    law : the result of `moments`
    weights : ndarray of shape (payments,)
    slopes : ndarray of shape (payments, factors)
    strikes : ndarray of shape (n,), with n = 1 unless the plane is the true boundary
    """
    mean, root = law
    values = weights * np.exp(log_transform(slopes + 0j).real)
    loadings = slopes @ root
    rows = (strikes.size, 1)
    normal = gaussian_options(np.tile(values, rows), strikes, np.tile(loadings, (*rows, 1)), sign)
    if np.abs(loadings).max() < 1e-8:
        return normal, 0.0  # the phases would be rounding, and the law's shape does not matter

    points, shares = _likeliest_points(weights * np.exp(-slopes @ mean), loadings, strikes)
    direction = shares[0] @ slopes
    direction /= np.linalg.norm(direction @ root)
    unit = direction @ root
    levels = points @ unit

    def integrand(u: Array) -> Any:
        """Return the transform of direction . (X - mean), weighted by the bond and by 1."""
        starts = (
            np.vstack([slopes, np.zeros_like(direction)])[:, None] - 1j * u[:, None] * direction
        )
        terms = np.exp(log_transform(starts) - 1j * u * (direction @ mean))
        return weights @ terms[:-1] - strikes[:, None] * terms[-1]

    integral, error = _invert(integrand, levels, tol / 10, _MOST_VALUES // min(weights.size + 1, 8))
    prices = sign * (values.sum() - strikes) / 2 - integral
    if min(slopes.shape) > 1:
        flat = ndtr(sign * (levels[:, None] + loadings @ unit)) @ values
        loss = normal - sign * (flat - strikes * ndtr(sign * levels))
        prices, error = prices + loss, error + 2 * float(np.abs(loss).max())
    return np.maximum(prices, np.maximum(sign * (values.sum() - strikes), 0)), error


def _likeliest_points(values: Array, loadings: Array, strikes: Array) -> tuple[Array, Array]:
    """Find the nearest z with values @ exp(-loadings @ z) = strike, by Newton's method.

    Also returns the combination of the loadings that is normal to that surface at z.
    """
    points, gains = np.zeros((strikes.size, loadings.shape[1])), values > 0
    for _ in range(30):
        terms = np.abs(values) * np.exp(np.clip(-points @ loadings.T, -300, 300))
        above, below = terms @ gains, terms @ ~gains + strikes
        shares = terms * np.where(gains, 1 / above[:, None], -1 / below[:, None])
        normal = shares @ loadings
        size = np.maximum(np.linalg.norm(normal, axis=1), 1e-150)
        distance = (np.vecdot(normal, points) + np.log(above / below)) / size
        points, previous = normal * (np.clip(distance, -1e4, 1e4) / size)[:, None], points
        if np.abs(points - previous).max() < 1e-9:
            break
    return points, shares


def _invert(
    function: Callable[[Array], Any], levels: Array, tol: float, most: int
) -> tuple[Array, float]:
    """Integrate Im(function(u) exp(-i u level)) / (pi u) over u > 0, and estimate the error.

    `function` is the transform of a measure of unit spread. Panels are halved until they resolve
    its tails, and then added until they cover its transform.
    """
    nodes, weights = roots_legendre(_ORDER)

    def panels(width: float, first: int, last: int) -> tuple[Array, Any]:
        u = width * (np.arange(first, last)[:, None] + (nodes + 1) / 2).ravel()
        return u, function(u) * np.tile(weights, last - first) * width / (2 * np.pi * u)

    def total(u: Array, terms: Any, width: float, end: float) -> Array:
        # A level is cut to what the panels resolve; no mass lies beyond once they have settled.
        waves = np.exp(-1j * np.outer(np.clip(levels, -36 / width, 36 / width), u))
        # A smooth taper makes the sum converge fast even if the law has an atom or a pole away
        # from the level, so that its transform never decays.
        return (terms * waves).imag @ (erfc(10 * (u / end - 0.5)) / 2)

    width, count = 4.0, 3
    u, terms = panels(width, 0, count)
    while True:
        finer = panels(width / 2, 0, 2 * count)
        end = width * count
        spacing = np.abs(total(*finer, width / 2, end) - total(u, terms, width, end)).max()
        if spacing <= tol or 4 * u.size > most:
            break
        (u, terms), width, count = finer, width / 2, 2 * count
    while True:
        last = np.abs(terms[:, -u.size // 4 :]).sum(axis=1).max()
        if last <= tol:
            return total(u, terms, width, np.inf), float(spacing + last)
        value = total(u, terms, width, width * count)
        cutoff = np.abs(value - total(u, terms, width, width * count / 2)).max()
        if cutoff <= tol or 2 * u.size > most:
            return value, float(spacing + cutoff)
        further = panels(width, count, 2 * count)
        u, terms, count = np.append(u, further[0]), np.hstack([terms, further[1]]), 2 * count
