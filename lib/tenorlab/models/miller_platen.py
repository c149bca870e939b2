"""The two-factor models of Miller and Platen for low interest rates."""

from functools import cache, cached_property
from typing import ClassVar

import numpy as np
import sympy as sp

from tenorlab._inputs import REAL, Bounds, caution
from tenorlab.core import SDE, Numerical, Shifted
from tenorlab.methods.choose import fit
from tenorlab.methods.special.fair import FairShifted, FairTruncated, RateCurve
from tenorlab.methods.special.fitted_grid import Truncated
from tenorlab.methods.special.index import Index
from tenorlab.models.cir_plus_plus import CIRPlusPlus
from tenorlab.models.minimal_market import MinimalMarket
from tenorlab.numerics import GaussianRate

x, kappa, t = sp.symbols("x kappa t", real=True)
sigma = sp.Symbol("sigma", nonnegative=True)
rate = sp.Max(x + sp.Function("phi")(t), 0)


@cache
def _with_index(sde: SDE) -> SDE:
    """Return a declaration with the discounted index as a second, independent factor."""
    index = MinimalMarket.sde
    return SDE(
        state=[*sde.state, *index.state],
        drift=[*sde.drift, *index.drift],
        diffusion=sp.diag(sde.diffusion, index.diffusion),
        short_rate=sde.short_rate,
        time=index.time,
    )


class _Fair(Numerical, Shifted):
    """A short rate, declared in `_rate`, and an independent stock index."""

    eta: float
    theta0: float | None

    _rate: ClassVar[SDE]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.horizon:
            self._method.require_fit(np.inf)

    @property
    def sde(self) -> SDE:
        return self._rate if self.theta0 is None else _with_index(self._rate)

    @property
    def _bounds(self) -> dict[str, Bounds]:
        index = {"eta": REAL} | ({} if self.theta0 is None else MinimalMarket._limits)
        return super()._bounds | index

    @property
    def _rest(self) -> RateCurve:
        return RateCurve(self.curve, Index(self.eta, self.theta0 or 0.0))

    @property
    def horizon(self) -> float:
        """The last maturity that can be fitted, which may be infinite.

        There the curve's forward rate falls to m, the part of it that is due to the index.
        """
        return self._method.horizon

    @property
    def long_rate(self) -> float:
        """Today's limit of the zero rate, which is the curve's if all of it can be fitted."""
        self._method.require_fit(np.inf)
        return self.curve.long_rate


class MillerPlaten(_Fair):
    r"""A truncated Gaussian short rate and a stock index (Miller and Platen, 2004).

    .. math::

        r &= \max(x + \varphi(t), 0), \qquad dx = -\kappa x\,dt + \sigma\,dW_1 \\
        ds &= \alpha_t\,dt + \sqrt{\alpha_t s}\,dW_2, \qquad \alpha_t = \theta_0^2 e^{\eta t}

    The index `s` is that of `MinimalMarket`, and prices are fair: real-world means of a payoff
    times the deflator exp(-integral of r)/s. The shift `phi` fits the curve up to the maturity
    `horizon`, and a request beyond it is refused. Today x = 0 and s = 1; with ``t=``, give both.
    `sde` and `simulate` are real-world, and a path's `discount` is the deflator. See the chapter
    on shadow rates and fair pricing.

    Parameters
    ----------
    curve : Curve
        Today's curve. It is fitted for as long as its forward rate exceeds the index's.
    kappa : float
        The speed of mean reversion of the shadow rate. It may be zero or negative.
    sigma : float
        The volatility of the shadow rate, zero or more.
    eta : float
        The net growth rate of the index.
    theta0 : float or None
        Today's volatility of the index. With None there is no index, and no state `s`.
    tol : float
        The absolute tolerance of prices. A warning says when it cannot be reached.

    Examples
    --------
    >>> import tenorlab as tl
    >>> curve = tl.Curve.flat(0.01)
    >>> model = tl.MillerPlaten(curve, kappa=0.125, sigma=0.013, eta=0.015, theta0=0.15)
    >>> round(model.price(tl.Cap(5, 0.01)), 6), round(model.horizon, 1)
    (0.019176, 29.3)
    """

    kappa: float
    sigma: float

    _rate = SDE(state=[x], drift=[-kappa * x], diffusion=[[sigma]], short_rate=rate, time=t)

    @cached_property
    def _method(self) -> FairTruncated:
        rate = Truncated(self._rest, GaussianRate(self.kappa, 0.0, self.sigma), self.tol)
        return FairTruncated(self._rest, rate, 0.0, self.theta0 is not None, self.tol)


class MillerPlatenCIR(_Fair):
    r"""A shifted square-root short rate and a stock index (Miller and Platen, 2004).

    .. math::

        r &= x + \varphi(t), \qquad dx = \kappa(\theta - x)\,dt + \sigma\sqrt{x}\,dW_1 \\
        ds &= \alpha_t\,dt + \sqrt{\alpha_t s}\,dW_2, \qquad \alpha_t = \theta_0^2 e^{\eta t}

    This is `MillerPlaten` with the short rate of `CIRPlusPlus`, which is not truncated. It is
    strictly positive only if the shift is, or is zero and the Feller condition holds. Prices are
    right regardless, but the model warns: when it is built, if that condition fails or the shift
    is negative within a year; otherwise when a result depends on a negative shift. See the chapter
    on shadow rates and fair pricing.

    Parameters
    ----------
    curve : Curve
        Today's curve. It is fitted for as long as its forward rate exceeds the index's.
    kappa, theta, sigma : float
        As in `CIR`.
    x0 : float
        Today's value of x, zero or more.
    eta, theta0, tol
        As in `MillerPlaten`.

    Examples
    --------
    >>> import tenorlab as tl
    >>> model = tl.MillerPlatenCIR(
    ...     tl.Curve.flat(0.04), kappa=0.3, theta=0.02, sigma=0.06, x0=0.01, eta=0.015, theta0=0.15
    ... )
    >>> round(model.phi(0), 12), round(model.price(tl.Cap(10, 0.04)), 6)
    (0.03, 0.02606)
    """

    kappa: float
    theta: float
    sigma: float
    x0: float

    _rate = CIRPlusPlus.sde
    _limits = CIRPlusPlus._limits

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._method.negative_from < 1:
            self._method.warn_of_shift()
        if (inflow := 2 * self.kappa * self.theta) < self.sigma**2 * (1 - 1e-14):
            caution(
                f"the Feller condition fails: 2 kappa theta = {inflow:.6g} is below sigma**2 = "
                f"{self.sigma**2:.6g}, so x can reach zero. Prices allow for that"
            )

    @cached_property
    def _method(self) -> FairShifted:
        own = {name: getattr(self, name) for name in ("kappa", "theta", "sigma", "x0")}
        plain = CIRPlusPlus(self.curve, **own)
        rate = fit(plain.sde, plain._values(), self._rest, {"x": self.x0})
        return FairShifted(self._rest, rate, self.x0, self.theta0 is not None, self.tol)
