"""Simulation, and prices by simulation with their standard errors."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Options, require, require_memory, watched
from tenorlab.core.pricing import layout, options_after, payments_after, select
from tenorlab.market.instruments import Bond
from tenorlab.methods.base import Method, Paths, Run, State


class Estimate(float):
    """A simulated price, with its `standard_error`."""

    standard_error: Any

    def __repr__(self) -> str:
        return f"{float(self):.6g} ± {self.standard_error:.2g}"


class Estimates(np.ndarray):
    """Simulated prices, with their `standard_error`. What is computed from them is plain."""

    standard_error: Any

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __getitem__(self, index: Any) -> Any:
        prices = np.asarray(self)[index]
        errors = getattr(self, "standard_error", None)
        return prices if errors is None else _estimate(prices, errors[index])

    def __reduce__(self) -> Any:
        return _estimate, (np.asarray(self), getattr(self, "standard_error", None))

    def __repr__(self) -> str:
        return f"{np.asarray(self)!r} ± {getattr(self, 'standard_error', 'unknown')}"

    def __str__(self) -> str:
        return str(np.asarray(self))


def _estimate(prices: Any, errors: Any) -> Any:
    estimate: Any = prices.view(Estimates) if np.ndim(prices) else Estimate(prices)
    estimate.standard_error = errors if np.ndim(prices) else float(errors)
    return estimate


@watched
def simulate(method: Method, run: Run, state: State) -> Any:
    """Check that a request for paths suits the state and the machine, and pass it on."""
    paths, times = run.size, run.times
    floats = paths * (times.size + 8) * (len(state) + 4) + 256 * times[-1]  # and short steps
    request = f"paths={paths} at {times.size} times up to {times[-1]:g} years"
    require_memory(floats, request, "simulate fewer paths or years at a time")
    for name, value in state.items():
        if value.shape not in ((), (1,), (paths,)) or np.isnan(value).any():
            raise ValueError(f"{name}={value} must be one number, or one for each path")
    return method.paths(run, {name: np.broadcast_to(x, paths) for name, x in state.items()})


@watched
def simulated_price(method: Method, run: Run, instrument: Any, state: State) -> Any:
    """Average the discounted payoff over paths, which contracts with one state share."""
    require(run.size >= 2, "paths", run.size, "be at least 2, to give a standard error")
    known, state = layout(instrument, state)
    shape, contracts, known = known.shape, instrument._contracts(known.shape), known.ravel()
    starts = np.column_stack(np.broadcast_arrays(np.zeros(known.size), *state.values()))
    prices, errors = np.full((2, known.size), np.nan)
    for start in np.unique(starts[known], axis=0):
        places = np.flatnonzero(known & (starts == start).all(axis=1))
        payoffs = _payoffs(method, run, instrument, contracts[places], select(state, places[0]))
        for place, payoff in zip(places, payoffs, strict=True):
            prices[place], errors[place] = payoff.mean(), payoff.std(ddof=1) / np.sqrt(run.size)
    errors = np.maximum(errors, 1e-15 * np.abs(prices))  # where paths agree, rounding is the error
    return _estimate(prices.reshape(shape), errors.reshape(shape))


def _payoffs(method: Method, ask: Run, instrument: Any, contracts: Any, state: State) -> Iterator:
    """Yield each contract's discounted payoff on every path."""
    if isinstance(instrument, Bond):
        times, amounts = (part[contracts] for part in payments_after(ask.t, instrument))
        run = simulate(method, ask.at(times, ()), state)
        for dates, flows in zip(times, amounts, strict=True):
            yield run.discount[:, np.searchsorted(run.times, dates)] @ flows
        return
    options, owner = options_after(ask.t, instrument)
    owner = np.arange(options.expiry.size) if owner is None else owner
    wanted = options.take(np.isin(owner, contracts))
    run = simulate(method, ask := ask.at(wanted.expiry, wanted.times), state)
    bermudan = getattr(instrument, "exercise", None) is not None
    # A rule learnt on the paths that it prices would see their future.
    training = simulate(method, ask, state) if bermudan else run
    for contract in contracts:
        own = options.take(owner == contract)
        if bermudan:
            yield _exercised(method, own, training, run)
        else:
            gains = (_gain(method, own, row, run) for row in range(own.expiry.size))
            yield sum(discount * np.maximum(gain, 0) for gain, discount, _ in gains)


def _gain(method: Method, options: Options, row: int, run: Paths) -> tuple[Array, Array, Array]:
    """Return the gain from exercising one option, the discount factor and the factors by path."""
    k = int(np.searchsorted(run.times, options.expiry[row]))
    size = len(run.discount) * options.times.shape[1]
    require_memory(4 * size, f"{size:,} simulated bond prices", "use fewer paths")
    bonds, factors = method.on_paths(run, k, options.times[row])
    gain = options.sign * (bonds @ options.amounts[row] - options.strike[row])
    return gain, run.discount[:, k], factors


def _exercised(method: Method, options: Options, training: Paths, run: Paths) -> Array:
    """Follow the exercise rule of Longstaff and Schwartz (2001), which gives a lower bound."""
    learnt, earned = np.zeros((2, len(run.discount)))
    for row in reversed(range(options.expiry.size)):
        gain, discount, factors = _gain(method, options, row, training)
        scale = factors.mean(axis=0), factors.std(axis=0) + 1e-12
        worth = (gain > 0) & (discount > 0)
        terms = _cubic(factors[worth], *scale)
        rule = np.linalg.lstsq(terms, learnt[worth] / discount[worth])[0]
        for payoff, paths in (learnt, training), (earned, run):
            if paths is run:
                gain, discount, factors = _gain(method, options, row, run)
            stop = gain > np.maximum(_cubic(factors, *scale) @ rule, 0)
            payoff[stop] = (discount * gain)[stop]
    return earned


def _cubic(factors: Array, centre: Array, spread: Array) -> Array:
    """Return every product of up to three standardised factors, a row for each path."""
    columns = [np.ones(len(factors)), *((factors - centre) / spread).T]
    return np.column_stack([a * b * c for a, b, c in combinations_with_replacement(columns, 3)])
