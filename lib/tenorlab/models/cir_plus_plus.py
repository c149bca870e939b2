"""The CIR model with a deterministic shift."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from tenorlab import _inputs
from tenorlab.core import SDE, Shifted
from tenorlab.methods.base import State
from tenorlab.models.cir import CIR

x, sigma = sp.symbols("x sigma", nonnegative=True)
kappa, theta, t = sp.symbols("kappa theta t", real=True)
drift = kappa * (theta - x)
rate = x + sp.Function("phi")(t)


class CIRPlusPlus(Shifted):
    r"""The shifted square-root model of Brigo and Mercurio (2001), fitted to a curve.

    .. math:: r = x + \varphi(t), \qquad dx = \kappa(\theta - x)\,dt + \sigma\sqrt{x}\,dW

    The method `phi` is the shift, and so the lowest value that the short rate can take; it may
    be negative. A future price takes `t` and either `x` or `r`. The Feller condition need not
    hold. See the chapter "Inverting the yield curve".

    Parameters
    ----------
    curve : Curve
    kappa, theta, sigma : float
        As in `CIR`.
    x0 : float
        Today's value of x, zero or more.

    Examples
    --------
    >>> import tenorlab as tl
    >>> model = tl.CIRPlusPlus(tl.Curve.flat(0.03), kappa=0.3, theta=0.02, sigma=0.1, x0=0.02)
    >>> round(model.phi(0), 12), round(model.zero_rate(10), 12)
    (0.01, 0.03)
    """

    kappa: float
    theta: float
    sigma: float
    x0: float

    sde = SDE(state=[x], drift=[drift], diffusion=[[sigma * sp.sqrt(x)]], short_rate=rate, time=t)
    _limits = {"x0": _inputs.NONNEGATIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        CIR(kappa=self.kappa, theta=self.theta, sigma=self.sigma)  # checks them together

    def _checked_state(self, given: Mapping[str, Any], t: float) -> State:
        if given.keys() == {"r"}:
            floor = float(self._method.shift(t))
            rate = _inputs.array("r", given["r"], (floor - 1e-16, np.inf))
            given = {"x": np.maximum(rate - floor, 0)}
        return super()._checked_state(given, t)
