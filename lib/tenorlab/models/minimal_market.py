"""The minimal market model: a stock index as numeraire, and prices under the real-world measure."""

from functools import cache, cached_property
from typing import NamedTuple

import sympy as sp

from tenorlab._inputs import NONNEGATIVE
from tenorlab.core import SDE, Model
from tenorlab.methods.special.index import Index

s, theta0 = sp.symbols("s theta0", positive=True)
eta, t = sp.symbols("eta t", real=True)
alpha = theta0**2 * sp.exp(eta * t)


class Derivation(NamedTuple):
    """The steps from the law of the index to its bond price and forward rate, in sympy.

    The symbols are s, the index at time t; y, the index at maturity T; the parameters; and c,
    which stands for `clock`.
    """

    clock: sp.Expr
    density: sp.Expr
    bond: sp.Expr
    forward: sp.Expr


class MinimalMarket(Model):
    r"""Platen's minimal market model, in a world whose short rate is zero.

    .. math:: ds = \alpha_t\,dt + \sqrt{\alpha_t s}\,dW, \qquad \alpha_t = \theta_0^2 e^{\eta t}

    The state `s` is the discounted stock index over its value today, so today it is 1 and may be
    left out. A payoff H at time T has the fair price E[H / s(T)], under the real-world measure.
    Because 1/s is a strict local martingale, the bond is worth less than 1:

    .. math:: M(t, T) = 1 - \exp\left(-\frac{2 \eta s}{\alpha_T - \alpha_t}\right)

    `bond` is this M, and `forward_rate` is the m of Miller and Platen (2004). `sde` and `simulate`
    are real-world, and the simulation is exact. Its `discount` is the deflator 1/s, whose mean is
    the bond price and whose variance is infinite. To price an option on paths, use `price` with
    `paths`, which draws them with bounded weights. See the chapter on shadow rates and fair
    pricing.

    Parameters
    ----------
    eta : float
        The net growth rate of the index. It may be zero or negative.
    theta0 : float
        Today's volatility of the index, which is also the market price of risk; zero or more.

    Examples
    --------
    >>> import tenorlab as tl
    >>> tl.MinimalMarket(eta=0.05, theta0=0.2).bond([1, 10, 30]).round(6)
    array([1.      , 0.9788  , 0.512294])
    """

    eta: float
    theta0: float

    sde = SDE(state=[s], drift=[alpha], diffusion=[[sp.sqrt(alpha * s)]], short_rate=0, time=t)
    _limits = {"theta0": NONNEGATIVE}

    @cached_property
    def _method(self) -> Index:
        return Index(self.eta, self.theta0)

    @staticmethod
    @cache
    def derivation() -> Derivation:
        """Derive M and m from the density of the squared Bessel process, in sympy.

        Returns
        -------
        Derivation
            `.clock`, the time c on which s is a squared Bessel process; `.density`, that of its
            value y at maturity; `.bond`, the mean of s/y; and `.forward`.

        Examples
        --------
        >>> import tenorlab as tl
        >>> tl.MinimalMarket.derivation().bond
        1 - exp(-s/(2*c))
        """
        sde = MinimalMarket.sde
        (s,), t, speed = sde.state, sde.time, sde.covariance[0, 0] / (4 * sde.state[0])
        y, c, maturity = sp.symbols("y c T", positive=True)
        k = sp.Symbol("k", integer=True, nonnegative=True)
        clock = sp.integrate(speed, (t, t, maturity), conds="none")
        # The squared Bessel density of dimension four, with its Bessel function as a power series.
        term = s**k * y ** (k + 1) * sp.exp(-(s + y) / (2 * c))
        term /= (2 * c) ** (2 * k + 2) * sp.factorial(k) * sp.factorial(k + 1)
        mean = sp.integrate(sp.expand(term * s / y), (y, 0, sp.oo))
        bond = sp.expand(sp.summation(sp.gammasimp(sp.powsimp(mean)), (k, 0, sp.oo)))
        forward = sp.factor(-bond.diff(c) / bond) * speed.subs(t, maturity)
        return Derivation(clock, sp.Sum(term, (k, 0, sp.oo)), bond, forward)
