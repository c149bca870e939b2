"""The quotes that a fit aims at, in the unit in which it measures errors."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, Array, Index, Shape
from tenorlab.calibration.unknowns import Named
from tenorlab.core import Model
from tenorlab.market import Bond, Instrument, implied_volatility
from tenorlab.numerics.gaussian_options import exercise_boundary


class Targets:
    """The instruments that have a quote, merged into as few arrays of contracts as can be.

    One call on an array shares the model's work, such as a grid, among all its contracts.
    `quoting` holds the curve, kind and shift of implied volatilities.
    """

    def __init__(
        self, instruments: Any, prices: Any, weights: Any, state: Named, errors: str, quoting: Named
    ) -> None:
        _inputs.require_choice("errors", errors, "price", "yield", "volatility")
        self.errors, self._quoting = errors, quoting
        varied = {name: np.asarray(x, float) for name, x in state.items() if np.ndim(x)}
        if isinstance(instruments, Instrument):
            self.shape = _inputs.common_shape({"instruments": instruments._missing, **varied})
            items, shapes = [instruments], [self.shape]
        else:
            items = list(instruments) if isinstance(instruments, Iterable) else []
            listed = items and all(isinstance(item, Instrument) for item in items)
            rule = "be an instrument, such as Bond([1, 5, 10]), or a list of instruments"
            _inputs.require(listed, "instruments", instruments, rule, TypeError)
            if varied:
                name = min(varied)
                raise ValueError(f"state[{name!r}] must be one number for a list of instruments")
            shapes = [item.shape for item in items]
            self.shape = (sum(map(math.prod, shapes)),)
            prices, weights = (_joined(values, shapes) for values in (prices, weights))
        prices = _fitted_to(self.shape, "prices", prices)
        weights = _fitted_to(
            self.shape, "weights", 1.0 if weights is None else weights, single=True
        )
        varied = {name: np.broadcast_to(x, self.shape).ravel() for name, x in varied.items()}

        missing = [np.full(shape, x._missing) for x, shape in zip(items, shapes, strict=True)]
        self.quoted = ~(np.concatenate(missing, None) | np.isnan(sum(varied.values(), prices)))
        self.weights = weights[self.quoted]
        if np.isnan(self.weights).any():
            raise ValueError("weights has NaN where there is a price; a weight of 0 leaves it out")
        self.groups = list(_merged(items, shapes, self.quoted))
        self._varied = {name: x[self.quoted] for name, x in varied.items()}

        self.market = prices[self.quoted]
        for instrument, places in self.groups:
            self._check(instrument, self.market[places])
            self.market[places] = self._measured(instrument, self.market[places])
        for k in np.flatnonzero(self.quoted)[np.isnan(self.market)]:
            way_out = "check it, make it NaN to leave it out, or fit with errors='price'"
            raise ValueError(f"prices={prices[k]}, at position {k}, has no {errors}; {way_out}")

    def values(self, model: Model, state: Named) -> Array:
        """Return the model's price, yield or volatility for each quote."""
        values = np.empty(self.weights.size)
        for instrument, places in self.groups:
            here = {name: x[places] for name, x in self._varied.items()}
            values[places] = self._measured(instrument, model.price(instrument, **(state | here)))
        return values

    def axis(self) -> tuple[str, Array | Index]:
        """Return the label and the values of the first field that tells the quotes apart."""
        labels = {"maturity": "Maturity (years)", "expiry": "Expiry (years)", "strike": "Strike"}
        x = np.empty(self.weights.size)
        for name, label in labels.items():
            for instrument, places in self.groups:
                x[places] = getattr(instrument, name, np.nan)
            if (np.diff(np.sort(x)) > 0).all():
                return label, x
        return "Instrument", np.flatnonzero(self.quoted)

    def _check(self, instrument: Any, prices: Array) -> None:
        is_bond = isinstance(instrument, Bond)
        if self.errors != "price" and is_bond != (self.errors == "yield"):
            raise ValueError(
                f"errors={self.errors!r} does not apply to a {type(instrument).__name__}: bonds "
                "have yields, options have volatilities, and errors='price' suits both"
            )
        if self.errors == "volatility" and self._quoting["curve"] is None:
            raise ValueError("errors='volatility' needs curve=, since the model has no curve")
        if is_bond and (prices > 5 * (1 + np.abs(instrument.coupon) * instrument.maturity)).any():
            way_out = "the notional is 1, so divide prices per 100 by 100"
            raise ValueError(f"prices={prices.max()} is far above a bond's payments; {way_out}")

    def _measured(self, instrument: Any, prices: Array) -> Array:
        if self.errors == "volatility":
            return implied_volatility(instrument, prices, **self._quoting)
        return _yields(instrument, prices) if self.errors == "yield" else prices


def _yields(bond: Bond, prices: Array) -> Array:
    """Return continuously compounded yields to maturity, and NaN where there is none."""
    times, amounts = bond._payments
    known = (prices > 0) & (prices < np.inf) & (bond.maturity > 0)
    yields = np.full(prices.size, np.nan)
    if not np.any(bond.coupon):
        yields[known] = -np.log(prices[known]) / times[known, -1]
    elif known.any():
        yields[known] = exercise_boundary(amounts[known], prices[known], times[known])
    return yields


def _joined(values: Any, shapes: list[Shape]) -> Any:
    """Flatten a list that holds an array for each instrument of a list."""
    if any(shapes) and np.iterable(values) and [np.shape(part) for part in values] == shapes:
        return np.concatenate([np.ravel(part) for part in values])
    return values


def _fitted_to(shape: Shape, name: str, given: Any, single: bool = False) -> Array:
    """Check and flatten a number for each instrument. If `single`, fewer may stand for all."""
    values = _inputs.array(name, given, NONNEGATIVE)
    if values.shape == shape or values.size == 1 == math.prod(shape):
        return values.ravel()
    if single and values.shape == shape[len(shape) - values.ndim :]:
        return np.broadcast_to(values, shape).ravel()
    raise ValueError(f"{name} has shape {values.shape}, the instruments {shape}; give one for each")


def _merged(items: list[Any], shapes: list[Shape], quoted: Any) -> Iterator[tuple[Any, Index]]:
    """Yield each merged instrument, with the positions of its contracts among the quotes."""
    if len(items) == 1 and items[0].shape == quoted.shape and quoted.all():
        yield items[0], np.arange(quoted.size)  # it may have its schedule worked out already
        return
    kinds = [(type(x), getattr(x, "kind", None), getattr(x, "exercise", None)) for x in items]
    firsts = [kinds.index(kind) for kind in kinds]  # the first item of a kind stands for its group
    group = np.repeat(firsts, [math.prod(shape) for shape in shapes])
    for k in np.unique(group[quoted]):
        block = np.hstack(
            [items[j]._flat(shapes[j]) for j, first in enumerate(firsts) if first == k]
        )
        fields = dict(zip(items[k]._bounds, block[:, quoted[group == k]], strict=True))
        yield dataclasses.replace(items[k], **fields), np.flatnonzero(group[quoted] == k)
