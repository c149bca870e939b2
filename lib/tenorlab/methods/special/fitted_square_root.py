"""Square-root models with a coefficient that is fitted to a curve.

`FittedLevel` finds the level of the drift from an integral equation. `FittedSpeed` keeps the
dimension constant, and finds the speed of reversion.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Options, Pair, warn
from tenorlab.market.curve import Curve
from tenorlab.methods.affine.bonds import AffineBonds
from tenorlab.methods.base import Paths, Run, State, Values
from tenorlab.methods.grid import Grid, OnGrid
from tenorlab.numerics import decay_integral, ode, square_root_paths, volterra
from tenorlab.numerics.chi_square import chi_square_options
from tenorlab.numerics.formulas import SquareRootRate, square_root_rate
from tenorlab.numerics.quadrature import gauss_rule, subdivide
from tenorlab.symbolic import Dynamics

_NO_VOLATILITY = 1e-20
_LONGEST_STEP = 1 / 16
_CHECKED = 100.0  # years: how far the sign of the drift is followed for a bond price


class FittedSquareRoot(OnGrid):
    """A square-root rate whose bond price is exp(A - B r).

    A subclass sets `values`, those of the parameters of `sde`, with the fitted function among them.
    """

    shortest = 1e-5
    values: Values

    def __init__(self, sde: Dynamics, curve: Curve, sigma: float, tol: float) -> None:
        self.sde, self.curve, self.sigma, self.tol, self.source = sde, curve, sigma, tol, self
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

    def _loadings(self, t: float, maturity: Array, slopes: bool = False) -> Pair:
        """Return -A and B, or their slopes in maturity."""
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
        low, high = (self.rates(t, maturity, {"r": np.array(r)}, forward) for r in (0.0, 1.0))
        return np.array([high - low, -low])

    def exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        if t or (state["r"] != self.curve._short_rate).any():
            raise NotImplementedError(
                "the model is fitted in floating point, so only today's curve is "
                "exact; for another time or state use bond()"
            )
        return [self.curve._exactly(date)[0] for date in maturity]

    def log_transform(self, t: float, maturity: Array, u: Any, state: State) -> Any:
        self._require_process(maturity.max(), "maturity")
        return self._general(AffineBonds).log_transform(t, maturity, u, state)

    def equation(self, end: float) -> Any:
        return self._general(Grid).equation(end)

    def _general(self, kind: Any) -> Any:
        """Return a general method for the declaration, told where the fitted function steps."""
        method = kind(self.sde, self.values, self.tol)
        method._events = math.inf, self._kinks
        return method

    def _intrinsic(self, t: float, options: Options, r: Array) -> Array:
        """Return each row's value without volatility. The last axis of `r` runs over the rows."""
        bonds = self.bond(t, np.column_stack([options.times, options.expiry]), {"r": r[..., None]})
        gains = np.vecdot(bonds[..., :-1], options.amounts) - options.strike * bonds[..., -1]
        return np.maximum(options.sign * gains, 0)

    def european(self, t: float, options: Options, state: State) -> Array:
        self._require_process(options.expiry.max(), "expiry")
        if self.sigma < _NO_VOLATILITY:
            return self._intrinsic(t, options, state["r"])
        return super().european(t, options, state)

    def bermudan(self, t: float, options: Options, state: State) -> Array:
        self._require_process(options.expiry[-1], "exercise")
        if self.sigma < _NO_VOLATILITY:
            return self._intrinsic(t, options, state["r"][..., None]).max(axis=-1)
        return super().bermudan(t, options, state)

    def paths(self, run: Run, state: State) -> Paths:
        self._require_process(run.times[-1], "times")
        longest = _LONGEST_STEP if self.sigma >= _NO_VOLATILITY else 1.0
        rate, discount = np.ones((2, run.times.size, run.size))
        rate[:] = r = state["r"]
        integral = np.zeros(run.size)
        for start, end in pairwise(subdivide([run.t, *run.times], longest).tolist()):
            r, gain = self._step(start, end, r, run.rng)
            integral += gain
            if (due := run.times == end).any():
                rate[due], discount[due] = r, np.exp(-integral)
        return Paths(run.times, rate.T, discount.T, {"r": rate.T})

    def _step(self, start: float, end: float, r: Array, rng: Any) -> Pair:
        """Return the next rate and the step's integral of it.

        The step is an exact one of the CIR model that has this model's forward rate for `end` at
        every r. The integral is then moved so that the bond over the step is this model's too.
        """
        date, length = np.asarray(end), np.asarray(end - start)
        level, loading = self._loadings(start, date)
        forward, decay = self._loadings(start, date, slopes=True)
        if self.sigma < _NO_VOLATILITY or length < 1e-9:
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


def _horizon(time: float) -> float:
    """Round a time up to a power of two, so that few fits serve all calls."""
    return 2.0 ** max(math.frexp(time)[1], 1)


class FittedLevel(FittedSquareRoot):
    description = "Collocation of a Volterra equation, because no shift of the rate fits the curve"

    def __init__(self, sde: Dynamics, curve: Curve, kappa: float, sigma: float, tol: float) -> None:
        super().__init__(sde, curve, sigma, tol)
        self.values = kappa, lambda t: np.maximum(self.phi(t), 0.0), sigma
        self.kappa, loading = kappa, square_root_rate(kappa, 0.0, sigma).loading
        self._loading, self._slope = (lambda tau: loading(tau)[0]), (lambda tau: loading(tau)[1])

    def phi(self, times: Array) -> Array:
        return self._fit(np.max(times))[0](times)

    def _fit(self, time: float) -> tuple[Any, float]:
        """Return phi to beyond `time`, and when on that range it turns negative."""
        end, fits = _horizon(time), self._fits
        if end not in fits:
            speed, r0 = math.hypot(self.kappa, math.sqrt(2) * self.sigma), self.curve._short_rate
            phi = volterra.solve(
                self._slope,
                lambda T: self.curve._forward_rate(T) - r0 * self._slope(T),
                end,
                knots=self._kinks,
                longest=4 / max(speed, 1.0),
                memory=40 / speed if self.kappa > 0 else math.inf,
            )
            fits[end] = phi, _first_negative(phi) if self.sigma >= _NO_VOLATILITY else math.inf
        return fits[end]

    def lifetime(self, until: float = _CHECKED) -> float:
        """Return the lifetime if it is before `until`, and otherwise inf."""
        # With a negative kappa phi can grow without bound, so stop soon after it has failed.
        time = 1.0
        while (end := self._fit(time)[1]) == math.inf and _horizon(time) < until:
            time = min(4 * time, until)
        return end if end < until else math.inf

    def _fault(self, end: float) -> str:
        return (
            f"with kappa={self.kappa!r} and sigma={self.sigma!r} the drift that fits the curve "
            f"turns negative at r=0 from maturity {end:.6g}, and then no process has these "
            "dynamics. Raise kappa, or use ExtendedCIR.jamshidian or CIRPlusPlus"
        )

    def _require_process(self, until: float, name: str) -> None:
        if (end := self.lifetime(until)) < math.inf:
            raise ValueError(f"{name}={until:g} is too late: {self._fault(end)}")

    def check_state(self, t: float, state: State) -> None:
        if t:
            self._require_process(t, "t")

    def _loadings(self, t: float, maturity: Array, slopes: bool = False) -> Pair:
        """Use the fit to replace the integral of phi B from t to maturity by that from 0 to t."""
        if (end := self.lifetime(min(float(maturity.max()), _CHECKED))) < math.inf:
            warn(f"longer bonds are not expectations: {self._fault(end)}")
        kernel = self._slope if slopes else self._loading
        dates = np.append(maturity, t)
        today = self.curve._forward_rate(dates) if slopes else -self.curve._log_bond(dates)
        level = today - self.curve._short_rate * kernel(dates)
        if t:
            level -= volterra.convolve(kernel, self._fit(t)[0], 0.0, t, dates)
        level = level[:-1] if slopes else level[:-1] - level[-1]
        return level.reshape(maturity.shape), kernel(maturity - t)


def _first_negative(phi: Any) -> float:
    """Return the start of the first stretch on which phi is negative by more than its error."""
    roots = phi.roots(discontinuity=True, extrapolate=False)
    cuts = np.unique(np.concatenate([phi.x[[0, -1]], roots[~np.isnan(roots)]]))
    starts = cuts[:-1][np.diff(phi.antiderivative()(cuts)) < -1e-11]
    return float(starts[0]) if starts.size else math.inf


class FittedSpeed(FittedSquareRoot):
    description = "Jamshidian's closed form, because the rate is a scaled chi-square at any date"

    def __init__(self, sde: Dynamics, curve: Curve, delta: float, sigma: float, tol: float) -> None:
        super().__init__(sde, curve, sigma, tol)
        self.delta, self.values = delta, (delta, self.kappa, sigma)

    def kappa(self, t: Any) -> Array:
        noncentral, spread = self._law(np.asarray(t))
        pull = self.delta * self.sigma**2 - 2 * spread * (noncentral + self.delta * spread)
        return (pull - self.curve._forward_slope(t)) / self.curve._forward_rate(t)

    def _solve(self, t: float, clock: float, length: float) -> ode.Solution:
        """Follow the change in l from its value `clock` at `t`, and the integral of `growth`."""
        forward, rate = self.curve._forward_rate, 2 * self.delta

        def advance(s: Array, y: Array) -> list[Array]:
            f, w = forward(t + s), decay_integral(rate, clock + y[0])
            return [self.sigma**2 / (2 * f) + f * w * w, 2 * f * w * (1 - rate * w)]

        def growth(s: Array, y: Array) -> list[Array]:
            return [forward(t + s) / forward(t) * np.exp(-rate * y[0])]

        blocks = [ode.Block([0], advance, degree=2), ode.Block([1], growth, degree=0)]
        solution = ode.solve(blocks, np.zeros(2), length, breakpoints=self._kinks - t)
        if solution.status != "complete":
            raise ValueError(
                f"curve={self.curve!r} cannot be fitted past maturity {t + solution.end:.6g}, "
                "where its forward rate is too near zero; CIRPlusPlus fits it"
            )
        return solution

    def _clock(self, t: Array) -> Array:
        end, fits = _horizon(t.max()), self._fits
        if end not in fits:
            fits[end] = self._solve(0.0, 0.0, end)
        return t * fits[end].mean_slope(t.ravel())[0].reshape(t.shape)

    def _law(self, t: Array) -> Pair:
        """Return the part of the forward rate that is due to today's rate, and f w."""
        forward, clock = self.curve._forward_rate(t), self._clock(t)
        share = np.exp(-2 * self.delta * clock)
        return forward * share, forward * decay_integral(2 * self.delta, clock)

    def _loadings(self, t: float, maturity: Array, slopes: bool = False) -> Pair:
        curve, now, tau = self.curve, np.asarray(t), maturity - t
        solution = self._solve(t, float(self._clock(now)), max(tau.max(), 1e-9))
        change, integral = tau * solution.mean_slope(tau.ravel()).reshape(2, *tau.shape)
        noncentral, spread = self._law(now)
        room = 1 - spread * integral
        if slopes:
            forward = curve._forward_rate(maturity)
            growth = forward / curve._forward_rate(t) * np.exp(-2 * self.delta * change)
            pull = noncentral + 2 * self.delta * spread / room
            return forward - growth * pull, growth / room**2
        level = curve._log_bond(t) - curve._log_bond(maturity) - noncentral * integral
        return level + 2 * self.delta * np.log1p(-spread * integral), integral / room

    def european(self, t: float, options: Options, state: State) -> Array:
        if t:
            return super().european(t, options, state)
        level, slopes = np.zeros((2, *options.times.shape))
        for expiry, rows, own in options.by_expiry():
            level[rows], slopes[rows] = self._loadings(expiry, own.times)
        noncentral, spread = self._law(options.expiry[:, None])
        noncentral = noncentral * state["r"][..., None] / self.curve._short_rate
        law = spread / 2, 2 * self.delta * spread, noncentral
        payoff = options.amounts * np.exp(-level), options.strike, slopes, options.sign
        return chi_square_options(*payoff, law, *self.present_values(t, options, state))
