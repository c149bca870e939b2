"""The square-root model of constant dimension, whose speed of reversion is fitted to a curve."""

from typing import Any

import numpy as np

from tenorlab._inputs import Array
from tenorlab.market.curve import Curve
from tenorlab.market.instruments import Options
from tenorlab.methods.base import State
from tenorlab.methods.special.fitted_square_root import FittedSquareRoot, horizon
from tenorlab.numerics import ode
from tenorlab.numerics.chi_square import chi_square_options
from tenorlab.numerics.special import decay_integral


class FittedSpeed(FittedSquareRoot):
    description = "Jamshidian's closed form, because the rate is a scaled chi-square at any date"

    def __init__(self, curve: Curve, delta: float, sigma: float, tol: float) -> None:
        super().__init__(curve, sigma, tol)
        self.delta = delta

    def drift(self, t: Any) -> tuple[Any, Any]:
        level, (noncentral, spread) = self.delta * self.sigma**2, self._law(np.asarray(t))
        pull = level - 2 * spread * (noncentral + self.delta * spread)
        return level, (pull - self.curve._forward_slope(t)) / self.curve._forward_rate(t)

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
        end, fits = horizon(t.max()), self._fits
        if end not in fits:
            fits[end] = self._solve(0.0, 0.0, end)
        return t * fits[end].mean_slope(t.ravel())[0].reshape(t.shape)

    def _law(self, t: Array) -> tuple[Array, Array]:
        """Return the part of the forward rate that is due to today's rate, and f w."""
        forward, clock = self.curve._forward_rate(t), self._clock(t)
        share = np.exp(-2 * self.delta * clock)
        return forward * share, forward * decay_integral(2 * self.delta, clock)

    def _loadings(self, t: float, maturity: Array, slopes: bool = False) -> tuple[Array, Array]:
        curve, now, tau = self.curve, np.asarray(t), maturity - t
        solution = self._solve(t, float(self._clock(now)), max(tau.max(), 1e-9))
        change, integral = tau * solution.mean_slope(tau.ravel()).reshape(2, *tau.shape)
        noncentral, spread = self._law(now)
        room = 1 - spread * integral
        if slopes:
            forward = curve._forward_rate(maturity)
            growth = forward / curve._forward_rate(t) * np.exp(-2 * self.delta * change)
            return forward - growth * (
                noncentral + 2 * self.delta * spread / room
            ), growth / room**2
        level = curve._log_bond(t) - curve._log_bond(maturity) - noncentral * integral
        return level + 2 * self.delta * np.log1p(-spread * integral), integral / room

    def european(self, t: float, options: Options, state: State) -> Array:
        if t:
            return super().european(t, options, state)
        level, slopes = np.zeros((2, *options.times.shape))
        for expiry in np.unique(options.expiry):
            rows = options.expiry == expiry
            level[rows], slopes[rows] = self._loadings(expiry, options.times[rows])
        noncentral, spread = self._law(options.expiry[:, None])
        noncentral = noncentral * state["r"][..., None] / self.curve._short_rate
        law = spread / 2, 2 * self.delta * spread, noncentral
        payoff = options.amounts * np.exp(-level), options.strike, slopes, options.sign
        return chi_square_options(*payoff, law, *self.present_values(t, options, state))
