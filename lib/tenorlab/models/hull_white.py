"""The Gaussian models that fit a curve: Ho-Lee, and Hull-White with one factor or two."""

import sympy as sp

from tenorlab.core import SDE, Shifted

r, u, t, kappa, alpha, rho = sp.symbols("r u t kappa alpha rho", real=True)
sigma, eta = sp.symbols("sigma eta", nonnegative=True)
phi = sp.Function("phi")(t)


class HoLee(Shifted):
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
    sde = SDE(state=[r], drift=[phi], diffusion=[[sigma]], short_rate=r, time=t)


class HullWhite(Shifted):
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

    sde = SDE(state=[r], drift=[phi - kappa * r], diffusion=[[sigma]], short_rate=r, time=t)


class HullWhite2F(Shifted):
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

    sde = SDE(
        state=[r, u],
        drift=[phi + u - kappa * r, -alpha * u],
        diffusion=[[sigma, 0], [0, eta]],
        correlation=[[1, rho], [rho, 1]],
        short_rate=r,
        time=t,
    )
