"""The square-root model whose level is fitted to a curve, by an integral equation."""

import math
from typing import Any

import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import Array
from tenorlab.market.curve import Curve
from tenorlab.methods.base import State
from tenorlab.methods.special.fitted_square_root import NO_VOLATILITY, FittedSquareRoot, horizon
from tenorlab.numerics import volterra
from tenorlab.numerics.formulas import square_root_rate

_CHECKED = 100.0  # years: how far the sign of the drift is followed for a bond price


class FittedLevel(FittedSquareRoot):
    description = "Collocation of a Volterra equation, because no shift of the rate fits the curve"

    def __init__(self, curve: Curve, kappa: float, sigma: float, tol: float) -> None:
        super().__init__(curve, sigma, tol)
        self.kappa, loading = kappa, square_root_rate(kappa, 0.0, sigma).loading
        self._loading, self._slope = (lambda tau: loading(tau)[0]), (lambda tau: loading(tau)[1])

    def phi(self, times: Array) -> Array:
        return self._fit(times.max())[0](times)

    def _fit(self, time: float) -> tuple[Any, float]:
        """Return phi to beyond `time`, and when on that range it turns negative."""
        end, fits = horizon(time), self._fits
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

    def lifetime(self, until: float = _CHECKED) -> float:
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
        if (end := self.lifetime(until)) < math.inf:
            raise ValueError(f"{name}={until:g} is too late: {self._fault(end)}")

    def check_state(self, t: float, state: State) -> None:
        if t:
            self._require_process(t, "t")

    def drift(self, t: float) -> tuple[Any, Any]:
        return max(float(self._fit(t)[0](t)), 0.0), self.kappa

    def _loadings(self, t: float, maturity: Array, slopes: bool = False) -> tuple[Array, Array]:
        """Use the fit to replace the integral of phi B from t to maturity by that from 0 to t."""
        if (end := self.lifetime(min(float(maturity.max()), _CHECKED))) < math.inf:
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
