"""Bonds, European options and Bermudan options on a lattice of one factor or of two.

The last axis of an array of states runs over the states. A lattice has its nodes `x`, and the
methods `positive`, `rollback`, `bonds`, `today` and `curve`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tenorlab._inputs import Array, Function, Index, Options, require_memory
from tenorlab.numerics.quadrature import octaves

SHORTEST = 1e-4


@dataclass(frozen=True)
class Pricing:
    """An equation to be priced at the time `start`. An engine's subclass gives its `solve`.

    Any `bonds` replace the grid's own. They map a time, nodes and maturities to prices, with a
    row for each node.
    """

    equation: Any
    tol: float
    start: float = 0.0
    bonds: Callable[[float, Array, Array], Array] | None = None

    solve: ClassVar[Any]
    rates_from: ClassVar[float] = 1.0
    most_dates: ClassVar[int] = 48  # beyond which a curve is interpolated

    def term_structure(self, states: Array, maturities: Array, forward: bool) -> Array:
        """Return zero rates, or forward rates, for pairs of a state and a maturity.

        The bond prices are within `tol`, and from the term `rates_from` on so are the rates.
        The equation must not be a fitted one.
        """
        from scipy.interpolate import BSpline, make_interp_spline

        equation, start = self.equation, self.start
        points, state = np.unique(states, axis=-1, return_inverse=True)
        asked = maturities - start
        terms, term = np.unique(np.maximum(asked, SHORTEST), return_inverse=True)
        sampled = len(terms) > self.most_dates and not equation.time_dependent
        times = octaves(terms[0], terms[-1]) if sampled else terms
        request = f"{points.shape[-1]} states at {len(times)} maturities"
        floats = 4.0 * len(times) + 200 * (1 + points.ndim)  # with the weights that interpolate
        require_memory(floats * points.shape[-1], request, "split it into parts")

        def evaluate(lattice: Any) -> Array:
            bonds = lattice.curve(start + times)
            rates = -np.log(bonds) / times[:, None]
            if forward:
                rates = lattice.curve(start + times, rate=True) / bonds
            if not sampled:
                return rates[term, state]
            # The spline's coefficients, so that each state is evaluated at its own maturities only.
            spline = make_interp_spline(np.log(times), rates, k=7, check_finite=False)
            basis = BSpline.design_matrix(np.log(terms[term]), spline.t, 7, extrapolate=True)
            nearby = spline.c[basis.indices.reshape(-1, 8), state[:, None]]
            return (basis.data.reshape(-1, 8) * nearby).sum(axis=1)

        weigh = rate_weights(asked, forward, self.rates_from)
        sharpest = start + equation.roughest_term(terms)
        rates = self._solve(points, start + times, evaluate, sharpest=sharpest, weigh=weigh)
        return towards_short_rate(rates, asked, equation.short_rate(start, states))

    def european(self, states: Array, options: Options) -> Array:
        """Return the price of each row of `options`, from a state for each."""
        points, state = np.unique(states, axis=-1, return_inverse=True)
        kept, contract = distinct(*options[:-1])
        pairs = distinct(state, contract)[0]
        strip, options = strips(options.take(pairs), state[pairs]), options.take(kept)
        groups = (columns for _, columns, _ in options.by_expiry())
        chunks = [chunk for x in groups for chunk in np.array_split(x, len(x) // 1000 + 1)]
        members = [np.flatnonzero(np.isin(contract, chunk)) for chunk in chunks]

        def evaluate(lattice: Any) -> Array:
            prices, today = np.empty(len(state)), self._today(lattice, options)
            for chunk, rows in zip(chunks, members, strict=True):
                payoffs = lattice.positive(self._exercise(lattice, options.take(chunk)))
                by_state = today(options.expiry[chunk[0]], payoffs)
                prices[rows] = by_state[state[rows], chunk.searchsorted(contract[rows])]
            return np.append(prices, np.bincount(strip, prices[pairs]))

        return self._price(points, options, evaluate)[: len(state)]

    def bermudan(self, states: Array, options: Options) -> Array:
        """Return, for each state, the price of the right to take one of the rows, which ascend."""

        def evaluate(lattice: Any) -> Array:
            worth, expiry = self._every_exercise(lattice, options), options.expiry
            value = lattice.positive(worth[:, -1:])
            for k in reversed(range(len(expiry) - 1)):
                value = lattice.rollback(value, expiry[k + 1], expiry[k])
                value = value + lattice.positive(worth[:, k, None] - value)
            return lattice.today(expiry[0], value)[:, 0]

        return self._price(states, options, evaluate)

    def _today(self, lattice: Any, options: Options) -> Callable[[float, Array], Array]:
        """Return the lattice's `today`, or a way to the same prices that suits these options."""
        return lattice.today

    def _exercise(self, lattice: Any, options: Options) -> Array:
        """Return the `gains` at the nodes, of rows that share one expiry."""
        expiry, bonds = float(options.expiry[0]), self.bonds
        times = np.unique(options.times[options.times > expiry])
        prices = bonds(expiry, lattice.x, times) if bonds else lattice.bonds(expiry, times)
        return gains(options, times, prices)

    def _every_exercise(self, lattice: Any, options: Options) -> Array:
        """Return what each row is worth at its own expiry."""
        rows = (options.take([k]) for k in range(len(options.expiry)))
        return np.hstack([self._exercise(lattice, row) for row in rows])

    def _price(self, states: Array, options: Options, evaluate: Function, **goal: Any) -> Array:
        dates = options.expiry if self.bonds else np.append(options.expiry, options.times)
        return np.maximum(self._solve(states, dates, evaluate, **goal), 0)

    def _solve(self, states: Array, dates: Array, evaluate: Function, **goal: Any) -> Array:
        goal |= {"tol": self.tol, "start": self.start}
        return self.solve(self.equation, states, dates, evaluate, **goal).value


def gains(options: Options, dates: Array, bonds: Array) -> Array:
    """Return what exercise is worth, a column for each row, from a column of bonds by date."""
    flows, rows = np.zeros((len(dates), len(options.times))), np.arange(len(options.times))
    np.add.at(flows, (dates.searchsorted(options.times), rows[:, None]), options.amounts)
    return options.sign * (bonds @ flows - options.strike)


def strips(options: Options, state: Any) -> Any:
    """Number the caplets of one strike and state alike: their sum must meet the tolerance too."""
    amounts, lives = options.amounts[:, -1] / options.strike, options.times[:, -1] - options.expiry
    return distinct(state, amounts.round(10), lives.round(10))[1]


def rate_weights(terms: Array, forward: bool, rates_from: float = 1.0) -> Function:
    """Return the weights that hold a price to the tolerance, and from some term on its rate too."""
    least = (terms / rates_from).clip(0, 1)
    return lambda rates: np.maximum(least, 0 if forward else terms * np.exp(-terms * rates))


def towards_short_rate(rates: Array, terms: Array, short_rate: Array) -> Array:
    """Interpolate below the shortest term, where a price has no digits left for its yield."""
    return np.where(terms < SHORTEST, short_rate + (rates - short_rate) * terms / SHORTEST, rates)


def distinct(*columns: Array | Index) -> tuple[Any, Any]:
    """Return the first of each kind of row, and each row's kind. Bytes sort faster than rows."""
    table = np.column_stack(columns) + 0.0
    rows = np.ascontiguousarray(table).view(f"V{table.shape[1] * 8}").ravel()
    return np.unique(rows, return_index=True, return_inverse=True)[1:]
