"""The Vasicek model."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from tenorlab._inputs import NONNEGATIVE, REAL, Array
from tenorlab.market.instruments import Options
from tenorlab.models.base import Model, State
from tenorlab.models.formula import FormulaModel
from tenorlab.models.pricing import present_values
from tenorlab.models.sde import SDE
from tenorlab.numerics.gaussian_bermudan import gaussian_bermudan
from tenorlab.numerics.gaussian_options import gaussian_options
from tenorlab.numerics.special import decay_integral, squared_decay_integral


@cache
def _declaration() -> SDE:
    r, kappa, theta = sp.symbols("r kappa theta", real=True)
    sigma = sp.Symbol("sigma", nonnegative=True)
    return SDE(state=[r], drift=[kappa * (theta - r)], diffusion=[[sigma]], short_rate=r)


@dataclass(frozen=True, kw_only=True)
class Vasicek(FormulaModel):
    r"""The Gaussian short rate of Vasicek (1977), with the state `r`.

    .. math:: dr = \kappa(\theta - r)\,dt + \sigma\,dW

    See the chapter "Rates, hedging and the two classic models".

    Parameters
    ----------
    kappa : float
        The speed of mean reversion. It may be zero or negative.
    theta : float
        The level to which the rate reverts, under the pricing measure.
    sigma : float
        The volatility, zero or more.

    Examples
    --------
    >>> import tenorlab as tl
    >>> round(tl.Vasicek(kappa=1e-7, theta=0.05, sigma=0.01).bond(10, r=0.03), 12)
    0.753268571712
    """

    kappa: float
    theta: float
    sigma: float

    _bounds = {"kappa": REAL, "theta": REAL, "sigma": NONNEGATIVE}
    _state_bounds = {"r": REAL}

    @property
    def sde(self) -> SDE:
        return _declaration()

    @property
    def long_rate(self) -> float:
        if self.kappa > 0:
            ratio = self.sigma / self.kappa
            return self.theta - ratio * ratio / 2
        return -np.inf if self.sigma else super().long_rate

    def _formula(self, tau: Any, r: Any) -> Any:
        return gaussian_log_bond(self.kappa, self.theta, self.sigma, tau, r)

    def _forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        return gaussian_forward_rate(self.kappa, self.theta, self.sigma, maturity - t, state["r"])

    def _european(self, options: Options, state: State) -> Array:
        return gaussian_european(self, self.kappa, self.sigma, options, state)

    def _bermudan(self, options: Options, state: State) -> Array:
        kappa, dates, r = self.kappa, options.expiry, state["r"].ravel()
        steps, law = np.diff(dates, prepend=0), (self.kappa, self.theta, self.sigma)

        def step(k: int, x: Array) -> tuple[Array, Array]:
            # A forward rate is the short rate's mean under the forward measure.
            return np.exp(self._formula(steps[k], x)), gaussian_forward_rate(*law, steps[k], x)

        def exercise(k: int, x: Array) -> Array:
            bonds = np.exp(self._formula(options.times[k] - dates[k], x[:, None]))
            return options.sign * (bonds @ options.amounts[k] - options.strike[k])

        with np.errstate(all="ignore"):
            deviations, total = self.sigma * np.sqrt(
                decay_integral(2 * kappa, np.array([steps, dates]))
            )
            onward = np.append(deviations[1:] * np.exp(kappa * steps[1:]), np.inf)
            low, high = gaussian_forward_rate(*law, dates, np.array([[r.min()], [r.max()]]))
            # The last payment's forward measure shifts the mean furthest down.
            tilt = total**2 * decay_integral(kappa, options.times.max() - dates)
            spans = np.column_stack([low - tilt - 8 * total, high + 8 * total])
            widths = (deviations**-2 + onward**-2) ** -0.5
            # With almost no volatility, or dates very close together, the grid does better.
            quick = deviations.min() > 1e-7
            prices = (
                gaussian_bermudan(r, step, deviations, widths, spans, exercise) if quick else None
            )
        if prices is None or not np.isfinite(prices).all():
            return super()._bermudan(options, state)
        return prices.reshape(state["r"].shape)


def gaussian_european(
    model: Model, kappa: float, sigma: float, options: Options, state: State
) -> Array:
    """Price options in a model whose short rate has Vasicek's volatility and mean reversion."""
    values, strikes = present_values(model, options, state)
    expiry = options.expiry[:, None]
    deviation = sigma * np.sqrt(decay_integral(2 * kappa, expiry))
    loadings = deviation * decay_integral(kappa, options.times - expiry)
    return gaussian_options(values, strikes, loadings[..., None], options.sign)


def gaussian_log_bond(kappa: float, theta: float, sigma: float, tau: Any, r: Any) -> Any:
    """Return minus the mean of the short rate's integral, plus half its variance."""
    if kappa > 1e-9 and sigma < 10 * kappa:
        # The textbook form. Its error in the rate is a rounding of (sigma/kappa)**2.
        half = sigma * sigma / (2 * kappa * kappa)
        b = decay_integral(kappa, tau)
        return (half - theta) * tau - b * (r + (half - theta) + half * kappa / 2 * b)
    b = decay_integral(kappa, tau)
    if not sigma:
        return -theta * tau - _scaled(r - theta, b)
    variance = sigma * sigma * squared_decay_integral(kappa, tau)
    return variance / 2 - theta * tau - (r - theta) * np.where(variance < np.inf, b, 0)


def gaussian_forward_rate(kappa: float, theta: float, sigma: float, tau: Any, r: Any) -> Any:
    """Return the expected short rate less the convexity."""
    convexity = (sigma * decay_integral(kappa, tau)) ** 2 / 2 if sigma else 0 * tau
    return (
        theta
        + _scaled(r - theta, np.where(convexity < np.inf, np.exp(-kappa * tau), 0))
        - convexity
    )


def _scaled(gap: Any, growth: Any) -> Any:
    """Multiply, with zero times an overflow being zero."""
    return gap * np.where(gap == 0, 0, growth)
