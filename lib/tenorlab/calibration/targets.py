"""The quotes that a fit aims at, in the unit in which it measures errors."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, Array, Index, require_choice
from tenorlab.core import Model
from tenorlab.market.instruments import Bond, Instrument
from tenorlab.market.quotes import implied_volatility
from tenorlab.numerics.gaussian_options import exercise_boundary


class Targets:
    """The instruments that have a quote, merged into as few arrays of contracts as can be.

    One call on an array shares the model's work, such as a grid, among all its contracts.
    """

    def __init__(
        self,
        instruments: Any,
        prices: Any,
        weights: Any,
        state: Mapping[str, Any],
        errors: str,
        volatility: tuple[Any, str, float],  # curve, kind and shift
    ) -> None:
        require_choice("errors", errors, "price", "yield", "volatility")
        self.errors, self._volatility = errors, volatility
        varied = {name: np.asarray(x, float) for name, x in state.items() if np.ndim(x)}
        items, shapes, self.shape = _listed(instruments, varied)
        if not isinstance(instruments, Instrument):
            prices, weights = (_joined(values, shapes) for values in (prices, weights))
        prices = _fitted_to(self.shape, "prices", _inputs.array("prices", prices, NONNEGATIVE))
        weights = _inputs.array("weights", 1.0 if weights is None else weights, NONNEGATIVE)
        weights = _fitted_to(self.shape, "weights", weights, single=True)
        varied = {name: np.broadcast_to(x, self.shape).ravel() for name, x in varied.items()}

        columns = [_columns(item, shape) for item, shape in zip(items, shapes, strict=True)]
        terms = np.concatenate([block.sum(axis=0) for block in columns])
        self.quoted = ~np.isnan(sum(varied.values(), prices + terms))
        self.weights = weights[self.quoted]
        if np.isnan(self.weights).any():
            raise ValueError("weights has NaN where there is a price; a weight of 0 leaves it out")
        self.groups = _merged(items, columns, self.quoted)
        self._varied = {name: x[self.quoted] for name, x in varied.items()}

        prices = prices[self.quoted]
        for instrument, places in self.groups:
            self._check(instrument, prices[places])
        self.market = self._measured(prices)
        if np.isnan(self.market).any():
            k = np.isnan(self.market).argmax()
            raise ValueError(
                f"prices={float(prices[k])!r}, at position {np.flatnonzero(self.quoted)[k]}, has "
                f"no {errors}; check it, make it NaN to leave it out, or fit with errors='price'"
            )

    def values(self, model: Model, state: dict[str, Any]) -> Array:
        """Return the model's price, yield or volatility for each quote."""
        prices = np.empty(self.weights.size)
        for instrument, places in self.groups:
            here = {name: x[places] for name, x in self._varied.items()}
            prices[places] = model.price(instrument, **(state | here))
        return self._measured(prices)

    def spread(self, values: Array) -> Array:
        """Put one value for each quote into the caller's shape, with NaN where there is none."""
        full = np.full(self.quoted.size, np.nan)
        full[self.quoted] = values
        return full.reshape(self.shape)

    def field(self, name: str) -> Array:
        """Return a field of each quoted instrument, or NaN for one that lacks it."""
        values = np.empty(self.weights.size)
        for instrument, places in self.groups:
            values[places] = getattr(instrument, name, np.nan)
        return values

    def _check(self, instrument: Any, prices: Array) -> None:
        is_bond = isinstance(instrument, Bond)
        if self.errors != "price" and is_bond != (self.errors == "yield"):
            raise ValueError(
                f"errors={self.errors!r} does not apply to a {type(instrument).__name__}: bonds "
                "have yields, options have volatilities, and errors='price' suits both"
            )
        if self.errors == "volatility" and self._volatility[0] is None:
            raise ValueError("errors='volatility' needs curve=, since the model has no curve")
        if is_bond and (prices > 5 * (1 + np.abs(instrument.coupon) * instrument.maturity)).any():
            raise ValueError(
                f"prices={float(prices.max())!r} is far above a bond's payments; the notional is "
                "1, so divide prices per 100 by 100"
            )

    def _measured(self, prices: Array) -> Array:
        if self.errors == "price":
            return prices
        values = np.empty(prices.size)
        curve, kind, shift = self._volatility
        for instrument, places in self.groups:
            if isinstance(instrument, Bond):
                values[places] = _yields(instrument, prices[places])
            else:
                quoted = prices[places]
                values[places] = implied_volatility(instrument, quoted, curve, kind, shift=shift)
        return values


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


def _listed(instruments: Any, varied: dict[str, Array]) -> tuple[list[Any], list[Any], Any]:
    """Return the instruments, the shape of each, and the shape of all their prices."""
    if isinstance(instruments, Instrument):
        shape = _inputs.common_shape({"instruments": instruments._missing, **varied})
        return [instruments], [shape], shape
    items = list(instruments) if isinstance(instruments, Iterable) else []
    if not items or not all(isinstance(item, Instrument) for item in items):
        raise TypeError(
            f"instruments={instruments!r} must be an instrument with array fields, such as "
            "Bond([1, 5, 10]), or a list of instruments"
        )
    if varied:
        raise ValueError(f"state[{min(varied)!r}] must be one number for a list of instruments")
    return items, [item.shape for item in items], (sum(math.prod(x.shape) for x in items),)


def _joined(values: Any, shapes: list[Any]) -> Any:
    """Flatten a list that holds an array for each instrument of a list."""
    if any(shapes) and np.iterable(values) and [np.shape(part) for part in values] == shapes:
        return np.concatenate([np.ravel(part) for part in values])
    return values


def _fitted_to(shape: Any, name: str, values: Array, single: bool = False) -> Array:
    if values.shape == shape or values.size == 1 == math.prod(shape):
        return values.ravel()
    if single and values.shape == shape[len(shape) - values.ndim :]:
        return np.broadcast_to(values, shape).ravel()
    raise ValueError(
        f"{name} has shape {values.shape} and the instruments {shape}; give one for each"
    )


def _columns(instrument: Instrument, shape: Any) -> Array:
    block = np.empty((len(instrument._bounds), *shape))
    for k, name in enumerate(instrument._bounds):
        block[k] = getattr(instrument, name)
    return block.reshape(len(block), -1)


def _merged(items: list[Any], columns: list[Array], quoted: Any) -> list[tuple[Any, Index]]:
    """Return each merged instrument, with the positions of its contracts among the quotes."""
    if len(items) == 1 and items[0].shape == quoted.shape and quoted.all():
        return [(items[0], np.arange(quoted.size))]  # it may have its schedule worked out already
    members: dict[Any, list[int]] = {}
    for k, item in enumerate(items):
        key = type(item), getattr(item, "kind", None), getattr(item, "exercise", None)
        members.setdefault(key, []).append(k)
    edges, position = np.cumsum([0, *(block.shape[1] for block in columns)]), quoted.cumsum() - 1
    groups = []
    for ks in members.values():
        first = items[ks[0]]
        flat = np.concatenate([np.arange(edges[k], edges[k + 1]) for k in ks])
        if quoted[flat].any():
            block = np.hstack([columns[k] for k in ks])[:, quoted[flat]]
            merged = dataclasses.replace(first, **dict(zip(first._bounds, block, strict=True)))
            groups.append((merged, position[flat[quoted[flat]]]))
    return groups
