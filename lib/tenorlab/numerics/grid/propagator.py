"""The discretised generator, and its exponential."""

import math
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Pair
from tenorlab.numerics.grid.equation import DomainError, Equation
from tenorlab.numerics.grid.mesh import Mesh

_CACHED_FLOATS = 1 << 24
# Poles p and weights w with exp(z) = 1 + z sum Re(w / (z - p)), to seventh order. This is the
# (3, 4) Padé approximant, which damps the stiff modes that a kink excites.
_TOP, _BOTTOM = np.poly1d([4, 60, 360, 840]), np.poly1d([1, -16, 120, -480, 840])
_FRACTIONS = [(p, 2 * _TOP(p) / _BOTTOM.deriv()(p) / p) for p in _BOTTOM.roots if p.imag > 0]


def first_change(z: Array) -> Array:
    """Return exp(z) - 1 for a matrix so small that four terms will do."""
    square = z @ z
    return z + square / 2 + square @ (z / 6 + square / 24)


def doubled(change: Array) -> Array:
    """Return exp(2 z) - 1 from exp(z) - 1."""
    square = change.dot(change)
    square += change
    square += change
    if len(square) > 100:  # far corners would turn subnormal, which is ten times slower
        square *= np.abs(square) > 1e-140
    return square


class Propagator:
    """Steps of u_t + A u = 0 on a mesh. A leaves out the rate of a fitted equation."""

    def __init__(self, equation: Equation, mesh: Mesh) -> None:
        self.equation, self.mesh = equation, mesh
        self._matrices: dict[float, Array] = {}
        self._halves = 0.0, np.empty(0)
        self._transfers: dict[int, Pair] = {}
        self.diagonal = np.zeros(len(mesh.x))  # of the latest generator
        # A node on an edge stands for two points, one on either side, where a coefficient may step.
        self._points, self._spans = mesh.x, np.ones((2, len(mesh.x)))
        if equation.kinks or equation.switches:
            edges, widths = slice(mesh.degree, -1, mesh.degree), np.diff(mesh.edges)
            self._spans[:, edges], points = (widths[:-1], widths[1:]), np.array([mesh.x, mesh.x])
            nudge = 1e-11 * self._spans[:, edges] + 1e-14 * np.abs(mesh.x[edges])
            points[:, edges] += [[-1], [1]] * nudge
            self._points = points.ravel()
        self._steady = None if equation.time_dependent else self.generator(0.0)

    def _mean(self, values: Any, t: float) -> Array:
        """Return values at the nodes, from values or rows at the points.

        A price and its slope are continuous, so its curvature steps as 1 / variance. Each side
        therefore counts as its width over its variance, which is the time spent there.
        """
        x = self._points
        if x is self.mesh.x:
            return values + 0 * x
        shares = self._spans / np.fmax(self.equation.variance(t, x) + 0 * x, 1e-200).reshape(2, -1)
        left, right = np.split(values * (shares / shares.sum(axis=0)).ravel(), 2, axis=-1)
        return left + right

    def _convection(self, drift: Array, t: float) -> Array:
        """Return the drift's terms off the diagonal. On an edge, each side uses its own slope."""
        first, x = self.mesh.derivatives[0], self._points
        if x is self.mesh.x:
            return drift[:, None] * first
        sides = self._mean(np.kron(np.eye(2), x[: len(drift)] ** 0) * self.equation.drift(t, x), t)
        # Beside a region without noise, only the slope downstream is stable.
        still = np.not_equal(*(self.equation.variance(t, x) + 0 * x <= 0).reshape(2, -1))
        sides[:, still] = drift[still].clip(max=0), drift[still].clip(0)
        sides[:, [0, -1]] = drift[[0, -1]] / 2
        left, right = (sides * self._spans.sum(axis=0) / self._spans)[..., None]
        return left * np.tril(first) + right * np.triu(first)

    def rate(self, t: float) -> Array:
        """Return the short rate of an unfitted equation at the nodes."""
        equation, x = self.equation, self._points
        if equation.rate is None or equation.floor == -np.inf:
            return self._mean(equation.short_rate(t, x), t)
        rate = self._mean(equation.rate(t, x), t)
        return equation.floor + self.mesh.positive(rate - equation.floor)

    def generator(self, t: float) -> Array:
        """Return A at time t."""
        equation, mesh, x = self.equation, self.mesh, self._points
        first, second = mesh.derivatives
        drift = self._mean(equation.drift(t, x), t)
        # The process stops at an end where its drift would carry it off the mesh.
        drift[0], drift[-1] = max(drift[0], 0), min(drift[-1], 0)
        variance = np.maximum(self._mean(equation.variance(t, x), t), 0)
        matrix = self._convection(drift, t) + variance[:, None] / 2 * second
        for end, row in zip((0, -1), mesh.end_curvatures, strict=True):
            # Where the drift dominates, reflection would raise a layer too thin for the mesh.
            if 2 * abs(drift[end]) * np.diff(mesh.edges)[end] > mesh.degree * variance[end]:
                matrix[end] = drift[end] * first[end] + variance[end] / 2 * row
        for k, jump in enumerate(equation.jumps):
            targets = x + jump.size(t, x) + np.zeros((len(jump.probabilities), 1))
            if k not in self._transfers or not np.array_equal(targets, self._transfers[k][0]):
                self._transfers[k] = targets, mesh.interpolation(targets, jump.probabilities)
            intensity = jump.intensity(t, x) + 0 * x
            if intensity.min() < -1e-9:
                raise DomainError(
                    f"a jump's intensity is {intensity.min():.6g} at the state "
                    f"{x[intensity.argmin()]:.6g}, which can be reached; it must not be negative"
                )
            matrix += self._mean(intensity * self._transfers[k][1].T, t).T
        rate = 0 if equation.fitted else self.rate(t)
        matrix.flat[:: len(matrix) + 1] -= matrix.sum(axis=1) + rate
        if not np.isfinite(matrix).all():
            state = x[np.isfinite(matrix).all(axis=1).argmin()]
            raise ValueError(
                f"a coefficient is not finite at t={t:.6g} and the state {state:.6g}, which can "
                "be reached; if it cannot, say so by the assumptions of the state's symbol"
            )
        self.diagonal = matrix.diagonal()
        return matrix

    def step(self, values: Array, t: float, h: float, forward: bool) -> Array:
        """Apply exp(h A(t)) to columns of values, or its transpose to columns of state prices."""
        if self._steady is None:
            matrix = h * self.generator(t)
            matrix = matrix.T if forward else matrix
            return values + self._rational(matrix, matrix @ values)
        change = self._expm1(h)
        return values + (change.T if forward else change).dot(values)

    def halves(self, h: float) -> Array:
        """Return exp(h A / 2) and exp(h A), if A is free of time."""
        if self._halves[0] != h:
            whole, half = self._expm1(h), self._expm1(h / 2)
            self._halves = h, np.eye(len(half)) + [half, whole]
        return self._halves[1]

    def _expm1(self, h: float) -> Array:
        """Return exp(h A) - 1, and keep the roots passed on the way for shorter steps to come.

        Without the identity, repeated squaring loses no digits of the slow modes, however stiff
        the graded mesh makes the fast ones.
        """
        assert self._steady is not None
        mantissa, power = math.frexp(h)
        h = math.ldexp(round(mantissa * 2**42), power - 42)  # steps that differ by rounding
        if h not in self._matrices:
            if h / 2 in self._matrices:
                change, squarings = self._matrices[h / 2], 1
            else:
                if len(self._matrices) * self._steady.size > _CACHED_FLOATS:
                    self._matrices.clear()
                squarings = max(math.frexp(h * np.abs(self._steady).sum(axis=1).max())[1], 10)
                change = first_change(h / 2**squarings * self._steady)
            for k in reversed(range(squarings)):
                change = doubled(change)
                if k < 7:
                    self._matrices[h / 2**k] = change
        return self._matrices[h]

    def _rational(self, matrix: Array, values: Array) -> Array:
        """Apply the approximant of (exp(z) - 1) / z at z = `matrix` to `values`."""
        from scipy.linalg.lapack import zgbsv

        size, band = len(matrix), self.mesh.degree
        if self.equation.jumps:
            terms = (w * np.linalg.solve(matrix - p * np.eye(size), values) for p, w in _FRACTIONS)
            return np.real(sum(terms))
        rows = np.arange(size) + np.arange(-2 * band, band + 1)[:, None]
        bands, total = matrix[np.clip(rows, 0, size - 1), np.arange(size)], np.zeros(values.shape)
        for pole, weight in _FRACTIONS:
            shifted = bands.astype(complex, order="F")
            shifted[2 * band] -= pole
            total += (weight * zgbsv(band, band, shifted, values, overwrite_ab=True)[2]).real
        return total
