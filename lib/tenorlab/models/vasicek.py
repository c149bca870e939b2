"""The Vasicek model."""

import sympy as sp

from tenorlab.core import SDE, FactorModel

r, kappa, theta = sp.symbols("r kappa theta", real=True)
sigma = sp.Symbol("sigma", nonnegative=True)


class Vasicek(FactorModel):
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

    sde = SDE(state=[r], drift=[kappa * (theta - r)], diffusion=[[sigma]], short_rate=r)
