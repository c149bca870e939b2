"""The three-factor model of Balduzzi, Das, Foresi and Sundaram."""

import sympy as sp

from tenorlab.core import SDE, FactorModel

r, theta = sp.symbols("r theta", real=True)
kappa, lam, alpha, beta, a, rho = sp.symbols("kappa lam alpha beta a rho", real=True)
v, gamma, b, sigma = sp.symbols("v gamma b sigma", nonnegative=True)


class BDFS(FactorModel):
    r"""A short rate with a random mean and a random variance: the state is `r`, `theta`, `v` >= 0.

    .. math::
        dr &= (\theta - \kappa r - \lambda v)\,dt + \sqrt{v}\,dW_1 \\
        d\theta &= (\beta - \alpha\theta)\,dt + \gamma\,dW_2 \\
        dv &= (b - a v)\,dt + \sigma\sqrt{v}\,dW_3, \qquad dW_1\,dW_3 = \rho\,dt

    This is the model of Balduzzi, Das, Foresi and Sundaram (1996) as Hyll's fourth essay writes
    it; see the chapter "Random mean, random variance". With ``gamma=0`` and the state
    ``theta=beta/alpha`` the mean stays put, which is the model of Fong and Vasicek (1991).

    If `sigma` is large for the speeds of reversion, the bond price becomes infinite at a finite
    maturity. From there on it is `inf`, with a warning, and `long_rate` is `-inf`.

    Parameters
    ----------
    kappa, alpha, a : float
        The speeds of mean reversion of `r`, `theta` and `v`. They may be zero, negative or equal.
    lam : float
        How far a unit of variance lowers the drift of the rate: the price of its risk.
    beta, b : float
        The drifts of `theta` and of `v` at zero; `b` is zero or more.
    gamma, sigma : float
        The volatilities of `theta` and of `v`, zero or more.
    rho : float
        The correlation of the shocks to `r` and to `v`.

    Examples
    --------
    >>> import tenorlab as tl
    >>> model = tl.BDFS(
    ...     kappa=0.25, lam=-0.1, alpha=0.76, beta=0.023, gamma=0.005,
    ...     a=0.29, b=0.0002, sigma=0.003, rho=-0.12,
    ... )
    >>> round(model.bond(10, r=0.1, theta=0.02, v=0.0008), 3), round(model.long_rate, 4)
    (0.347, 0.1154)
    """

    kappa: float
    lam: float
    alpha: float
    beta: float
    gamma: float
    a: float
    b: float
    sigma: float
    rho: float

    sde = SDE(
        state=[r, theta, v],
        drift=[theta - kappa * r - lam * v, beta - alpha * theta, b - a * v],
        diffusion=[[sp.sqrt(v), 0, 0], [0, gamma, 0], [0, 0, sigma * sp.sqrt(v)]],
        correlation=[[1, 0, rho], [0, 1, 0], [rho, 0, 1]],
        short_rate=r,
    )
