"""The minimal market model: a stock index as numeraire, and prices under the real-world measure."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np
import sympy as sp
from scipy.special import exprel, i1e

from tenorlab._inputs import NONNEGATIVE, POSITIVE, REAL, Array
from tenorlab.market.instruments import Options
from tenorlab.models.base import Model, State
from tenorlab.models.sde import SDE
from tenorlab.models.simulation import Paths
from tenorlab.numerics.paths import poisson
from tenorlab.numerics.quadrature import integrate_each
from tenorlab.numerics.special import decay_integral

_TOL = 1e-13


class Derivation(NamedTuple):
    """The steps from the law of the index to its bond price and forward rate, in sympy.

    The symbols are s, the index at time t; y, the index at maturity T; the parameters; and c,
    which stands for `clock`.
    """

    clock: sp.Expr
    density: sp.Expr
    bond: sp.Expr
    forward: sp.Expr


@cache
def _declaration() -> SDE:
    s, theta0 = sp.symbols("s theta0", positive=True)
    eta, t = sp.symbols("eta t", real=True)
    alpha = theta0**2 * sp.exp(eta * t)
    return SDE(state=[s], drift=[alpha], diffusion=[[sp.sqrt(alpha * s)]], short_rate=0, time=t)


@cache
def _derivation() -> Derivation:
    sde = _declaration()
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


@dataclass(frozen=True, kw_only=True)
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

    _bounds = {"eta": REAL, "theta0": NONNEGATIVE}
    _state_bounds = {"s": POSITIVE}

    @property
    def sde(self) -> SDE:
        return _declaration()

    @property
    def long_rate(self) -> float:
        return max(self.eta, 0.0) if self.theta0 else 0.0

    @staticmethod
    def derivation() -> Derivation:
        """Derive M and m from the density of the squared Bessel process, in sympy.

        Returns
        -------
        Derivation
            `.clock`, the time c on which s is a squared Bessel process; `.density`, that of its
            value y at maturity; `.bond`, the mean of s/y; and `.forward`.

        Examples
        --------
        >>> MinimalMarket.derivation().bond
        1 - exp(-s/(2*c))
        """
        return _derivation()

    def _default_state(self, t: float) -> Mapping[str, float]:
        return {} if t else {"s": 1.0}

    def _log_clock(self, t: Any, maturity: Any) -> Array:
        """Return the logarithm of a quarter of the integral of alpha, which cannot overflow."""
        eta, tau = self.eta, maturity - t
        with np.errstate(divide="ignore"):
            size = 2 * np.log(self.theta0 / 2) + np.log(decay_integral(abs(eta), tau))
        return size + eta * (maturity if eta > 0 else t)

    def _log_exponent(self, t: Any, maturity: Any, s: Any) -> Array:
        """Return log z, where M = 1 - exp(-z). It stops where exp(-z) has long been zero."""
        return np.minimum(np.log(s) - np.log(2) - self._log_clock(t, maturity), 10)

    def _log_bond(self, t: Any, maturity: Array, state: State) -> Array:
        log_z = self._log_exponent(t, maturity, state["s"])
        z = np.exp(log_z)
        return np.where(z > 1, np.log1p(-np.exp(-np.maximum(z, 1))), log_z + np.log(exprel(-z)))

    def _forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        z = np.exp(self._log_exponent(t, maturity, state["s"]))
        tau = np.maximum(maturity - t, 1e-200)
        growth = np.exp(min(self.eta, 0) * tau) / decay_integral(abs(self.eta), tau)
        return growth / exprel(z)

    def _exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        steps, eta = _derivation(), mp.mpf(self.eta)
        loss = sp.lambdify(sorted(steps.bond.free_symbols, key=str), 1 - steps.bond, "mpmath")
        logs = []
        for end, s in zip(maturity.tolist(), state["s"].tolist(), strict=True):
            tau = mp.mpf(end) - t
            span = mp.exp(eta * t) * mp.expm1(eta * tau) / eta if eta else tau
            clock = mp.mpf(self.theta0) ** 2 / 4 * span
            # A bond that is nearly worthless is the difference of two numbers near 1.
            with mp.extraprec(max(mp.mag(clock / s), 0)):
                logs.append(mp.log1p(-loss(clock, mp.mpf(s))) if clock else mp.mpf(0))
        return logs

    def _european(self, options: Options, state: State) -> Array:
        def payoff(rows: Options, _: Any) -> Array:
            return np.maximum(rows.sign * (rows.amounts.sum(axis=1) - rows.strike), 0)

        return self._fair_options(options, state["s"], payoff, _TOL)

    def _fair_options(
        self, options: Options, s: Array, given: Callable[[Options, Any], Array], tol: float
    ) -> Array:
        """Average option prices over the index at expiry: Lemma 4.1 of Miller and Platen.

        Given the index, each bond is a known multiple M of its short-rate part. `given(rows, i)`
        prices `rows`, which are the options at the indices i with those multiples in their amounts.
        """
        s, expiry = np.broadcast_to(s, options.expiry.shape), options.expiry
        dates = np.column_stack([options.times, expiry])
        bonds = self._bond(0.0, dates, {"s": s[:, None]})
        plain = given(options, np.arange(len(s)))
        prices = plain * bonds[:, -1]
        # Taking every multiple as 1 is wrong by at most this, which is nothing at short dates.
        most = np.vecdot(np.abs(options.amounts), bonds[:, -1:] - bonds[:, :-1])
        live = np.flatnonzero(most > tol)
        if not live.size:
            return prices
        clock, root = np.exp(self._log_clock(0.0, expiry[live])), np.sqrt(s[live])
        log_slopes = -np.log(2) - self._log_clock(expiry[live, None], options.times[live])
        slopes = np.exp(np.minimum(log_slopes, 500))

        def integrand(i: Any, move: Array) -> Array:
            u, rows = root[i] + move, options.take(live[i])
            rows = rows._replace(amounts=rows.amounts * -np.expm1(-slopes[i] * u[:, None] ** 2))
            scale = root[i] / clock[i]
            weight = scale * i1e(scale * u) * np.exp(-(move**2) / (2 * clock[i]))
            return weight * (given(rows, live[i]) - plain[live[i]])

        # In u, the root of the index, the weight times 1 - M is close to a normal density.
        pull = 2 * slopes[:, -1] * clock
        centre = -root * pull / (1 + pull)
        reach = np.sqrt(2 * clock / (1 + pull) * (np.log(most[live] / tol) + 4))
        prices[live] += integrate_each(
            integrand, np.maximum(centre - reach, -root), centre + reach, tol
        )
        return np.maximum(prices, 0)

    def _simulate(self, times: Array, paths: int, rng: np.random.Generator, state: State) -> Paths:
        index, s = np.empty((len(times), paths)), state["s"]
        for k, clock in enumerate(self._clocks(times)):
            # The squared length of a Brownian motion in four dimensions, one along its position.
            along = np.sqrt(s) + np.sqrt(clock) * rng.standard_normal(paths)
            index[k] = s = along**2 + clock * rng.chisquare(3, paths) if clock else s
        return Paths(times, np.zeros_like(index).T, (state["s"] / index).T, {"s": index.T})

    def _simulate_for(
        self, times: Array, maturities: Array, paths: int, rng: np.random.Generator, state: State
    ) -> Paths:
        return self._reweighted(self.simulate(times, paths=paths, rng=rng, **state), rng, state)

    def _reweighted(self, run: Paths, rng: np.random.Generator, state: State) -> Paths:
        """Draw the index again, from its law times the deflator, with weights of at most 1.

        A put owes much of its value to a small index, which real-world paths visit too rarely for
        a standard error to show it. This law is a Poisson mixture of gamma laws, less the count 0.
        """
        index, weights = np.empty((2, *run.s.T.shape))
        s, weight = np.broadcast_to(state["s"], len(run.s)), np.ones(len(run.s))
        for k, clock in enumerate(self._clocks(run.times)):
            if clock > 1e-100:
                z = s / (2 * clock)
                mass = -np.expm1(-z)
                first = -np.log1p(-mass * rng.random(len(s)))  # the first event, given there is one
                count = 1 + poisson(np.maximum(z - first, 0), rng)
                s, weight = 2 * clock * rng.standard_gamma(count), weight * mass
            index[k], weights[k] = s, weight
        discount = run.discount * run.s / state["s"] * weights.T
        return dataclasses.replace(run, discount=discount, factors={**run.factors, "s": index.T})

    def _clocks(self, times: Array) -> Array:
        return np.exp(self._log_clock(np.append(0, times[:-1]), times))
