"""The Cox-Ingersoll-Ross model with a drift that fits a curve, by its level or its speed."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from tenorlab._inputs import at_times
from tenorlab.core import SDE, Fitted, Numerical, Shifted
from tenorlab.market.curve import Curve
from tenorlab.methods.special.fitted_square_root import FittedLevel, FittedSpeed

r, sigma, delta = sp.symbols("r sigma delta", nonnegative=True)
t, kappa = sp.symbols("t kappa", real=True)
drift = sp.Function("phi")(t) - kappa * r
_SDE = SDE(state=[r], drift=[drift], diffusion=[[sigma * sp.sqrt(r)]], short_rate=r, time=t)


class JamshidianCIR(Numerical, Fitted):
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

    sigma: float
    delta: float

    sde = _SDE.replace(drift=[delta * sigma**2 - sp.Function("kappa")(t) * r])
    # As delta falls to zero the loadings that fit a long curve grow without bound.
    _limits = {"delta": (0.01, np.inf)}

    _positive = True

    @cached_property
    def _method(self) -> FittedSpeed:
        return FittedSpeed(self.sde, self.curve, self.delta, self.sigma, self.tol)

    def kappa(self, t: Any) -> Any:
        """Return the speed of mean reversion that makes the model fit the curve."""
        return at_times(self._method.kappa, t)


class ExtendedCIR(Numerical, Shifted):
    r"""The extended Cox-Ingersoll-Ross model of Hull and White (1990), fitted to a curve.

    .. math::
        dr &= (\varphi(t) - \kappa r)\,dt + \sigma\sqrt{r}\,dW \\
        \int_0^T \varphi(s) B'(T - s)\,ds &= f(0, T) - B'(T)\,r_0

    B is the loading of the CIR model, and the second line is equation (60) of Hyll's first essay.
    Where the forward curve falls steeply its solution is negative, and from that time,
    `lifetime`, no process has these dynamics. A bond that matures later is then priced by the
    formula, with a warning. A later expiry, `t` or simulation is refused. A larger `kappa` may
    help, and `ExtendedCIR.jamshidian` and `CIRPlusPlus` fit such curves.

    A future price takes `t` and the state `r`. See the chapter "Fitting today's curve".

    Parameters
    ----------
    curve : Curve
        Today's curve. Its forward rates must be positive and continuous.
    kappa : float
        The speed of mean reversion. It may be zero or negative.
    sigma : float
        The volatility, zero or more. The Feller condition need not hold.
    tol : float
        The absolute tolerance of option prices. A warning says when it cannot be reached.

    Examples
    --------
    >>> import tenorlab as tl
    >>> cir = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1)
    >>> curve = tl.Curve.from_forward(lambda T: cir.forward_rate(T, r=0.03))
    >>> tl.ExtendedCIR(curve, kappa=0.3, sigma=0.1).phi([0, 5, 20]).round(9)
    array([0.015, 0.015, 0.015])
    """

    kappa: float
    sigma: float

    sde = _SDE

    _positive = True

    @cached_property
    def _method(self) -> FittedLevel:
        return FittedLevel(self.sde, self.curve, self.kappa, self.sigma, self.tol)

    @staticmethod
    def jamshidian(curve: Curve, *, sigma: float, delta: float, tol: float = 1e-8) -> JamshidianCIR:
        """Return the tractable case, which keeps phi at `delta * sigma**2` and fits kappa(t).

        It fits any positive curve, and its European options are in closed form.
        """
        return JamshidianCIR(curve, sigma=sigma, delta=delta, tol=tol)

    @property
    def lifetime(self) -> float:
        """The time at which `phi` turns negative, or inf if it does not within a century."""
        return self._method.lifetime()
