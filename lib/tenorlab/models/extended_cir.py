"""The Cox-Ingersoll-Ross model with a drift that fits a curve."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from tenorlab.core import SDE, Numerical, Shifted
from tenorlab.market.curve import Curve
from tenorlab.methods.special.fitted_square_root import FittedLevel
from tenorlab.models.jamshidian import JamshidianCIR

r, sigma = sp.symbols("r sigma", nonnegative=True)
t, kappa = sp.symbols("t kappa", real=True)
phi = sp.Function("phi")(t)


@dataclass(frozen=True, kw_only=True)
class ExtendedCIR(Numerical, Shifted):
    r"""The extended Cox-Ingersoll-Ross model of Hull and White (1990), fitted to a curve.

    .. math::
        dr &= (\varphi(t) - \kappa r)\,dt + \sigma\sqrt{r}\,dW \\
        \int_0^T \varphi(s) B'(T - s)\,ds &= f(0, T) - B'(T)\,r_0

    B is the loading of the CIR model, and the second line is equation (60) of Hyll's first essay.
    Where the forward curve falls steeply its solution is negative, and from that time,
    `lifetime`, no process has these dynamics. A bond that matures later is then priced by the
    formula, with a warning. A later expiry, `t` or simulation is refused. A larger `kappa` may
    help, and `ExtendedCIR.jamshidian` and `CIRPlusPlus` fit such curves.

    A future price takes `t` and the state `r`. See the chapter "Fitting today's curve".

    Parameters
    ----------
    curve : Curve
        Today's curve. Its forward rates must be positive and continuous.
    kappa : float
        The speed of mean reversion. It may be zero or negative.
    sigma : float
        The volatility, zero or more. The Feller condition need not hold.
    tol : float
        The absolute tolerance of option prices. A warning says when it cannot be reached.

    Examples
    --------
    >>> import tenorlab as tl
    >>> cir = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1)
    >>> curve = tl.Curve.from_forward(lambda T: cir.forward_rate(T, r=0.03))
    >>> tl.ExtendedCIR(curve, kappa=0.3, sigma=0.1).phi([0, 5, 20]).round(9)
    array([0.015, 0.015, 0.015])
    """

    kappa: float
    sigma: float

    sde = SDE(
        state=[r], drift=[phi - kappa * r], diffusion=[[sigma * sp.sqrt(r)]], short_rate=r, time=t
    )

    _positive = True

    @cached_property
    def _method(self) -> FittedLevel:
        return FittedLevel(self.curve, self.kappa, self.sigma, self.tol)

    @staticmethod
    def jamshidian(curve: Curve, *, sigma: float, delta: float, tol: float = 1e-8) -> JamshidianCIR:
        """Return the tractable case, which keeps phi at `delta * sigma**2` and fits kappa(t).

        It fits any positive curve, and its European options are in closed form.
        """
        return JamshidianCIR(curve, sigma=sigma, delta=delta, tol=tol)

    @property
    def lifetime(self) -> float:
        """The time at which `phi` turns negative, or inf if it does not within a century."""
        return self._method.lifetime()
