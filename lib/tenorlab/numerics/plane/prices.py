"""Bonds, European options and Bermudan options on the two-factor grid.

States have a row for each factor.
"""

from bisect import bisect
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from tenorlab._inputs import Array, require_memory
from tenorlab.numerics.grid.mesh import Mesh
from tenorlab.numerics.grid.prices import SHORTEST, Options, flows, rate_weights, towards_short_rate
from tenorlab.numerics.plane.equation import Axes, Equation
from tenorlab.numerics.plane.lattice import Lattice
from tenorlab.numerics.plane.refinement import Solution, solve

# Closed-form prices at a time and at states: a row for each state, a column for each maturity.
Bonds = Callable[[float, Array, Array], Array]

_MOST_DATES = 64
_MAP_TOL = 1e-5


def term_structure(
    equation: Equation,
    states: Array,
    maturities: Array,
    *,
    tol: float,
    start: float = 0.0,
    forward: bool = False,
) -> Array:
    """Return zero rates, or forward rates, for pairs of a state and a maturity.

    The bond prices are within `tol`, and from three months on so are the rates.
    """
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

    weights = rate_weights(asked, forward)
    rates = solve(
        equation,
        points,
        start + terms[-1],
        evaluate,
        tol=tol,
        start=start,
        sharpest=start + _sharpest(equation, terms),
        weigh=lambda rates: np.maximum(weights(rates), np.minimum(4 * asked, 1)),
    ).value
    short_rate = equation.coefficients(start, states)[5].clip(equation.floor)
    return towards_short_rate(rates, asked, short_rate)


def _sharpest(equation: Equation, terms: Array) -> float:
    """Only a kink makes a short bond a rougher function of the state than a long one."""
    return float(max(terms.min(), 0.01) if equation.kinks else terms.max() / 4)


class YieldMap:
    """Zero rates at `tenors` and their gradient, as a quick function of one state.

    One solve serves the region of `states`, and beyond it the rates go on linearly. With `like`,
    a map at other parameters, its grid is used unchanged, so the rates are smooth in them.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, equation: Equation, states: Array, tenors: Array, like: "YieldMap | None" = None
    ) -> None:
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
        signs = [(-1.0) ** np.arange(mesh.degree + 1) for mesh in meshes]
        self._lines = [
            (
                m.edges[1:-1].tolist(),
                m.degree,
                m.x,
                s * np.sqrt(Mesh(m.edges[:2], m.degree).weights),
            )
            for m, s in zip(meshes, signs, strict=True)
        ]

    def __call__(self, state: Array) -> tuple[Array, Array]:
        """Return the rates, and their gradient with a column for each factor."""
        z = self._axes.coordinates(state[:, None])[:, 0]
        inside, block = np.minimum(np.maximum(z, self._core[0]), self._core[1]), self._table
        for point, (edges, degree, nodes, barycentric) in zip(
            inside.tolist(), self._lines, strict=True
        ):
            cell = slice(low := bisect(edges, point) * degree, low + degree + 1)
            shares = barycentric / (point - nodes[cell] + 1e-100)
            block = (shares @ block[cell].swapaxes(0, -2)) / shares.sum()
        bonds, slopes = block[: len(self._tenors)], block[len(self._tenors) :].reshape(2, -1)
        slopes = slopes / (bonds * -self._tenors)
        return (z - inside) @ slopes - np.log(bonds) / self._tenors, slopes.T @ self._axes.matrix


def european(
    equation: Equation,
    states: Array,
    options: Options,
    *,
    tol: float,
    start: float = 0.0,
    bonds: Bonds | None = None,
) -> Array:
    """Return the price of each row of `options`, from one state or from a state for each."""
    states = np.broadcast_to(states, (2, len(options.expiry)))
    points, state = np.unique(states, axis=1, return_inverse=True)
    table = np.column_stack([options.expiry, options.strike, options.times, options.amounts])
    _, kept, contract = np.unique(table, axis=0, return_index=True, return_inverse=True)
    options, state, contract = options.take(kept), state.ravel(), contract.ravel()
    expiries = np.unique(options.expiry)
    # Caplets of one strike may be added up to a cap, so their sum is held to the tolerance too.
    terms = np.c_[options.amounts[:, -1] / options.strike, options.times[:, -1] - options.expiry]
    strip = np.unique(np.c_[state, terms[contract].round(10)], axis=0, return_inverse=True)[1]
    request = f"{len(kept)} options at {points.shape[1]} states"
    require_memory((points.shape[1] + 1e5) * len(kept), request, "price them in parts")

    def evaluate(lattice: Lattice) -> Array:
        at_points, prices = lattice.interpolation(points), np.empty((points.shape[1], len(kept)))
        # State prices go forward, which is harder, only where that spares many columns or steps.
        few = points.shape[1] * (1 if equation.time_dependent else 16 * len(expiries)) < len(kept)
        masses = lattice.march(at_points.T.toarray(), start, expiries) if few else []
        for k, expiry in enumerate(expiries):
            rows = options.expiry == expiry
            payoffs = lattice.positive(_exercise(lattice, options.take(rows), bonds))
            if few:
                prices[:, rows] = masses[k].T @ payoffs
            else:
                prices[:, rows] = at_points @ lattice.march(payoffs, expiry, np.array([start]))[0]
        return np.append(
            prices[state, contract], np.bincount(strip.ravel(), prices[state, contract])
        )

    return _price(equation, points, options, evaluate, tol, start, bonds)[: len(state)]


def bermudan(
    equation: Equation,
    states: Array,
    options: Options,
    *,
    tol: float,
    start: float = 0.0,
    bonds: Bonds | None = None,
) -> Array:
    """Return, for each state, the price of the right to take one row. Their expiries ascend."""

    def evaluate(lattice: Lattice) -> Array:
        value = np.zeros((lattice.x.shape[1], 1))
        for k, (earlier, later) in reversed([*enumerate(pairwise([start, *options.expiry]))]):
            value = value + lattice.positive(_exercise(lattice, options.take([k]), bonds) - value)
            (value,) = lattice.march(value, later, np.array([earlier]))
        return lattice.interpolation(states) @ value[:, 0]

    return _price(equation, states, options, evaluate, tol, start, bonds)


def _price(
    equation: Equation,
    states: Array,
    options: Options,
    evaluate: Callable[[Lattice], Array],
    tol: float,
    start: float,
    bonds: Bonds | None,
) -> Array:
    first = options.expiry.min()
    end = (options.expiry if bonds else options.times).max()
    varying = (lambda x: bonds(first, x, options.times[0, -1:])[:, 0]) if bonds else None
    solution = solve(
        equation, states, end, evaluate, tol=tol, start=start, sharpest=first, varying=varying
    )
    return np.maximum(solution.value, 0)


def _exercise(lattice: Lattice, options: Options, bonds: Bonds | None) -> Array:
    """Return what exercise is worth at the nodes, a column for each row. They share one expiry."""
    expiry, times = float(options.expiry[0]), np.unique(options.times)
    due = times > expiry
    amounts, times = flows(times, options.times, options.amounts)[due], times[due]
    prices = bonds(expiry, lattice.x, times) if bonds else lattice.bonds(expiry, times)
    return options.sign * (prices @ amounts - options.strike)
