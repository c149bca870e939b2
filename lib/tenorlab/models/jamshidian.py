"""Jamshidian's square-root model of constant dimension."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from tenorlab._inputs import NONNEGATIVE, Array, at_times
from tenorlab.market.instruments import Options
from tenorlab.models.base import State
from tenorlab.models.fitted_square_root import FittedSquareRoot, horizon
from tenorlab.models.pricing import present_values
from tenorlab.models.sde import SDE
from tenorlab.numerics import ode
from tenorlab.numerics.chi_square import tilted_tails
from tenorlab.numerics.gaussian_options import exercise_boundary
from tenorlab.numerics.special import decay_integral


@cache
def _declaration() -> SDE:
    r, sigma, delta = sp.symbols("r sigma delta", nonnegative=True)
    t = sp.Symbol("t", real=True)
    drift = delta * sigma**2 - sp.Function("kappa")(t) * r
    return SDE(state=[r], drift=[drift], diffusion=[[sigma * sp.sqrt(r)]], short_rate=r, time=t)


@dataclass(frozen=True, kw_only=True)
class JamshidianCIR(FittedSquareRoot):
    r"""The extended CIR model of Jamshidian (1995), which `ExtendedCIR.jamshidian` returns.

    .. math:: dr = (\delta\sigma^2 - \kappa(t)\,r)\,dt + \sigma\sqrt{r}\,dW

    Under the forward measure of any date the rate is a scaled noncentral chi-square variable with
    :math:`4\delta` degrees of freedom. Its mean is the forward rate f, of which today's rate
    contributes the share :math:`e^{-2\delta\ell}`, and twice its scale is f w, where

    .. math:: \ell' = \frac{\sigma^2}{2f} + f w^2, \qquad w = \frac{1 - e^{-2\delta\ell}}{2\delta}.

    That one equation is the whole fit. See the chapter "Fitting today's curve".

    Parameters
    ----------
    curve : Curve
        Today's curve. Its forward rates must be positive and continuous.
    sigma : float
        The volatility, zero or more.
    delta : float
        At least 0.01. From 1/2 up the rate never reaches zero.
    tol : float
        The absolute tolerance of Bermudan prices.

    Examples
    --------
    >>> import tenorlab as tl
    >>> cir = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1)
    >>> curve = tl.Curve.from_forward(lambda T: cir.forward_rate(T, r=0.03))
    >>> tl.ExtendedCIR.jamshidian(curve, sigma=0.1, delta=1.5).kappa([0, 5, 20]).round(9)
    array([0.3, 0.3, 0.3])
    """

    delta: float

    # As delta falls to zero the loadings that fit a long curve grow without bound.
    _bounds = {"sigma": NONNEGATIVE, "delta": (0.01, np.inf)}

    @property
    def sde(self) -> SDE:
        return _declaration()

    def kappa(self, t: Any) -> Any:
        """Return the speed of mean reversion that makes the model fit the curve."""
        return at_times(lambda times: self._drift(times)[1], t)

    def _values(self) -> list[Any]:
        return [self.delta, self.kappa, self.sigma]

    def _drift(self, t: Any) -> tuple[Any, Any]:
        level, (noncentral, spread) = self.delta * self.sigma**2, self._law(np.asarray(t))
        variance = 2 * spread * (noncentral + self.delta * spread)
        return level, (level - self.curve._forward_slope(t) - variance) / self.curve._forward_rate(
            t
        )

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
        end, fits = horizon(t.max()), vars(self).setdefault("_fits", {})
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

    def _european(self, options: Options, state: State) -> Array:
        level, slopes = np.zeros((2, *options.times.shape))
        for expiry in np.unique(options.expiry):
            rows = options.expiry == expiry
            level[rows], slopes[rows] = self._loadings(expiry, options.times[rows])
        boundary = exercise_boundary(options.amounts * np.exp(-level), options.strike, slopes)
        noncentral, spread = self._law(options.expiry[:, None])
        noncentral = noncentral * state["r"][..., None] / self.curve._short_rate
        law = spread / 2, 2 * self.delta * spread, noncentral
        tilts = np.pad(slopes, ((0, 0), (0, 1)))
        chances = tilted_tails(boundary[:, None], *law, tilts, options.sign)
        values, strikes = present_values(self, options, state)
        gains = np.vecdot(values, chances[:, :-1]) - strikes * chances[:, -1]
        return np.maximum(options.sign * gains, 0)
