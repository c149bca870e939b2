"""The mean and covariance of a process whose drift is linear and whose variance is quadratic.

Everything is written in z = (x, 1). The drift of z is `drift @ z`, and the covariance of its change
in a unit of time is `spread @ kron(z, z)`, a flattened matrix. The short rate is
`rate @ kron(z, z)`.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from tenorlab._inputs import Array
from tenorlab.numerics.quadrature import unit_rule


class Start(NamedTuple):
    """A stationary law. `flat` projects on the `diffuse` directions, which have none."""

    mean: Array
    covariance: Array
    flat: Array
    diffuse: int


class Polynomial(NamedTuple):
    """The coefficients of such a process."""

    drift: Array
    spread: Array
    rate: Array

    def system(self) -> Array:
        """Return the matrix of the linear equations that the moments of z solve.

        The unknowns are the covariance, kron(mean, mean) and the integral of the mean short rate.
        Following the covariance, and not the second moments, keeps a small one from cancelling.
        """
        size = len(self.spread)
        half = self.drift[:, None, :, None] * np.eye(len(self.drift))[:, None]
        pull = (half + half.transpose(1, 0, 3, 2)).reshape(size, size)
        matrix = np.zeros((2 * size + 1, 2 * size + 1))
        matrix[:size, :-1] = np.hstack([pull + self.spread, self.spread])
        matrix[size:-1, size:-1], matrix[-1, :-1] = pull, np.tile(self.rate, 2)
        return matrix

    def read(self, flows: Array) -> tuple[Array, Array, Array]:
        """Split a stack of solutions of `system` that start from the identity.

        Returns the matrices from z to the mean of x, and from kron(z, z) to the covariance of x
        and to the integral.
        """
        size = len(self.drift)
        flows = flows[..., size**2 : -1]
        pairs = flows[:, :-1].reshape(-1, 2, size, size, size**2)
        return pairs[:, 1, :-1, -1, size - 1 :: size], pairs[:, 0, :-1, :-1], flows[:, -1]

    def steps(self, lengths: Array) -> tuple[Array, Array, Array]:
        """Return `read` for steps of these lengths."""
        return self.read(linalg.expm(self.system() * lengths[:, None, None]))

    def stationary(self) -> Start:
        """Return the law of x in the long run, as far as it has one."""
        n, size = len(self.drift) - 1, len(self.spread)
        form, basis, loose = linalg.schur(self.drift[:n, :n], sort=lambda real, _: real > -1e-9)
        rest = np.vstack([basis[:, loose:], np.zeros(n - loose)])
        z = -rest @ np.linalg.solve(form[loose:, loose:], rest.T @ self.drift[:, n])
        z[n] = 1
        pairs = (rest[:, None, :, None] * rest[:, None]).reshape(size, -1)
        decay = pairs.T @ self.system()[:size, :size] @ pairs
        if not (np.linalg.eigvals(decay).real < 0).all():  # the variance grows without bound
            return Start(z[:n], np.zeros((n, n)), np.eye(n), n)
        covariance = -pairs @ np.linalg.solve(decay, pairs.T @ self.spread @ squares(z[:n]))
        flat = basis[:, :loose] @ basis[:, :loose].T
        return Start(z[:n], covariance.reshape(n + 1, -1)[:n, :n], flat, loose)


def with_one(x: Array) -> Array:
    """Return z = (x, 1) along the last axis."""
    return np.concatenate([x, np.ones((*x.shape[:-1], 1))], axis=-1)


def squares(x: Array) -> Array:
    """Return kron(z, z) along the last axis."""
    z = with_one(x)
    return (z[..., :, None] * z[..., None, :]).reshape(*z.shape[:-1], -1)


def normal_rule(kinks: Array, means: Array, variance: Any) -> tuple[Array, Array]:
    """Return Gauss's nodes and masses for normal laws, as pieces between kinks by laws by nodes."""
    (nodes, weights), deviation = unit_rule(48), np.sqrt(abs(variance))
    cuts = (np.r_[-np.inf, np.sort(kinks), np.inf][:, None] - means) / (deviation + 1e-100)
    cuts = cuts.clip(-9, 11)[..., None]
    z = cuts[:-1] + (size := np.diff(cuts, axis=0)) * nodes
    return means[:, None] + deviation * z, size * weights * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
