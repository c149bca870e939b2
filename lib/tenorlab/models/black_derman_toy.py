"""The binomial model of Black, Derman and Toy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy.special import expit

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, POSITIVE, Array
from tenorlab.market.instruments import Options
from tenorlab.models.base import State
from tenorlab.models.fitted import Fitted
from tenorlab.models.simulation import Paths

_SLACK = 1e-10  # of a step: a date this near a branching is on it
_MOST_LEVELS = 5000


class _Level(NamedTuple):
    """The nodes of one step, from the lowest rate up."""

    interest: Array  # minus the logarithm of the discount factor over the step
    prices: Array  # today's price of 1 paid at the node, at the start of the step


class _Pairs(dict[float, float]):
    """Volatilities by maturity, hashable so that the model is."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))


@dataclass(frozen=True, kw_only=True)
class BlackDermanToy(Fitted):
    r"""The lognormal tree of Black, Derman and Toy (1990), fitted to yields and their volatilities.

    .. math:: R_{ij} = U_i \exp\left(\sigma_i \sqrt{\Delta}\,(2j - i)\right)

    This is the rate for step i after j moves up, compounded once a step. Each move has the
    probability 1/2. :math:`U_i` and :math:`\sigma_i` fit the bond that matures after i + 1 steps
    and the volatility of its yield, :math:`\ln(y_{up}/y_{down})/(2\sqrt{\Delta})` over the first
    step. Within a step all nodes accrue the same share of their interest, chosen to fit the curve
    there too, so any date is priced as given. Rates move only between steps: an option needs
    `step` to be short beside its expiry.

    A future price takes `t` and the state `node`, the number of moves up so far. See the chapter
    "Lognormal rates".

    Parameters
    ----------
    curve : Curve
        Today's curve. Its forward rates must be positive.
    yield_vols : list, mapping, float or callable
        A list is for the maturities of 2, 3, ... steps; the one-step yield has no volatility.
        A mapping {maturity: volatility} is linear between its maturities and flat before the
        first. Either ends the tree at its last maturity. With one number, or a function of the
        maturity, the tree grows as far as a call needs.
    step : float
        The time between moves, in years.

    Examples
    --------
    >>> import tenorlab as tl
    >>> curve = tl.Curve.from_discounts([1, 2, 3], [1.10**-1, 1.11**-2, 1.12**-3])
    >>> model = tl.BlackDermanToy(curve, yield_vols=[0.19, 0.18])
    >>> [(100 * rates).round(2).tolist() for rates in model.tree(3)]
    [[10.0], [9.79, 14.32], [9.76, 13.77, 19.42]]
    >>> model.bond(3, t=1, node=[0, 1]).round(4)
    array([0.8152, 0.7507])
    """

    yield_vols: Any
    step: float = 1.0

    _bounds = {"step": POSITIVE}
    _state_bounds = {"node": NONNEGATIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive_forwards()
        given = self.yield_vols
        if isinstance(given, Mapping) or hasattr(given, "to_dict"):  # a pandas Series too
            pairs = (
                (
                    _inputs.number("a maturity of yield_vols", maturity, POSITIVE),
                    _inputs.number(f"yield_vols[{maturity}]", volatility, NONNEGATIVE),
                )
                for maturity, volatility in given.items()
            )
            given = _Pairs(sorted(pairs))
        elif not callable(given):
            values = _inputs.array("yield_vols", given, NONNEGATIVE, nan=False)
            if values.ndim > 1:
                raise ValueError(f"yield_vols of shape {values.shape} must be one list")
            given = tuple(values.tolist()) if values.ndim else float(values)
        if isinstance(given, tuple | _Pairs) and not given:
            raise ValueError(f"yield_vols={self.yield_vols!r} must hold a volatility")
        vars(self)["yield_vols"] = given
        self._levels(self._end if self._end < math.inf else 2 * self.step)

    @property
    def sde(self) -> NoReturn:
        raise NotImplementedError(
            "BlackDermanToy is a binomial tree and has no SDE; BlackKarasinski is its relative in "
            "continuous time"
        )

    def tree(self, maturity: float) -> list[Array]:
        """Return the rates of each step up to `maturity`, lowest first, compounded once a step."""
        levels = self._levels(_inputs.number("maturity", maturity, NONNEGATIVE))
        return [np.expm1(level.interest) / self.step for level in levels]

    @property
    def _end(self) -> float:
        if isinstance(self.yield_vols, tuple):
            return (len(self.yield_vols) + 1) * self.step
        return max(self.yield_vols) if isinstance(self.yield_vols, _Pairs) else math.inf

    def _yield_volatility(self, steps: int) -> float:
        given, maturity = self.yield_vols, steps * self.step
        if isinstance(given, tuple):
            return given[steps - 2]
        if isinstance(given, _Pairs):
            return float(np.interp(maturity, list(given), list(given.values())))
        value = given(maturity) if callable(given) else given
        return _inputs.number(f"yield_vols({maturity:g})", value, NONNEGATIVE)

    def _levels(self, maturity: float) -> list[_Level]:
        """Return the steps that reach `maturity`."""
        count = max(math.ceil(maturity / self.step - _SLACK), 1)
        if count - 1 >= self._end / self.step - _SLACK:
            raise ValueError(
                f"maturity={maturity:g} is beyond the tree, which ends at {self._end:g} with "
                "yield_vols; give volatilities for longer maturities"
            )
        if count > _MOST_LEVELS:
            raise ValueError(
                f"step={self.step!r} makes {count:,} steps to maturity {maturity:g}, and the "
                f"most is {_MOST_LEVELS:,}; lengthen it"
            )
        levels = vars(self).get("_fitted", [])
        if len(levels) < count:
            levels = vars(self)["_fitted"] = self._fit(count)
        return levels[:count]

    def _fit(self, count: int) -> list[_Level]:
        logs = self.curve._log_bond(self.step * np.arange(count + 1))
        levels = [_Level(-logs[1:2], np.ones(1))]
        # The price of 1 paid at each node, seen from the lower and the upper node of step 1.
        seen = np.eye(2)
        for i in range(1, count):
            volatility = self._yield_volatility(i + 1)
            if volatility > 5:
                raise ValueError(
                    f"yield_vols={volatility:g} at maturity {(i + 1) * self.step:g} must be at "
                    "most 5: volatilities are decimals, so divide by 100 if these are in percent"
                )
            ratio = math.exp(2 * volatility * math.sqrt(self.step))
            interest = _fit_level(seen, logs[i + 1] - logs[i], ratio)
            if isinstance(interest, str):
                raise ValueError(
                    f"yield_vols={volatility:g} at maturity {(i + 1) * self.step:g} cannot be "
                    f"fitted: after the earlier ones it is too {interest} for any lognormal "
                    "rates. Bring it nearer to the volatility before it, or shorten the tree"
                )
            levels.append(_Level(interest, seen.mean(axis=0) * np.exp(logs[1])))
            half, seen = seen * np.exp(-interest) / 2, np.zeros((2, i + 2))
            seen[:, 1:] += half
            seen[:, :-1] += half
        return levels

    def _index(self, t: Any) -> Any:
        """Return the step that holds each time. At a branching the move has been made."""
        return np.floor(t / self.step + _SLACK).astype(int)

    def _accrual(self, t: float) -> tuple[Any, Any]:
        """Return each node's interest from the start of the step to `t`, and its short rate."""
        i = self._index(np.float64(t))
        interest, prices = self._levels((i + 1) * self.step)[i]
        drop = float(self.curve._log_bond(i * self.step) - self.curve._log_bond(t))
        weights, share = prices / prices.sum(), 0.0
        for _ in range(100):  # Newton's method on a convex function, which never overshoots
            excess = np.log1p(weights @ np.expm1(-share * interest)) + drop
            tilted = weights * np.exp(-share * interest)
            mean = tilted @ interest / tilted.sum()
            share += max(excess, 0) / mean
            if excess <= 1e-14 * abs(drop):
                break
        return share * interest, interest * self.curve._forward_rate(t) / mean

    def _accrued(self, t: float) -> Array:
        """Return the interest alone, which at the tree's last date needs no further step."""
        i = self._index(np.float64(t))
        return np.zeros(i + 1) if t <= (i + _SLACK) * self.step else self._accrual(t)[0]

    def _log_bonds(self, t: float, maturities: Array, forward: bool = False) -> Array:
        """Return log prices, nodes by maturities: of 1, or with `forward` of the short rate."""
        first, due = self._index(np.float64(t)), self._index(maturities)
        levels = self._levels(maturities.max())
        logs = np.zeros((due.max() + 2, maturities.size))
        for i in range(due.max(), first - 1, -1):
            # The mean of two exponentials, in a form that keeps the digits of a small logarithm.
            top, gap = np.maximum(logs[1:], logs[:-1]), np.abs(np.diff(logs, axis=0))
            logs = top + np.log1p(np.expm1(-gap) / 2)
            if i < due.max():
                logs -= levels[i].interest[:, None]
            for k in np.flatnonzero(due == i):
                logs[:, k] = -self._accrued(maturities[k])
                if forward:
                    logs[:, k] += np.log(np.maximum(self._accrual(maturities[k])[1], 1e-300))
        return logs + self._accrued(t)[:, None]

    def _default_state(self, t: float) -> Mapping[str, float]:
        return {} if t >= self.step * (1 - _SLACK) else {"node": 0}

    def _check_state(self, t: float, state: State) -> None:
        node, top = state["node"], self._index(np.float64(t))
        if (bad := (node > top) | (node % 1 > 0)).any():
            raise ValueError(
                f"node={node[bad][0]:g} must be a whole number of moves, at most {top} at t={t:g}"
            )

    def _log_bond(self, t: float, maturity: Array, state: State) -> Array:
        if not t:
            return self.curve._log_bond(maturity)
        dates, column = np.unique(maturity, return_inverse=True)
        return self._log_bonds(t, dates)[state["node"].astype(int), column]

    def _forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        if not t:
            return self.curve._forward_rate(maturity)
        dates, column = np.unique(maturity, return_inverse=True)
        rates = np.exp(self._log_bonds(t, dates, forward=True) - self._log_bonds(t, dates))
        return rates[state["node"].astype(int), column]

    def _gains(self, options: Options) -> tuple[Array, Array]:
        """Return what rows of one expiry pay at each node, and today's price of 1 paid there."""
        t = float(options.expiry[0])
        dates, column = np.unique(options.times, return_inverse=True)
        bonds = np.exp(self._log_bonds(t, dates))[:, column]
        gains = options.sign * (np.vecdot(bonds, options.amounts) - options.strike)
        prices = self._levels(dates[-1])[self._index(np.float64(t))].prices
        return np.maximum(gains, 0), prices * np.exp(-self._accrued(t))

    def _european(self, options: Options, state: State) -> Array:
        values = np.empty(options.expiry.size)
        for expiry in np.unique(options.expiry):
            gains, prices = self._gains(options.take(options.expiry == expiry))
            values[options.expiry == expiry] = prices @ gains
        return values

    def _bermudan(self, options: Options, state: State) -> Array:
        levels = self._levels(options.times.max())
        value = np.zeros(self._index(options.expiry[-1]) + 1)  # at the start of a step
        for row in reversed(range(options.expiry.size)):
            gains, _ = self._gains(options.take(np.array([row])))
            while value.size > len(gains):
                value = (value[1:] + value[:-1]) / 2 * np.exp(-levels[value.size - 2].interest)
            value = np.maximum(value, gains[:, 0] * np.exp(-self._accrued(options.expiry[row])))
        return np.full(state["node"].shape, levels[value.size - 1].prices @ value)

    def _simulate(self, times: Array, paths: int, rng: np.random.Generator, state: State) -> Paths:
        levels = self._levels(times[-1])
        nodes, rate, discount = np.empty((3, times.size, paths))
        node, integral, i = np.zeros(paths, int), np.zeros(paths), 0
        for k, t in enumerate(times.tolist()):
            while i < self._index(np.float64(t)):
                integral += levels[i].interest[node]
                before, node, i = node, node + rng.integers(2, size=paths), i + 1
            nodes[k], discount[k] = node, np.exp(-integral - self._accrued(t)[node])
            if i < self._end / self.step - _SLACK:
                rate[k] = self._accrual(t)[1][node]
            else:  # no step starts at the tree's last date, so give the rate that ends there
                rate[k] = self._accrual((i - 10 * _SLACK) * self.step)[1][before]
        return Paths(times, rate.T, discount.T, {"node": nodes.T})

    def _repr_latex_(self) -> str:
        rates = r"R_{ij} = U_i\, e^{\sigma_i \sqrt{\Delta}\,(2j - i)}"
        return rf"$${rates}, \quad \Delta = {self.step:.6g}$$"


def _fit_level(seen: Array, growth: float, ratio: float) -> Array | str:
    """Return the interest at each node of the next step, or "low" or "high" if there is none.

    The forward bond over the step must be worth exp(growth), and the yield seen from the upper
    node must be `ratio` times that from the lower. For a given spread between the nodes the first
    condition sets their level, and the ratio then rises with the spread.
    """
    from scipy.optimize import brentq

    steps = seen.shape[1] - 1
    weights, share = seen.sum(axis=0) / seen.sum(), -math.expm1(growth)
    places, odds = np.arange(steps + 1) - steps / 2, math.log(math.expm1(-growth))

    def interest(spread: float) -> Array:
        offsets, reach = spread * places, spread * steps / 2 + 1e-6
        level = brentq(
            lambda x: weights @ expit(x + offsets) - share, odds - reach, odds + reach, xtol=1e-15
        )
        return np.logaddexp(0, level + offsets)

    def excess(spread: float) -> float:
        bonds = np.maximum(seen @ np.exp(-interest(spread)), 1e-300)
        low, high = np.expm1(-np.log(bonds) / steps)
        return high - ratio * low

    if (flat := excess(0.0)) >= 0:
        return interest(0.0) if flat < 1e-14 else "low"
    top = 2 * math.log(ratio) + 1e-3
    while excess(top) < 0:
        if top > 20:
            return "high"
        top *= 2
    return interest(brentq(excess, 0, top, xtol=1e-15))
