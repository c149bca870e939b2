"""The two-factor models of Miller and Platen for low interest rates."""

import dataclasses
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np
import sympy as sp

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, REAL, Array
from tenorlab.market.instruments import Options
from tenorlab.models.base import State
from tenorlab.models.cir_plus_plus import CIRPlusPlus
from tenorlab.models.fair import TODAY, FairModel, with_index
from tenorlab.models.minimal_market import MinimalMarket
from tenorlab.models.sde import SDE
from tenorlab.models.simulation import Paths
from tenorlab.numerics import grid
from tenorlab.numerics.special import decay_integral

_LONGEST_STEP = 1 / 32


@cache
def _declaration() -> SDE:
    x, kappa, t = sp.symbols("x kappa t", real=True)
    sigma = sp.Symbol("sigma", nonnegative=True)
    rate = sp.Max(x + sp.Function("phi")(t), 0)
    return SDE(state=[x], drift=[-kappa * x], diffusion=[[sigma]], short_rate=rate, time=t)


@dataclass(frozen=True, kw_only=True)
class MillerPlaten(FairModel):
    r"""A truncated Gaussian short rate and a stock index (Miller and Platen, 2004).

    .. math::

        r &= \max(x + \varphi(t), 0), \qquad dx = -\kappa x\,dt + \sigma\,dW_1 \\
        ds &= \alpha_t\,dt + \sqrt{\alpha_t s}\,dW_2, \qquad \alpha_t = \theta_0^2 e^{\eta t}

    The index `s` is that of `MinimalMarket`, and prices are fair: real-world means of a payoff
    times the deflator exp(-integral of r)/s. The shift `phi` fits the curve up to the maturity
    `horizon`, and a request beyond it is refused. Today x = 0 and s = 1; with ``t=``, give both.
    `sde` and `simulate` are real-world, and a path's `discount` is the deflator. See the chapter
    on shadow rates and fair pricing.

    Parameters
    ----------
    curve : Curve
        Today's curve. It is fitted for as long as its forward rate exceeds the index's.
    kappa : float
        The speed of mean reversion of the shadow rate. It may be zero or negative.
    sigma : float
        The volatility of the shadow rate, zero or more.
    eta : float
        The net growth rate of the index.
    theta0 : float or None
        Today's volatility of the index. With None there is no index, and no state `s`.
    tol : float
        The absolute tolerance of prices. A warning says when it cannot be reached.

    Examples
    --------
    >>> import tenorlab as tl
    >>> curve = tl.Curve.flat(0.01)
    >>> model = tl.MillerPlaten(curve, kappa=0.125, sigma=0.013, eta=0.015, theta0=0.15)
    >>> round(model.price(tl.Cap(5, 0.01)), 6), round(model.horizon, 1)
    (0.019176, 29.3)
    """

    kappa: float
    sigma: float

    _bounds = {"kappa": REAL, "sigma": NONNEGATIVE, **MinimalMarket._bounds}

    @property
    def sde(self) -> SDE:
        return _declaration() if self.theta0 is None else with_index(_declaration())

    @cached_property
    def _equation(self) -> grid.Equation:
        kappa, variance = self.kappa, self.sigma**2
        return grid.Equation(
            drift=lambda t, x: -kappa * x,
            variance=lambda t, x: variance,
            floor=0.0,
            breaks=self.curve.knots.tolist(),
            log_discount=self._fitted_log_bond,
        )

    def _phi(self, t: Array) -> Array:
        return grid.shifts(self._equation, self._fitted_forward, t, tol=self.tol)

    def _rate_curve(self, t: float, maturity: Array, x: Array, forward: bool) -> Array:
        x, maturity = np.broadcast_arrays(x, maturity)
        arguments = self._equation, self._fitted_forward, t, x.ravel(), maturity.ravel()
        rates = grid.later_term_structure(*arguments, tol=self.tol, forward=forward, shifted=False)
        return rates.reshape(x.shape)

    def _european(self, options: Options, state: State) -> Array:
        self._require_fit(options.times)
        if not self.theta0:
            return grid.european(self._equation, state["x"], options, tol=self.tol)
        x, s, _ = np.broadcast_arrays(state["x"], state["s"], options.expiry)
        starts, start = np.unique(x, return_inverse=True)
        expiries, group = np.unique(options.expiry, return_inverse=True)
        # The caplets of one strike are added up to a cap, so their sum must meet the tolerance too.
        terms = [
            x,
            s,
            options.amounts[:, -1],
            options.strike,
            options.times[:, -1] - options.expiry,
        ]
        strip = np.unique(np.round(terms, 10), axis=1, return_inverse=True)[1].ravel()
        repeats = np.bincount(strip * len(expiries) + group)[strip * len(expiries) + group]
        share = self.tol / (4 + len(expiries))

        def evaluate(lattice: grid.Lattice) -> Array:
            prices = np.empty(len(x))
            for k, expiry in enumerate(expiries):
                rows = np.flatnonzero(group == k)
                own = options.take(rows)
                times = np.unique(own.times)
                weights = lattice.today(expiry, np.eye(len(lattice.x)))[start[rows]]
                given = partial(_on_lattice, lattice, times, lattice.bonds(expiry, times), weights)
                prices[rows] = self._index._fair_options(own, s[rows], given, share)
            return np.append(prices, np.bincount(strip, prices / repeats))

        dates = np.append(expiries, options.times)
        solution = grid.solve(self._equation, starts, dates, evaluate, tol=self.tol)
        return np.maximum(solution.value[: len(x)], 0)

    def _rate_bermudan(self, options: Options, x: Array) -> Array:
        return grid.bermudan(self._equation, x, options, tol=self.tol).reshape(x.shape)

    @property
    def _rough(self) -> Self:
        """A quicker copy, whose errors are still far below what a simulation can see."""
        return self.replace(tol=max(self.tol, 1e-6))

    def _on_paths(self, run: Paths, k: int, maturities: Array) -> tuple[Array, Array]:
        return FairModel._on_paths(self._rough, run, k, maturities)

    def _rate_paths(self, times: Array, rng: np.random.Generator, x: Array) -> Paths:
        """Take exact steps in x, and integrate the rate's excess over its forward value.

        The excess has a mean near zero and vanishes without volatility, when paths give the curve.
        """
        steps = np.union1d(np.arange(0, times[-1], _LONGEST_STEP), np.append(0, times))
        shifts = self._rough.phi(steps)
        forwards, logs = self._fitted_forward(steps), self._fitted_log_bond(steps)
        factor, rate, discount = np.empty((3, len(times), len(x)))
        excess = integral = np.zeros(len(x))
        for k, (t, h) in enumerate(zip(steps, np.diff(steps, prepend=0), strict=True)):
            deviation = self.sigma * np.sqrt(decay_integral(2 * self.kappa, h))
            x = np.exp(-self.kappa * h) * x + deviation * rng.standard_normal(len(x))
            r = np.maximum(x + shifts[k], 0)
            before, excess = excess, r - forwards[k]
            integral = integral + h / 2 * (before + excess)
            if (due := times == t).any():
                factor[due], rate[due], discount[due] = x, r, np.exp(logs[k] - integral)
        return Paths(times, rate.T, discount.T, {"x": factor.T})


def _on_lattice(
    lattice: grid.Lattice, times: Array, bonds: Array, weights: Array, options: Options, rows: Any
) -> Array:
    """Price options of one expiry, from the bonds there and each row's state prices."""
    flows = np.zeros((len(times), len(rows)))
    np.add.at(
        flows, (times.searchsorted(options.times), np.arange(len(rows))[:, None]), options.amounts
    )
    payoffs = lattice.mesh.positive(options.sign * (bonds @ flows - options.strike))
    return np.einsum("ij,ji->i", weights[rows], payoffs)


@dataclass(frozen=True, kw_only=True)
class MillerPlatenCIR(FairModel):
    r"""A shifted square-root short rate and a stock index (Miller and Platen, 2004).

    .. math::

        r &= x + \varphi(t), \qquad dx = \kappa(\theta - x)\,dt + \sigma\sqrt{x}\,dW_1 \\
        ds &= \alpha_t\,dt + \sqrt{\alpha_t s}\,dW_2, \qquad \alpha_t = \theta_0^2 e^{\eta t}

    This is `MillerPlaten` with the short rate of `CIRPlusPlus`, which is not truncated. It is
    strictly positive only if the shift is, or is zero and the Feller condition holds. Prices are
    right regardless, but the model warns: when it is built, if that condition fails or the shift
    is negative within a year; otherwise when a result depends on a negative shift. See the chapter
    on shadow rates and fair pricing.

    Parameters
    ----------
    curve : Curve
        Today's curve. It is fitted for as long as its forward rate exceeds the index's.
    kappa, theta, sigma : float
        As in `CIR`.
    x0 : float
        Today's value of x, zero or more.
    eta, theta0, tol
        As in `MillerPlaten`.

    Examples
    --------
    >>> import tenorlab as tl
    >>> model = tl.MillerPlatenCIR(
    ...     tl.Curve.flat(0.04), kappa=0.3, theta=0.02, sigma=0.06, x0=0.01, eta=0.015, theta0=0.15
    ... )
    >>> round(model.phi(0), 12), round(model.price(tl.Cap(10, 0.04)), 6)
    (0.03, 0.02606)
    """

    kappa: float
    theta: float
    sigma: float
    x0: float

    _bounds = {**CIRPlusPlus._bounds, **MinimalMarket._bounds}
    _x_bounds = NONNEGATIVE

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._negative_from < 1:
            self._warn_of_shift()
        if (inflow := 2 * self.kappa * self.theta) < self.sigma**2 * (1 - 1e-14):
            _inputs.warn(
                f"the Feller condition fails: 2 kappa theta = {inflow:.6g} is below sigma**2 = "
                f"{self.sigma**2:.6g}, so x can reach zero. Prices allow for that",
                UserWarning,
            )

    @property
    def sde(self) -> SDE:
        return self._plain.sde if self.theta0 is None else with_index(self._plain.sde)

    @property
    def _start(self) -> float:
        return self.x0

    @cached_property
    def _plain(self) -> CIRPlusPlus:
        """The model fitted without the index. Its shift is too high by m, which only rescales."""
        return CIRPlusPlus(
            self.curve, kappa=self.kappa, theta=self.theta, sigma=self.sigma, x0=self.x0
        )

    @cached_property
    def _negative_from(self) -> float:
        return self._first_fault(lambda t: self._phi(t) < -1e-15)

    def _warn_of_shift(self) -> None:
        _inputs.warn(
            f"the shift phi is negative from t={round(self._negative_from, 6):.4g}, so the short "
            "rate can be. Lower x0 or theta, or use MillerPlaten, whose rate is never negative",
            UserWarning,
        )

    def _use_until(self, maturity: Array) -> None:
        self._require_fit(maturity)
        if 1 <= self._negative_from < maturity.max():
            self._warn_of_shift()

    def _phi(self, t: Array) -> Array:
        return self._plain._shift(t) - self._index._forward_rate(0.0, t, TODAY)

    def _rate_curve(self, t: float, maturity: Array, x: Array, forward: bool) -> Array:
        self._use_until(maturity)
        m = self._index._forward_rate(0.0, maturity, TODAY)
        if forward:
            return self._plain._forward_rate(t, maturity, {"x": x}) - m
        tau = maturity - t
        early, late = (self._index._log_bond(0.0, np.asarray(end), TODAY) for end in (t, maturity))
        mean = np.where(tau > 1e-7, (early - late) / np.maximum(tau, 1e-7), m)
        return self._plain._zero_rate(t, maturity, {"x": x}) - mean

    def _european(self, options: Options, state: State) -> Array:
        self._use_until(options.times)
        x = np.broadcast_to(state["x"], options.expiry.shape)
        scales, strike_scale = (
            self._index._bond(0.0, t, TODAY) for t in (options.times, options.expiry)
        )

        def given(own: Options, rows: Any) -> Array:
            # An index of zero makes the bond worthless, and the formula needs it positive.
            amounts = own.amounts / scales[rows]
            amounts[:, -1] = np.maximum(amounts[:, -1], 1e-30)
            own = own._replace(amounts=amounts, strike=own.strike / strike_scale[rows])
            return self._plain._european(own, {"x": x[rows]})

        return self._index._fair_options(options, state.get("s", TODAY["s"]), given, self.tol / 100)

    def _rate_bermudan(self, options: Options, x: Array) -> Array:
        self._use_until(options.times)
        return self._plain._bermudan(options, {"x": x})

    def _rate_paths(self, times: Array, rng: np.random.Generator, x: Array) -> Paths:
        self._use_until(times)
        run = self._plain._simulate(times, len(x), rng, {"x": x})
        rate = run.rate - self._index._forward_rate(0.0, times, TODAY)
        discount = run.discount / self._index._bond(0.0, times, TODAY)
        return dataclasses.replace(run, rate=rate, discount=discount)

    def _exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        self._require_fit(maturity)
        exact, ones = self._index._exact_log_bond, np.ones(len(maturity) + 1)
        *late, early = exact(0.0, np.append(maturity, t), {"s": ones}, digits)
        own = exact(t, maturity, {"s": state.get("s", ones[1:])}, digits)
        plain = self._plain._exact_log_bond(t, maturity, {"x": state["x"]}, digits)
        return [p + (m - fitted + early) for p, m, fitted in zip(plain, own, late, strict=True)]
