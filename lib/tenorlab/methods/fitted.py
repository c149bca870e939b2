"""Any method, shifted so that it fits a curve."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import mpmath as mp
import numpy as np

from tenorlab._inputs import Array, Options, warn
from tenorlab.methods.base import Hook, State
from tenorlab.methods.closed_form import Vasicek
from tenorlab.methods.coefficients import coefficients
from tenorlab.methods.shifted import Shifted
from tenorlab.numerics import decay_integral

# The one-sided difference of sixth order, which at a kink gives the slope from the right.
_STENCIL = np.array([-49 / 20, 6, -15 / 2, 20 / 3, -15 / 4, 6 / 5, -1 / 6])


class FittedShift(Shifted):
    """The shift is the curve's forward rate less that of the base method from the state `start`."""

    def __init__(self, base: Any, curve: Any, start: State, carrier: str, weight: float) -> None:
        super().__init__(base, carrier, weight)
        self.curve, self.start = curve, start

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"{self.base.description}; a shift of the rate fits the curve"

    @cached_property
    def today(self) -> Mapping[str, float]:  # type: ignore[override]
        moved = {self.carrier: float(self.carried(0.0))} if self.carrier else {}
        return {name: float(x) + moved.get(name, 0.0) for name, x in self.start.items()}

    def _from_start(self, hook: Hook, t: Any) -> Array:
        """Return the base method's log prices or forward rates, which must be finite."""
        values = hook(0.0, np.asarray(t), self.start)
        if not np.isfinite(values).all():
            first = np.asarray(t)[~np.isfinite(values)].min()
            raise ValueError(
                f"the curve cannot be fitted at maturity {first:g}, where the bond price of the "
                "unfitted model has exploded; use a shorter one"
            )
        return values

    def shift(self, t: Any) -> Array:
        return self.curve._forward_rate(t) - self._from_start(self.base.forward_rate, t)

    def log_scale(self, t: Any) -> Array:
        return self.curve._log_bond(t) - self._from_start(self.base.log_bond, t)

    def phi(self, t: Array) -> Array:
        """Return the shift itself, or the part of the carrier's drift that causes it."""
        if not self.carrier:
            return self.shift(t)
        base: Any = self.base
        k, n = list(self.start).index(self.carrier), len(self.start)
        # The drifts at zero, and at one unit of each factor.
        drifts = coefficients(base.sde).motion[0]
        zero, *units = (drifts(t, x[:, None], base.values)[:n] for x in np.eye(n + 1, n, -1))
        step = 2e-3 / max(1.0, *(np.abs(unit - zero).max() for unit in units))
        nearby = base.forward_rate(0.0, t[:, None] + step * np.arange(7), self.start)
        slope = self.curve._forward_slope(t) - (nearby - nearby[:, :1]) @ _STENCIL / step
        return zero[k] + (slope + (zero - units[k])[k] * self.shift(t)) / self.weight

    def _change(self, hook: Hook, t: float, maturity: Array, state: State) -> Array:
        """Return how far a quantity of the base method is from today's: exactly 0 at the start."""
        today = self._from_start(hook, maturity)
        change = hook(t, maturity, self.unshifted(t, state)) - today
        if np.any((np.abs(today) > 1e5) & (change != 0)):
            warn("the unfitted model's log prices are huge and cancel, so digits are lost")
        return change

    def log_bond(self, t: float, maturity: Array, state: State) -> Array:
        change = self._change(self.base.log_bond, t, maturity, state)
        return self.curve._log_bond(maturity) - (self.log_scale(t) if t else 0.0) + change

    def forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        change = self._change(self.base.forward_rate, t, maturity, state)
        return self.curve._forward_rate(maturity) + change

    def loadings(self, t: float, maturity: Array, forward: bool = False) -> Array:
        table = self.base.loadings(t, maturity, forward)
        origin = dict.fromkeys(self.start, np.zeros(()))
        table[-1] = -self.rates(t, maturity, origin, forward)
        return table

    def exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        def own(start: float, dates: Array, factors: Mapping[str, Any]) -> Any:
            columns = {k: np.broadcast_to(x, dates.shape) for k, x in factors.items()}
            return np.array(self.base.exact_log_bond(start, dates, columns, digits + 15))

        with mp.workdps(digits + 30):
            dates = np.append(maturity, t)
            scales = [self.curve._exactly(date)[0] for date in dates] - own(0.0, dates, self.start)
            logs = scales[:-1] - scales[-1] + own(t, maturity, state)
            if self.carrier:
                # The base method's forward rate is the slope of a polynomial through nearby prices.
                near = t + 2.0**-20 * np.arange(digits // 4 + 3)
                steps = [(mp.mpf(date) - t) * 2**20 for date in near]
                powers = mp.matrix([[step**k for k in range(near.size)] for step in steps])
                slope = mp.lu_solve(powers, list(own(0.0, near, self.start)))[1] * 2**20
                # The log price is linear in the carrier.
                low, high = (own(t, maturity, state | {self.carrier: x}) for x in (0.0, 1.0))
                logs += (low - high) * (self.curve._exactly(t)[1] + slope) / self.weight
            return list(logs)


class HullWhite(FittedShift):
    """One Gaussian factor that carries the shift: the formulas that the fit then reduces to."""

    base: Vasicek

    @cached_property
    def today(self) -> Mapping[str, float]:  # type: ignore[override]
        return {self.carrier: (self.curve._short_rate - self.base.offset) / self.weight}

    def _gap(self, t: float, state: State) -> Array | None:
        """Return the short rate less the curve's forward rate, or None on today's curve."""
        x = state[self.carrier]
        if not t and not x.ndim and float(x) == self.today[self.carrier]:
            return None
        return self.base.y(state) - self.curve._forward_rate(t)

    def phi(self, t: Array) -> Array:
        rate, excess = self.base.rate, self.curve._forward_rate(t) - self.base.offset
        return (self.curve._forward_slope(t) + rate.kappa * excess + rate.variance(t)) / self.weight

    def log_bond(self, t: float, maturity: Array, state: State) -> Array:
        if (gap := self._gap(t, state)) is None:
            return self.curve._log_bond(maturity)
        forward = self.curve._log_bond(maturity) - self.curve._log_bond(t)
        b = decay_integral(self.base.rate.kappa, maturity - t)
        return forward - b * (gap + b * self.base.rate.variance(t) / 2)

    def forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        if (gap := self._gap(t, state)) is None:
            return self.curve._forward_rate(maturity)
        b, decay = self.base.rate.loading(maturity - t)
        return self.curve._forward_rate(maturity) + decay * (gap + b * self.base.rate.variance(t))

    def european(self, t: float, options: Options, state: State) -> Array:
        return self.base.black(t, options, *self.present_values(t, options, state))
