"""What the square-root models with a coefficient fitted to a curve have in common."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, Array
from tenorlab.market.instruments import Options
from tenorlab.models.base import State
from tenorlab.models.cir import CIR
from tenorlab.models.fitted import Fitted
from tenorlab.models.simulation import Paths
from tenorlab.numerics import grid
from tenorlab.numerics.paths import square_root_paths
from tenorlab.numerics.volterra import gauss_rule, subdivide

NO_VOLATILITY = 1e-20
_LONGEST_STEP = 1 / 16


@dataclass(frozen=True, kw_only=True)
class FittedSquareRoot(Fitted):
    """dr = (level(t) - speed(t) r) dt + sigma sqrt(r) dW, whose bond price is exp(A - B r)."""

    sigma: float
    tol: float = 1e-8

    _state_bounds = {"r": NONNEGATIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["tol"] = _inputs.number("tol", self.tol, _inputs.POSITIVE)
        self._require_positive_forwards()
        edges, forward = self.curve._edges[1:], self.curve._forward_rate
        jumps = edges[np.abs(forward(edges + 1e-10) - forward(edges - 1e-10)) > 1e-9]
        if jumps.size:
            raise ValueError(
                f"curve={self.curve!r} cannot be fitted: its forward rate jumps at maturity "
                f"{jumps[0]:.6g}, which would take an infinite drift. CIRPlusPlus fits it"
            )

    def _loadings(self, t: float, maturity: Array, slopes: bool = False) -> tuple[Array, Array]:
        """Return -A and B, or their slopes in maturity."""
        raise NotImplementedError

    def _drift(self, t: float) -> tuple[Any, Any]:
        """Return the level and the speed."""
        raise NotImplementedError

    def _require_process(self, until: float, name: str) -> None:
        """Raise unless the dynamics have a solution up to a time."""

    @cached_property
    def _kinks(self) -> Array:
        """The curve's knots, unrounded: a drift fitted to its slope jumps exactly there."""
        edges, knots = self.curve._edges, self.curve.knots
        widths = np.diff(edges, append=np.inf)
        near = (np.flatnonzero(np.abs(edges - knot) < 1e-6) for knot in knots)
        return np.array([edges[k[widths[k].argmin()]] for k in near])

    def _default_state(self, t: float) -> Mapping[str, float]:
        return {} if t else {"r": self.curve._short_rate}

    def _log_bond(self, t: float, maturity: Array, state: State) -> Array:
        level, loading = self._loadings(t, maturity)
        return -level - loading * state["r"]

    def _forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        level, loading = self._loadings(t, maturity, slopes=True)
        return level + loading * state["r"]

    def _zero_rate(self, t: float, maturity: Array, state: State) -> Array:
        # A is a difference of today's log prices, which over minutes has too few digits left.
        rates, short = super()._zero_rate(t, maturity, state), maturity - t < 1e-5
        if t and short.any():
            return np.where(short, self._forward_rate(t, (t + maturity) / 2, state), rates)
        return rates

    def _exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        if t or (state["r"] != self.curve._short_rate).any():
            raise NotImplementedError(
                f"{type(self).__name__} is fitted in floating point, so only today's curve is "
                "exact; for another time or state use bond()"
            )
        return [self.curve._exactly(date)[0] for date in maturity]

    def _on_the_grid(self, method: Callable[..., Array], options: Options, r: Array) -> Array:
        def drift(t: float, x: Array) -> Array:
            level, speed = self._drift(t)
            return level - speed * x

        def bonds(t: float, x: Array, dates: Array) -> Array:
            return self._bond(t, dates, {"r": x})

        equation = grid.Equation(
            drift=drift,
            variance=lambda t, x: self.sigma**2 * x,
            bounds=NONNEGATIVE,
            breaks=self._kinks.tolist(),
            time_dependent=True,
        )
        return method(equation, r, options, tol=self.tol, bonds=bonds)

    def _intrinsic(self, options: Options, r: Array) -> Array:
        """Return each row's value without volatility. The last axis of `r` runs over the rows."""
        dates = np.column_stack([options.times, options.expiry])
        bonds = self._bond(0.0, dates, {"r": r[..., None]})
        gains = np.vecdot(bonds[..., :-1], options.amounts) - options.strike * bonds[..., -1]
        return np.maximum(options.sign * gains, 0)

    def _european(self, options: Options, state: State) -> Array:
        self._require_process(options.expiry.max(), "expiry")
        if self.sigma < NO_VOLATILITY:
            return self._intrinsic(options, state["r"])
        return self._on_the_grid(grid.european, options, state["r"])

    def _bermudan(self, options: Options, state: State) -> Array:
        self._require_process(options.expiry[-1], "exercise")
        if self.sigma < NO_VOLATILITY:
            return self._intrinsic(options, state["r"][..., None]).max(axis=-1)
        return self._on_the_grid(grid.bermudan, options, state["r"]).reshape(state["r"].shape)

    def _simulate(self, times: Array, paths: int, rng: np.random.Generator, state: State) -> Paths:
        self._require_process(times[-1], "times")
        longest = _LONGEST_STEP if self.sigma >= NO_VOLATILITY else 1.0
        rate, discount = np.ones((2, times.size, paths))
        rate[:] = r = state["r"]
        integral = np.zeros(paths)
        for start, end in pairwise(subdivide([0.0, *times], longest).tolist()):
            r, gain = self._step(start, end, r, rng)
            integral += gain
            if (due := times == end).any():
                rate[due], discount[due] = r, np.exp(-integral)
        return Paths(times, rate.T, discount.T, {"r": rate.T})

    def _step(self, start: float, end: float, r: Array, rng: Any) -> tuple[Array, Array]:
        """Return the next rate and the step's integral of it.

        The step is an exact one of the CIR model that has this model's forward rate for `end` at
        every r. The integral is then moved so that the bond over the step is this model's too.
        """
        date, length = np.asarray(end), np.asarray(end - start)
        level, loading = self._loadings(start, date)
        forward, decay = self._loadings(start, date, slopes=True)
        if self.sigma < NO_VOLATILITY or length < 1e-9:
            return np.maximum(forward + decay * r, 0), level + loading * r
        kappa = self._speed(length, max(float(decay), 1e-250))
        cir = CIR(kappa=kappa, theta=0.0, sigma=self.sigma)
        own = cir._loading(length)[0]
        inflow = max(float(forward / own), 0.0)
        (new,), (integral,) = square_root_paths(kappa, inflow, self.sigma, r, length[None], rng)
        nodes, weights = gauss_rule(np.array([0.0, length]))
        own_level = inflow * np.sum(weights * cir._loading(nodes)[0])
        return new, integral + (level - own_level) + (loading - own) * r

    def _speed(self, length: Array, decay: float) -> float:
        """Return the kappa at which the slope of the CIR loading is `decay` after `length`."""
        kappa, slope = 0.0, 1.0
        for _ in range(3):
            kappa += math.log(slope / decay) / float(length)
            slope = float(CIR(kappa=kappa, theta=0.0, sigma=self.sigma)._loading(length)[1])
        return kappa


def horizon(time: float) -> float:
    """Round a time up to a power of two, so that few fits serve all calls."""
    return 2.0 ** max(math.frexp(time)[1], 1)
