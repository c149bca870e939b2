"""Sticky barrier bond prices by Laplace inversion, which shares no step with the library's grid.

With q = 1 - P, the transform in maturity obeys an ordinary equation above zero, solved by one
Chebyshev polynomial. At zero it is the transform of the stay times that of q after a jump.
"""

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.special import comb, roots_legendre


def _axis(low, high, scale, n):
    """Nodes crowded within `scale` of zero, their derivative matrix, and an interpolator."""
    a, b = np.arcsinh(low / scale), np.arcsinh(high / scale)
    u = a + (b - a) * np.sin(np.linspace(0, np.pi / 2, n)) ** 2
    signs = (-1.0) ** np.arange(n) * np.r_[0.5, np.ones(n - 2), 0.5]
    d = np.outer(1 / signs, signs) / (u[:, None] - u + np.eye(n))
    d -= np.diag(d.sum(axis=1))
    basis = BarycentricInterpolator(u, np.eye(n), wi=signs)
    return (
        scale * np.sinh(u),
        d / (scale * np.cosh(u))[:, None],
        lambda x: basis(np.arcsinh(np.divide(x, scale))),
    )


def _resolve(operator, s, right, fixed):
    """Solve (s - operator) x = right for each s, with x = right at the `fixed` nodes."""
    matrices = s[:, None, None] * np.eye(len(operator)) - operator
    matrices[:, fixed] = np.eye(len(operator))[fixed]
    sizes = np.abs(matrices).max(axis=2, keepdims=True)
    return np.linalg.solve(matrices / sizes, right / sizes)


def _stay(model, s, z):
    """E exp(-s stay) from the latency z."""
    hazard, drift, vol = model.hazard, model.latency_drift, model.latency_vol
    if vol:
        reach = abs(z) + 3 + (60 * (abs(drift) + vol) / hazard.beta) ** (1 / hazard.gamma)
        x, d, at = _axis(-reach, reach, reach / 4, 110)
        right = hazard(x) + 0 * s[:, None]
        right[:, [0, -1]] /= right[:, [0, -1]] + s[:, None]
        operator = drift * d + vol**2 / 2 * d @ d - np.diag(hazard(x))
        return _resolve(operator, s, right[..., None], [0, -1])[..., 0] @ at(z)
    edges = np.r_[0, 0.5 ** np.arange(30, 0, -1), np.arange(1, 201)] * 0.2 / s.real.min()
    nodes, weights = roots_legendre(24)
    u = (edges[:-1, None] + np.diff(edges)[:, None] * (1 + nodes) / 2).ravel()
    du = (np.diff(edges)[:, None] * weights / 2).ravel()
    spent = (
        hazard.alpha * u + hazard.beta * ((z + drift * u) ** hazard.gamma - z**hazard.gamma) / drift
    )
    return 1 - s * (np.exp(-s[:, None] * u - spent) @ du)


def _transform(model, s, r, z):
    kappa, theta, sigma = model.kappa, model.theta, model.sigma
    jumps = {model.jump: 1.0} if isinstance(model.jump, float) else model.jump
    top = max(r, theta, *jumps) + 0.02 + 8 * sigma / np.sqrt(2 * kappa)
    x, d, at = _axis(0, top, min(0.01, sigma**2 / abs(kappa * theta)), 64)
    operator = kappa * (theta - x)[:, None] * d + sigma**2 / 2 * d @ d - np.diag(x)
    right = np.stack(np.broadcast_arrays(x / s[:, None], x == 0), axis=2)
    both = _resolve(operator, s, right, [0])
    killed, hit = (sum(p * at(size) for size, p in jumps.items()) @ both).T
    stay = _stay(model, s, 0.0)
    landed = killed / (1 - hit * stay)
    if r:
        killed, hit = (at(r) @ both).T
        return killed + hit * stay * landed
    return (_stay(model, s, z) if z else stay) * landed


def bond(model, maturity, r, z, terms=30):
    """Abate and Whitt's Euler summation, with its first aliasing term taken out."""

    def invert(t, a, terms):
        k = np.arange(terms + 13)
        values = (-1.0) ** k * _transform(model, (a + 2j * np.pi * k) / (2 * t), r, z).real
        sums = np.cumsum(values) - values[0] / 2
        return np.exp(a / 2) / t * sums[terms:] @ comb(12, np.arange(13)) / 2**12

    return 1 - invert(maturity, 14, terms) + np.exp(-14) * invert(3 * maturity, 10, 5)
