"""The Black-Karasinski model."""

from functools import cached_property
from typing import Any

import sympy as sp

from tenorlab import _inputs
from tenorlab.core import SDE, Fitted, Numerical
from tenorlab.methods.special.fitted_grid import Lognormal
from tenorlab.numerics import GaussianRate

r = sp.Symbol("r", positive=True)
t, kappa = sp.symbols("t kappa", real=True)
sigma = sp.Symbol("sigma", nonnegative=True)
drift = r * (sp.Function("xi")(t) + sigma**2 / 2 - kappa * sp.log(r))


class BlackKarasinski(Numerical, Fitted):
    r"""The lognormal short rate of Black and Karasinski (1991), fitted to a curve.

    .. math:: d\ln r = (\varphi(t) - \kappa \ln r)\,dt + \sigma\,dW

    The curve determines :math:`\varphi`, which `sde` calls xi. Today's prices need no state; with
    ``t=``, give `r`. See the chapter "Lognormal rates".

    Parameters
    ----------
    curve : Curve
        Today's curve. Its forward rates must be positive.
    kappa : float
        The speed at which the logarithm of the rate reverts. It may be zero or negative.
    sigma : float
        The volatility of that logarithm, so 0.2 is a fifth of the rate. It may be zero.
    tol : float
        The absolute tolerance of prices. A warning says when it cannot be reached.

    Examples
    --------
    >>> import math, tenorlab as tl
    >>> model = tl.BlackKarasinski(tl.Curve.flat(0.05), kappa=0.1, sigma=0.2)
    >>> round(model.price(tl.Swaption(1, 6, math.expm1(0.05), tenor=1)), 9)
    0.012910484
    """

    kappa: float
    sigma: float

    sde = SDE(state=[r], drift=[drift], diffusion=[[sigma * r]], short_rate=r, time=t)

    _positive = True

    @cached_property
    def _method(self) -> Lognormal:
        return Lognormal(self.curve, GaussianRate(self.kappa, 0.0, self.sigma), self.tol)

    def median_rate(self, t: Any) -> Any:
        """Return the median of the short rate at time `t`, under the pricing measure."""
        return _inputs.at_times(self._method.median, t)

    def _values(self) -> list[Any]:
        # The engine fits the integrated form of xi, so nothing ever evaluates xi itself.
        return [self.kappa, self.sigma, None]
