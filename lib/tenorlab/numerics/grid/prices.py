"""Bonds, European options and Bermudan options on the grid."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from tenorlab._inputs import Array, require_memory
from tenorlab.numerics.grid.equation import Equation
from tenorlab.numerics.grid.frame import may_outrun, moving_frame
from tenorlab.numerics.grid.lattice import Lattice
from tenorlab.numerics.grid.refinement import solve

# Closed-form prices at a time, for a column of states and a row of maturities.
Bonds = Callable[[float, Array, Array], Array]

_MOST_DATES = 48
_MOST_FRAMES = 64
SHORTEST = 1e-4


class Options(Protocol):
    """Rows that pay max(sign * (sum_j amounts[i, j] P(expiry[i], times[i, j]) - strike[i]), 0).

    No amount falls due on its row's expiry or before.
    """

    @property
    def expiry(self) -> Array: ...
    @property
    def times(self) -> Array: ...
    @property
    def amounts(self) -> Array: ...
    @property
    def strike(self) -> Array: ...
    @property
    def sign(self) -> float: ...
    def take(self, rows: Any) -> "Options": ...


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

    Both the rates and the bond prices are within `tol`. The equation must not be a fitted one.
    """
    smooth = equation.floor == -np.inf and not (equation.kinks or equation.switches)
    if smooth or len(np.unique(states)) > _MOST_FRAMES:
        return _term_structure(equation, states, maturities, tol, start, forward)
    rates = np.empty(states.shape)
    for frame, members, starts, _ in _frames(equation, states, maturities.max() + SHORTEST, start):
        rates[members] = _term_structure(frame, starts, maturities[members], tol, start, forward)
    return rates


def _term_structure(
    equation: Equation, states: Array, maturities: Array, tol: float, start: float, forward: bool
) -> Array:
    from scipy.interpolate import BSpline, make_interp_spline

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
    require_memory((4.0 * len(times) + 400) * len(points), request, "split the request into parts")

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
        parts = basis.data.reshape(-1, 8) * spline.c[basis.indices.reshape(-1, 8), state[:, None]]
        return parts.sum(axis=1)

    weigh = rate_weights(asked, forward)
    # Only a kink makes a short bond a rougher function of the state than a long one.
    kinked = equation.fixed_kinks or equation.switches
    sharpest = start + (max(terms[0], 1e-3) if kinked else terms[-1] / 8)
    rates = solve(
        equation,
        points,
        start + times,
        evaluate,
        tol=tol,
        start=start,
        sharpest=sharpest,
        weigh=weigh,
    ).value
    return towards_short_rate(rates, asked, equation.short_rate(start, states))


def rate_weights(terms: Array, forward: bool) -> Callable[[Array], Array]:
    """Return the weights that hold a price to the tolerance, and from a year on its rate too."""
    return lambda rates: np.maximum(
        terms.clip(0, 1), 0 if forward else terms * np.exp(-terms * rates)
    )


def towards_short_rate(rates: Array, terms: Array, short_rate: Array) -> Array:
    """Interpolate below the shortest term, where a price has no digits left for its yield."""
    return np.where(terms < SHORTEST, short_rate + (rates - short_rate) * terms / SHORTEST, rates)


def european(equation: Equation, states: Array, options: Options, **settings: Any) -> Array:
    """Return the price of each row of `options`, from one state or from a state for each.

    The settings are `tol`, and optionally `start` and closed-form `bonds`.
    """
    states = np.broadcast_to(states, options.expiry.shape)
    prices = np.empty(states.shape)
    for frame, members, x, own in _frames(equation, states, options.times.max(), **settings):
        prices[members] = _european(frame, x, options.take(members), **own)
    return prices


def bermudan(equation: Equation, states: Array, options: Options, **settings: Any) -> Array:
    """Return, for each state, the price of the right to take one row. Their expiries ascend."""
    prices, end = np.empty(np.size(states)), options.times.max()
    for frame, members, x, own in _frames(equation, np.ravel(states), end, **settings):
        prices[members] = _bermudan(frame, x, options, **own)
    return prices.reshape(np.shape(states))


def flows(dates: Array, times: Array, amounts: Array) -> Array:
    """Return what each row of payments pays on each of the ascending dates: dates by rows."""
    table = np.zeros((len(dates), len(times)))
    np.add.at(table, (dates.searchsorted(times), np.arange(len(times))[:, None]), amounts)
    return table


def _frames(
    equation: Equation, states: Array, end: float, start: float = 0.0, **settings: Any
) -> Iterator[tuple[Any, ...]]:
    """Yield an equation, the states that it serves, their places in it and its settings."""
    rest, bonds = np.ones(states.shape, bool), settings.get("bonds")
    settings |= {"start": start, "bonds": bonds}
    if may_outrun(equation, states, start, end):
        for state in np.unique(states):
            if frame := moving_frame(equation, state, start, end):
                members = states == state
                rest &= ~members
                moved = bonds and (lambda t, x, times, path=frame[1]: bonds(t, path(t) + x, times))
                yield frame[0], members, np.zeros(members.sum()), settings | {"bonds": moved}
    if rest.any():
        yield equation, rest, states[rest], settings


def _distinct(table: Array) -> tuple[Any, Any]:
    """Return the first of each kind of row, and each row's kind. Bytes sort faster than rows."""
    rows = np.ascontiguousarray(table + 0.0).view(f"V{table.shape[1] * 8}").ravel()
    return np.unique(rows, return_index=True, return_inverse=True)[1:]


def _european(
    equation: Equation, states: Array, options: Options, bonds: Bonds | None, **settings: Any
) -> Array:
    table = np.column_stack(
        [states, options.expiry, options.strike, options.times, options.amounts]
    )
    kept, copy = _distinct(table)
    options = options.take(kept)
    points, state = np.unique(states[kept], return_inverse=True)
    expiries = np.unique(options.expiry)
    groups = [np.flatnonzero(options.expiry == expiry) for expiry in expiries]
    chunks = [rows for group in groups for rows in np.array_split(group, len(group) // 1000 + 1)]
    # Caplets of one strike may be added up to a cap, so their sum is held to the tolerance too.
    terms = np.column_stack(
        [state, options.amounts[:, -1] / options.strike, options.times[:, -1] - options.expiry]
    )
    strip = _distinct(terms.round(10))[1]

    def evaluate(lattice: Lattice) -> Array:
        prices = np.empty(len(state))
        for rows in chunks:
            payoffs = lattice.mesh.positive(_exercise(lattice, options.take(rows), bonds))
            by_state = lattice.today(options.expiry[rows[0]], payoffs)
            prices[rows] = by_state[state[rows], np.arange(len(rows))]
        return np.append(prices, np.bincount(strip, prices))

    dates = expiries if bonds else np.append(expiries, options.times)
    solution = solve(equation, points, dates, evaluate, **settings)
    return np.maximum(solution.value[copy], 0)


def _bermudan(
    equation: Equation, states: Array, options: Options, bonds: Bonds | None, **settings: Any
) -> Array:
    expiry = options.expiry

    def evaluate(lattice: Lattice) -> Array:
        if bonds:
            rows = (options.take([k]) for k in range(len(expiry)))
            gains = np.hstack([_exercise(lattice, row, bonds) for row in rows])
        else:
            gains = _every_exercise(lattice, options)
        value = lattice.mesh.positive(gains[:, -1])
        for k in reversed(range(len(expiry) - 1)):
            value = lattice.rollback(value, expiry[k + 1], expiry[k])
            value = value + lattice.mesh.positive(gains[:, k] - value)
        return lattice.today(expiry[0], value)

    dates = expiry if bonds else np.append(expiry, options.times)
    return np.maximum(solve(equation, states, dates, evaluate, **settings).value, 0)


def _exercise(lattice: Lattice, options: Options, bonds: Bonds | None) -> Array:
    """Return what exercise is worth at the nodes, a column for each row. They share one expiry."""
    expiry, times = float(options.expiry[0]), np.unique(options.times)
    prices = bonds(expiry, lattice.x[:, None], times) if bonds else lattice.bonds(expiry, times)
    return options.sign * (prices @ flows(times, options.times, options.amounts) - options.strike)


def _every_exercise(lattice: Lattice, options: Options) -> Array:
    """Return what each row is worth at its own expiry, from one sweep backward."""
    values = np.zeros((len(lattice.x), len(options.expiry)))
    dates = np.unique(np.append(options.expiry, options.times))
    for later, earlier in zip(dates[:0:-1], dates[-2::-1], strict=True):
        alive = options.expiry < later
        values[:, alive] += (options.amounts * (options.times == later)).sum(axis=1)[alive]
        values[:, alive] = lattice.rollback(values[:, alive], later, earlier)
    return options.sign * (values - options.strike)
