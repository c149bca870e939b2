"""Hyll's quasi arbitrage-free prices: a second solution of the CIR pricing equation."""

import math
from functools import lru_cache
from typing import Any, NoReturn

import mpmath as mp
import numpy as np

from tenorlab._inputs import Array, Pair, warn
from tenorlab.methods.base import Method, State
from tenorlab.numerics import SquareRootRate


class Quasi(Method):
    description = "A closed form in logarithms, because the prices are not expectations"

    def __init__(self, kappa: float, theta: float, sigma: float, alpha: float) -> None:
        self.kappa, self.theta, self.sigma, self.alpha = kappa, theta, sigma, alpha
        self._cir = SquareRootRate(kappa, theta, sigma)

    def long_rate(self) -> float:
        """Return the CIR long rate: the perturbation becomes a fixed multiple of the CIR price."""
        return self._cir.long_rate()

    def paths(self, *_: Any, **named: Any) -> NoReturn:
        raise NotImplementedError(
            "QuasiCIR cannot simulate or price an option: its bond prices admit arbitrage, so they "
            "are not expected discounted payoffs under any measure; use CIR with the same kappa, "
            "theta and sigma"
        )

    european = bermudan = paths

    def check_state(self, t: float, state: State) -> None:
        # The bounds widen with r, so the lowest rate decides.
        r = float(np.fmin.reduce(state["r"], axis=None, initial=np.inf))
        if self.alpha and r < np.inf and self.kappa * self.theta >= 0:
            low, high = alpha_bounds(self.kappa, self.theta, self.sigma, r)
            if not low <= self.alpha <= high:
                warn(
                    f"alpha={self.alpha!r} is outside the bounds ({low:.6g}, {high:.6g}) at "
                    f"r={r!r}, so some prices are {'negative' if self.alpha < 0 else 'above 1'}"
                )

    def _log_share(self, tau: Array, r: Array) -> Pair:
        """Return the logarithm of the perturbation's size over the CIR price, and its slope."""
        h, slope = _log_ratio(self._cir, tau, r)
        return math.log(abs(self.alpha)) + h if self.alpha else np.full(h.shape, -np.inf), slope

    def _log_size(self, t: float, maturity: Array, state: State) -> tuple[Array, Any]:
        """Return the logarithm of the absolute price, and whether the price is negative."""
        share = self._log_share(maturity - t, state["r"])[0]
        if self.alpha >= 0:
            factor = np.logaddexp(0, share)
        else:
            factor = np.maximum(share, 0) + _log_one_minus_exp(-np.abs(share))
        return self._cir.log_bond(maturity - t, state["r"]) + factor, (share > 0) & (self.alpha < 0)

    def log_bond(self, t: float, maturity: Array, state: State) -> Array:
        size, negative = self._log_size(t, maturity, state)
        return np.where(negative, np.nan, size)

    def bond(self, t: float, maturity: Array, state: State) -> Array:
        size, negative = self._log_size(t, maturity, state)
        with np.errstate(over="ignore"):  # only far outside the bounds, which has been said
            return np.where(negative, -1, 1) * np.exp(size)

    def forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        share, slope = self._log_share(maturity - t, state["r"])
        with np.errstate(all="ignore"):
            # The perturbation's part of the price vanishes faster than its slope grows.
            part = 1 / (1 + np.sign(self.alpha) * np.exp(-share))
            change = np.where(share < -700, 0, part * slope)
        forward = self._cir.forward_rate(maturity - t, state["r"]) - change
        return np.where((share > 0) & (self.alpha < 0), np.nan, forward)

    def exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        def printed(tau: Any, r: Any) -> Any:
            a, b, variance = mp.mpf(self.kappa), self.theta, mp.mpf(self.sigma) ** 2
            gamma, power = mp.sqrt(a * a + 2 * variance), 2 * a * b / variance
            growth, drift = mp.expm1(gamma * tau), (a + gamma) * tau / 2
            denominator = (a + gamma) * growth + 2 * gamma
            A, B = power * (drift + mp.log(2 * gamma / denominator)), 2 * growth / denominator
            C = power * (drift - mp.log(growth))
            D = 2 / (a + gamma) + 2 * gamma / (variance * growth)
            share = self.alpha * mp.exp(C - D * r - A + B * r)
            return A - B * r + mp.log1p(share) if share >= -1 else mp.nan

        logs = []
        for date, r in zip(maturity.tolist(), state["r"].tolist(), strict=True):
            # The formulas cancel by a few powers of whatever is small.
            lost = sum(abs(math.log10(abs(x))) for x in (self.sigma, self.kappa, date - t, r) if x)
            with mp.workdps(digits + 15 + int(4 * lost)):
                logs.append(printed(mp.mpf(date) - t, r) if date > t else mp.mpf(0))
        return logs


def _log_one_minus_exp(x: Any) -> Array:
    """Return log(1 - exp(x)) for x <= 0, with full relative accuracy."""
    with np.errstate(divide="ignore"):
        return np.where(x < -1, np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


def _speeds(cir: SquareRootRate) -> tuple[float, float, float]:
    """Return gamma, gamma + kappa and gamma - kappa, without cancellation."""
    gamma = math.hypot(cir.kappa, math.sqrt(2) * cir.sigma)
    large = gamma + abs(cir.kappa)
    small = 2 * cir.sigma**2 / large
    return (gamma, large, small) if cir.kappa >= 0 else (gamma, small, large)


def _log_ratio(cir: SquareRootRate, tau: Any, r: Any) -> Pair:
    """Return h = (C - D r) - (A - B r) and its derivative in the maturity.

    By Hyll's Lemma 2, h = -2 (kappa theta log(gamma B) + r B'/B)/sigma**2. With a small sigma
    exp(C) and exp(-D r) leave the range of a float, while h stays moderate.
    """
    (gamma, plus, minus), pull = _speeds(cir), cir.kappa * cir.theta
    with np.errstate(all="ignore"):
        x, rest = np.exp(-gamma * tau), -np.expm1(-gamma * tau)
        scale = (plus + minus * x) / (2 * gamma)  # gamma B = rest/scale
        log_scale = np.log1p(-minus * rest / (2 * gamma)) if cir.kappa >= 0 else np.log(scale)
        loading, growth = rest / (gamma * scale), gamma * x / (rest * scale)
        level = pull * (_log_one_minus_exp(-gamma * tau) - log_scale)
        h = -2 * (level + r * growth) / cir.sigma**2
        slope = growth * (2 * (r / loading - pull) / cir.sigma**2 + r * loading)
    return np.where(rest > 0, h, -np.inf), slope


@lru_cache(maxsize=1024)
def alpha_bounds(kappa: float, theta: float, sigma: float, r: float) -> tuple[float, float]:
    """Return the supremum of -P/chi and the infimum of (1 - P)/chi over all maturities."""
    from scipy.optimize import minimize_scalar

    cir, pull = SquareRootRate(kappa, theta, sigma), kappa * theta
    gamma, _, minus = _speeds(cir)
    peak = math.inf
    if r * gamma < pull:  # h then peaks where B is the smaller root of a quadratic
        loading = 2 * r / (pull + math.sqrt(max(pull**2 - 2 * (cir.sigma * r) ** 2, 0)))
        rest = 2 * gamma * loading / (2 + minus * loading)
        peak = -math.log1p(-rest) / gamma if rest < 1 else peak

    def log_room(log_tau: Any) -> Array:
        tau = np.exp(log_tau)
        log_price = cir.log_bond(tau, r)
        log_rest = _log_one_minus_exp(np.minimum(log_price, -1e-300))
        return log_rest - log_price - _log_ratio(cir, tau, r)[0]

    # Before the grid the perturbation has yet to appear, and after it nothing but A changes.
    first = max(1e-3 * min(r / (pull + cir.sigma**2), 1 / gamma), 1e-300)
    grid, step = np.linspace(math.log(first), math.log(750 / gamma), 400, retstep=True)
    best = grid[np.argmin(log_room(grid))]
    # Searching the offset keeps the optimiser's tolerance, which is partly relative, small.
    settings = {"bounds": (-step, step), "options": {"xatol": 1e-9}}
    found = minimize_scalar(lambda offset: float(log_room(best + offset)), **settings)
    with np.errstate(over="ignore"):
        return -float(np.exp(-_log_ratio(cir, peak, r)[0])), float(np.exp(found.fun))
