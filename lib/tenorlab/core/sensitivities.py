"""The derivatives of a price by the state, by the parameters and by a shift of the curve."""

import copy
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from tenorlab._inputs import REAL, Array, Bounds, Pair, array, gathered_warnings, result, warn
from tenorlab.core import pricing
from tenorlab.core.parameters import TYPICAL, numbers_in, replaced
from tenorlab.market import Bond, Curve
from tenorlab.methods.affine.tangent import tangent
from tenorlab.numerics import differences, held

# An error may be this share of the derivative, plus this much in price for a relative change of 1.
_RELATIVE, _ABSOLUTE = 1e-6, 1e-11
_ZERO = 3e-7  # a slope this small counts as none at a bound, where that by a volatility vanishes
_TIGHTER = 1, 1 / 40, 1 / 1000, 1 / 10_000  # the engines' tolerances over the model's


class Sensitivities:
    """The price of one instrument, as the numbers of a model and its `given` state move."""

    def __init__(self, model: Any, t: float, instrument: Any, given: dict[str, Any]) -> None:
        self.checked = model._checked_state(given, t)
        model.price(instrument, t=t, **given)  # its refusals and its warnings are the caller's
        self.model, self.t, self.instrument, self.given = model, t, instrument, given
        # A model may take its factor under another name, as CIR++ takes r.
        defaults = model._default_state(t) if given.keys() <= model._state_bounds.keys() else {}
        self.state = {name: array(name, x) for name, x in {**defaults, **given}.items()}
        self.numbers = {k: (x, model._state_bounds.get(k, REAL)) for k, x in self.state.items()}
        self.numbers |= numbers_in(model)
        if isinstance(model.parameters.get("curve"), Curve):
            self.numbers["curve"] = np.zeros(()), REAL
        self.records = [held.Record(factor) for factor in _TIGHTER]
        with gathered_warnings():
            self.centre = self._price("", 0, 0.0)

    def all(self) -> dict[str, Any]:
        """Return each derivative by name, and warn of those that may be less accurate."""
        found, doubts = {}, []
        for name, (value, bounds) in self.numbers.items():
            if name in self.model._method.discrete:
                continue
            with np.errstate(all="ignore"), gathered_warnings():
                slope, error = self._exact(name) or self._by_differences(name, value, bounds)
            found[name] = result(slope + 0.0)
            vanishes = (value == bounds[0]) & (np.abs(slope) + error < _ZERO)
            if (bad := (error > np.nan_to_num(_allowed(value, slope))) & ~vanishes).any():
                doubts.append(f"{name} by {error[bad].max():.0e}")
        if doubts:
            warn(
                f"these sensitivities may be off by more than {_RELATIVE:g} of their size: "
                f"{', '.join(doubts)}. The usual causes are a kink in the price, as at the money "
                "without volatility, and a price that is itself not that accurate"
            )
        return found

    def _moved(self, name: str, move: Any) -> tuple[Any, dict[str, Any]]:
        # A copy has nothing cached, so its engines do all that those of a changed model will.
        if name in self.state:
            move = np.where(self.model._method.pinned(name, self.state), 0, move)
            return copy.copy(self.model), self.given | {name: self.state[name] + move}
        if isinstance(self.model.parameters.get(name), Curve):
            return self.model.replace(curve=self.model.curve._shifted(move)), self.given
        changes = {name: self.numbers[name][0] + float(move)} if name else {}
        return replaced(self.model, changes), self.given

    def _price(self, name: str, level: int, move: Any) -> Any:
        """Return the price on the discretisation of a level, or None if there is none."""
        with held.holding(self.records[level]), suppress(ValueError, ArithmeticError):
            model, state = self._moved(name, move)
            return np.asarray(model.price(self.instrument, t=self.t, **state))
        return None

    def _exact(self, name: str) -> Pair | None:
        """Differentiate a bond through the Riccati system, if the model has one."""
        for move in (1e-9, -1e-9) if isinstance(self.instrument, Bond) else ():
            with suppress(ValueError, ArithmeticError):
                # A move shows which symbol of the declaration the name stands for.
                method = tangent(self.model._method, self._moved(name, move)[0]._method, name)
                if method is not None:
                    slope = np.asarray(pricing.price(method, self.t, self.instrument, self.checked))
                    return slope, np.zeros(slope.shape)
        return None

    def _by_differences(self, name: str, value: Any, bounds: Bounds) -> Pair:
        price, size = partial(self._price, name), np.maximum(np.abs(value), TYPICAL)
        slope, error, points = differences.slope(
            partial(price, 0),
            self.centre,
            [np.where(np.abs(value) > 1e-7, np.abs(value), TYPICAL) / 100, size / 10 + 0.002],
            lambda slope: _allowed(value, slope) / 10,
            (bounds[0] - value, bounds[1] - value),
        )
        error, doubt = error + 4 * self.records[0].bias / size, 0.0
        # A finer discretisation adds a small and smooth term, for which two points will do.
        for level in range(1, len(_TIGHTER) if self.records[0].choices and points else 0):
            (a, first), (b, second) = points
            with gathered_warnings() as said:
                (_, left), (_, right) = points = [(x, price(level, x)) for x in (a, b)]
            if left is None or right is None or (said and np.array_equal(left, first)):
                return slope, error + (doubt if level > 1 else np.inf)  # there is none finer
            change = (left - first - right + second) / (a - b)
            # A tighter tolerance may refine only one axis, and so remove just part of the error.
            slope, doubt = slope + change, 2 * np.abs(change)
            if not (error + doubt > _allowed(value, slope)).any():
                break
        return slope, error + doubt


def _allowed(value: Any, slope: Array) -> Array:
    return _RELATIVE * np.abs(slope) + _ABSOLUTE / np.maximum(np.abs(value), TYPICAL)
