"""Options on a sum of lognormal payments, and the exercise boundary of a coupon bond."""

import math
from functools import cache, reduce
from typing import Any

import numpy as np
from scipy.special import ndtr

from tenorlab._inputs import Array, warn

_TINY = 1e-300
# No float can hold the normal law's mass beyond this many standard deviations.
_FAR = 38.0
_hermite = cache(np.polynomial.hermite_e.hermegauss)


def black(forward: Any, strike: Any, deviation: Any, sign: float) -> Array:
    """Return the mean of max(sign * (X - strike), 0) for a lognormal X with mean `forward`.

    `deviation` is the standard deviation of log X, and may be zero.
    """
    deviation = np.maximum(deviation, _TINY) * sign
    upper = np.log(forward / strike) / deviation + deviation / 2
    value = forward * ndtr(upper) - strike * ndtr(upper - deviation)
    return np.maximum(sign * value, 0.0)


def exercise_boundary(values: Array, strike: Array, slopes: Array) -> Array:
    """Return for each row the x at which the sum of `values * exp(-slopes * x)` is `strike`.

    The slopes ascend from zero or more, the last value is positive and the others have one
    sign. The sum is then above the strike to the left of x only, which is what Jamshidian's
    decomposition needs. A root beyond 1000 in size is cut to that.
    """
    values, strike, loadings, flip = _positive_coupons(values, strike, slopes[..., None])
    with np.errstate(divide="ignore"):
        weights = np.log(values / strike[:, None])
    return flip * _first_crossing(weights, flip[:, None] * loadings[..., 0], 1e3)


def gaussian_options(values: Array, strike: Array, loadings: Array, sign: float) -> Array:
    """Return the mean of max(sign * (sum over j of X[j] - strike), 0) for each row.

    X[j] is `values[j] * exp(-loadings[j] @ Z - |loadings[j]|^2 / 2)` with Z standard normal. The
    last value is positive and the others have one sign. Along the direction in which the sum
    moves most the integral is in closed form, which for one factor is Jamshidian's formula. The
    other directions matter little and smoothly, and get Gauss-Hermite rules.

    Parameters
    ----------
    values : ndarray of shape (n, m)
    strike : ndarray of shape (n,)
    loadings : ndarray of shape (n, m, factors)
    sign : 1 for calls, -1 for puts
    """
    one = loadings.shape[-1] == 1
    if values.shape[1] == 1:
        sizes = np.abs(loadings[:, 0, 0]) if one else np.linalg.norm(loadings[:, 0], axis=-1)
        return black(values[:, 0], strike, sizes, sign)
    values, strike, loadings, flip = _positive_coupons(values, strike, loadings)
    signs = sign * flip
    if one:
        return _one_factor(values, strike, flip[:, None] * loadings[..., 0], signs)

    direction = np.einsum("nm,nmd->nd", values, loadings)
    direction[:, 0] += 1e-150  # any direction will do where nothing moves
    direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
    slopes = np.einsum("nmd,nd->nm", loadings, direction)
    rest = loadings - slopes[..., None] * direction[:, None]
    left, sizes, _ = np.linalg.svd(rest, full_matrices=False)
    across = (left * sizes[:, None])[..., : loadings.shape[-1] - 1]

    def integrate(counts: list[int]) -> Array:
        rules = [_hermite(count) for count in counts]
        nodes = np.stack(np.meshgrid(*(x for x, _ in rules), indexing="ij")).reshape(len(rules), -1)
        weights = reduce(np.multiply.outer, (w / w.sum() for _, w in rules)).ravel()
        # A direction with one node is left out, and so takes no convexity correction.
        drift = across**2 @ (np.array(counts) > 1) / 2
        total = np.zeros(strike.size)
        batch = max(1, (1 << 18) // values.size)
        for k in range(0, weights.size, batch):
            moves = np.einsum("nmd,dk->knm", across, nodes[:, k : k + batch])
            given = values * np.exp(-moves - drift)
            total += weights[k : k + batch] @ _one_factor(given, strike, slopes, signs)
        return total

    counts = [1] * across.shape[-1]
    prices, error = integrate(counts), 0.0
    for axis in range(len(counts)):
        for count in 3, 6, 12, 24, 48, 96, 192:
            trial = [*counts[:axis], count, *counts[axis + 1 :]]
            finer = integrate(trial)
            change = float((np.abs(finer - prices) / strike).max())
            if change < 1e-13:
                break
            counts, prices = trial, finer
            if math.prod(counts) > 20_000:
                break
        error += change
    if error > 1e-8:
        warn(f"the integral over the minor factors has not settled: prices are good to {error:.0e}")
    return prices


def _positive_coupons(values: Array, strike: Array, loadings: Array) -> tuple[Array, ...]:
    """Restate each row with negative coupons in units of its last payment, and mark it -1.

    The strike then joins the coupons and the last payment becomes the strike, so a call turns
    into a put on a sum of positive terms.
    """
    flip = np.ones(strike.size)
    if np.count_nonzero(below := values < 0):
        k, values, strike, loadings = below.any(axis=1), values.copy(), +strike, loadings.copy()
        values[k, :-1], values[k, -1], strike[k] = -values[k, :-1], strike[k], values[k, -1]
        loadings[k, :-1] -= loadings[k, -1:]
        loadings[k, -1], flip[k] = -loadings[k, -1], -1
    return values, strike, loadings, flip


def _first_crossing(weights: Array, slopes: Array, limit: Any) -> Array:
    """Return the least x in [-limit, limit] with sum(exp(weights - slopes * x)) <= 1, or limit.

    The logarithm of the sum is convex and nearly straight, so a step of Newton's method lands to
    the left of the root, and later ones never overshoot.
    """
    x: Any = 0.0
    exponents, top, ones = weights, x, np.ones(weights.shape[-1])
    for k in range(100):
        if exponents.item(exponents.argmax()) > 600:  # only then can the sum overflow
            top = np.maximum(exponents.max(axis=-1), 0)
            exponents = exponents - top[..., None]
        terms = np.exp(exponents)
        total = terms @ ones + _TINY
        excess, fall = top + np.log(total), np.vecdot(terms, slopes) / total
        # Where the sum does not fall at zero, the search begins at the left end.
        excess = np.maximum(excess, 0.0) if k else np.where(fall > 0, excess, -1.0)
        x = np.minimum(np.maximum(x + excess / np.maximum(fall, 1e-200), -limit), limit)
        if k and not np.count_nonzero((excess > 1e-7) & (x < limit)):
            break
        exponents, top = weights - slopes * x[..., None], 0.0
    return x


def _one_factor(values: Array, strike: Array, slopes: Array, signs: Array) -> Array:
    """Price along one normal factor. Leading axes of `values` are kept."""
    with np.errstate(divide="ignore"):
        weights = np.log(values / strike[:, None]) - slopes**2 / 2
    least = slopes.item(slopes.argmin())
    limit = _FAR + max(slopes.item(slopes.argmax()), -least)
    left = _first_crossing(weights, slopes, limit)
    mass = ndtr(signs[:, None] * (left[..., None] + slopes))
    value = signs * (np.vecdot(values, mass) - strike * ndtr(signs * left))
    if least < 0:
        # Payments that move against the rest put the sum above the strike on the far side too.
        right = np.maximum(-_first_crossing(weights, -slopes, limit), left)
        value += np.vecdot(values, ndtr(-right[..., None] - slopes)) - strike * ndtr(-right)
    return np.maximum(value, 0.0)
