"""Hyll's quasi arbitrage-free prices: a second solution of the CIR pricing equation."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NoReturn

import mpmath as mp
import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import POSITIVE, REAL, Array
from tenorlab.market.instruments import Instrument, Option
from tenorlab.models.base import Model, State
from tenorlab.models.cir import CIR
from tenorlab.models.sde import SDE

_LEAST_SIGMA = 1e-100  # the perturbation divides by its square


@dataclass(frozen=True, kw_only=True)
class QuasiCIR(Model):
    r"""The CIR bond price plus a perturbation, with the state `r` > 0. It admits arbitrage.

    .. math::
        dr = \kappa(\theta - r)\,dt + \sigma\sqrt{r}\,dW, \qquad
        P^* = e^{A - B r} + \alpha\,e^{C - D r}

    The first term is the CIR price. The second solves the same pricing equation and vanishes at
    maturity, but it is unbounded near r = 0, so :math:`P^*` is not the expected discount factor:
    unless `alpha` is zero, the bond can be replicated for a different sum. Use it to study curve
    shapes, never to value or hedge. Options and simulation are refused for that reason. See the
    chapter "A second solution of the CIR equation".

    Parameters
    ----------
    kappa, theta : float
        As in `CIR`. Hyll calls them a and b.
    sigma : float
        The volatility, above zero.
    alpha : float
        The size of the perturbation: a positive one lowers yields. Outside `alpha_bounds` some
        price is above one or below zero, and every call warns. A negative price has no rate or
        logarithm, so those are NaN.

    Examples
    --------
    >>> import tenorlab as tl
    >>> model = tl.QuasiCIR(kappa=0.25, theta=0.05, sigma=0.0008**0.5, alpha=0.01)
    >>> [round(bound, 4) for bound in model.alpha_bounds(r=0.035)]
    [-0.2289, 0.0469]
    """

    kappa: float
    theta: float
    sigma: float
    alpha: float

    _bounds = {"kappa": REAL, "theta": REAL, "sigma": (_LEAST_SIGMA, math.inf), "alpha": REAL}
    _state_bounds = {"r": POSITIVE}

    def __post_init__(self) -> None:
        if 0 <= _inputs.number("sigma", self.sigma) < _LEAST_SIGMA:
            raise ValueError(
                f"sigma={self.sigma!r} must be positive, since the pricing equation has no second "
                "solution without volatility; use CIR"
            )
        super().__post_init__()
        self._cir  # noqa: B018 (building it checks kappa and theta)

    @cached_property
    def _cir(self) -> CIR:
        return CIR(kappa=self.kappa, theta=self.theta, sigma=self.sigma)

    @property
    def sde(self) -> SDE:
        return self._cir.sde

    @property
    def long_rate(self) -> float:
        """The CIR long rate, since the perturbation becomes a fixed multiple of the CIR price."""
        return self._cir.long_rate

    def alpha_bounds(self, *, r: Any) -> tuple[Any, Any]:
        """Return the least and greatest `alpha` that keep the price in [0, 1] at every maturity.

        Both depend on the short rate `r`, and close in on zero as it falls. So no `alpha` but
        zero is within them for ever.
        """
        if self.kappa * self.theta < 0:
            raise ValueError(
                f"kappa={self.kappa!r} and theta={self.theta!r} must not differ in sign, or the "
                "CIR price itself exceeds one and no alpha keeps prices in [0, 1]"
            )
        rates = _inputs.array("r", r, POSITIVE)
        bounds = np.full((*rates.shape, 2), np.nan)
        for rate in np.unique(rates[~np.isnan(rates)]).tolist():
            bounds[rates == rate] = _alpha_bounds(self._cir, rate)
        return _inputs.result(bounds[..., 0]), _inputs.result(bounds[..., 1])

    def price(
        self, instrument: Instrument, *, paths: int | None = None, rng: Any = None, **state: Any
    ) -> Any:
        """Return the price of a `Bond`, as the sum of its payments' prices. Options are refused."""
        if isinstance(instrument, Option):
            self._refuse(f"price a {type(instrument).__name__}")
        if paths is not None or rng is not None:
            self._refuse("price by simulation")
        return super().price(instrument, **state)

    def simulate(self, *arguments: Any, **keywords: Any) -> NoReturn:
        """Refuse, because no average over paths gives these prices."""
        self._refuse("simulate")

    def _refuse(self, action: str) -> NoReturn:
        raise NotImplementedError(
            f"QuasiCIR cannot {action}: its bond prices admit arbitrage, so they are not expected "
            "discounted payoffs under any measure; use CIR with the same kappa, theta and sigma"
        )

    def _check_state(self, t: float, state: State) -> None:
        # The bounds widen with r, so the lowest rate decides.
        r = float(np.fmin.reduce(state["r"], axis=None, initial=np.inf))
        if self.alpha and r < np.inf and self.kappa * self.theta >= 0:
            low, high = _alpha_bounds(self._cir, r)
            if not low <= self.alpha <= high:
                _inputs.warn(
                    f"alpha={self.alpha!r} is outside the bounds ({low:.6g}, {high:.6g}) at "
                    f"r={r!r}, so some prices are {'negative' if self.alpha < 0 else 'above 1'}"
                )

    def _log_share(self, tau: Array, r: Array) -> Array:
        """Return the logarithm of the size of the perturbation over the CIR price."""
        if not self.alpha:
            return np.full(np.broadcast(tau, r).shape, -np.inf)
        return math.log(abs(self.alpha)) + _log_ratio(self._cir, tau, r)[0]

    def _log_size(self, t: float, maturity: Array, state: State) -> tuple[Array, Any]:
        """Return the logarithm of the absolute price, and whether the price is negative."""
        share = self._log_share(maturity - t, state["r"])
        if self.alpha >= 0:
            factor = np.logaddexp(0, share)
        else:
            factor = np.maximum(share, 0) + _log_one_minus_exp(-np.abs(share))
        return self._cir._log_bond(t, maturity, state) + factor, (share > 0) & (self.alpha < 0)

    def _log_bond(self, t: float, maturity: Array, state: State) -> Array:
        size, negative = self._log_size(t, maturity, state)
        return np.where(negative, np.nan, size)

    def _bond(self, t: float, maturity: Array, state: State) -> Array:
        size, negative = self._log_size(t, maturity, state)
        with np.errstate(over="ignore"):  # only far outside the bounds, which has been said
            return np.where(negative, -1, 1) * np.exp(size)

    def _forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        share = self._log_share(maturity - t, state["r"])
        slope = _log_ratio(self._cir, maturity - t, state["r"])[1]
        with np.errstate(all="ignore"):
            # The perturbation's part of the price vanishes faster than its slope grows.
            part = 1 / (1 + np.sign(self.alpha) * np.exp(-share))
            change = np.where(share < -700, 0, part * slope)
        forward = self._cir._forward_rate(t, maturity, state) - change
        return np.where((share > 0) & (self.alpha < 0), np.nan, forward)

    def _exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        def printed(tau: Any, r: Any) -> Any:
            a, b, variance = mp.mpf(self.kappa), self.theta, mp.mpf(self.sigma) ** 2
            gamma, power = mp.sqrt(a * a + 2 * variance), 2 * a * b / variance
            growth, drift = mp.expm1(gamma * tau), (a + gamma) * tau / 2
            denominator = (a + gamma) * growth + 2 * gamma
            A, B = power * (drift + mp.log(2 * gamma / denominator)), 2 * growth / denominator
            C, D = (
                power * (drift - mp.log(growth)),
                2 / (a + gamma) + 2 * gamma / (variance * growth),
            )
            share = self.alpha * mp.exp(C - D * r - A + B * r)
            return A - B * r + mp.log1p(share) if share >= -1 else mp.nan

        logs = []
        for date, r in zip(maturity.tolist(), state["r"].tolist(), strict=True):
            # The formulas cancel by a few powers of whatever is small.
            lost = sum(abs(math.log10(abs(x))) for x in (self.sigma, self.kappa, date - t, r) if x)
            with mp.workdps(digits + 15 + int(4 * lost)):
                logs.append(printed(mp.mpf(date) - t, r) if date > t else mp.mpf(0))
        return logs

    def _repr_latex_(self) -> str:
        line = rf" \\ P^* = P + \alpha\,e^{{C - D r}},\quad \alpha = {self.alpha:.6g}"
        return str(super()._repr_latex_()).replace(r"\end{gathered}", line + r"\end{gathered}")


def _log_one_minus_exp(x: Any) -> Array:
    """Return log(1 - exp(x)) for x <= 0, with full relative accuracy."""
    with np.errstate(divide="ignore"):
        return np.where(x < -1, np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


def _speeds(cir: CIR) -> tuple[float, float, float]:
    """Return gamma, gamma + kappa and gamma - kappa, without cancellation."""
    gamma = math.hypot(cir.kappa, math.sqrt(2) * cir.sigma)
    large = gamma + abs(cir.kappa)
    small = 2 * cir.sigma**2 / large
    return (gamma, large, small) if cir.kappa >= 0 else (gamma, small, large)


def _log_ratio(cir: CIR, tau: Any, r: Any) -> tuple[Array, Array]:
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
def _alpha_bounds(cir: CIR, r: float) -> tuple[float, float]:
    """Return the supremum of -P/chi and the infimum of (1 - P)/chi over all maturities."""
    from scipy.optimize import minimize_scalar

    (gamma, _, minus), pull = _speeds(cir), cir.kappa * cir.theta
    peak = math.inf
    if r * gamma < pull:  # h then peaks where B is the smaller root of a quadratic
        loading = 2 * r / (pull + math.sqrt(max(pull**2 - 2 * (cir.sigma * r) ** 2, 0)))
        rest = 2 * gamma * loading / (2 + minus * loading)
        peak = -math.log1p(-rest) / gamma if rest < 1 else peak

    def log_room(log_tau: Any) -> Array:
        tau = np.exp(log_tau)
        log_price = cir._log_bond(0.0, np.asarray(tau), {"r": np.asarray(r)})
        return (
            _log_one_minus_exp(np.minimum(log_price, -1e-300))
            - log_price
            - _log_ratio(cir, tau, r)[0]
        )

    # Before the grid the perturbation has yet to appear, and after it nothing but A changes.
    first = max(1e-3 * min(r / (pull + cir.sigma**2), 1 / gamma), 1e-300)
    grid, step = np.linspace(math.log(first), math.log(750 / gamma), 400, retstep=True)
    best = grid[np.argmin(log_room(grid))]
    # Searching the offset keeps the optimiser's tolerance, which is partly relative, small.
    found = minimize_scalar(
        lambda offset: float(log_room(best + offset)), bounds=(-step, step), options={"xatol": 1e-9}
    )
    with np.errstate(over="ignore"):
        return -float(np.exp(-_log_ratio(cir, peak, r)[0])), float(np.exp(found.fun))
