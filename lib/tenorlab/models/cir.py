"""The Cox-Ingersoll-Ross model."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from tenorlab._inputs import NONNEGATIVE, REAL, Array
from tenorlab.market.instruments import Options
from tenorlab.models.base import State
from tenorlab.models.domain import warn_of_outward_drift
from tenorlab.models.formula import FormulaModel
from tenorlab.models.pricing import present_values
from tenorlab.models.sde import SDE
from tenorlab.models.vasicek import gaussian_forward_rate, gaussian_log_bond
from tenorlab.numerics.chi_square import tilted_tails
from tenorlab.numerics.gaussian_options import exercise_boundary
from tenorlab.numerics.special import decay_integral, power_series

_NO_VOLATILITY = 1e-100  # below this, the square of sigma is of no consequence or underflows
_GAP = [0.0] + [(-1) ** k * k / (k + 1) for k in range(1, 14)]  # of 1/(1 + z) - log(1 + z)/z


@cache
def _declaration() -> SDE:
    r, sigma = sp.symbols("r sigma", nonnegative=True)
    kappa, theta = sp.symbols("kappa theta", real=True)
    volatility = sigma * sp.sqrt(r)
    return SDE(state=[r], drift=[kappa * (theta - r)], diffusion=[[volatility]], short_rate=r)


@dataclass(frozen=True, kw_only=True)
class CIR(FormulaModel):
    r"""The square-root short rate of Cox, Ingersoll and Ross (1985), with the state `r` >= 0.

    .. math:: dr = \kappa(\theta - r)\,dt + \sigma\sqrt{r}\,dW

    The Feller condition need not hold. See the chapter "Rates, hedging and the two classic
    models".

    Parameters
    ----------
    kappa : float
        The speed of mean reversion. It may be zero or negative.
    theta : float
        The level to which the rate reverts, not negative if `kappa` is positive. A process
        exists only if kappa theta >= 0: with `kappa` negative and `theta` positive the model
        warns, prices by the formula and does not simulate.
    sigma : float
        The volatility, zero or more.

    Examples
    --------
    >>> import tenorlab as tl
    >>> round(tl.CIR(kappa=0.3, theta=0.05, sigma=1e-9).bond(10, r=0.03), 12)
    0.646195964085
    """

    kappa: float
    theta: float
    sigma: float

    _bounds = {"kappa": REAL, "theta": REAL, "sigma": NONNEGATIVE}
    _state_bounds = {"r": NONNEGATIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kappa > 0 > self.theta:
            raise ValueError(
                f"theta={self.theta!r} must not be negative, since the rate cannot be; for "
                "negative rates use Vasicek"
            )
        if self.kappa < 0 < self.theta and self.sigma:
            warn_of_outward_drift("r", 0.0, self.kappa * self.theta)

    @property
    def sde(self) -> SDE:
        return _declaration()

    @property
    def long_rate(self) -> float:
        if self.sigma < _NO_VOLATILITY:
            return self.theta if self.kappa > 0 else super().long_rate
        root, gap = self._roots()
        return 2 * self.kappa * self.theta / (self.kappa + root if root > 0 else -gap)

    def _roots(self) -> tuple[float, float]:
        """Return g = sqrt(kappa**2 + 2 sigma**2) and g - kappa.

        The price is even in g. Giving it the sign of kappa keeps g + kappa from cancelling.
        """
        root = math.hypot(self.kappa, math.sqrt(2) * self.sigma)
        root = root if self.kappa >= 0 else -root
        return root, 2 * self.sigma * self.sigma / (root + self.kappa)

    def _formula(self, tau: Any, r: Any) -> Any:
        kappa, theta = self.kappa, self.theta
        if self.sigma < _NO_VOLATILITY:
            return gaussian_log_bond(kappa, theta, 0.0, tau, r)
        root, gap = self._roots()
        weight = 2 * kappa / (root + kappa)
        if root > 0:
            z = np.expm1(tau * -root) * (gap / (2 * root))
            return (np.log1p(z) * (weight * theta) - r * z / (1 + z)) * (
                -2 / gap
            ) - weight * theta * tau
        # The loading grows until the volatility stops it; from then on only the term in tau moves.
        growth = decay_integral(root, np.minimum(tau, -600 / root))
        z = np.maximum(growth * (-gap / 2), 1e-300)
        ratio = np.log1p(z) / z
        difference = np.where(z < 0.05, power_series(_GAP, np.minimum(z, 1)), 1 / (1 + z) - ratio)
        # Written about r = theta, where the two largest terms of the usual form cancel.
        level = weight * np.minimum(tau, -600 / root) + growth * (
            difference + gap / (root + kappa) * ratio
        )
        beyond = np.maximum(tau + 600 / root, 0) * self.long_rate
        return (theta - r) * growth / (1 + z) - theta * level - beyond

    def _forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        tau, r = maturity - t, state["r"]
        if self.sigma < _NO_VOLATILITY:
            return gaussian_forward_rate(self.kappa, self.theta, 0.0, tau, r)
        loading, slope = self._loading(tau)
        return (r - self.theta) * slope + self.theta * (1 - (self.sigma * loading) ** 2 / 2)

    def _loading(self, tau: Array) -> tuple[Array, Array]:
        """Return B(tau), the fall of the log price per unit of the rate, and its slope."""
        if self.sigma < _NO_VOLATILITY:
            return decay_integral(self.kappa, tau), np.exp(-self.kappa * tau)
        root, gap = self._roots()
        tau = np.minimum(tau, 600 / abs(root))
        growth = decay_integral(root, tau)
        damping = 1 / (1 - gap / 2 * growth)
        return growth * damping, np.exp(-root * tau) * damping * damping

    def _european(self, options: Options, state: State) -> Array:
        if self.kappa * self.theta < 0 < self.sigma:
            raise ValueError(
                f"kappa={self.kappa!r} and theta={self.theta!r} must not differ in sign for an "
                "option price, since no process has these dynamics"
            )
        expiry, r = options.expiry[:, None], state["r"][..., None]
        tau = np.column_stack([options.times, expiry]) - expiry
        slopes = self._loading(tau)[0]
        at_zero = options.amounts * np.exp(self._formula(tau[:, :-1], 0.0))
        boundary = exercise_boundary(at_zero, options.strike, slopes[:, :-1])
        # Under the forward measure of the expiry the rate is a scaled noncentral chi-square, and
        # the measure of each payment tilts that law by the payment's loading.
        loading, slope = self._loading(expiry)
        law = self.sigma**2 * loading / 4, self.kappa * self.theta * loading, r * slope
        chances = tilted_tails(boundary[:, None], *law, slopes, options.sign)
        values, strikes = present_values(self, options, state)
        gains = np.vecdot(values, chances[:, :-1]) - strikes * chances[:, -1]
        return np.maximum(options.sign * gains, 0)
