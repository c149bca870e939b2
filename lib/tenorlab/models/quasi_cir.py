"""Hyll's quasi arbitrage-free prices: a second solution of the CIR pricing equation."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from tenorlab._inputs import POSITIVE, REAL, array, number, require, result
from tenorlab.core import Model
from tenorlab.methods.special.quasi import Quasi, alpha_bounds
from tenorlab.models.cir import CIR

_LEAST_SIGMA = 1e-100  # the perturbation divides by its square


class QuasiCIR(Model):
    r"""The CIR bond price plus a perturbation, with the state `r` > 0. It admits arbitrage.

    .. math::
        dr &= \kappa(\theta - r)\,dt + \sigma\sqrt{r}\,dW \\
        \tilde P &= e^{A - B r} + \alpha\,e^{\hat A - \hat B r}

    The first term is the CIR price. The second solves the same pricing equation and vanishes at
    maturity, but it is unbounded near r = 0, so their sum is not the expected discount factor:
    unless `alpha` is zero, the bond can be replicated for a different sum. Use it to study curve
    shapes, never to value or hedge. Options and simulation are refused for that reason. See the
    chapter "A second solution of the CIR equation".

    Parameters
    ----------
    kappa, theta : float
        As in `CIR`. Hyll calls them a and b.
    sigma : float
        The volatility, above zero.
    alpha : float
        The size of the perturbation: a positive one lowers yields. Outside `alpha_bounds` some
        price is above one or below zero, and every call warns. A negative price has no rate or
        logarithm, so those are NaN.

    Examples
    --------
    >>> import tenorlab as tl
    >>> model = tl.QuasiCIR(kappa=0.25, theta=0.05, sigma=0.0008**0.5, alpha=0.01)
    >>> [round(bound, 4) for bound in model.alpha_bounds(r=0.035)]
    [-0.2289, 0.0469]
    """

    kappa: float
    theta: float
    sigma: float
    alpha: float

    sde = CIR.sde
    _limits = {"sigma": (_LEAST_SIGMA, math.inf), "alpha": REAL}
    _state_bounds = {"r": POSITIVE}

    def __post_init__(self) -> None:
        rule = "be positive, since there is no second solution without volatility; use CIR"
        require(not 0 <= number("sigma", self.sigma) < _LEAST_SIGMA, "sigma", self.sigma, rule)
        super().__post_init__()
        CIR(kappa=self.kappa, theta=self.theta, sigma=self.sigma)  # checks them together

    @cached_property
    def _method(self) -> Quasi:
        return Quasi(self.kappa, self.theta, self.sigma, self.alpha)

    def alpha_bounds(self, *, r: Any) -> tuple[Any, Any]:
        """Return the least and greatest `alpha` that keep the price in [0, 1] at every maturity.

        Both depend on the short rate `r`, and close in on zero as it falls. So no `alpha` but
        zero is within them for ever.
        """
        if self.kappa * self.theta < 0:
            raise ValueError(
                f"kappa={self.kappa!r} and theta={self.theta!r} must not differ in sign, or the "
                "CIR price itself exceeds one and no alpha keeps prices in [0, 1]"
            )
        rates = array("r", r, POSITIVE)
        bounds = np.full((*rates.shape, 2), np.nan)
        for rate in np.unique(rates[~np.isnan(rates)]).tolist():
            bounds[rates == rate] = alpha_bounds(self.kappa, self.theta, self.sigma, rate)
        return result(bounds[..., 0]), result(bounds[..., 1])

    def _repr_latex_(self) -> str:
        line = (
            rf" \\ \tilde P = P + \alpha\,e^{{\hat A - \hat B r}},\quad \alpha = {self.alpha:.6g}"
        )
        return str(super()._repr_latex_()).replace(r"\end{gathered}", line + r"\end{gathered}")
