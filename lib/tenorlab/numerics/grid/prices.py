"""Bonds, European options and Bermudan options on the grid."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from tenorlab._inputs import Array, Options, require_memory
from tenorlab.numerics.grid.equation import Equation
from tenorlab.numerics.grid.frame import may_outrun, moving_frame
from tenorlab.numerics.grid.lattice import Lattice
from tenorlab.numerics.grid.refinement import solve

# Closed-form prices at a time, at nodes and maturities: a row for each node.
Bonds = Callable[[float, Array, Array], Array]

_MOST_DATES = 48
_MOST_FRAMES = 64
SHORTEST = 1e-4


@dataclass(frozen=True)
class Pricing:
    """An equation to be priced at the time `start`. Any `bonds` replace the grid's at its nodes."""

    equation: Any
    tol: float
    start: float = 0.0
    bonds: Bonds | None = None

    _refine: ClassVar[Any] = staticmethod(solve)

    def _solve(self, states: Array, dates: Any, evaluate: Any, **more: Any) -> Array:
        more |= {"tol": self.tol, "start": self.start}
        return self._refine(self.equation, states, dates, evaluate, **more).value

    def _exercise(self, lattice: Any, options: Options) -> Array:
        """Return the `gains` at the nodes, of rows that share one expiry."""
        expiry, bonds = float(options.expiry[0]), self.bonds
        times = np.unique(options.times[options.times > expiry])
        prices = bonds(expiry, lattice.x, times) if bonds else lattice.bonds(expiry, times)
        return gains(options, times, prices)


class Pricer(Pricing):
    """Prices on the one-factor grid."""

    def term_structure(self, states: Array, maturities: Array, forward: bool) -> Array:
        """Return zero rates, or forward rates, for pairs of a state and a maturity.

        Both the rates and the bond prices are within `tol`. The equation must not be a fitted one.
        """
        equation = self.equation
        smooth = equation.floor == -np.inf and not (equation.kinks or equation.switches)
        if smooth or len(np.unique(states)) > _MOST_FRAMES:
            return self._term_structure(states, maturities, forward)
        rates = np.empty(states.shape)
        for frame, members, x in self._frames(states, maturities.max() + SHORTEST):
            rates[members] = frame._term_structure(x, maturities[members], forward)
        return rates

    def european(self, states: Array, options: Options) -> Array:
        """Return the price of each row of `options`, from one state or from a state for each."""
        states = np.broadcast_to(states, options.expiry.shape)
        prices = np.empty(states.shape)
        for frame, members, x in self._frames(states, options.times.max()):
            prices[members] = frame._european(x, options.take(members))
        return prices

    def bermudan(self, states: Array, options: Options) -> Array:
        """Return, for each state, the price of the right to take one of the rows, which ascend."""
        prices = np.empty(np.size(states))
        for frame, members, x in self._frames(np.ravel(states), options.times.max()):
            prices[members] = frame._bermudan(x, options)
        return prices.reshape(np.shape(states))

    def _frames(self, states: Array, end: float) -> Iterator[tuple["Pricer", Any, Array]]:
        """Yield the pricer of each frame, the states that it serves and their places in it."""
        rest = np.ones(states.shape, bool)
        if may_outrun(self.equation, states, self.start, end):
            for state in np.unique(states):
                if frame := moving_frame(self.equation, state, self.start, end):
                    members = states == state
                    rest &= ~members
                    yield self._along(*frame), members, np.zeros(members.sum())
        if rest.any():
            yield self, rest, states[rest]

    def _along(self, equation: Equation, path: Callable[[float], float]) -> "Pricer":
        bonds: Any = self.bonds
        moved = bonds and (lambda t, x, times: bonds(t, path(t) + x, times))
        return replace(self, equation=equation, bonds=moved)

    def _term_structure(self, states: Array, maturities: Array, forward: bool) -> Array:
        from scipy.interpolate import BSpline, make_interp_spline

        equation, start = self.equation, self.start
        points, state = np.unique(states, return_inverse=True)
        asked = maturities - start
        terms, term = np.unique(np.maximum(asked, SHORTEST), return_inverse=True)
        times = terms
        sampled = len(terms) > _MOST_DATES and not equation.time_dependent
        if sampled:
            # Equal steps within an octave share one matrix.
            octaves = terms[-1] * 0.5 ** np.arange(np.ceil(np.log2(terms[-1] / terms[0])), 0, -1)
            times = np.append(octaves[:, None] * (1 + np.arange(16) / 16), terms[-1])

        request = f"{len(points)} states at {len(times)} maturities"
        require_memory((4.0 * len(times) + 400) * len(points), request, "split it into parts")

        def evaluate(lattice: Lattice) -> Array:
            one = np.ones(len(lattice.x))
            rates = np.array([lattice.today(t, one) for t in start + times])
            if forward:
                rates = np.array([lattice.today(t, lattice.rate(t)) for t in start + times]) / rates
            else:
                rates = -np.log(rates) / times[:, None]
            if not sampled:
                return rates[term, state]
            # The spline's coefficients, so that each state is evaluated at its own maturities only.
            spline = make_interp_spline(np.log(times), rates, k=7, check_finite=False)
            basis = BSpline.design_matrix(np.log(terms[term]), spline.t, 7, extrapolate=True)
            nearby = spline.c[basis.indices.reshape(-1, 8), state[:, None]]
            return (basis.data.reshape(-1, 8) * nearby).sum(axis=1)

        weigh = rate_weights(asked, forward)
        # Only a kink makes a short bond a rougher function of the state than a long one.
        kinked = equation.fixed_kinks or equation.switches
        sharpest = start + (max(terms[0], 1e-3) if kinked else terms[-1] / 8)
        rates = self._solve(points, start + times, evaluate, sharpest=sharpest, weigh=weigh)
        return towards_short_rate(rates, asked, equation.short_rate(start, states))

    def _european(self, states: Array, options: Options) -> Array:
        kept, copy = distinct(states, *options[:-1])
        options = options.take(kept)
        points, state = np.unique(states[kept], return_inverse=True)
        expiries = np.unique(options.expiry)
        groups = [np.flatnonzero(options.expiry == expiry) for expiry in expiries]
        chunks = [rows for x in groups for rows in np.array_split(x, len(x) // 1000 + 1)]
        strip = strips(options, state)

        def evaluate(lattice: Lattice) -> Array:
            prices = np.empty(len(state))
            for rows in chunks:
                payoffs = lattice.mesh.positive(self._exercise(lattice, options.take(rows)))
                by_state = lattice.today(options.expiry[rows[0]], payoffs)
                prices[rows] = by_state[state[rows], np.arange(len(rows))]
            return np.append(prices, np.bincount(strip, prices))

        dates = expiries if self.bonds else np.append(expiries, options.times)
        return np.maximum(self._solve(points, dates, evaluate)[copy], 0)

    def _bermudan(self, states: Array, options: Options) -> Array:
        expiry = options.expiry

        def evaluate(lattice: Lattice) -> Array:
            if self.bonds:
                rows = (options.take([k]) for k in range(len(expiry)))
                worth = np.hstack([self._exercise(lattice, row) for row in rows])
            else:
                worth = _every_exercise(lattice, options)
            value = lattice.mesh.positive(worth[:, -1])
            for k in reversed(range(len(expiry) - 1)):
                value = lattice.rollback(value, expiry[k + 1], expiry[k])
                value = value + lattice.mesh.positive(worth[:, k] - value)
            return lattice.today(expiry[0], value)

        dates = expiry if self.bonds else np.append(expiry, options.times)
        return np.maximum(self._solve(states, dates, evaluate), 0)


def gains(options: Options, dates: Array, bonds: Array) -> Array:
    """Return what exercise is worth, a column for each row, from a column of bonds by date."""
    flows, rows = np.zeros((len(dates), len(options.times))), np.arange(len(options.times))
    np.add.at(flows, (dates.searchsorted(options.times), rows[:, None]), options.amounts)
    return options.sign * (bonds @ flows - options.strike)


def strips(options: Options, state: Any) -> Any:
    """Number the caplets of one strike and state alike: their sum must meet the tolerance too."""
    amounts, lives = options.amounts[:, -1] / options.strike, options.times[:, -1] - options.expiry
    return distinct(state, amounts.round(10), lives.round(10))[1]


def rate_weights(terms: Array, forward: bool) -> Callable[[Array], Array]:
    """Return the weights that hold a price to the tolerance, and from a year on its rate too."""
    least = terms.clip(0, 1)
    return lambda rates: np.maximum(least, 0 if forward else terms * np.exp(-terms * rates))


def towards_short_rate(rates: Array, terms: Array, short_rate: Array) -> Array:
    """Interpolate below the shortest term, where a price has no digits left for its yield."""
    return np.where(terms < SHORTEST, short_rate + (rates - short_rate) * terms / SHORTEST, rates)


def distinct(*columns: Array) -> tuple[Any, Any]:
    """Return the first of each kind of row, and each row's kind. Bytes sort faster than rows."""
    table = np.column_stack(columns) + 0.0
    rows = np.ascontiguousarray(table).view(f"V{table.shape[1] * 8}").ravel()
    return np.unique(rows, return_index=True, return_inverse=True)[1:]


def _every_exercise(lattice: Lattice, options: Options) -> Array:
    """Return what each row is worth at its own expiry, from one sweep backward."""
    values = np.zeros((len(lattice.x), len(options.expiry)))
    dates = np.unique(np.append(options.expiry, options.times))
    for later, earlier in zip(dates[:0:-1], dates[-2::-1], strict=True):
        alive = options.expiry < later
        values[:, alive] += (options.amounts * (options.times == later)).sum(axis=1)[alive]
        values[:, alive] = lattice.rollback(values[:, alive], later, earlier)
    return options.sign * (values - options.strike)
