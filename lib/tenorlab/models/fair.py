"""A short rate and an independent stock index, fitted together to a curve."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy as sp

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, REAL, Array, Bounds
from tenorlab.market.curve import Curve, require_curve
from tenorlab.market.instruments import Options
from tenorlab.models.base import State
from tenorlab.models.minimal_market import MinimalMarket
from tenorlab.models.one_factor import GridModel
from tenorlab.models.sde import SDE
from tenorlab.models.simulation import Paths

TODAY = {"s": np.ones(())}  # the state of the index to which a curve is fitted


@cache
def with_index(sde: SDE) -> SDE:
    """Return a declaration with the discounted index as a second, independent factor."""
    index = MinimalMarket(eta=0, theta0=0).sde
    return SDE(
        state=[*sde.state, *index.state],
        drift=[*sde.drift, *index.drift],
        diffusion=sp.diag(sde.diffusion, index.diffusion),
        short_rate=sde.short_rate,
        time=index.time,
    )


@dataclass(frozen=True, kw_only=True)
class FairModel(GridModel):
    """A bond is P = M G, where M comes from the index and G is fitted so that P is the curve.

    A subclass is the short-rate factor x. It writes the hooks that begin with `_rate_`, in which
    bonds are G and there is no index, and `_phi`, `_european`, `_start` and `_x_bounds`.
    """

    curve: Curve = field(kw_only=False)
    eta: float
    theta0: float | None

    _x_bounds = REAL

    def __post_init__(self) -> None:
        require_curve(self.curve)
        if absent := self.theta0 is None:
            vars(self)["theta0"] = 0.0  # so that it passes the check of its bounds
        super().__post_init__()
        if absent:
            vars(self)["theta0"] = None
        if not self.horizon:
            self._require_fit(np.inf)

    @property
    def _state_bounds(self) -> Mapping[str, Bounds]:  # type: ignore[override]
        return {"x": self._x_bounds, **({} if self.theta0 is None else self._index._state_bounds)}

    @property
    def _start(self) -> float:
        """Today's value of x."""
        return 0.0

    @cached_property
    def _index(self) -> MinimalMarket:
        return MinimalMarket(eta=self.eta, theta0=self.theta0 or 0.0)

    @cached_property
    def horizon(self) -> float:
        """The last maturity that can be fitted, which may be infinite.

        There the curve's forward rate falls to m, the part of it that is due to the index.
        """
        return self._first_fault(lambda t: self._fitted_forward(t) <= 0)

    @property
    def long_rate(self) -> float:
        """Today's limit of the zero rate, which is the curve's if all of it can be fitted."""
        self._require_fit(np.inf)
        return self.curve.long_rate

    def phi(self, t: Any) -> Any:
        """Return the shift that makes the model fit the curve, at times up to `horizon`."""
        times = _inputs.array("t", t, NONNEGATIVE)
        self._require_fit(np.nanmax(times, initial=0))
        shifts, known = (
            np.where(times == 0, self._fitted_forward(0.0) - self._start, np.nan),
            times > 0,
        )
        if known.any():
            shifts[known] = self._phi(times[known])
        return _inputs.result(shifts)

    def _phi(self, t: Array) -> Array:
        raise NotImplementedError

    def _rate_curve(self, t: float, maturity: Array, x: Array, forward: bool) -> Array:
        """Return the zero or forward rates of G."""
        raise NotImplementedError

    def _rate_paths(self, times: Array, rng: np.random.Generator, x: Array) -> Paths:
        raise NotImplementedError

    def _rate_bermudan(self, options: Options, x: Array) -> Array:
        raise NotImplementedError

    def _fitted_log_bond(self, maturity: Any) -> Array:
        return self.curve._log_bond(maturity) - self._index._log_bond(0.0, maturity, TODAY)

    def _fitted_forward(self, maturity: Any) -> Array:
        return self.curve._forward_rate(maturity) - self._index._forward_rate(0.0, maturity, TODAY)

    def _first_fault(self, too_low: Callable[[Array], Any]) -> float:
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

    def _require_fit(self, maturity: Any) -> None:
        """Refuse a request that reaches beyond the horizon."""
        if (last := float(np.max(maturity))) <= self.horizon:
            return
        end, request = self.horizon, f"maturity={last:g} is out of reach: " * (last < np.inf)
        m = float(self._index._forward_rate(0.0, np.asarray(end), TODAY))
        remedy = "For negative forward rates use HullWhite or CIRPlusPlus"
        level = "is not positive"
        if m > 1e-10:
            level = f"falls below the index's contribution m={m:.6g}"
            remedy = "Lower eta or theta0, or drop the index with theta0=None"
        raise ValueError(
            f"{request}the curve cannot be fitted from maturity {end:.6g}, where its forward rate "
            f"{level}, since the short rate would have to be negative. {remedy}"
            + ", or keep to maturities up to the model's horizon"
            * bool(end)
        )

    def _default_state(self, t: float) -> Mapping[str, float]:
        return {} if t else dict(zip(self._state_bounds, (self._start, 1.0), strict=False))

    def _rates(self, t: float, maturity: Array, state: State, forward: bool) -> Array:
        self._require_fit(maturity)
        x, index = state["x"], {"s": state.get("s", TODAY["s"])}
        own = self._index._forward_rate if forward else self._index._zero_rate
        if t or (x != self._start).any():
            return self._rate_curve(t, maturity, x, forward) + own(t, maturity, index)
        today = (self.curve.forward_rate if forward else self.curve.zero_rate)(maturity)
        return today + (own(t, maturity, index) - own(t, maturity, TODAY))

    def _bermudan(self, options: Options, state: State) -> Array:
        self._require_fit(options.times)
        if self.theta0:
            raise NotImplementedError(
                f"with the index, {type(self).__name__} has two factors, and no direct method for "
                "Bermudan swaptions; price(..., paths=, rng=) simulates them, and theta0=None "
                "drops the index"
            )
        return self._rate_bermudan(options, state["x"])

    def _simulate(self, times: Array, paths: int, rng: np.random.Generator, state: State) -> Paths:
        self._require_fit(times)
        run = self._rate_paths(times, rng, state["x"])
        if self.theta0 is None:
            return run
        index = self._index._simulate(times, paths, rng, state)
        factors = {**run.factors, **index.factors}
        return dataclasses.replace(run, discount=run.discount * index.discount, factors=factors)

    def _simulate_for(
        self, times: Array, maturities: Array, paths: int, rng: np.random.Generator, state: State
    ) -> Paths:
        run = self.simulate(times, paths=paths, rng=rng, **state)
        return run if self.theta0 is None else self._index._reweighted(run, rng, state)
