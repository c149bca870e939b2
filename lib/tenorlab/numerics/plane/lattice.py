"""The generator on the product of two meshes, and steps through time with it."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np

from tenorlab._inputs import Array
from tenorlab.numerics.grid.mesh import Mesh
from tenorlab.numerics.plane.domain import Domain, reach
from tenorlab.numerics.plane.equation import Axes
from tenorlab.numerics.plane.krylov import Exponential
from tenorlab.numerics.quadrature import subdivide

LONGEST_STEP = 3.0
_COLUMNS = 32  # that share a solve
# Each term of the generator is a row of coefficients times one of `_operators` along each axis.
# The mixed derivative is integrated by parts, both ways, which keeps it stable at any correlation.
_TERMS = [(0, 1, 0), (1, 0, 1), (2, 2, 0), (3, 3, 1), (3, 1, 3), (4, 0, 2), (5, 0, 0)]
_TERMS += [(6, 4, 0), (7, 0, 4)]


def _operators(mesh: Mesh) -> tuple[Any, Any, Array]:
    """Return the rows, the columns and the entries of five operators along one axis.

    They are the identity, the slope, half the curvature, the slope integrated by parts, and one
    that damps the highest polynomial of each element.
    """
    degree, damping = mesh.degree, np.zeros((len(mesh.x),) * 2)
    unit, (slope, curvature) = Mesh(np.array([-1.0, 1.0]), degree), mesh.derivatives
    top = degree * unit.weights * np.polynomial.Legendre.basis(degree)(unit.x)
    np.add.at(damping, (mesh.index[:, :, None], mesh.index[:, None]), -np.outer(top, top) / 2)
    weak = np.array([-slope.T * mesh.weights, damping]) / mesh.weights[:, None]
    rows, columns = damping.nonzero()
    operators = np.array([np.eye(len(slope)), slope, curvature / 2, *weak])
    return rows, columns, operators[:, rows, columns]


class Lattice:
    """Values at the nodes, with the second axis running fastest, and columns of them.

    `levels` has that of each mesh, and then the halvings of any steps in time.

    Attributes
    ----------
    x : ndarray
        The states at the nodes, a row for each factor.
    """

    def __init__(self, axes: Axes, domain: Domain, levels: Sequence[int], tol: float) -> None:
        self.axes, self._domain, self._parts, self._tol = axes, domain, 2 ** levels[2], tol
        self.meshes = meshes = [domain.mesh(axis, levels[axis]) for axis in (0, 1)]
        self.shape = tuple(len(mesh.x) for mesh in meshes)
        self._z = np.array(np.meshgrid(*(mesh.x for mesh in meshes), indexing="ij")).reshape(2, -1)
        self.x = axes.states(self._z)
        roots = np.sqrt(np.outer(meshes[0].weights, meshes[1].weights)).ravel()
        likely = domain.likelihood(0, self._z[0]) * domain.likelihood(1, self._z[1])
        self._weights = roots * likely, 1 / roots
        # This is one in the corners, beyond the reach of the meshes, and falls quickly inside.
        far = np.exp(-(reach(levels[0]) ** 2 + reach(levels[1]) ** 2) / 8)
        self._remote = 1 / (1 + (likely / far) ** 4).reshape(self.shape)
        self._latest: tuple[Array, Exponential] | None = None

    def coefficients(self, t: float) -> Array:
        """Return the equation's six rows at the nodes, the last with the rate's floor applied."""
        edges = np.array([mesh.edges[[0, -1]] for mesh in self.meshes])
        nudge = 1e-13 * np.diff(edges)
        z = self._z.clip(edges[:, :1] + nudge, edges[:, 1:] - nudge)
        rows = self.axes.coefficients(t, z)
        for axis, mesh in enumerate(self.meshes):
            for cell in np.flatnonzero(np.isin(mesh.edges[1:-1], self.axes.kinks[axis])):
                # Where a coefficient jumps, each side counts by its width over its variance.
                on, step = z[axis] == mesh.edges[cell + 1], 100 * nudge * np.eye(2)[:, [axis]]
                sides = np.array([self.axes.coefficients(t, z[:, on] + d) for d in (-step, step)])
                shares = np.diff(mesh.edges)[cell : cell + 2, None, None]
                shares = shares / sides[:, [2 + 2 * axis]].clip(1e-100)
                rows[:, on] = (shares * sides).sum(axis=0) / shares.sum(axis=0)
        valid = np.isfinite(rows).all(axis=0)
        valid &= rows[3] ** 2 - rows[2] * rows[4] <= 1e-9 * (rows[2] + rows[4]).max() ** 2
        if not valid.all():
            raise ValueError(
                f"the SDE is not real and finite at t={t:.6g} and the state "
                f"{self.x[:, valid.argmin()].round(6).tolist()}, which the grid must cover; its "
                "domain may have two straight edges at most, so simulate with paths= instead"
            )
        if (floor := self.axes.equation.floor) > -np.inf:
            rows[5] = floor + self.positive(rows[5, :, None] - floor)[:, 0]
        return rows

    def _exponential(self, rows: Array) -> Exponential:
        """Return the exponential of the generator with these coefficients."""
        from scipy.sparse import csc_array

        scale = np.abs(rows).max(axis=1, keepdims=True)
        if self._latest and (np.abs(rows - self._latest[0]) <= 1e-13 * scale).all():
            return self._latest[1]
        c = rows.reshape(6, *self.shape).copy()
        c[[2, 4]] = c[[2, 4]].clip(0)
        c[3] *= (c[3] ** 2 > 1e-24 * c[2] * c[4]) / 2
        # Drift that the noise cannot smooth within a gap would leave ripples, so these are damped.
        gaps = np.meshgrid(*(np.gradient(m.x) for m in self.meshes), indexing="ij")
        c = np.r_[c[:5], -c[5:], (np.abs(c[:2]) - c[[2, 4]] / gaps).clip(0)]
        # Where the state never goes, a drift can be wild enough to need noise added outright.
        c[[2, 4]] += self._remote * np.abs(c[:2]) * gaps
        flux = np.zeros_like(c[:2])
        for (axis, mesh), (end, outward) in product(enumerate(self.meshes), [(0, -1), (-1, 1)]):
            edge, own = c.swapaxes(1, 1 + axis)[:, end], 2 + 2 * axis
            # The process stops at an edge where its drift would carry it off the mesh.
            edge[axis] *= outward * edge[axis] < 0
            # Where the drift dominates, reflection would raise a layer too thin for the mesh.
            free = 2 * np.abs(edge[axis]) * np.diff(mesh.edges)[end] > mesh.degree * edge[own]
            across = np.array([edge[own] / 2, edge[3]])[:: 1 - 2 * axis]
            flux.swapaxes(1, 1 + axis)[:, end] += outward * free * across / mesh.weights[end]
        c[:2] += flux
        (i, j, first), (k, m, second) = map(_operators, self.meshes)
        entries: Any = sum(c[row][i][:, k] * np.outer(first[a], second[b]) for row, a, b in _TERMS)
        places = (np.add.outer(a * self.shape[1], b)[entries != 0] for a, b in ((i, k), (j, m)))
        matrix = csc_array((entries[entries != 0], tuple(places)), (rows.shape[1],) * 2)
        self._latest = rows, Exponential(matrix, self._weights, self._tol)
        return self._latest[1]

    @cached_property
    def _steady(self) -> Exponential:
        return self._exponential(self.coefficients(0.0))

    @cached_property
    def at_states(self) -> Any:
        """The sparse matrix from values at the nodes to values at the starting states."""
        from scipy.sparse import csr_array

        (i, u), (j, v) = map(Mesh.basis, self.meshes, self._domain.points)
        nodes, weights = i[:, :, None] * self.shape[1] + j[:, None], u[:, :, None] * v[:, None]
        starts = np.arange(len(nodes) + 1) * nodes[0].size
        return csr_array((weights.ravel(), nodes.ravel(), starts), (len(nodes), self.x.shape[1]))

    def march(self, values: Array, begin: float, ends: Array) -> list[Array]:
        """Carry columns from `begin` to each of `ends` in turn.

        Back in time they are values, and forward in time they are state prices.
        """
        if values.shape[1] > _COLUMNS:
            parts = np.array_split(values, values.shape[1] // _COLUMNS + 1, axis=1)
            return list(np.concatenate([self.march(part, begin, ends) for part in parts], axis=2))
        equation, forward = self.axes.equation, bool(ends[0] > begin)
        if not equation.time_dependent:
            return self._steady(values, np.abs(ends - begin), forward)
        results = []
        for a, b in pairwise([begin, *ends]):
            breaks = [t for t in equation.breaks if min(a, b) + 1e-10 < t < max(a, b) - 1e-10]
            steps = subdivide([a, *breaks, b], LONGEST_STEP, self._parts)
            for s, t in pairwise(steps if forward else steps[::-1]):
                # The Magnus method of fourth order that needs no commutator.
                near, far = (self.coefficients(s + (t - s) * (0.5 + d / 12**0.5)) for d in (-1, 1))
                for d in -1, 1:
                    exponential = self._exponential((near + far) / 2 + d * (far - near) / 3**0.5)
                    (values,) = exponential(values, np.array([abs(t - s) / 2]), forward)
            results.append(values)
        return results

    def rollback(self, values: Array, later: float, earlier: float) -> Array:
        """Return the value at one date of what is worth `values` at a later one."""
        return self.march(values, later, np.array([earlier]))[0]

    def today(self, t: float, values: Array) -> Array:
        """Return the price of what is worth `values` at date t, with a row per starting state."""
        return self.at_states @ self.rollback(values, t, self._domain.times[0])

    def curve(self, dates: Array, rate: bool = False) -> Array:
        """Return the prices of `bonds`, with a row for each date."""
        return (self.at_states @ self.bonds(self._domain.times[0], dates, rate)).T

    def bonds(self, t: float, maturities: Array, rate: bool = False) -> Array:
        """Return the value at t of one unit, or of the short rate, at each ascending later date."""

        def payment(date: float) -> Array:
            return self.coefficients(date - 1e-12)[5:].T if rate else np.ones((self.x.shape[1], 1))

        if not self.axes.equation.time_dependent:
            return np.hstack(self.march(payment(t), t, 2 * t - maturities))
        values = np.empty((self.x.shape[1], 0))
        for later, earlier in pairwise([*maturities[::-1], t]):
            values = self.rollback(np.hstack([payment(later), values]), later, earlier)
        return values

    def positive(self, values: Array) -> Array:
        """Return max(values, 0) for each column, projected on the elements that the kink crosses.

        The kink is cut exactly along lines in the direction that crosses it most often. They lie
        closer together than the nodes, for it may still run along them in places.
        """
        if values.shape[1] > _COLUMNS:
            return np.hstack([*map(self.positive, np.array_split(values, 2, axis=1))])
        f = values.reshape(*self.shape, -1)
        likely = self._weights[0].reshape(self.shape) ** 2
        crossings = (np.diff(f > 0, axis=i).sum(axis=(i, 2)) @ likely.sum(axis=i) for i in (0, 1))
        axis = int(np.argmax([*crossings]))
        along, across = self.meshes[axis], self.meshes[1 - axis]
        fine = Mesh(np.unique(np.linspace(across.edges[:-1], across.edges[1:], 13)), across.degree)
        spread = across.interpolation(fine.x)
        cut = along.positive(spread @ f.swapaxes(0, axis))
        gathered = spread.T * fine.weights / across.weights[:, None] @ cut
        return gathered.swapaxes(0, axis).reshape(values.shape)
