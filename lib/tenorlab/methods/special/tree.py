"""The binomial tree of Black, Derman and Toy."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from tenorlab._inputs import NONNEGATIVE, Array, Options, number, warn
from tenorlab.market.curve import Curve
from tenorlab.methods.base import Method, Paths, Run, State

_SLACK = 1e-10  # of a step: a date this near a branching is on it
_MOST_LEVELS = 5000


class _Level(NamedTuple):
    """The nodes of one step, from the lowest rate up."""

    interest: Array  # minus the logarithm of the discount factor over the step
    prices: Array  # today's price of 1 paid at the node, at the start of the step


class Tree(Method):
    description = "A binomial tree, because the model is defined by one"
    discrete = "node", "step"

    def __init__(self, curve: Curve, yield_vols: Any, step: float) -> None:
        if isinstance(yield_vols, tuple):
            yield_vols = {k * step: volatility for k, volatility in enumerate(yield_vols, 2)}
        self.curve, self.yield_vols, self.step = curve, yield_vols, step
        self._end = max(yield_vols) if isinstance(yield_vols, Mapping) else math.inf
        self._fitted: list[_Level] = []
        self._levels(self._end if self._end < math.inf else 2 * step)

    def tree(self, maturity: float) -> list[Array]:
        return [np.expm1(level.interest) / self.step for level in self._levels(maturity)]

    def _yield_volatility(self, maturity: float) -> float:
        given = self.yield_vols
        if isinstance(given, Mapping):
            return float(np.interp(maturity, sorted(given), [given[x] for x in sorted(given)]))
        value = given(maturity) if callable(given) else given
        return number(f"yield_vols({maturity:g})", value, NONNEGATIVE)

    def _levels(self, maturity: float) -> list[_Level]:
        """Return the steps that reach `maturity`."""
        count = max(math.ceil(maturity / self.step - _SLACK), 1)
        if count - 1 >= self._end / self.step - _SLACK:
            raise ValueError(
                f"maturity={maturity:g} is beyond the tree, which ends at {self._end:g} with "
                "yield_vols; give volatilities for longer maturities"
            )
        if count > _MOST_LEVELS:
            steps = f"{count:,} steps to maturity {maturity:g}, and the most is {_MOST_LEVELS:,}"
            raise ValueError(f"step={self.step!r} makes {steps}; lengthen it")
        if len(levels := self._fitted) < count:
            levels = self._fitted = self._fit(count)
        return levels[:count]

    def _fit(self, count: int) -> list[_Level]:
        logs = self.curve._log_bond(self.step * np.arange(count + 1))
        levels = [_Level(-logs[1:2], np.ones(1))]
        # The price of 1 paid at each node, seen from the lower and the upper node of step 1.
        seen = np.eye(2)
        for i in range(1, count):
            volatility = self._yield_volatility(maturity := (i + 1) * self.step)
            quote = f"yield_vols={volatility:g} at maturity {maturity:g}"
            if volatility > 5:
                raise ValueError(f"{quote} must be at most 5: use decimals, not percent")
            ratio = math.exp(2 * volatility * math.sqrt(self.step))
            interest = _fit_level(seen, logs[i + 1] - logs[i], ratio)
            if isinstance(interest, str):
                raise ValueError(
                    f"{quote} cannot be fitted: after the earlier ones it is too {interest} for "
                    "any lognormal rates. Bring it nearer to the one before, or shorten the tree"
                )
            levels.append(_Level(interest, seen.mean(axis=0) * np.exp(logs[1])))
            half, seen = seen * np.exp(-interest) / 2, np.zeros((2, i + 2))
            seen[:, 1:] += half
            seen[:, :-1] += half
        return levels

    def _index(self, t: Any) -> Any:
        """Return the step that holds each time. At a branching the move has been made."""
        return np.floor(np.divide(t, self.step) + _SLACK).astype(int)

    def _before_end(self, t: Any) -> Any:
        """No step starts at the tree's last date, so the rate there is the one that ends there."""
        last = math.ceil(self._end / self.step - _SLACK) if self._end < math.inf else 0
        ending = (np.abs(t / self.step - last) < _SLACK) & (last > 0)
        return t - 10 * _SLACK * self.step * ending

    def _accrual(self, t: float) -> tuple[Any, Any]:
        """Return each node's interest from the start of the step to `t`, and its short rate."""
        i = self._index(t)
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
        i = self._index(t)
        return np.zeros(i + 1) if t <= (i + _SLACK) * self.step else self._accrual(t)[0]

    def _log_bonds(self, t: float, maturities: Array, forward: bool = False) -> Array:
        """Return log prices, nodes by maturities: of 1, or with `forward` of the short rate."""
        first, due = self._index(t), self._index(maturities)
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

    def default_state(self, t: float) -> Mapping[str, float]:
        return {} if t >= self.step * (1 - _SLACK) else {"node": 0}

    def check_state(self, t: float, state: State) -> None:
        node, top = state["node"], self._index(t)
        if (bad := (node > top) | (node % 1 > 0)).any():
            rule = f"a whole number of moves, at most {top} at t={t:g}"
            raise ValueError(f"node={node[bad][0]:g} must be {rule}")

    def log_bond(self, t: float, maturity: Array, state: State) -> Array:
        if not t:
            return self.curve._log_bond(maturity)
        dates, column = np.unique(maturity, return_inverse=True)
        return self._log_bonds(t, dates)[state["node"].astype(int), column]

    def forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        if not t:
            return self.curve._forward_rate(maturity)
        dates, column = np.unique(np.maximum(self._before_end(maturity), t), return_inverse=True)
        rates = np.exp(self._log_bonds(t, dates, forward=True) - self._log_bonds(t, dates))
        return rates[state["node"].astype(int), column]

    def _gains(self, options: Options) -> Array:
        """Return what rows of one expiry pay at each node, valued at the start of that step."""
        expiry = float(options.expiry[0])
        dates, column = np.unique(options.times, return_inverse=True)
        bonds = np.exp(self._log_bonds(expiry, dates))[:, column]
        gains = options.sign * (np.vecdot(bonds, options.amounts) - options.strike)
        return np.maximum(gains, 0) * np.exp(-self._accrued(expiry))[:, None]

    def _rollback(self, values: Array, step: int) -> Array:
        """Carry values, a row for each node at the start of some step, back to an earlier one."""
        for level in reversed(self._levels((len(values) - 1) * self.step)[step : len(values) - 1]):
            values = (values[1:] + values[:-1]) / 2 * np.exp(-level.interest)[:, None]
        return values

    def _at(self, t: float, values: Array, last_expiry: float) -> Array:
        """Return the value at each node at `t`."""
        if self._index(last_expiry) == self._index(t):
            warn(
                f"expiry={last_expiry:g} comes before the tree's next move, so the price is only "
                f"the option's intrinsic value; shorten step={self.step:g} well below the expiry"
            )
        return self._rollback(values, self._index(t)) * np.exp(self._accrued(t))[:, None]

    def european(self, t: float, options: Options, state: State) -> Array:
        prices, nodes = np.empty(options.expiry.size), state["node"] + 0 * options.expiry
        for expiry, rows, own in options.by_expiry():
            values = self._at(t, self._gains(own), expiry)
            prices[rows] = values[nodes[rows].astype(int), np.arange(rows.size)]
        return prices

    def bermudan(self, t: float, options: Options, state: State) -> Array:
        values = np.zeros((self._index(options.expiry[-1]) + 1, 1))
        for row in reversed(range(options.expiry.size)):
            gains = self._gains(options.take(np.array([row])))
            values = np.maximum(self._rollback(values, len(gains) - 1), gains)
        return self._at(t, values, options.expiry[-1])[state["node"].astype(int), 0]

    def paths(self, run: Run, state: State) -> Paths:
        levels, i = self._levels(run.times[-1]), self._index(run.t)
        nodes, rate, discount = np.empty((3, run.times.size, run.size))
        before = node = state["node"].astype(int)
        integral = -self._accrued(run.t)[node]
        for k, t in enumerate(run.times.tolist()):
            while i < self._index(t):
                integral += levels[i].interest[node]
                before, node, i = node, node + run.rng.integers(2, size=run.size), i + 1
            nodes[k], discount[k] = node, np.exp(-integral - self._accrued(t)[node])
            moment = self._before_end(t)
            rate[k] = self._accrual(moment)[1][node if moment == t else before]
        return Paths(run.times, rate.T, discount.T, {"node": nodes.T})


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
        low, high = odds - reach, odds + reach
        level = brentq(lambda x: weights @ expit(x + offsets) - share, low, high, xtol=1e-15)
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
