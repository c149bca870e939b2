"""Bonds, European options and Bermudan options on the two-factor grid.

States have a row for each factor.
"""

from bisect import bisect
from itertools import pairwise
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Options, require_memory
from tenorlab.numerics import grid
from tenorlab.numerics.grid.mesh import Mesh, barycentric
from tenorlab.numerics.grid.prices import SHORTEST, Pricing, rate_weights, towards_short_rate
from tenorlab.numerics.plane.equation import Axes, Equation
from tenorlab.numerics.plane.lattice import Lattice
from tenorlab.numerics.plane.refinement import Solution, solve

_MOST_DATES = 64
_MAP_TOL = 1e-5


class Pricer(Pricing):
    """Prices on the two-factor grid."""

    _refine = staticmethod(solve)

    def term_structure(self, states: Array, maturities: Array, forward: bool) -> Array:
        """Return zero rates, or forward rates, for pairs of a state and a maturity.

        The bond prices are within `tol`, and from three months on so are the rates.
        """
        equation, start = self.equation, self.start
        points, state = np.unique(states, axis=1, return_inverse=True)
        asked = maturities - start
        terms, term = np.unique(np.maximum(asked, SHORTEST), return_inverse=True)
        nodes, shares = term[:, None], np.ones((len(term), 1))
        if len(terms) > _MOST_DATES and not equation.time_dependent:
            low, high = np.log(terms[[0, -1]])
            sampled = Mesh(np.linspace(low, high, int(1.5 * (high - low)) + 2), 10)
            (nodes, shares), terms = sampled.basis(np.log(terms[term])), np.exp(sampled.x)
        request = f"{points.shape[1]} states at {len(terms)} maturities"
        require_memory((4.0 * len(terms) + 600) * points.shape[1], request, "split it into parts")

        def evaluate(lattice: Lattice) -> Array:
            at_points = lattice.interpolation(points)
            bonds = at_points @ lattice.bonds(start, start + terms)
            rates = -np.log(bonds) / terms
            if forward:
                rates = at_points @ lattice.bonds(start, start + terms, rate=True) / bonds
            return np.vecdot(rates[state.reshape(-1, 1), nodes], shares)

        def weigh(rates: Array) -> Array:
            return np.maximum(rate_weights(asked, forward)(rates), np.minimum(4 * asked, 1))

        sharpest = start + _sharpest(equation, terms)
        rates = self._solve(points, start + terms[-1], evaluate, sharpest=sharpest, weigh=weigh)
        short_rate = equation.coefficients(start, states)[5].clip(equation.floor)
        return towards_short_rate(rates, asked, short_rate)

    def european(self, states: Array, options: Options) -> Array:
        """Return the price of each row of `options`, from one state or from a state for each."""
        states = np.broadcast_to(states.reshape(2, -1), (2, len(options.expiry)))
        points, state = np.unique(states, axis=1, return_inverse=True)
        kept, contract = grid.distinct(*options[:-1])
        state, start = state.ravel(), self.start
        strip, options = grid.strips(options, state), options.take(kept)
        expiries = np.unique(options.expiry)
        request = f"{len(kept)} options at {points.shape[1]} states"
        require_memory((points.shape[1] + 1e5) * len(kept), request, "price them in parts")

        # State prices go forward, which is harder, only where that spares many columns or steps.
        cost = 1 if self.equation.time_dependent else 16 * len(expiries)
        few = points.shape[1] * cost < len(kept)

        def evaluate(lattice: Lattice) -> Array:
            at_points = lattice.interpolation(points)
            prices = np.empty((points.shape[1], len(kept)))
            masses = lattice.march(at_points.T.toarray(), start, expiries) if few else []
            for k, expiry in enumerate(expiries):
                rows = options.expiry == expiry
                payoffs = lattice.positive(self._exercise(lattice, options.take(rows)))
                if few:
                    prices[:, rows] = masses[k].T @ payoffs
                else:
                    (values,) = lattice.march(payoffs, expiry, np.array([start]))
                    prices[:, rows] = at_points @ values
            return np.append(prices[state, contract], np.bincount(strip, prices[state, contract]))

        return self._price(points, options, evaluate)[: len(state)]

    def bermudan(self, states: Array, options: Options) -> Array:
        """Return, for each state, the price of the right to take one of the rows, which ascend."""
        points, dates = states.reshape(2, -1), [self.start, *options.expiry]

        def evaluate(lattice: Lattice) -> Array:
            value = np.zeros((lattice.x.shape[1], 1))
            for k, (earlier, later) in reversed([*enumerate(pairwise(dates))]):
                gain = self._exercise(lattice, options.take([k]))
                value = value + lattice.positive(gain - value)
                (value,) = lattice.march(value, later, np.array([earlier]))
            return lattice.interpolation(points) @ value[:, 0]

        return self._price(points, options, evaluate).reshape(states.shape[1:])

    def _price(self, states: Array, options: Options, evaluate: Any) -> Array:
        first = options.expiry.min()
        bonds: Any = self.bonds
        end = (options.expiry if bonds else options.times).max()
        varying: Any = bonds and (lambda x: bonds(first, x, options.times[0, -1:])[:, 0])
        return np.maximum(self._solve(states, end, evaluate, sharpest=first, varying=varying), 0)


def _sharpest(equation: Equation, terms: Array) -> float:
    """Only a kink makes a short bond a rougher function of the state than a long one."""
    return float(max(terms.min(), 0.01) if equation.kinks else terms.max() / 4)


class YieldMap:
    """Zero rates at `tenors` and their gradient, as a quick function of one state.

    One solve serves the region of `states`, and beyond it the rates go on linearly. With `like`,
    a map at other parameters, its grid is used unchanged, so the rates are smooth in them.
    """

    @np.errstate(all="ignore")
    def __init__(self, equation: Equation, states: Array, tenors: Array, like: Any = None) -> None:
        terms, term = np.unique(tenors, return_inverse=True)

        def evaluate(lattice: Lattice) -> Array:
            return -np.log(lattice.interpolation(states) @ lattice.bonds(0.0, terms)) / terms

        sharpest = _sharpest(equation, terms)
        self._solution: Solution = (
            like._solution
            if like
            else solve(equation, states, terms[-1], evaluate, tol=_MAP_TOL, sharpest=sharpest)
        )
        self.recent: dict[Any, YieldMap] = {}  # for the caller to keep maps that are like this one
        _, domain, levels = self._solution
        self._axes = Axes(equation, domain.axes.matrix)
        lattice = Lattice(self._axes, domain, levels, 1e-9)
        first, second = meshes = lattice.meshes
        bonds = lattice.bonds(0.0, terms)[:, term].reshape(*lattice.shape, -1)
        # Slopes at the nodes, once interpolated, are continuous from one element to the next.
        slopes = np.tensordot(first.derivatives[0], bonds, 1), second.derivatives[0] @ bonds
        self._table, self._tenors = np.concatenate([bonds, *slopes], axis=2), tenors
        self._core = np.transpose([domain.core(0), domain.core(1)])
        self._lines = [(mesh.edges[1:-1].tolist(), mesh.degree, mesh.x) for mesh in meshes]

    def __call__(self, state: Array) -> tuple[Array, Array]:
        """Return the rates, and their gradient with a column for each factor."""
        z = self._axes.coordinates(state[:, None])[:, 0]
        inside, block = np.minimum(np.maximum(z, self._core[0]), self._core[1]), self._table
        for point, (edges, degree, nodes) in zip(inside.tolist(), self._lines, strict=True):
            cell = slice(low := bisect(edges, point) * degree, low + degree + 1)
            shares = barycentric(degree) / (point - nodes[cell] + 1e-100)
            block = (shares @ block[cell].swapaxes(0, -2)) / shares.sum()
        bonds, slopes = block[: len(self._tenors)], block[len(self._tenors) :].reshape(2, -1)
        slopes = slopes / (bonds * -self._tenors)
        return (z - inside) @ slopes - np.log(bonds) / self._tenors, slopes.T @ self._axes.matrix
