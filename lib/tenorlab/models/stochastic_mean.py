"""Two-factor models in which the short rate reverts to a level that is itself random."""

import sympy as sp

from tenorlab.core import SDE, FactorModel

kappa, alpha, rho = sp.symbols("kappa alpha rho", real=True)
sigma, eta = sp.symbols("sigma eta", nonnegative=True)
r, theta, beta = sp.symbols("r theta beta", nonnegative=True)


class StochasticMeanCIR(FactorModel):
    r"""A square-root short rate with a square-root mean, with the state `r` >= 0 and `theta` >= 0.

    .. math::
        dr &= (\theta - \kappa r)\,dt + \sigma\sqrt{r}\,dW_1 \\
        d\theta &= (\beta - \alpha\theta)\,dt + \eta\sqrt{\theta}\,dW_2

    The Wiener processes are independent, and the Feller conditions need not hold. The factor
    `theta` is a drift: the rate reverts to theta/kappa. This is the model of Hyll's third essay;
    see the chapter "A short rate with a moving mean".

    Parameters
    ----------
    kappa, alpha : float
        The speeds of mean reversion of `r` and of `theta`. They may be zero, negative or equal.
    sigma, eta : float
        The volatilities of `r` and of `theta`, zero or more.
    beta : float
        The drift of `theta` at zero, zero or more: `theta` reverts to beta/alpha.

    Examples
    --------
    >>> import tenorlab as tl
    >>> model = tl.StochasticMeanCIR(kappa=0.25, sigma=0.15, alpha=0.76, beta=0.023, eta=0.035)
    >>> round(model.zero_rate(1, r=0.1, theta=0.025), 10), round(model.long_rate, 4)
    (0.1002107796, 0.1044)
    """

    kappa: float
    sigma: float
    alpha: float
    beta: float
    eta: float

    sde = SDE(
        state=[r, theta],
        drift=[theta - kappa * r, beta - alpha * theta],
        diffusion=[[sigma * sp.sqrt(r), 0], [0, eta * sp.sqrt(theta)]],
        short_rate=r,
    )


r, theta, beta = sp.symbols("r theta beta", real=True)


class StochasticMeanGaussian(FactorModel):
    r"""A Gaussian short rate with a Gaussian mean, with the state `r` and `theta`.

    .. math::
        dr &= (\theta - \kappa r)\,dt + \sigma\,dW_1 \\
        d\theta &= (\beta - \alpha\theta)\,dt + \eta\,dW_2 \\
        dW_1\,dW_2 &= \rho\,dt

    The factor `theta` is a drift: the rate reverts to theta/kappa. This is the model of section 6
    of Hyll's third essay; see the chapter "A short rate with a moving mean".

    Parameters
    ----------
    kappa, alpha : float
        The speeds of mean reversion of `r` and of `theta`. They may be zero, negative or equal.
    sigma, eta : float
        The volatilities of `r` and of `theta`, zero or more.
    beta : float
        The drift of `theta` at zero: `theta` reverts to beta/alpha.
    rho : float
        The correlation of the two Wiener processes.

    Examples
    --------
    >>> import tenorlab as tl
    >>> model = tl.StochasticMeanGaussian(
    ...     kappa=0.25, sigma=0.046, alpha=0.76, beta=0.023, eta=0.005, rho=-0.12
    ... )
    >>> round(model.long_rate, 4)
    0.1044
    """

    kappa: float
    sigma: float
    alpha: float
    beta: float
    eta: float
    rho: float

    sde = SDE(
        state=[r, theta],
        drift=[theta - kappa * r, beta - alpha * theta],
        diffusion=[[sigma, 0], [0, eta]],
        correlation=[[1, rho], [rho, 1]],
        short_rate=r,
    )
