"""A short rate and an independent stock index, fitted together to a curve."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Function, Options, Pair, caution
from tenorlab.market.curve import Curve
from tenorlab.methods.base import Method, Paths, Run, State, only_simulated
from tenorlab.methods.special.index import Index
from tenorlab.numerics import grid

_TODAY = {"s": np.ones(())}  # the state of the index to which a curve is fitted


class RateCurve:
    """What is left of a curve for the short rate to fit: G in P = M G, where M is the index's."""

    def __init__(self, curve: Curve, index: Index) -> None:
        self.curve, self.index, self.knots = curve, index, curve.knots

    def _log_bond(self, maturity: Any) -> Array:
        return self.curve._log_bond(maturity) - self.index.log_bond(0.0, maturity, _TODAY)

    def _forward_rate(self, maturity: Any) -> Array:
        return self.curve._forward_rate(maturity) - self.index.forward_rate(0.0, maturity, _TODAY)

    def _exactly(self, maturity: float) -> tuple[Any]:
        (own,) = self.index.exact_log_bond(0.0, np.array([maturity]), {"s": np.ones(1)}, 0)
        return (self.curve._exactly(maturity)[0] - own,)


class Fair(Method):
    """`rate` is the method of the factor x, which starts at `start`. Its bond prices are G."""

    def __init__(self, rest: RateCurve, rate: Any, start: float, indexed: bool, tol: float) -> None:
        self.rest, self.rate, self.tol = rest, rate, tol
        self.curve, self.index = rest.curve, rest.index
        self.today = {"x": start} | ({"s": 1.0} if indexed else {})
        self.description = f"{rate.description}. {self.index.description}, gives the index's factor"

    @cached_property
    def horizon(self) -> float:
        return self.first_fault(lambda t: self.rest._forward_rate(t) <= 0)

    def first_fault(self, too_low: Function) -> float:
        """Return the last time before the forward rate is first too low, or inf."""
        # A dip of the forward curve, however narrow, holds a knot or a turning point.
        turns = self.curve._integral.derivative(2).roots(extrapolate=False)
        times = np.union1d(np.geomspace(1e-3, 1e4, 1500), [*self.curve.knots, *turns[turns > 0]])
        low = 0.0
        for _ in range(8):
            faults = np.flatnonzero(too_low(times))
            if not faults.size:
                return np.inf
            low = times[faults[0] - 1] if faults[0] else low
            times = np.linspace(low, times[faults[0]], 33)[1:]
        return float(low)

    def require_fit(self, maturity: Any) -> None:
        """Refuse a request that reaches beyond the horizon."""
        if (last := float(np.max(maturity))) <= self.horizon:
            return
        end, request = self.horizon, f"maturity={last:g} is out of reach: " * (last < np.inf)
        m = float(self.index.forward_rate(0.0, np.asarray(end), _TODAY))
        remedy = "For negative forward rates use HullWhite or CIRPlusPlus"
        level = "is not positive"
        if m > 1e-10:
            level = f"falls below the index's contribution m={m:.6g}"
            remedy = "Lower eta or theta0, or drop the index with theta0=None"
        remedy += ", or keep to maturities up to the model's horizon" * bool(end)
        raise ValueError(
            f"{request}the curve cannot be fitted from maturity {end:.6g}, where its forward rate "
            f"{level}, since the short rate would have to be negative. {remedy}"
        )

    def use_until(self, maturity: Array) -> None:
        """Check that the short rate can be used up to a date."""
        self.require_fit(maturity)

    def phi(self, times: Array) -> Array:
        self.require_fit(times)
        shifts = np.full(times.shape, self.rest._forward_rate(0.0) - self.today["x"])
        if times.any():
            shifts[times > 0] = self.rate.phi(times[times > 0])
        return shifts

    def rates(self, t: float, maturity: Array, state: State, forward: bool = False) -> Array:
        self.require_fit(maturity)
        x, index = state["x"], {"s": state.get("s", _TODAY["s"])}
        own = self.index.rates(t, maturity, index, forward)
        if t or (x != self.today["x"]).any():
            self.use_until(maturity)
            return self.rate.rates(t, maturity, {"x": x}, forward) + own
        today = (self.curve.forward_rate if forward else self.curve.zero_rate)(maturity)
        return today + (own - self.index.rates(t, maturity, _TODAY, forward))

    def exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        self.require_fit(maturity)
        rate = self.rate.exact_log_bond(t, maturity, {"x": state["x"]}, digits)
        index = {"s": state.get("s", np.ones(maturity.shape))}
        return list(np.add(rate, self.index.exact_log_bond(t, maturity, index, digits)))

    def bermudan(self, t: float, options: Options, state: State) -> Array:
        self.use_until(options.times)
        if self.index.theta0:
            reason = "with the index, the model has two factors, and no direct method for Bermudans"
            raise only_simulated(reason, "; theta0=None drops the index")
        return self.rate.bermudan(t, options, {"x": state["x"]})

    def paths(self, run: Run, state: State) -> Paths:
        self.use_until(run.times)
        paths = self.rate.paths(run, {"x": state["x"]})
        if "s" not in state:
            return paths
        index = self.index.paths(run, state)
        factors = {**paths.factors, **index.factors}
        return replace(paths, discount=paths.discount * index.discount, factors=factors)

    def on_paths(self, paths: Paths, k: int, maturities: Array) -> Pair:
        self.use_until(maturities)
        own = replace(paths, factors={"x": paths.x})
        s = paths.s[:, k, None] if "s" in paths.factors else _TODAY["s"]
        multiples = self.index.bond(paths.times[k], maturities, {"s": s})
        factors = np.column_stack([x[:, k] for x in paths.factors.values()])
        return self.rate.on_paths(own, k, maturities)[0] * multiples, factors


class FairTruncated(Fair):
    """The options of a rate on the grid."""

    def european(self, t: float, options: Options, state: State) -> Array:
        self.use_until(options.times)
        if not self.index.theta0:
            return self.rate.european(t, options, {"x": state["x"]})
        x, s, _ = np.broadcast_arrays(state["x"], state["s"], options.expiry)
        starts, start = np.unique(x, return_inverse=True)
        expiries, group = np.unique(options.expiry, return_inverse=True)
        strip = grid.strips(options, np.column_stack([x, s]))
        repeats = np.bincount(strip * len(expiries) + group)[strip * len(expiries) + group]
        share = self.tol / (4 + len(expiries))

        def at_expiry(lattice: grid.Lattice, expiry: float, rows: Any, own: Options) -> Array:
            bonds = lattice.bonds(expiry, times := np.unique(own.times))
            masses = lattice.today(expiry, np.eye(len(lattice.x)))

            def given(scaled: Options, k: Any) -> Array:
                payoffs = lattice.mesh.positive(grid.gains(scaled, times, bonds))
                return np.vecdot(masses[start[rows[k]]], payoffs.T)

            return self.index.fair_options(t, own, s[rows], given, share)

        def evaluate(lattice: grid.Lattice) -> Array:
            prices = np.empty(len(x))
            for expiry, rows, own in options.by_expiry():
                prices[rows] = at_expiry(lattice, expiry, rows, own)
            return np.append(prices, np.bincount(strip, prices / repeats))

        dates = np.append(expiries, options.times)
        solution = grid.solve(self.rate.problem, starts, dates, evaluate, tol=self.tol, start=t)
        return np.maximum(solution.value[: len(x)], 0)


class FairShifted(Fair):
    """The options of a shifted rate, which the shift may take below zero."""

    @cached_property
    def negative_from(self) -> float:
        return self.first_fault(lambda t: self.rate.shift(t) < -1e-15)

    def warn_of_shift(self) -> None:
        caution(
            f"the shift phi is negative from t={round(self.negative_from, 6):.4g}, so the short "
            "rate can be. Lower x0 or theta, or use MillerPlaten, whose rate is never negative"
        )

    def use_until(self, maturity: Array) -> None:
        self.require_fit(maturity)
        if 1 <= self.negative_from < maturity.max():
            self.warn_of_shift()

    def european(self, t: float, options: Options, state: State) -> Array:
        self.use_until(options.times)
        x, s = np.broadcast_to(state["x"], options.expiry.shape), state.get("s", _TODAY["s"])

        def given(own: Options, rows: Any) -> Array:
            # An index of zero makes the bond worthless, and the formula needs it positive.
            amounts = np.column_stack([own.amounts[:, :-1], np.maximum(own.amounts[:, -1], 1e-30)])
            return self.rate.european(t, own._replace(amounts=amounts), {"x": x[rows]})

        return self.index.fair_options(t, options, s, given, self.tol / 100)
