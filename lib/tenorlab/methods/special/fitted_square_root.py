"""What the square-root models with a coefficient fitted to a curve have in common."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from tenorlab._inputs import NONNEGATIVE, Array
from tenorlab.market.curve import Curve
from tenorlab.market.instruments import Options
from tenorlab.methods.base import Paths, Run, State
from tenorlab.methods.grid import OnGrid
from tenorlab.numerics import grid
from tenorlab.numerics.formulas import SquareRootRate
from tenorlab.numerics.paths import square_root_paths
from tenorlab.numerics.quadrature import gauss_rule, subdivide

NO_VOLATILITY = 1e-20
_LONGEST_STEP = 1 / 16


class FittedSquareRoot(OnGrid):
    """dr = (level(t) - speed(t) r) dt + sigma sqrt(r) dW, whose bond price is exp(A - B r)."""

    shortest = 1e-5

    def __init__(self, curve: Curve, sigma: float, tol: float) -> None:
        self.curve, self.sigma, self.tol, self.source = curve, sigma, tol, self
        self.today, edges = {"r": curve._short_rate}, curve._edges
        if curve._first_jump < math.inf:
            raise ValueError(
                f"curve={curve!r} cannot be fitted: its forward rate jumps at maturity "
                f"{curve._first_jump:.6g}, which would take an infinite drift. CIRPlusPlus fits "
                'it; or build the curve with interpolation="cubic"'
            )
        # The curve's knots, unrounded: a drift fitted to its slope jumps exactly there.
        widths = np.diff(edges, append=np.inf)
        near = (np.flatnonzero(np.abs(edges - knot) < 1e-6) for knot in curve.knots)
        self._kinks = np.array([edges[k[widths[k].argmin()]] for k in near])
        self._fits: dict[float, Any] = {}

    def _loadings(self, t: float, maturity: Array, slopes: bool = False) -> tuple[Array, Array]:
        """Return -A and B, or their slopes in maturity."""
        raise NotImplementedError

    def drift(self, t: float) -> tuple[Any, Any]:
        """Return the level and the speed."""
        raise NotImplementedError

    def _require_process(self, until: float, name: str) -> None:
        """Raise unless the dynamics have a solution up to a time."""

    def log_bond(self, t: float, maturity: Array, state: State) -> Array:
        level, loading = self._loadings(t, maturity)
        return -level - loading * state["r"]

    def forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        level, loading = self._loadings(t, maturity, slopes=True)
        return level + loading * state["r"]

    def loadings(self, t: float, maturity: Array, forward: bool = False) -> Array:
        low, high = (
            (self.forward_rate if forward else self.zero_rate)(t, maturity, {"r": np.array(r)})
            for r in (0.0, 1.0)
        )
        return np.array([high - low, -low])

    def exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        if t or (state["r"] != self.curve._short_rate).any():
            raise NotImplementedError(
                "the model is fitted in floating point, so only today's curve is "
                "exact; for another time or state use bond()"
            )
        return [self.curve._exactly(date)[0] for date in maturity]

    def equation(self, end: float) -> grid.Equation:
        def drift(t: float, x: Array) -> Array:
            level, speed = self.drift(t)
            return level - speed * x

        return grid.Equation(
            drift=drift,
            variance=lambda t, x: self.sigma**2 * x,
            bounds=NONNEGATIVE,
            breaks=self._kinks.tolist(),
            time_dependent=True,
        )

    def _intrinsic(self, t: float, options: Options, r: Array) -> Array:
        """Return each row's value without volatility. The last axis of `r` runs over the rows."""
        bonds = self.bond(t, np.column_stack([options.times, options.expiry]), {"r": r[..., None]})
        gains = np.vecdot(bonds[..., :-1], options.amounts) - options.strike * bonds[..., -1]
        return np.maximum(options.sign * gains, 0)

    def european(self, t: float, options: Options, state: State) -> Array:
        self._require_process(options.expiry.max(), "expiry")
        if self.sigma < NO_VOLATILITY:
            return self._intrinsic(t, options, state["r"])
        return super().european(t, options, state)

    def bermudan(self, t: float, options: Options, state: State) -> Array:
        self._require_process(options.expiry[-1], "exercise")
        if self.sigma < NO_VOLATILITY:
            return self._intrinsic(t, options, state["r"][..., None]).max(axis=-1)
        return super().bermudan(t, options, state)

    def paths(self, run: Run, state: State) -> Paths:
        self._require_process(run.times[-1], "times")
        longest = _LONGEST_STEP if self.sigma >= NO_VOLATILITY else 1.0
        rate, discount = np.ones((2, run.times.size, run.count))
        rate[:] = r = state["r"]
        integral = np.zeros(run.count)
        for start, end in pairwise(subdivide([run.t, *run.times], longest).tolist()):
            r, gain = self._step(start, end, r, run.rng)
            integral += gain
            if (due := run.times == end).any():
                rate[due], discount[due] = r, np.exp(-integral)
        return Paths(run.times, rate.T, discount.T, {"r": rate.T})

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
        cir = SquareRootRate(kappa, 0.0, self.sigma)
        own = cir.loading(length)[0]
        inflow = max(float(forward / own), 0.0)
        (new,), (integral,) = square_root_paths(kappa, inflow, self.sigma, r, length[None], rng)
        nodes, weights = gauss_rule(np.array([0.0, length]))
        own_level = inflow * np.sum(weights * cir.loading(nodes)[0])
        return new, integral + (level - own_level) + (loading - own) * r

    def _speed(self, length: Array, decay: float) -> float:
        """Return the kappa at which the slope of the CIR loading is `decay` after `length`."""
        kappa, slope = 0.0, 1.0
        for _ in range(3):
            kappa += math.log(slope / decay) / float(length)
            slope = float(SquareRootRate(kappa, 0.0, self.sigma).loading(length)[1])
        return kappa


def horizon(time: float) -> float:
    """Round a time up to a power of two, so that few fits serve all calls."""
    return 2.0 ** max(math.frexp(time)[1], 1)
