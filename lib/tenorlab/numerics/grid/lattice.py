"""One discretisation in state and time: its dates, state prices forward, and values backward."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tenorlab._inputs import Array, Function, Pair
from tenorlab.numerics.grid.equation import Equation
from tenorlab.numerics.grid.propagator import Propagator

_HORIZON = 10_000
_LONGEST = 0.5


def schedule(equation: Equation, start: float, wanted: Array) -> tuple[Array, list[int]]:
    """Return the wanted dates and those that the equation needs, and a count for each period."""
    end = max(wanted.max(), start + 1e-9)
    if end - start > _HORIZON:
        raise ValueError(f"maturity={end:g} is beyond the {_HORIZON} years of the grid engine")

    def merged(*parts: Array) -> Array:
        dates = np.unique(np.r_[start, end, *parts].clip(start, end))
        return dates[np.r_[True, np.diff(dates) > 1e-12 * (1 + dates[1:])]]

    dates = merged(wanted, np.array(equation.breaks, float))
    if not (equation.time_dependent or equation.fitted):
        # A step is exact, but loses the digits of a price that falls very far within it.
        return dates, [int(n) for n in np.ceil(np.diff(dates) / 16)]
    if equation.moving_kink:
        # From a single state the shift moves like the square root of time, and so does a bond's
        # yield near the kink, which matters on a date when options are exercised against it.
        given = merged(wanted)
        depth = max(9, 4 - np.log2(given[1] - start))
        after = given[:-1, None] + 0.5 ** np.arange(2, 5)
        early = start + 0.5 ** np.arange(-3, depth)
        dates = merged(dates, early, after[after < given[1:, None] - 0.05])
    lengths, elapsed = np.diff(dates), dates[1:] - start
    counts = lengths / _LONGEST
    if equation.moving_kink:
        # Powers of two let the periods share their matrices.
        counts = np.maximum(counts, 2 ** np.round(np.log2(12 * lengths / elapsed**0.75)))
    if equation.time_dependent:
        # Each step is then one rational approximant, and a point mass needs a few to spread.
        counts = np.maximum(counts, 4 * lengths / elapsed)
    return dates, [max(int(n), 1) for n in np.ceil(counts - 1e-9)]


class Lattice:
    """A mesh, and `steps[k]` equal steps from `dates[k]` to the next date.

    A step freezes the coefficients at its middle. A fitted rate is applied there, between two half
    steps of the dynamics. Both are symmetric, so the error is a series in the squared step.

    Attributes
    ----------
    x : ndarray
        The nodes. Values are vectors over them, or matrices with a row for each.
    mesh : Mesh
        Its `interpolation` leaves the nodes.
    positive : callable
        Cuts a payoff at its kink.
    """

    def __init__(
        self, propagator: Propagator, states: Array, dates: Array, steps: list[int], start: float
    ) -> None:
        self._propagator, self._equation = propagator, propagator.equation
        self._dates, self._steps = dates.tolist(), steps
        self.mesh, self.x = propagator.mesh, propagator.mesh.x
        self.positive = self.mesh.positive
        self._start = self.mesh.interpolation(states)
        # From more states than nodes, it is cheaper to start at the nodes and interpolate last.
        self._crowded = len(states) > len(self.x)
        self._prices = [np.eye(len(self.x)) if self._crowded else self._start.T]
        self._prices *= self._position(start) + 1  # a fit begins before the states are given
        self._discounts: list[list[Array]] = []
        if self._equation.log_discount is not None:
            elsewhere = start or len(states) > 1 or states[0] != 0
            origin = self.mesh.interpolation(np.zeros(1)).T if elsewhere else self._prices[0]
            self._fitted_prices, self._shifts = [origin], [0.0]
            self._base = propagator.rate(0.0)
            self._fit(self._equation.log_discount)
            self._prices = self._prices if elsewhere else self._fitted_prices

    def today(self, t: float, values: Array) -> Array:
        """Return the price of what is worth `values` at date t, with a row per starting state."""
        for k in range(len(self._prices) - 1, self._position(t)):
            self._prices.append(self._cross(self._prices[k], k, forward=True))
        prices = self._prices[self._position(t)].T @ values
        return self._start @ prices if self._crowded else prices

    def curve(self, dates: Array, rate: bool = False) -> Array:
        """Return the price of one unit, or of the short rate, paid at each date: a row for each."""
        one = np.ones(len(self.x))
        return np.array([self.today(t, self.rate(t) if rate else one) for t in dates])

    def rollback(self, values: Array, later: float, earlier: float) -> Array:
        """Return the value at one date of what is worth `values` at a later one."""
        columns = values.reshape(len(self.x), -1)
        for k in reversed(range(self._position(earlier), self._position(later))):
            columns = self._cross(columns, k, forward=False)
        return columns.reshape(values.shape)

    def bonds(self, t: float, maturities: ArrayLike, payoffs: Array | None = None) -> Array:
        """Return the prices at date t of bonds that mature on later dates, a column for each.

        Each pays 1, or its column of `payoffs`.
        """
        order = np.argsort(maturities)
        ends = np.asarray(maturities)[order]
        values = np.ones((len(self.x), len(ends))) if payoffs is None else payoffs[:, order]
        for k in reversed(range(len(ends))):
            values[:, k:] = self.rollback(values[:, k:], ends[k], ends[k - 1] if k else t)
        return values[:, np.argsort(order)]

    def rate(self, t: float, shift: float = 0.0) -> Array:
        """Return the short rate at the nodes, given the shift of a fitted equation."""
        if self._equation.fitted:
            return self._rate_and_slope(shift)[0]
        return self._propagator.rate(t)

    def shift(self, t: float, forward: float) -> float:
        """Return the fitted shift phi at date t, given the curve's forward rate there."""
        k = self._position(t)
        if not k and self._equation.rate is None:
            return forward  # a point mass, which no mesh resolves if it is near the floor
        prices = self._fitted_prices[k][:, 0]
        return self._match(prices / prices.sum(), t, 0.0, forward, self._shifts[k], 1e-8)[0]

    def decay_rate(self) -> float:
        """Return the rate at which prices fall in the long run, if nothing depends on time."""
        return -float(np.linalg.eigvals(self._propagator.generator(0.0)).real.max())

    def rounding(self) -> float:
        """Return the typical error that rounding leaves in the bond prices found so far.

        Each row of the generator sums to its rate only within a rounding of its diagonal, which
        is large where the mesh is fine. That acts as a random extra rate at each node.
        """
        worst, k = 0.0, len(self._prices) - 1
        while k:  # it varies slowly, so a few of the dates will do
            noise = np.linalg.norm(self._propagator.diagonal[:, None] * self._prices[k], axis=0)
            noise = self._start @ noise if self._crowded else noise
            worst, k = max(worst, (self._dates[k] - self._dates[0]) * noise.max()), k // 2
        return float(np.finfo(float).eps * worst)

    def _position(self, t: float) -> int:
        k = bisect_left(self._dates, t - 1e-12 * (1 + t))
        if k == len(self._dates) or self._dates[k] > t + 1e-12 * (1 + t):
            raise KeyError(f"t={t} is not among the dates that the lattice was built for")
        return k

    def _cross(self, values: Array, k: int, forward: bool) -> Array:
        """Take every step between date k and the next. Half steps that meet are taken as one."""
        step, count, order = self._propagator.step, self._steps[k], 1 if forward else -1
        h = (self._dates[k + 1] - self._dates[k]) / count
        if not self._equation.fitted:
            for j in range(count)[::order]:
                values = step(values, self._dates[k] + (j + 0.5) * h, h, forward)
            return values
        half, whole = self._propagator.halves(h).swapaxes(1, 2 if forward else 1)
        for j, discount in enumerate(self._discounts[k][::order]):
            values = discount * (whole if j else half).dot(values)
        return half.dot(values)

    def _fit(self, log_discount: Function) -> None:
        """Carry the state prices forward, choosing each step's shift to reprice the next bond."""
        prices, base = self._fitted_prices[0][:, 0], self._base
        periods = list(zip(self._dates, np.diff(self._dates).tolist(), self._steps, strict=False))
        ends = [t + length * (j + 1) / n for t, length, n in periods for j in range(n)]
        logs = log_discount(np.array([self._dates[0], *ends]))
        targets = zip(np.diff(-logs).tolist(), np.exp(logs[1:] - logs[0]).tolist(), strict=True)
        shift, trend, last, scaled = 0.0, 0.0, self._dates[0], self._equation.rate is not None
        for begin, length, count in periods:
            h, discounts = length / count, []
            half, whole = self._propagator.halves(h)
            for j in range(count):
                prices, (drop, bond) = prices.dot(whole if j else half), next(targets)
                middle, change = begin + (j + 0.5) * h, 1.0
                new = shift + trend * (middle - last)
                if scaled and abs(new) < 100:
                    # The log price is all but linear in exp(phi), so one Newton step mostly does.
                    exponent = base * (-h * math.exp(new))
                    discount = np.exp(exponent)
                    value, slope = prices.dot(discount), (prices * discount).dot(exponent)
                    change = np.log(bond / value) * value / slope
                if abs(change) < 1e-3:
                    new, discount = new + math.log1p(change), np.exp(exponent * (1 + change))
                else:
                    new, rate = self._match(prices / prices.sum(), middle, h, drop / h, new, 5e-5)
                    discount = np.exp(-h * rate)
                trend = (new - shift) / (middle - last) if last > self._dates[0] else 0.0
                shift, last = new, middle
                # What Newton's method leaves over is too small to matter where it falls.
                discount *= bond / prices.dot(discount)
                discounts.append(discount[:, None])
                prices = discount * prices
            self._fitted_prices.append((prices := prices.dot(half))[:, None])
            self._discounts.append(discounts)
            self._shifts.append(shift)

    def _rate_and_slope(self, shift: float) -> Pair:
        equation = self._equation
        if equation.moving_kink:
            ramp, slope = self.mesh.ramp(equation.floor - shift)
            return equation.floor + ramp, slope
        if equation.rate is None:
            return self.x + shift, self.x**0
        return (rate := self._base * np.exp(min(shift, 200))), rate

    def _match(
        self, shares: Array, t: float, h: float, target: float, shift: float, accuracy: float
    ) -> tuple[float, Array]:
        """Return the shift, and its rates, at which the yield over a step h is `target`."""
        from scipy.optimize import brentq

        floor = self._equation.floor
        room = target - floor if floor > -np.inf else abs(target)
        if room < -1e-12:
            raise ValueError(
                f"the curve's forward rate near t={t:.6g} is {target:.6g}, below the floor "
                f"{floor:g} of the short rate, so no shift can fit it"
            )

        def miss(shift: float) -> tuple[Any, Any, Array, Array]:
            rate, slope = self._rate_and_slope(shift)
            if not h:
                return shares @ rate - target, shares @ slope, rate, slope
            losses = np.expm1(h * (target - rate))
            return -(shares @ losses) / h, (shares * slope) @ (1 + losses), rate, slope

        guess = shift
        for _ in range(10):
            excess, speed, rate, slope = miss(shift)
            if not speed > 0:
                break
            shift -= excess / speed
            if abs(excess) <= accuracy * room + 1e-15:
                return shift, rate - excess / speed * slope
        # Far in a tail, or with a distribution narrower than the mesh, only bracketing is safe.
        reach = 1e-3 * (self.x[-1] - self.x[0])
        for _ in range(60):
            if miss(guess - reach)[0] <= 1e-12 and miss(guess + reach)[0] >= 0:
                if miss(guess - reach)[0] >= 0:
                    return guess, np.full(len(self.x), target)
                shift = brentq(lambda s: miss(s)[0], guess - reach, guess + reach, xtol=1e-14)
                return shift, miss(shift)[2]
            reach *= 3
        raise ValueError(f"no shift fits the curve's forward rate {target:.6g} near t={t:.6g}")
