"""The Gaussian models that fit a curve: Ho-Lee, and Hull-White with one factor or two."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from tenorlab._inputs import CORRELATION, NONNEGATIVE, REAL, Array
from tenorlab.market.instruments import Options
from tenorlab.models.base import Model, State
from tenorlab.models.inversion import Inverted
from tenorlab.models.sde import SDE
from tenorlab.models.vasicek import Vasicek, gaussian_european
from tenorlab.numerics.special import decay_integral


@dataclass(frozen=True, kw_only=True)
class _OneFactor(Inverted):
    """Vasicek's model inverted, with the formulas that the inversion reduces to."""

    _state_bounds = {"r": REAL}

    if TYPE_CHECKING:
        kappa: float = field(init=False)
        sigma: float = field(init=False)

    @cached_property
    def _base(self) -> Model:
        return Vasicek(kappa=self.kappa, theta=0.0, sigma=self.sigma)

    @property
    def _start(self) -> State:
        return {"r": np.zeros(())}

    @property
    def _carried(self) -> Mapping[str, float]:
        return {"r": 1.0}

    def _default_state(self, t: float) -> Mapping[str, float]:
        return {} if t else {"r": self.curve._short_rate}

    def _variance(self, t: float | Array) -> Array:
        return self.sigma**2 * decay_integral(2 * self.kappa, t)

    def _phi(self, t: Array) -> Array:
        forward = self.curve._forward_rate(t)
        return self.curve._forward_slope(t) + self.kappa * forward + self._variance(t)

    def _on_the_curve(self, t: float, state: State) -> bool:
        return not t and not state["r"].ndim and float(state["r"]) == self.curve._short_rate

    def _log_bond(self, t: float, maturity: Array, state: State) -> Array:
        if self._on_the_curve(t, state):
            return self.curve._log_bond(maturity)
        forward = self.curve._log_bond(maturity) - self.curve._log_bond(t)
        b, gap = decay_integral(self.kappa, maturity - t), state["r"] - self.curve._forward_rate(t)
        return forward - b * (gap + b * self._variance(t) / 2)

    def _forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        forward, tau = self.curve._forward_rate(maturity), maturity - t
        if self._on_the_curve(t, state):
            return forward
        gap = state["r"] - self.curve._forward_rate(t)
        convexity = decay_integral(self.kappa, tau) * self._variance(t)
        return forward + np.exp(-self.kappa * tau) * (gap + convexity)

    def _european(self, options: Options, state: State) -> Array:
        return gaussian_european(self, self.kappa, self.sigma, options, state)


@cache
def _ho_lee() -> SDE:
    r, t = sp.symbols("r t", real=True)
    sigma = sp.Symbol("sigma", nonnegative=True)
    return SDE(state=[r], drift=[sp.Function("phi")(t)], diffusion=[[sigma]], short_rate=r, time=t)


@dataclass(frozen=True, kw_only=True)
class HoLee(_OneFactor):
    r"""The model of Ho and Lee (1986) in continuous time, fitted to a curve.

    .. math:: dr = \varphi(t)\,dt + \sigma\,dW

    A future price takes `t` and the state `r`. See the chapter "Inverting the yield curve".

    Parameters
    ----------
    curve : Curve
    sigma : float
        The volatility, zero or more.

    Examples
    --------
    >>> import tenorlab as tl
    >>> round(tl.HoLee(tl.Curve.flat(0.03), sigma=0.01).phi(5), 12)
    0.0005
    """

    sigma: float
    kappa = 0.0

    _bounds = {"sigma": NONNEGATIVE}

    @property
    def sde(self) -> SDE:
        return _ho_lee()


@dataclass(frozen=True, kw_only=True)
class HullWhite(_OneFactor):
    r"""The extended Vasicek model of Hull and White (1990), fitted to a curve.

    .. math:: dr = (\varphi(t) - \kappa r)\,dt + \sigma\,dW

    A future price takes `t` and the state `r`. See the chapter "Inverting the yield curve".

    Parameters
    ----------
    curve : Curve
    kappa : float
        The speed of mean reversion. It may be zero or negative.
    sigma : float
        The volatility, zero or more.

    Examples
    --------
    >>> import tenorlab as tl
    >>> curve = tl.Curve.flat(0.01)
    >>> model = tl.HullWhite(curve, kappa=0.03, sigma=0.02)
    >>> round(model.price(tl.BondOption(1, 5, curve.bond(5) / curve.bond(1))), 8)
    0.02817777
    """

    kappa: float
    sigma: float

    _bounds = {"kappa": REAL, "sigma": NONNEGATIVE}


@cache
def _two_factors() -> SDE:
    r, u, kappa, alpha, rho = sp.symbols("r u kappa alpha rho", real=True)
    sigma, eta = sp.symbols("sigma eta", nonnegative=True)
    return SDE(
        state=[r, u],
        drift=[u - kappa * r, -alpha * u],
        diffusion=[[sigma, 0], [0, eta]],
        correlation=[[1, rho], [rho, 1]],
        short_rate=r,
    )


@dataclass(frozen=True, kw_only=True)
class HullWhite2F(Inverted):
    r"""The two-factor model of Hull and White (1994), fitted to a curve.

    .. math::
        dr &= (\varphi(t) + u - \kappa r)\,dt + \sigma\,dW_1 \\
        du &= -\alpha u\,dt + \eta\,dW_2, \qquad dW_1\,dW_2 = \rho\,dt

    Today u is 0; a future price takes `t` and the state `r` and `u`. It is the G2++ model in
    other coordinates, which hold when the two speeds are equal too. See the chapter "Inverting
    the yield curve".

    Parameters
    ----------
    curve : Curve
    kappa, alpha : float
        The speeds of mean reversion of r and u. They may be zero or negative.
    sigma, eta : float
        The volatilities of r and u, zero or more.
    rho : float
        Their correlation.

    Examples
    --------
    >>> import tenorlab as tl
    >>> curve = tl.Curve.flat(0.03)
    >>> model = tl.HullWhite2F(curve, kappa=0.5, sigma=0.01, alpha=0.05, eta=0.004, rho=-0.3)
    >>> round(model.price(tl.Swaption(2, 7, 0.03)), 6)
    0.013595
    """

    kappa: float
    sigma: float
    alpha: float
    eta: float
    rho: float

    _bounds = {
        "kappa": REAL,
        "sigma": NONNEGATIVE,
        "alpha": REAL,
        "eta": NONNEGATIVE,
        "rho": CORRELATION,
    }
    _state_bounds = {"r": REAL, "u": REAL}

    @cached_property
    def _base(self) -> Model:
        return _two_factors().model(**{name: getattr(self, name) for name in self._bounds})

    @property
    def _start(self) -> State:
        return {"r": np.zeros(()), "u": np.zeros(())}

    @property
    def _carried(self) -> Mapping[str, float]:
        return {"r": 1.0}
