"""Bonds, European options and Bermudan options on the two-factor grid.

States have a row for each factor.
"""

from bisect import bisect
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Function, Options, require_memory
from tenorlab.numerics.plane.equation import Axes, Equation
from tenorlab.numerics.plane.lattice import Lattice
from tenorlab.numerics.plane.refinement import solve
from tenorlab.numerics.pricing import Pricing

_MAP_TOL = 1e-5


class Pricer(Pricing):
    """Prices from states of any shape. One state may serve every European option."""

    solve = staticmethod(solve)
    rates_from = 0.25
    most_dates = 64

    def european(self, states: Array, options: Options) -> Array:
        states = np.broadcast_to(states.reshape(2, -1), (2, len(options.expiry)))
        return super().european(states, options)

    def bermudan(self, states: Array, options: Options) -> Array:
        return super().bermudan(states.reshape(2, -1), options).reshape(states.shape[1:])

    def _today(self, lattice: Lattice, options: Options) -> Any:
        # State prices go forward, which is harder, only where that spares many columns or steps.
        expiries = np.unique(options.expiry)
        cost = 1 if self.equation.time_dependent else 16 * len(expiries)
        if lattice.at_states.shape[0] * cost >= len(options.expiry):
            return lattice.today
        masses = lattice.march(lattice.at_states.T.toarray(), self.start, expiries)
        return lambda t, values: masses[expiries.searchsorted(t)].T @ values

    def _price(self, states: Array, options: Options, evaluate: Function, **goal: Any) -> Array:
        first, count = options.expiry.min(), len(options.expiry)
        request = f"{count} options at {states.shape[1]} states"
        require_memory((states.shape[1] + 1e5) * count, request, "price them in parts")
        bonds: Any = self.bonds
        varying = bonds and (lambda x: bonds(first, x, options.times[0, -1:])[:, 0])
        return super()._price(states, options, evaluate, varying=varying)


class YieldMap:
    """Zero rates at `tenors` and their gradient, as a quick function of one state.

    One solve serves the region of `states`, and beyond it the rates go on linearly. With `like`,
    a map at other parameters, its grid is used unchanged, so the rates are smooth in them.
    """

    @np.errstate(all="ignore")
    def __init__(self, equation: Equation, states: Array, tenors: Array, like: Any = None) -> None:
        terms, term = np.unique(tenors, return_inverse=True)

        def evaluate(lattice: Lattice) -> Array:
            return -np.log(lattice.curve(terms)) / terms[:, None]

        goal = {"tol": _MAP_TOL, "sharpest": equation.roughest_term(terms)}
        self._grid = like._grid if like else solve(equation, states, terms, evaluate, **goal).grid
        self.recent: dict[Any, YieldMap] = {}  # for the caller to keep maps that are like this one
        domain, levels = self._grid
        self._axes = Axes(equation, domain.axes.matrix)
        lattice = Lattice(self._axes, domain, levels, 1e-9)
        first, second = meshes = lattice.meshes
        bonds = lattice.bonds(0.0, terms)[:, term].reshape(*lattice.shape, -1)
        # Slopes at the nodes, once interpolated, are continuous from one element to the next.
        slopes = np.tensordot(first.derivatives[0], bonds, 1), second.derivatives[0] @ bonds
        self._table, self._tenors = np.concatenate([bonds, *slopes], axis=2), tenors
        self._core = np.transpose([domain.core(0), domain.core(1)])
        self._lines = [(mesh.edges[1:-1].tolist(), mesh) for mesh in meshes]

    def __call__(self, state: Array) -> tuple[Array, Array]:
        """Return the rates, and their gradient with a column for each factor."""
        z = self._axes.coordinates(state[:, None])[:, 0]
        inside, block = np.minimum(np.maximum(z, self._core[0]), self._core[1]), self._table
        for point, (edges, mesh) in zip(inside.tolist(), self._lines, strict=True):
            cell = slice(low := bisect(edges, point) * mesh.degree, low + mesh.degree + 1)
            shares = mesh.element.barycentric / (point - mesh.x[cell] + 1e-100)
            block = (shares @ block[cell].swapaxes(0, -2)) / shares.sum()
        bonds, slopes = block[: len(self._tenors)], block[len(self._tenors) :].reshape(2, -1)
        slopes = slopes / (bonds * -self._tenors)
        return (z - inside) @ slopes - np.log(bonds) / self._tenors, slopes.T @ self._axes.matrix
