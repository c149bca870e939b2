"""Jamshidian's square-root model of constant dimension."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from tenorlab._inputs import at_times
from tenorlab.core import SDE, Fitted, Numerical
from tenorlab.methods.special.fitted_square_root import FittedSpeed

r, sigma, delta = sp.symbols("r sigma delta", nonnegative=True)
t = sp.Symbol("t", real=True)
drift = delta * sigma**2 - sp.Function("kappa")(t) * r


@dataclass(frozen=True, kw_only=True)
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

    sde = SDE(state=[r], drift=[drift], diffusion=[[sigma * sp.sqrt(r)]], short_rate=r, time=t)
    # As delta falls to zero the loadings that fit a long curve grow without bound.
    _limits = {"delta": (0.01, np.inf)}

    _positive = True

    @cached_property
    def _method(self) -> FittedSpeed:
        return FittedSpeed(self.curve, self.delta, self.sigma, self.tol)

    def kappa(self, t: Any) -> Any:
        """Return the speed of mean reversion that makes the model fit the curve."""
        return at_times(lambda times: self._method.drift(times)[1], t)
