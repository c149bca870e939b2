"""The Cox-Ingersoll-Ross model with a drift that fits a curve."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy as sp

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, REAL, Array, at_times
from tenorlab.market.curve import Curve
from tenorlab.models.base import State
from tenorlab.models.cir import CIR
from tenorlab.models.fitted_square_root import NO_VOLATILITY, FittedSquareRoot, horizon
from tenorlab.models.jamshidian import JamshidianCIR
from tenorlab.models.sde import SDE
from tenorlab.numerics import volterra

_CHECKED = 100.0  # years: how far the sign of the drift is followed for a bond price


@cache
def _declaration() -> SDE:
    r, sigma = sp.symbols("r sigma", nonnegative=True)
    t, kappa = sp.symbols("t kappa", real=True)
    drift = sp.Function("phi")(t) - kappa * r
    return SDE(state=[r], drift=[drift], diffusion=[[sigma * sp.sqrt(r)]], short_rate=r, time=t)


@dataclass(frozen=True, kw_only=True)
class ExtendedCIR(FittedSquareRoot):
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

    _bounds = {"kappa": REAL, "sigma": NONNEGATIVE}

    @staticmethod
    def jamshidian(curve: Curve, *, sigma: float, delta: float, tol: float = 1e-8) -> JamshidianCIR:
        """Return the tractable case, which keeps phi at `delta * sigma**2` and fits kappa(t).

        It fits any positive curve, and its European options are in closed form.
        """
        return JamshidianCIR(curve, sigma=sigma, delta=delta, tol=tol)

    @property
    def sde(self) -> SDE:
        return _declaration()

    @property
    def lifetime(self) -> float:
        """The time at which `phi` turns negative, or inf if it does not within a century."""
        return self._lifetime(_CHECKED)

    def phi(self, t: Any) -> Any:
        """Return the function of time in `sde` that makes the model fit the curve."""
        return at_times(lambda times: self._fit(times.max())[0](times), t)

    def _values(self) -> list[Any]:
        return [self.kappa, self.phi, self.sigma]

    @cached_property
    def _cir(self) -> CIR:
        return CIR(kappa=self.kappa, theta=0.0, sigma=self.sigma)

    def _loading(self, tau: Array) -> Array:
        return self._cir._loading(tau)[0]

    def _slope(self, tau: Array) -> Array:
        return self._cir._loading(tau)[1]

    def _fit(self, time: float) -> tuple[Any, float]:
        """Return phi to beyond `time`, and when on that range it turns negative."""
        end, fits = horizon(time), vars(self).setdefault("_fits", {})
        if end not in fits:
            speed, r0 = math.hypot(self.kappa, math.sqrt(2) * self.sigma), self.curve._short_rate
            phi = volterra.solve(
                self._slope,
                lambda T: self.curve._forward_rate(T) - r0 * self._slope(T),
                end,
                knots=self._kinks,
                longest=4 / max(speed, 1.0),
                memory=40 / speed if self.kappa > 0 else math.inf,
            )
            fits[end] = phi, _first_negative(phi) if self.sigma >= NO_VOLATILITY else math.inf
        return fits[end]

    def _lifetime(self, until: float) -> float:
        """Return the lifetime if it is before `until`, and otherwise inf."""
        # With a negative kappa phi can grow without bound, so stop soon after it has failed.
        time = 1.0
        while (end := self._fit(time)[1]) == math.inf and horizon(time) < until:
            time = min(4 * time, until)
        return end if end < until else math.inf

    def _fault(self, end: float) -> str:
        return (
            f"with kappa={self.kappa!r} and sigma={self.sigma!r} the drift that fits the curve "
            f"turns negative at r=0 from maturity {end:.6g}, and then no process has these "
            "dynamics. Raise kappa, or use ExtendedCIR.jamshidian or CIRPlusPlus"
        )

    def _require_process(self, until: float, name: str) -> None:
        if (end := self._lifetime(until)) < math.inf:
            raise ValueError(f"{name}={until:g} is too late: {self._fault(end)}")

    def _check_state(self, t: float, state: State) -> None:
        if t:
            self._require_process(t, "t")

    def _drift(self, t: float) -> tuple[Any, Any]:
        return max(float(self._fit(t)[0](t)), 0.0), self.kappa

    def _loadings(self, t: float, maturity: Array, slopes: bool = False) -> tuple[Array, Array]:
        """Use the fit to replace the integral of phi B from t to maturity by that from 0 to t."""
        if (end := self._lifetime(min(float(maturity.max()), _CHECKED))) < math.inf:
            _inputs.warn(f"longer bonds are not expectations: {self._fault(end)}")
        kernel = self._slope if slopes else self._loading
        dates = np.append(maturity, t)
        today = self.curve._forward_rate(dates) if slopes else -self.curve._log_bond(dates)
        level = today - self.curve._short_rate * kernel(dates)
        if t:
            level -= volterra.convolve(kernel, self._fit(t)[0], 0.0, t, dates)
        level = level[:-1] if slopes else level[:-1] - level[-1]
        return level.reshape(maturity.shape), kernel(maturity - t)


def _first_negative(phi: Any) -> float:
    """Return the start of the first stretch on which phi is negative by more than its error."""
    roots = phi.roots(discontinuity=True, extrapolate=False)
    cuts = np.unique(np.concatenate([phi.x[[0, -1]], roots[~np.isnan(roots)]]))
    starts = cuts[:-1][np.diff(phi.antiderivative()(cuts)) < -1e-11]
    return float(starts[0]) if starts.size else math.inf
