"""Continuous piecewise polynomials, held by their values at Legendre-Lobatto nodes."""

from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import eval_legendre, ndtr, roots_jacobi

from tenorlab._inputs import Array


def _chebyshev(points: Any, count: int) -> Array:
    """Return the first Chebyshev polynomials, along a new last axis, at points of [-1, 1]."""
    return np.cos(np.arccos(points)[..., None] * np.arange(count))


class _Element:
    """The Lagrange basis of one degree on [-1, 1]."""

    def __init__(self, degree: int) -> None:
        size = degree + 1
        self.nodes = np.r_[-1, roots_jacobi(degree - 1, 1, 1)[0], 1]
        self.weights = 2 / (degree * size * eval_legendre(degree, self.nodes) ** 2)
        self.barycentric = np.sqrt(self.weights) * (-1) ** np.arange(size)
        self.series = np.linalg.inv(_chebyshev(self.nodes, size))
        self.slope_series = np.vstack([chebyshev.chebder(self.series), np.zeros(size)])
        slopes = _chebyshev(self.nodes, size) @ self.slope_series
        self.convection = self.weights[:, None] * slopes
        self.stiffness = slopes.T @ self.convection
        # The integral from c to 1 of each product of two basis functions, as a series in c.
        points = chebyshev.chebpts1(2 * degree + 1)
        basis = _chebyshev(points, size) @ self.series
        products = (basis[:, :, None] * basis[:, None, :]).reshape(len(points), -1)
        series = np.linalg.solve(_chebyshev(points, len(points)), products)
        self.tails = -chebyshev.chebint(series, lbnd=1).reshape(-1, size, size)
        # Moves the weights of a rule from the two ends to the inner nodes, by extrapolation.
        terms = _chebyshev(self.nodes, degree - 1)
        self.inward = np.pad(terms @ np.linalg.inv(terms[1:-1]), [(0, 0), (1, 1)])
        self.ramps = np.stack([self.tails @ self.nodes, self.tails.sum(axis=2)])


_element = cache(_Element)


class Mesh:
    """Spectral elements of one degree between ascending `edges`.

    Attributes
    ----------
    x, weights : ndarray
        The nodes, and their quadrature weights.
    index : ndarray
        The nodes of each element, a row for each.
    broken : bool
        Whether the state's density may step at an edge, as it does where the variance steps.
    """

    def __init__(self, edges: Array, degree: int, broken: bool = False) -> None:
        self.edges, self.degree, self.broken = edges, degree, broken
        self.element = _element(degree)
        self._half = (edges[1:] - edges[:-1]) / 2
        self.index = degree * np.arange(len(self._half))[:, None] + np.arange(degree + 1)
        nodes = edges[:-1, None] + self._half[:, None] * (1 + self.element.nodes[:-1])
        self.x = np.concatenate([nodes.ravel(), edges[-1:]])
        shares = self._half[:, None] * self.element.weights
        self.weights = np.bincount(self.index.ravel(), shares.ravel())

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """The first and second derivative matrices. The second reflects at both ends."""
        size, element = len(self.x), self.element
        places = (size * self.index[:, :, None] + self.index[:, None]).ravel()
        half = self._half[:, None, None]
        blocks = element.convection + 0 * half, element.stiffness / -half
        first, second = (np.bincount(places, b.ravel()).reshape(size, size) for b in blocks)
        return first / self.weights[:, None], second / self.weights[:, None]

    @cached_property
    def end_curvatures(self) -> Array:
        """The rows that give the second derivative at the two ends, with no reflection."""
        slopes = self.element.convection / self.element.weights[:, None]
        rows = np.zeros((2, len(self.x)))
        for end in 0, -1:
            rows[end, self.index[end]] = slopes[end] @ slopes / self._half[end] ** 2
        return rows

    def basis(self, points: Array) -> tuple[Any, Array]:
        """Return the nodes, and their weights along a last axis, that interpolate at `points`.

        Points off the mesh are moved to its ends.
        """
        cell = self.edges[1:-1].searchsorted(points)
        local = ((points - self.edges[cell]) / self._half[cell] - 1).clip(-1, 1)
        weights = self.element.barycentric / (local[..., None] - self.element.nodes + 1e-200)
        return self.index[cell], weights / weights.sum(axis=-1, keepdims=True)

    def interpolation(self, points: Array, probabilities: Array | None = None) -> Array:
        """Return the matrix from nodal values to values at `points`.

        With `probabilities`, `points` has a row for each, and the values are averaged over them.
        """
        nodes, weights = self.basis(points)
        if probabilities is not None:
            weights *= probabilities[:, None, None]
        rows, size = points.shape[-1], len(self.x)
        places = nodes + size * np.arange(rows)[:, None]
        sums: Any = np.bincount(places.ravel(), weights.ravel(), rows * size)
        return sums.reshape(rows, size)

    def positive(self, values: Array) -> Array:
        """Return max(values, 0), for a vector or each column, cut where it crosses zero.

        An element that holds a kink gets the projection of the kinked function, and not its
        samples, so that integrals against a smooth density keep their high order.
        """
        element, degree = self.element, self.degree
        f = values.reshape(len(self.x), -1)
        above = f > 0
        out = f * above
        gap, column = np.nonzero(above[1:] != above[:-1])
        if not gap.size:
            return out.reshape(values.shape)
        cell, place = np.divmod(gap, degree)
        where = (self.index[cell], column[:, None])
        piece = f[where]
        low, high = element.nodes[place], element.nodes[place + 1]
        before, after = f[gap, column], f[gap + 1, column]
        root = low + (high - low) * before / (before - after)
        series, slopes = piece @ element.series.T, piece @ element.slope_series.T
        # The error of the integral is of second order in that of the root.
        for _ in range(2):
            terms = _chebyshev(root, degree + 1)
            value, slope = (terms * series).sum(axis=1), (terms * slopes).sum(axis=1)
            root = np.clip(root - value / np.where(slope == 0, np.inf, slope), low, high)
        tails = _chebyshev(root, 2 * degree + 2) @ element.tails.reshape(2 * degree + 2, -1)
        exact = np.einsum("kij,kj->ki", tails.reshape(-1, degree + 1, degree + 1), piece)
        sampled = piece * element.weights * (np.arange(degree + 1) > place[:, None])
        scale = np.where(after > 0, 1, -1) * self._half[cell]
        change = (exact - sampled) @ element.inward if self.broken else exact - sampled
        np.add.at(out, where, scale[:, None] * change / self.weights[where[0]])
        return out.reshape(values.shape)

    def ramp(self, kink: float) -> tuple[Array, Array]:
        """Return `positive(x - kink)`, several times faster, and minus its derivative in `kink`."""
        element, step = self.element, (self.x > kink).astype(float)
        ramp = step * (self.x - kink)
        if self.edges[0] < kink < self.edges[-1]:
            cell = int(self.edges.searchsorted(kink, "right")) - 1
            half, at = self._half[cell], slice(cell * self.degree, (cell + 1) * self.degree + 1)
            local = min((kink - self.edges[cell]) / half - 1, 1.0)
            moment, mass = _chebyshev(local, 2 * self.degree + 2) @ element.ramps
            sampled, scale = element.weights * step[at], half / self.weights[at]
            ramp[at] += half * scale * (moment - local * mass - sampled * (element.nodes - local))
            step[at] += scale * (mass - sampled)
        return ramp, step


def spaced(cuts: list[float], places: Any, needs: Array, width: float = 1.0) -> Array:
    """Return the cuts, and edges between them that share a need for resolution equally.

    `needs` has that need summed up to each of `places`, and no element spans over `width` of it.
    """
    edges = cuts[:1]
    for low, high in pairwise(cuts):
        a, b = np.interp([low, high], places, needs)
        marks = np.linspace(a, b, int((b - a) / width) + 2)[1:-1]
        edges += [*np.interp(marks, needs, places), high]
    return np.array(edges)


def condensed(nodes: Array, weights: Any) -> tuple[Array, Array]:
    """Return a quadrature rule of at most 200 nodes for the same law.

    It is exact for functions that are polynomials between quantiles half a deviation apart.
    """
    keep = np.abs(weights) > 1e-18
    nodes, position = np.unique(nodes[keep], return_inverse=True)
    weights = np.bincount(position, weights[keep])
    if len(nodes) > 200:
        levels = ndtr(np.r_[-7, -6, -5, -4, -3.5:4:0.5, 4, 5, 6, 7]) * np.abs(weights).sum()
        quantiles = nodes[np.cumsum(np.abs(weights)).searchsorted(levels).clip(max=len(nodes) - 1)]
        mesh = Mesh(np.unique(np.r_[nodes[0], quantiles, nodes[-1]]), 8)
        places, shares = mesh.basis(nodes)
        nodes, weights = mesh.x, np.bincount(places.ravel(), (weights[:, None] * shares).ravel())
    return nodes, weights / weights.sum()
