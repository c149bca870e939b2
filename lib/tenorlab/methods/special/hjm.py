"""Models of the whole forward curve, from volatilities in any form that a user may write."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, Array, Options, Pair, require, warn
from tenorlab.market.curve import Curve
from tenorlab.methods.base import Method, Paths, Run, State, only_simulated
from tenorlab.methods.coefficients import FunctionOfTime, coefficients
from tenorlab.numerics import subdivide
from tenorlab.numerics.gaussian_options import gaussian_options
from tenorlab.numerics.hjm import frozen_move, gaussian_move, gaussian_step, option_loadings
from tenorlab.symbolic import Dynamics, codegen
from tenorlab.symbolic.events import breakpoints, landmarks

SYMBOLS = t, T, r, f = sp.symbols("t T r f", real=True)
_NAMED = {x.name: x for x in SYMBOLS}
_DATES = np.arange(16) / 16.3  # of the horizon: when to search a Python function
_STILL = Dynamics(state=[r, f], drift=[0, 0], diffusion=[[], []], short_rate=0)
_PATH_TOL = 1e-6  # in a deviation: far below what any number of paths can detect


class Volatilities:
    """Numbers, sympy expressions or Python functions, one for each Wiener process.

    Attributes
    ----------
    given : tuple
        The checked input.
    expressions : list
        Each in `SYMBOLS`, with an unknown function for a Python one.
    random : bool
        Whether any depends on the short rate or the forward rate.
    """

    def __init__(self, given: Any) -> None:
        listed = isinstance(given, list | tuple | sp.MatrixBase) or np.ndim(given)
        entries = given if listed else [given]
        terms = [_checked(f"volatilities[{k}]", x) for k, x in enumerate(entries)]
        require(terms, "volatilities", given, "hold one for each Wiener process")
        self.given = tuple(terms)
        pairs = [_compiled(f"sigma_{k}", term) for k, term in enumerate(terms, 1)]
        self.expressions, self._functions = zip(*pairs, strict=True)
        self.random = any(term.has(r, f) for term in self.expressions)
        self._breaks, self._spikes = (0.0, np.empty(0)), list[float]()

    def breaks(self, end: float) -> Array:
        """Return the times and maturities before `end` between which each volatility is smooth."""
        if end > self._breaks[0]:
            self._breaks = end, np.concatenate([*self._events(end)])
            self._spikes = sorted(self._spikes_by_term(end))
        if self._spikes and self._spikes[0] < end:
            warn(
                f"a volatility has a spike at T - t = {self._spikes[0]:.4g} that is too narrow for "
                "the integrals to be sure of seeing; widen it to a month or more"
            )
        return self._breaks[1]

    def _events(self, end: float) -> Iterator[Array]:
        """Yield what is found as the time moves to the maturity `end`, and as the maturity does."""
        for term, function in zip(self.expressions, self._functions, strict=True):
            if term.has(AppliedUndef):
                yield _along(function, 0.0, end, 1, 0).events(end)
                yield _along(function, 0.0, 0.0, 0, 1).events(end)
                continue
            for moving, held in (t, end), (T, 0.0):
                line = _STILL.replace(drift=[term, 0], time=moving)
                yield coefficients(line).events([held] * len(line.parameters), end)

    def _spikes_by_term(self, end: float) -> Iterator[float]:
        """Yield the T - t of each spike that is not at one of the breaks, so no edge holds it."""
        edges = np.union1d(self._breaks[1], [0, end])
        for term, function in zip(self.expressions, self._functions, strict=True):
            times = end * _DATES
            if not term.has(AppliedUndef):
                # An expression shows whether an event moves with time, and when it can start.
                moves = any(x.has(t) for x in [*breakpoints([term], T), *landmarks([term], T)])
                times = subdivide(edges, end / 4, 2)[1::2] if moves else np.empty(0)
            for time in times:
                for low, high in _along(function, time, time, 0, 1).spikes(end - time):
                    if np.abs(edges - time - (low + high) / 2).min() > 2 * (high - low) + 1e-4:
                        yield low

    def __call__(self, time: Any, maturity: Any, rate: Any, forward: Any) -> Array:
        """Return the volatilities along a new first axis.

        A discrete step can take a rate below zero, where a root of it has no value. Such a
        volatility is taken at zero instead.
        """
        with np.errstate(all="ignore"):
            values = [function(time, maturity, rate, forward) for function in self._functions]
            if self.random and any(np.isnan(value).any() for value in values):
                floored = time, maturity, np.maximum(rate, 0), np.maximum(forward, 0)
                pairs = zip(values, self._functions, strict=True)
                values = [np.where(np.isnan(x), function(*floored), x) for x, function in pairs]
        times, maturities, *values = np.broadcast_arrays(time, maturity, *values)
        table = np.array(values, float)
        if not np.isfinite(table).all():
            k, *where = np.argwhere(~np.isfinite(table))[0]
            raise ValueError(
                f"volatilities[{k}] must be finite, and is {table[k][*where]} at "
                f"t={times[*where]:.6g}, T={maturities[*where]:.6g}"
            )
        return table


def _along(function: Any, time: float, maturity: float, dt: int, dT: int) -> FunctionOfTime:
    """Return a volatility at typical rates, on the line from (time, maturity) along (dt, dT)."""
    return FunctionOfTime(lambda s: function(time + dt * s, maturity + dT * s, 0.03, 0.03))


def _checked(name: str, term: Any) -> Any:
    if not isinstance(term, sp.Expr):
        return term if callable(term) else _inputs.number(name, term, NONNEGATIVE)
    unknown = [x for x in term.free_symbols if x.name not in _NAMED] + [*term.atoms(AppliedUndef)]
    if unknown:
        raise ValueError(
            f"{name}={term} holds {min(unknown, key=str)}, but may depend only on symbols named "
            "t, T, r (the short rate) and f (the forward rate); give the rest values with subs"
        )
    return term


def _compiled(name: str, term: Any) -> tuple[sp.Expr, Callable[..., Any]]:
    """Return the expression, and a function of arrays t, T, r and f."""
    if isinstance(term, float):
        return sp.Float(term), lambda *_: term
    if isinstance(term, sp.Expr):
        term = term.xreplace({x: _NAMED[x.name] for x in term.free_symbols})
        return term, codegen.lambdify(SYMBOLS, term)
    try:
        signature = inspect.signature(term)
        state = [x for x in (r, f) if x.name in list(signature.parameters)[2:]]
        signature.bind(t, T, **{x.name: x for x in state})
    except (TypeError, ValueError):
        raise TypeError(
            f"volatilities={term!r} must take the time and the maturity, as in lambda t, T: ..., "
            "and may take r or f after them"
        ) from None

    def function(time: Any, maturity: Any, rate: Any, forward: Any) -> Any:
        extra = {x.name: rate if x == r else forward for x in state}
        return _inputs.elementwise(term, time, maturity, **extra)

    return sp.Function(name)(t, T, *state), function


@dataclass(frozen=True, eq=False)
class CurvePaths(Paths):
    """Paths of the short rate, the discount factor and the curve.

    Attributes
    ----------
    maturities : array
        The dates along the last axis of the next two.
    bonds, forwards : array
        P(t, T) and f(t, T), paths by times by maturities. They are NaN once T has passed.
    """

    maturities: Array
    bonds: Array = field(repr=False)
    forwards: Array = field(repr=False)


class ForwardCurves(Method):
    description = "Today's curve and the volatilities, because the state is the whole curve"
    discrete = ("step",)

    def __init__(self, curve: Curve, volatilities: Volatilities, step: float, tol: float) -> None:
        self.curve, self.volatilities, self.step, self.tol = curve, volatilities, step, tol

    def default_state(self, t: float) -> dict[str, float]:
        way_out = "for future prices use simulate(..., maturities=).bonds"
        require(not t, "t", t, f"be 0, because the state of HJM is a whole curve; {way_out}")
        return {}

    def log_bond(self, t: float, maturity: Array, state: State) -> Array:
        return self.curve._log_bond(maturity)

    def forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        return self.curve._forward_rate(maturity)

    def exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        return [self.curve._exactly(date)[0] for date in maturity]

    def european(self, t: float, options: Options, state: State) -> Array:
        volatility = self.volatilities
        if volatility.random:
            raise only_simulated("HJM has no option formula when a volatility depends on r or f")
        values, strikes = self.present_values(t, options, state)
        prices = np.empty(strikes.size)
        for expiry, rows, own in options.by_expiry():
            dates, column = np.unique(own.times, return_inverse=True)
            breaks = volatility.breaks(dates[-1])
            table = option_loadings(volatility, expiry, dates, breaks, self.tol)[column]
            prices[rows] = gaussian_options(values[rows], strikes[rows], table, options.sign)
        return prices

    def paths(self, run: Run, state: State) -> CurvePaths:
        times, paths, rng = run.times, run.size, run.rng
        maturities = np.empty(0) if run.maturities is None else run.maturities
        volatility, end = self.volatilities, times[-1]
        steps = (end + maturities.max(initial=0)) / self.step if volatility.random else end
        floats = (steps + times.size + maturities.size) * (4 + 4 * len(volatility.given))
        floats += 2 * times.size * (maturities.size + 1)
        request = f"paths={paths} at {times.size} times and {maturities.size} maturities"
        _inputs.require_memory(paths * floats, request, "simulate fewer paths at a time")

        breaks = volatility.breaks(max(end, maturities.max(initial=0)))
        cuts = np.append(breaks, np.arange(end))
        dates = np.concatenate([[0.0], times, cuts[(cuts > 0) & (cuts < end)]])
        if volatility.random:
            dates = subdivide(np.append(dates, maturities), self.step)
        stops, dates = np.unique(dates[dates <= end]), np.union1d(dates, maturities)
        logs = np.repeat(self.curve._log_bond(dates)[:, None], paths, axis=1)
        forwards = np.repeat(self.curve._forward_rate(dates)[:, None], paths, axis=1)
        rate, discount = np.empty((2, times.size, paths))
        bonds, curves = np.full((2, times.size, maturities.size, paths), np.nan)
        for before, now in zip(np.append(0.0, stops), stops, strict=False):
            k = np.searchsorted(dates, now)
            if now and volatility.random:
                alive = np.s_[k - 1 :]
                frozen_move(volatility, logs[alive], forwards[alive], dates[alive], rng)
            elif now:
                tol = max(self.tol, _PATH_TOL)
                step = gaussian_step(volatility, before, dates[k:], breaks, tol)
                gaussian_move(logs[k:], forwards[k:], step, rng)
            for column in np.flatnonzero(times == now):
                rate[column], discount[column] = forwards[k], np.exp(logs[k])
                rows = np.searchsorted(dates, maturities[maturities >= now])
                bonds[column, maturities >= now] = np.exp(logs[rows] - logs[k])
                curves[column, maturities >= now] = forwards[rows]
        bonds, curves = np.moveaxis(bonds, -1, 0), np.moveaxis(curves, -1, 0)
        return CurvePaths(times, rate.T, discount.T, {"r": rate.T}, maturities, bonds, curves)

    def on_paths(self, paths: Any, k: int, maturities: Array) -> Pair:
        """Sum up the curve, for an exercise rule, by the short rate and two of the bonds."""
        bonds = paths.bonds[:, k, np.searchsorted(paths.maturities, maturities)]
        return bonds, np.column_stack([paths.rate[:, k], bonds.mean(axis=1), bonds[:, -1]])
