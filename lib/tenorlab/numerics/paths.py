"""Exact simulation steps: for linear Gaussian systems and for the square-root process.

Arrays of paths are laid out factors by times by paths, so that a step writes contiguous memory.
"""

import decimal
import math
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from tenorlab._inputs import Array


def matrix_root(covariance: Array) -> Array:
    """Return R with R R' = covariance, which may be singular or very badly scaled."""
    scale = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0))
    safe = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(covariance / safe[..., :, None] / safe[..., None, :])
    return scale[..., :, None] * vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def gaussian_transition(matrix: Array, covariance: Array, step: float) -> tuple[Array, Array]:
    """Return the flow and the covariance over a step of dx = matrix x dt + noise."""
    # Taylor series on a short step, then doubling. Van Loan's block exponential holds exp(-matrix
    # step), which overflows under strong mean reversion.
    doublings = max(0, int(np.ceil(np.log2(8 * np.abs(matrix).sum(axis=1).max() * step + 1e-300))))
    h = step / 2**doublings
    flow = flow_term = np.eye(len(matrix))
    spread = spread_term = covariance * h
    for k in range(1, 15):
        flow_term = flow_term @ matrix * (h / k)
        half = matrix @ spread_term * (h / (k + 1))
        spread_term = half + half.T
        flow, spread = flow + flow_term, spread + spread_term
    for _ in range(doublings):
        flow, spread = flow @ flow, spread + flow @ spread @ flow.T
    return flow, spread


def gaussian_paths(
    drift: Array, covariance: Array, rate: Array, start: Array, times: Array, rng: Generator
) -> tuple[Array, Array]:
    """Simulate dx = drift (x, 1) dt + noise jointly with the integral of rate . (x, 1).

    `start` is factors by paths, at time 0. Returns the factors and the integral at `times`.
    """
    n, paths = start.shape
    # The state is (x, integral, 1).
    matrix, noise = np.zeros((2, n + 2, n + 2))
    matrix[: n + 1, [*range(n), n + 1]] = np.vstack([drift, rate])
    noise[:n, :n] = covariance

    @lru_cache(maxsize=64)
    def transition(step: float) -> Array:
        flow, spread = gaussian_transition(matrix, noise, step)
        return np.hstack([flow[:-1], matrix_root(spread[:-1, :-1])])

    # Evenly spaced times differ in their last bits, and can share one transition.
    steps = np.diff(times, prepend=0)
    even = np.abs(steps - steps[-1]) <= np.minimum(4e-16 * times[-1], 1e-12 * steps)
    steps = np.where(even, steps[even].mean(), steps).tolist()

    out = np.empty((len(times), n + 1, paths))
    work = np.zeros((2 * n + 3, paths))
    work[:n], work[n + 1] = start, 1
    block = max(1, 32768 // out[0].size)  # steps whose draws fit in the cache together
    for first in range(0, len(steps), block):
        for k, draws in enumerate(normals(out[first : first + block].shape, rng), first):
            work[n + 2 :] = draws
            work[: n + 1] = np.matmul(transition(steps[k]), work, out=out[k])
    return out[:, :n].swapaxes(0, 1), out[:, n]


def normals(shape: tuple[int, ...], rng: Generator) -> Array:
    """Draw standard normals by Box and Muller's method, in under half of numpy's time.

    The radius, which makes the tails, has double precision. The angle has single precision, for
    which numpy's sine and cosine are vectorised; that moves a moment by less than 1e-7.
    """
    size = math.prod(shape)
    pairs = np.empty((2, (size + 1) // 2))
    radius = rng.random(out=pairs[0])
    np.log(np.subtract(1, radius, out=radius), out=radius)
    np.sqrt(np.multiply(-2, radius, out=radius), out=radius)
    angle = rng.random(out=pairs[1]).astype(np.float32)
    angle *= 2 * np.pi
    np.multiply(radius, np.sin(angle), out=pairs[1])
    radius *= np.cos(angle, out=angle)
    return pairs.ravel()[:size].reshape(shape)


def square_root_paths(
    kappa: float, inflow: float, sigma: float, start: Array, times: Array, rng: Generator
) -> tuple[Array, Array]:
    """Simulate dx = (inflow - kappa x) dt + sigma sqrt(x) dW from its exact transition law.

    The law is a Poisson mixture of gamma laws. Returns x at `times`, and minus the logarithm of
    the discount factor's expectation given the values and Poisson counts drawn (Glasserman and
    Kim, 2011), with which prices are unbiased at any step.
    """
    shape = 2 * inflow / sigma**2

    @lru_cache(maxsize=64)
    def coefficients(step: float) -> tuple[float, float, float, float]:
        # These differences cancel to order sigma**2 step**2. Unlike mpmath's, the precision of
        # decimal belongs to the thread.
        with decimal.localcontext(decimal.Context(prec=200, Emin=-(10**17), Emax=10**17)):
            k, s, h = map(decimal.Decimal, (kappa or 1e-60, sigma, step))
            g = (k**2 + 2 * s**2).sqrt()
            decay, fast = (-k * h).exp(), (-g * h).exp()
            scale = s**2 * (1 - decay) / (2 * k)
            per_count = (k * (1 - fast) / (g * (1 - decay))).ln() + (g - k) * h / 2
            per_level = (g * (1 + fast) / (1 - fast) - k * (1 + decay) / (1 - decay)) / s**2
            return float(scale), float(decay / scale), float(per_count), float(per_level)

    values, integrals = np.empty((2, len(times), len(start)))
    x, integral = start, np.zeros_like(start)
    for k, step in enumerate(np.diff(times, prepend=0).tolist()):
        if step > 0:
            scale, intensity, per_count, per_level = coefficients(step)
            count = poisson(intensity * x, rng)
            new = scale * rng.standard_gamma(shape + count)
            x, integral = new, integral + per_count * (shape + 2 * count) + per_level * (x + new)
        values[k], integrals[k] = x, integral
    return values, integrals


def poisson(mean: Array, rng: Generator) -> Array:
    """Draw Poisson counts, by the normal limit where numpy's sampler runs out of digits."""
    large = mean > 1e10
    counts = rng.poisson(np.where(large, 0, mean)).astype(float)
    if large.any():
        counts[large] = np.rint(rng.normal(mean[large], np.sqrt(mean[large])))
    return counts
