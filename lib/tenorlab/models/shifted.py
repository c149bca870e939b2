"""Models that fit a curve by adding a function of time to another model's short rate."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import mpmath as mp
import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import Array
from tenorlab.market.instruments import Options
from tenorlab.models.base import Model, State
from tenorlab.models.fitted import Fitted
from tenorlab.models.simulation import Paths


@dataclass(frozen=True)
class Shifted(Fitted):
    """The short rate of `_base` plus the gap between the curve's forward rate and its own.

    The gap is deterministic, so it only rescales each discount factor. Every price is therefore
    a price in the base model, and a path is a base path moved by the gap.
    """

    @property
    def _base(self) -> Model:
        raise NotImplementedError

    @property
    def _start(self) -> State:
        """Today's state of the base model, whose factors pair off with this one's in order."""
        raise NotImplementedError

    @property
    def _carried(self) -> Mapping[str, float]:
        """The multiple of the shift that a factor here holds on top of the base model's."""
        return {}

    def phi(self, t: Any) -> Any:
        """Return the function of time in `sde` that makes the model fit the curve."""
        return _inputs.at_times(self._phi, t)

    def _phi(self, t: Array) -> Array:
        return self._shift(t)

    def _values(self) -> list[Any]:
        own = dict(zip(self._base.sde.parameters, self._base._values(), strict=True))
        return [own.get(symbol, self.phi) for symbol in self.sde.parameters]

    def _today(self, hook: Callable[[float, Array, State], Array], t: Any) -> Array:
        """Return the base model's log prices or forward rates, which must be finite."""
        values = hook(0.0, np.asarray(t), self._start)
        if not np.isfinite(values).all():
            first = np.asarray(t)[~np.isfinite(values)].min()
            raise ValueError(
                f"the curve cannot be fitted at maturity {first:g}, where the bond price of the "
                "unfitted model has exploded; use a shorter one"
            )
        return values

    def _shift(self, t: Any) -> Array:
        return self.curve._forward_rate(t) - self._today(self._base._forward_rate, t)

    def _scale(self, t: Array) -> Array:
        """Return the factor by which the shift changes the discount factors to times `t`."""
        logs = self.curve._log_bond(t) - self._today(self._base._log_bond, t)
        if np.abs(logs).max() > 600:
            raise ValueError(
                f"by maturity {t[np.abs(logs) > 600].min():g} the discount factors leave the "
                "range of a float; use a shorter one, less volatility or more mean reversion"
            )
        return np.exp(logs)

    def _base_state(self, t: float, state: State) -> State:
        shift = self._shift(t) if self._carried else 0.0
        moved = (np.asarray(x - self._carried.get(k, 0) * shift) for k, x in state.items())
        return dict(zip(self._start, moved, strict=True))

    def _default_state(self, t: float) -> Mapping[str, float]:
        if t:
            return {}
        shift = float(self._shift(0.0)) if self._carried else 0.0
        pairs = zip(self._state_bounds, self._start.values(), strict=True)
        return {k: float(x) + self._carried.get(k, 0) * shift for k, x in pairs}

    def _check_state(self, t: float, state: State) -> None:
        # No rule can involve a factor that carries the shift, so it need not be taken off.
        self._base._check_state(t, dict(zip(self._start, state.values(), strict=True)))

    def _change(
        self, hook: Callable[[float, Array, State], Array], t: float, maturity: Array, state: State
    ) -> Array:
        """Return how far a quantity of the base model is from today's: exactly 0 at the start."""
        today = self._today(hook, maturity)
        change = hook(t, maturity, self._base_state(t, state)) - today
        if np.any((np.abs(today) > 1e5) & (change != 0)):
            _inputs.warn("the unfitted model's log prices are huge and cancel, so digits are lost")
        return change

    def _log_bond(self, t: float, maturity: Array, state: State) -> Array:
        own = self._base._log_bond
        elapsed = self.curve._log_bond(t) - self._today(own, t) if t else 0.0
        return self.curve._log_bond(maturity) - elapsed + self._change(own, t, maturity, state)

    def _forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        change = self._change(self._base._forward_rate, t, maturity, state)
        return self.curve._forward_rate(maturity) + change

    def _in_base(self, options: Options) -> Options:
        scales = self._scale(np.column_stack([options.times, options.expiry]))
        return options._replace(
            amounts=options.amounts * scales[:, :-1], strike=options.strike * scales[:, -1]
        )

    def _european(self, options: Options, state: State) -> Array:
        return self._base._european(self._in_base(options), self._base_state(0.0, state))

    def _bermudan(self, options: Options, state: State) -> Array:
        return self._base._bermudan(self._in_base(options), self._base_state(0.0, state))

    def _simulate(self, times: Array, paths: int, rng: np.random.Generator, state: State) -> Paths:
        shift, scale = self._shift(times), self._scale(times)
        run = self._base._simulate(times, paths, rng, self._base_state(0.0, state))
        factors = dict(zip(state, run.factors.values(), strict=True))
        for name, multiple in self._carried.items():
            factors[name] = factors[name] + multiple * shift
        # Where the short rate is itself the factor that carries the shift, one array serves both.
        same = [k for k in self._carried if np.may_share_memory(run.rate, run.factors[k])]
        rate = factors[same[0]] if same else run.rate + shift
        discount = np.multiply(run.discount, scale, out=run.discount)
        return dataclasses.replace(run, rate=rate, discount=discount, factors=factors)

    def _exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        def own(start: float, dates: Array, factors: Mapping[str, Any]) -> Any:
            pairs = zip(self._start, factors.values(), strict=True)
            columns = {k: np.broadcast_to(x, dates.shape) for k, x in pairs}
            return np.array(self._base._exact_log_bond(start, dates, columns, digits + 15))

        with mp.workdps(digits + 30):
            dates = np.append(maturity, t)
            scales = [self.curve._exactly(date)[0] for date in dates] - own(0.0, dates, self._start)
            logs = scales[:-1] - scales[-1] + own(t, maturity, state)
            if self._carried:
                # The base model's forward rate is the slope of a polynomial through nearby prices.
                near = t + 2.0**-20 * np.arange(digits // 4 + 3)
                steps = [(mp.mpf(date) - t) * 2**20 for date in near]
                powers = mp.matrix([[step**k for k in range(near.size)] for step in steps])
                slope = mp.lu_solve(powers, list(own(0.0, near, self._start)))[1] * 2**20
                shift = self.curve._exactly(t)[1] + slope
                # The log price is linear in a factor that carries the shift.
                for name, multiple in self._carried.items():
                    low, high = (own(t, maturity, state | {name: x}) for x in (0.0, 1.0))
                    logs += (low - high) * shift * multiple
            return list(logs)
