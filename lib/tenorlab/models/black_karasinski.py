"""The Black-Karasinski model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, POSITIVE, REAL, Array
from tenorlab.market.instruments import Options
from tenorlab.models.base import State
from tenorlab.models.fitted import Fitted
from tenorlab.models.one_factor import GridModel
from tenorlab.models.sde import SDE
from tenorlab.models.simulation import Paths
from tenorlab.numerics import grid
from tenorlab.numerics.special import decay_integral

_LONGEST_STEP = 1 / 32


@cache
def _declaration() -> SDE:
    r = sp.Symbol("r", positive=True)
    t, kappa = sp.symbols("t kappa", real=True)
    sigma = sp.Symbol("sigma", nonnegative=True)
    drift = r * (sp.Function("xi")(t) + sigma**2 / 2 - kappa * sp.log(r))
    return SDE(state=[r], drift=[drift], diffusion=[[sigma * r]], short_rate=r, time=t)


@dataclass(frozen=True, kw_only=True)
class BlackKarasinski(GridModel, Fitted):
    r"""The lognormal short rate of Black and Karasinski (1991), fitted to a curve.

    .. math:: d\ln r = (\xi(t) - \kappa \ln r)\,dt + \sigma\,dW

    The curve determines :math:`\xi`. Today's prices need no state; with ``t=``, give `r`. See the
    chapter "Lognormal rates".

    Parameters
    ----------
    curve : Curve
        Today's curve. Its forward rates must be positive.
    kappa : float
        The speed at which the logarithm of the rate reverts. It may be zero or negative.
    sigma : float
        The volatility of that logarithm, so 0.2 is a fifth of the rate. It may be zero.
    tol : float
        The absolute tolerance of prices. A warning says when it cannot be reached.

    Examples
    --------
    >>> import math, tenorlab as tl
    >>> model = tl.BlackKarasinski(tl.Curve.flat(0.05), kappa=0.1, sigma=0.2)
    >>> round(model.price(tl.Swaption(1, 6, math.expm1(0.05), tenor=1)), 9)
    0.012910484
    """

    kappa: float
    sigma: float

    _bounds = {"kappa": REAL, "sigma": NONNEGATIVE}
    _state_bounds = {"r": POSITIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive_forwards()

    @property
    def sde(self) -> SDE:
        return _declaration()

    def median_rate(self, t: Any) -> Any:
        """Return the median of the short rate at time `t`, under the pricing measure."""
        shifts = partial(grid.shifts, self._equation, self.curve._forward_rate, tol=self.tol)
        return _inputs.at_times(lambda times: self._level * np.exp(shifts(times)), t)

    @cached_property
    def _level(self) -> float:
        """A typical rate. The grid's state is the logarithm of r over it, less the fitted shift."""
        return float(self.curve._log_bond(30.0)) / -30

    @cached_property
    def _equation(self) -> grid.Equation:
        kappa, variance, level = self.kappa, self.sigma**2, self._level
        return grid.Equation(
            drift=lambda t, x: -kappa * x,
            variance=lambda t, x: variance,
            rate=lambda t, x: level * np.exp(np.minimum(x, 200)),
            breaks=self.curve.knots.tolist(),
            log_discount=self.curve._log_bond,
        )

    def _values(self) -> list[Any]:
        # The engine fits the integrated form of xi, so nothing ever evaluates xi itself.
        return [self.kappa, self.sigma, None]

    def _default_state(self, t: float) -> Mapping[str, float]:
        return {} if t else {"r": float(self.curve._forward_rate(0.0))}

    def _start(self, state: State) -> Array:
        return np.asarray(np.log(state["r"] / self.curve._forward_rate(0.0)))

    def _rates(self, t: float, maturity: Array, state: State, forward: bool) -> Array:
        if not (t or self._start(state).any()):
            return np.asarray(
                (self.curve.forward_rate if forward else self.curve.zero_rate)(maturity)
            )
        levels, maturity = np.broadcast_arrays(np.log(state["r"] / self._level), maturity)
        arguments = self._equation, self.curve._forward_rate, t, levels.ravel(), maturity.ravel()
        return grid.later_term_structure(*arguments, tol=self.tol, forward=forward).reshape(
            levels.shape
        )

    def _european(self, options: Options, state: State) -> Array:
        return grid.european(self._equation, self._start(state), options, tol=self.tol)

    def _bermudan(self, options: Options, state: State) -> Array:
        x = self._start(state)
        return grid.bermudan(self._equation, x, options, tol=self.tol).reshape(x.shape)

    def _simulate(self, times: Array, paths: int, rng: np.random.Generator, state: State) -> Paths:
        """Take exact steps in the logarithm, and integrate the rate relative to the forward rate.

        That ratio is smooth and is 1 without volatility, when the paths give the curve exactly.
        """
        from scipy.interpolate import CubicSpline

        forward, end = self.curve._forward_rate, max(times[-1], _LONGEST_STEP)
        knots = np.linspace(0, end, int(8 * end) + 8)
        offset = CubicSpline(knots, np.log(self.median_rate(knots) / forward(knots)))
        steps = np.union1d(np.arange(0, end, _LONGEST_STEP), times)
        offsets, drops = offset(steps), -np.diff(self.curve._log_bond(steps))
        rate, discount = np.empty((2, len(times), paths))
        x, integral = self._start(state), np.zeros(paths)
        ratio = np.exp(x)
        for k, t in enumerate(steps):
            if k:
                h = np.asarray(t - steps[k - 1])
                deviation = self.sigma * np.sqrt(decay_integral(2 * self.kappa, h))
                x = np.exp(-self.kappa * h) * x + deviation * rng.standard_normal(paths)
                before, ratio = ratio, np.exp(x + offsets[k])
                integral += drops[k - 1] / 2 * (before + ratio)
            if (due := times == t).any():
                rate[due], discount[due] = forward(t) * ratio, np.exp(-integral)
        return Paths(times, rate.T, discount.T, {"r": rate.T})
