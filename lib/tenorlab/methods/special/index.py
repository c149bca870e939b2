"""The minimal market model: a stock index as numeraire, and prices under the real-world measure."""

from collections.abc import Callable
from typing import Any

import mpmath as mp
import numpy as np
from scipy.special import exprel, i1e

from tenorlab._inputs import Array, Options
from tenorlab.methods.base import Method, Paths, Run, State
from tenorlab.numerics import decay_integral, integrate_each, poisson

Given = Callable[[Options, Any], Array]


class Index(Method):
    description = "The fair price in closed form, because 1/s is a strict local martingale"
    today = {"s": 1.0}

    def __init__(self, eta: float, theta0: float) -> None:
        self.eta, self.theta0 = eta, theta0

    def long_rate(self) -> float:
        return max(self.eta, 0.0) if self.theta0 else 0.0

    def _log_clock(self, t: Any, maturity: Any) -> Array:
        """Return the logarithm of a quarter of the integral of alpha, which cannot overflow."""
        eta, tau = self.eta, maturity - t
        with np.errstate(divide="ignore"):
            size = 2 * np.log(self.theta0 / 2) + np.log(decay_integral(abs(eta), tau))
        return size + eta * (maturity if eta > 0 else t)

    def _log_exponent(self, t: Any, maturity: Any, s: Any) -> Array:
        """Return log z, where M = 1 - exp(-z). It stops where exp(-z) has long been zero."""
        return np.minimum(np.log(s) - np.log(2) - self._log_clock(t, maturity), 10)

    def log_bond(self, t: Any, maturity: Array, state: State) -> Array:
        log_z = self._log_exponent(t, maturity, state["s"])
        z = np.exp(log_z)
        return np.where(z > 1, np.log1p(-np.exp(-np.maximum(z, 1))), log_z + np.log(exprel(-z)))

    def forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        z = np.exp(self._log_exponent(t, maturity, state["s"]))
        tau = np.maximum(maturity - t, 1e-200)
        growth = np.exp(min(self.eta, 0) * tau) / decay_integral(abs(self.eta), tau)
        return growth / exprel(z)

    def exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        logs, eta = [], mp.mpf(self.eta)
        for end, s in zip(maturity.tolist(), state["s"].tolist(), strict=True):
            tau = mp.mpf(end) - t
            span = mp.exp(eta * t) * mp.expm1(eta * tau) / eta if eta else tau
            clock = mp.mpf(self.theta0) ** 2 / 4 * span
            # A bond that is nearly worthless is the difference of two numbers near 1.
            with mp.extraprec(max(mp.mag(clock / s), 0)):
                logs.append(mp.log1p(-mp.exp(-s / (2 * clock))) if clock else mp.mpf(0))
        return logs

    def european(self, t: float, options: Options, state: State) -> Array:
        def payoff(rows: Options, _: Any) -> Array:
            return np.maximum(rows.sign * (rows.amounts.sum(axis=1) - rows.strike), 0)

        return self.fair_options(t, options, state["s"], payoff, 1e-13)

    def fair_options(self, t: float, options: Options, s: Array, given: Given, tol: float) -> Array:
        """Average option prices over the index at expiry: Lemma 4.1 of Miller and Platen.

        Given the index, each bond is a known multiple M of its short-rate part. `given(rows, i)`
        prices `rows`, which are the options at the indices i with those multiples in their amounts.
        """
        s, expiry = np.broadcast_to(s, options.expiry.shape), options.expiry
        dates = np.column_stack([options.times, expiry])
        bonds = self.bond(t, dates, {"s": s[:, None]})
        plain = given(options, np.arange(len(s)))
        prices = plain * bonds[:, -1]
        # Taking every multiple as 1 is wrong by at most this, which is nothing at short dates.
        most = np.vecdot(np.abs(options.amounts), bonds[:, -1:] - bonds[:, :-1])
        live = np.flatnonzero(most > tol)
        if not live.size:
            return prices
        clock, root = np.exp(self._log_clock(t, expiry[live])), np.sqrt(s[live])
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
        lowest = np.maximum(centre - reach, -root)
        prices[live] += integrate_each(integrand, lowest, centre + reach, tol)
        return np.maximum(prices, 0)

    def paths(self, run: Run, state: State) -> Paths:
        index, s, rng = np.empty((run.times.size, run.size)), state["s"], run.rng
        clocks = np.exp(self._log_clock(np.append(run.t, run.times[:-1]), run.times))
        for k, clock in enumerate(clocks):
            # The squared length of a Brownian motion in four dimensions, one along its position.
            along = np.sqrt(s) + np.sqrt(clock) * rng.standard_normal(run.size)
            index[k] = s = along**2 + clock * rng.chisquare(3, run.size) if clock else s
        discount = state["s"] / index
        if run.maturities is not None:
            index, discount = _weighted_paths(state["s"], clocks, rng)
        return Paths(run.times, np.zeros_like(index).T, discount.T, {"s": index.T})


def _weighted_paths(s: Array, clocks: Array, rng: np.random.Generator) -> Array:
    """Draw the index from its law times the deflator, with weights of at most 1.

    A put owes much of its value to a small index, which real-world paths visit too rarely for a
    standard error to show it. This law is a Poisson mixture of gamma laws, less the count 0.
    """
    table, weight = np.empty((2, len(clocks), len(s))), np.ones(len(s))
    for k, clock in enumerate(clocks):
        if clock > 1e-100:
            z = s / (2 * clock)
            mass = -np.expm1(-z)
            first = -np.log1p(-mass * rng.random(len(s)))  # the first event, given there is one
            count = 1 + poisson(np.maximum(z - first, 0), rng)
            s, weight = 2 * clock * rng.standard_gamma(count), weight * mass
        table[:, k] = s, weight
    return table
