"""Both regimes in one matrix."""

from functools import cache
from typing import Any

import numpy as np

from tenorlab._inputs import Array
from tenorlab.numerics.grid.mesh import Mesh
from tenorlab.numerics.sticky.axes import Axes, Resolution


def _diffusion(mesh: Mesh, drift: Any, variance: float, killing: Array) -> Array:
    """Return the generator of a killed diffusion.

    An end keeps as much outward drift as its killing makes stable, and noise only where an inward
    drift dominates. That needs no boundary condition, and raises no layer as reflection would.
    """
    first, second = mesh.derivatives
    matrix = (drift := np.array(drift, ndmin=1))[:, None] * first
    for end, inward in (0, 1), (-1, -1):
        pull = inward * float(drift[end])
        if pull < 0:
            matrix[end] *= min(1, 2 * max(killing[end], 0) * mesh.weights[end] / -pull)
        elif pull * mesh.weights[end] * mesh.degree > 2 * variance > 0:
            matrix[end] += variance / 2 * mesh.end_curvatures[end]
    matrix[1:-1] += variance / 2 * second[1:-1]
    matrix.flat[:: len(matrix) + 1] -= matrix.sum(axis=1) + killing
    return matrix


@cache
def _moments(degree: int) -> tuple[Array, Array]:
    """Return points of [0, 1], and weights that integrate against each basis function there."""
    points, weights = np.polynomial.legendre.leggauss(64)
    # This substitution crowds the points at both ends, where a singularity may be.
    points, weights = (2 + 3 * points - points**3) / 4, weights * (1 - points**2) * 3 / 4
    return points, weights[:, None] * Mesh(np.array([0.0, 1.0]), degree).basis(points)[1]


class Generator:
    """The pricing operator on the latency's nodes followed by the rate's.

    The regimes share the node r = z = 0, which makes a price continuous there, and the hazard
    links every latency to the rates after a jump. So nothing is left to iterate.

    Attributes
    ----------
    matrix : ndarray
        The generator less the short rate.
    rates : ndarray
        The short rate at each node.
    waiting : ndarray
        The latency's block, in which a jump ends the process.
    """

    def __init__(self, axes: Axes, resolution: Resolution) -> None:
        process = self.process = axes.process
        self.resolution = resolution
        self.rate, self.latency = axes.rate(resolution), axes.latency(resolution)
        r, hazard = self.rate.x, self._hazard()
        self.waiting = _diffusion(self.latency, process.drift, process.vol**2, hazard)
        awake = _diffusion(self.rate, process.kappa * (process.theta - r), process.sigma**2, r)
        n, shared = len(hazard), int(axes.joined)
        self.rates = np.concatenate([np.zeros(n), r[shared:]])
        self._awake = np.arange(n - shared, len(self.rates))
        if shared:
            self._awake[0] = np.searchsorted(self.latency.x, 0)
        landing = process.probabilities @ self.rows(process.sizes, 0 * process.sizes)
        self.matrix = np.zeros((len(self.rates),) * 2)
        self.matrix[:n] = hazard[:, None] * landing
        self.matrix[:n, :n] += self.waiting
        self.matrix[n:, self._awake] = awake[shared:]

    def _hazard(self) -> Array:
        """Return the hazard's mean against each basis function.

        Samples at the nodes would misjudge the integral of a step or of a fractional power.
        """
        mesh, process = self.latency, self.process
        if not (process.drift or process.vol):
            return process.checked_hazard(mesh.x)
        points, weights = _moments(mesh.degree)
        widths = (mesh.edges[1:] - mesh.edges[:-1])[:, None]
        hazard = process.checked_hazard(mesh.edges[:-1, None] + widths * points)
        return np.bincount(mesh.index.ravel(), (hazard @ weights * widths).ravel()) / mesh.weights

    def rows(self, r: Array, z: Array) -> Array:
        """Return the matrix from values at the nodes to values at the states."""
        rows = np.zeros((len(r), len(self.rates)))
        if (awake := r.nonzero()[0]).size:
            nodes, weights = self.rate.basis(r[awake])
            rows[awake[:, None], self._awake[nodes]] = weights
        if (asleep := (r == 0).nonzero()[0]).size:
            nodes, weights = self.latency.basis(z[asleep])
            rows[asleep[:, None], nodes] = weights
        return rows

    def positive(self, values: Array) -> Array:
        """Return max(values, 0) for each column, cut at its kinks on both axes."""
        n, out = len(self.waiting), np.empty(values.shape)
        out[self._awake] = self.rate.positive(values[self._awake])
        if self.process.drift or self.process.vol:
            out[:n] = self.latency.positive(values[:n])
        else:  # the law of a latency that stands still has atoms, which a projection would blur
            out[:n] = np.maximum(values[:n], 0)
        return out
