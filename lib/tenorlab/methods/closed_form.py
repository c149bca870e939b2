"""One affine factor with constant coefficients: the models of Vasicek and of CIR, in any guise."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Options, chunks
from tenorlab.methods.affine.options import Affine
from tenorlab.methods.base import Method, QuickBond, State, Values, seen_from
from tenorlab.numerics import GaussianRate, SquareRootRate, decay_integral
from tenorlab.numerics.chi_square import chi_square_options
from tenorlab.numerics.gaussian_bermudan import gaussian_bermudan
from tenorlab.numerics.gaussian_options import gaussian_options
from tenorlab.symbolic import Dynamics, lambdify, once, structure_of

_BLOCK = 8192  # the temporaries of a block stay in the cache, which halves the time of a long array
# A drift a + b r with a tiny b has a huge level of reversion, whose terms cancel in the formulas.
_HIGHEST_LEVEL = 100


Line = tuple[float, float, float]  # the weight, the offset and the least of a `ClosedForm`


def closed_form(sde: Dynamics, values: Values, tol: float) -> "ClosedForm | None":
    """Return the closed form of the model at these values, if it has one."""
    if (numbers := _scalar(sde)) is None:
        return None
    try:
        kappa, theta, level, slope, weight, offset = map(float, numbers(*values))
        if abs(weight * slope) <= 1e-200:
            sigma = abs(weight) * math.sqrt(level)
            rate: Any = GaussianRate(kappa, weight * theta + offset, sigma)
            method: ClosedForm = Vasicek(sde, values, tol, rate, (weight, offset, 0.0))
        else:
            floor, sigma = -level / slope, math.sqrt(weight * slope)
            rate = SquareRootRate(kappa, weight * (theta - floor), sigma)
            least = weight * floor + offset
            method = SquareRoot(sde, values, tol, rate, (weight, -weight * floor, least))
    except (ArithmeticError, ValueError, TypeError):  # no level, or a root that is not real
        return None
    if slope:
        method.domain = (-level / slope, math.inf) if slope > 0 else (-math.inf, -level / slope)
    return method if abs(rate.theta) <= _HIGHEST_LEVEL and weight else None


@once
def _scalar(sde: Dynamics) -> Any:
    scalar = structure_of(sde).scalar
    return scalar and lambdify(sde.parameters, list(scalar), ["math", "scipy"])


class ClosedForm(Affine):
    """The short rate is `least` + y, where y = weight x + offset follows the dynamics `rate`."""

    domain = -math.inf, math.inf  # where the variance is not negative

    def __init__(self, sde: Dynamics, values: Values, tol: float, rate: Any, line: Line) -> None:
        super().__init__(sde, values, tol)
        self.rate, (self.weight, self.offset, self.least) = rate, line
        self._plain = line == (1, 0, 0)

    def y(self, state: State) -> Array:
        (x,) = state.values()
        return x if self._plain else self.weight * x + self.offset

    def formula(self, t: float, maturity: Any, x: Any) -> Any:
        """Return the log price, for floats and arrays alike."""
        tau = maturity - t if t else maturity
        if self._plain:
            return self.rate.log_bond(tau, x)
        return self.rate.log_bond(tau, self.weight * x + self.offset) - self.least * tau

    def scalar(self) -> QuickBond | None:
        return (*self.domain, self.formula) if self.rate.kappa >= 0 else None  # none overflows

    def log_bond(self, t: float, maturity: Array, state: State) -> Array:
        return _in_blocks(partial(self.formula, t), maturity, *state.values())

    def bond(self, t: float, maturity: Array, state: State) -> Array:
        return _in_blocks(lambda T, x: np.exp(self.formula(t, T, x)), maturity, *state.values())

    rates = Method.rates

    def forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        return self.rate.forward_rate(maturity - t, self.y(state)) + self.least

    def long_rate(self) -> float:
        limit = self.rate.long_rate()
        return super().long_rate() if limit is None else limit + self.least


def _in_blocks(function: Callable[[Array, Array], Array], first: Array, second: Array) -> Array:
    size = max(first.size, second.size)
    if size <= _BLOCK or not (first.shape == second.shape or 0 in (first.ndim, second.ndim)):
        return function(first, second)
    out = np.empty(size)
    flat = [x.ravel() if x.ndim else x[()] for x in (first, second)]
    for part in chunks(size, _BLOCK):
        out[part] = function(*(x[part] if x.ndim else x for x in flat))
    return out.reshape(first.shape or second.shape)


class Vasicek(ClosedForm):
    name, reason = "Vasicek's closed form", "there is one Gaussian factor"

    def european(self, t: float, options: Options, state: State) -> Array:
        return self.black(t, options, *self.present_values(t, options, state))

    def black(self, t: float, options: Options, values: Array, strikes: Array) -> Array:
        """Price options from present values, which may be those of a shifted model."""
        expiry = options.expiry[:, None]
        deviation = np.sqrt(self.rate.variance(expiry - t if t else expiry))
        loadings = deviation * decay_integral(self.rate.kappa, options.times - expiry)
        return gaussian_options(values, strikes, loadings[..., None], options.sign)

    def bermudan(self, t: float, options: Options, state: State) -> Array:
        rate, r = self.rate, self.y(state)
        expiry, times, amounts, strike, sign = seen_from(t, options)
        dates, last = np.column_stack([times, expiry]), times.max()
        with np.errstate(all="ignore"):
            bonds = np.exp(rate.log_bond(dates, r.mean()))
            slopes = np.exp(-rate.kappa * dates) * decay_integral(rate.kappa, last - dates)
            variances = rate.sigma**2 * decay_integral(-2 * rate.kappa, expiry)
            payments = sign * np.column_stack([amounts, -strike]) * bonds
            duration = decay_integral(rate.kappa, last)
        prices = gaussian_bermudan(payments, slopes, variances, r - r.mean(), duration)
        # With almost no volatility, or dates very close together, the grid does better.
        return super().bermudan(t, options, state) if prices is None else prices


class SquareRoot(ClosedForm):
    name, reason = "The closed form of Cox, Ingersoll and Ross", "there is one square-root factor"

    def european(self, t: float, options: Options, state: State) -> Array:
        rate, expiry = self.rate, options.expiry[:, None]
        if rate.kappa * rate.theta < 0:
            raise ValueError(
                f"kappa={rate.kappa!r} and theta={rate.theta!r} must not differ in sign for an "
                "option price, since no process has these dynamics"
            )
        tau = options.times - expiry
        at_zero = options.amounts * np.exp(rate.log_bond(tau, 0.0) - self.least * tau)
        loading, slope = rate.loading(expiry - t)
        start = np.maximum(self.y(state), 0)[..., None]
        law = rate.sigma**2 * loading / 4, rate.kappa * rate.theta * loading, start * slope
        payoff = at_zero, options.strike, rate.loading(tau)[0], options.sign
        return chi_square_options(*payoff, law, *self.present_values(t, options, state))
