"""The Cox-Ingersoll-Ross model."""

import sympy as sp

from tenorlab._inputs import require
from tenorlab.core import SDE, FactorModel
from tenorlab.methods.domain import warn_of_fault

r, sigma = sp.symbols("r sigma", nonnegative=True)
kappa, theta = sp.symbols("kappa theta", real=True)


class CIR(FactorModel):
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

    sde = SDE(
        state=[r], drift=[kappa * (theta - r)], diffusion=[[sigma * sp.sqrt(r)]], short_rate=r
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        rule = "not be negative, since the rate cannot be; for negative rates use Vasicek"
        require(not self.kappa > 0 > self.theta, "theta", self.theta, rule)
        if self.kappa < 0 < self.theta and self.sigma:
            inflow = self.kappa * self.theta
            warn_of_fault(f"the drift at r=0, where the variance vanishes, is {inflow:g}")
