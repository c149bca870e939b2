"""From an instrument to the hooks of a model: `_log_bond`, `_european` and `_bermudan`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import Array
from tenorlab.market.instruments import Bond, Instrument, Options, rows_of

if TYPE_CHECKING:
    from tenorlab.models.base import Model, State


def layout(instrument: Any, state: "State") -> tuple[Any, "State"]:
    """Return where a result is known, in its shape, and each factor as a scalar or a vector."""
    if not isinstance(instrument, Instrument):
        raise TypeError(
            f"instrument={instrument!r} must be a Bond, BondOption, Cap, Floor or Swaption; "
            "for several, give one of them arrays as fields"
        )
    missing = instrument._missing
    shape = _inputs.common_shape({"instrument": missing, **state})
    for value in state.values():
        missing = missing | np.isnan(value)
    flat = {k: np.broadcast_to(x, shape).ravel() if x.ndim else x for k, x in state.items()}
    return ~missing, flat


def price(model: "Model", instrument: Any, state: "State") -> Any:
    """Price an instrument at a checked state, with NaN wherever either has one."""
    known, state = layout(instrument, state)
    if not known.any():
        return _inputs.result(np.full(known.shape, np.nan))
    if isinstance(instrument, Bond):
        prices = _bonds(model, instrument, state, known)
    elif getattr(instrument, "exercise", None) is None:
        prices = _europeans(model, instrument, state, known)
    else:
        prices = _bermudans(model, instrument, state, known)
    prices = prices.reshape(known.shape)
    return _inputs.result(prices if known.all() else np.where(known, prices, np.nan))


def select(state: "State", rows: Any) -> "State":
    """Index the factors that are vectors."""
    return {name: x[rows] if x.ndim else x for name, x in state.items()}


def present_values(model: "Model", options: Options, state: "State") -> tuple[Array, Array]:
    """Return today's value of each payment and of each strike."""
    bonds = model._bond(0.0, np.vstack([options.times.T, options.expiry]), state)
    return options.amounts * bonds[:-1].T, options.strike * bonds[-1]


def _require_room(payments: int) -> None:
    _inputs.require_memory(8 * payments, f"pricing {payments:,} payments", "price them in parts")


def _bonds(model: "Model", bond: Bond, state: "State", known: Any) -> Array:
    places = np.flatnonzero(known)
    _require_room(places.size * bond._payments[0].shape[1])
    times, amounts = (part[bond._contracts(known.shape)[places]] for part in bond._payments)
    bonds = model._bond(0.0, times, select(state, places[:, None]))
    prices = np.zeros(known.size)
    prices[places] = np.vecdot(amounts, bonds)
    return prices


def _europeans(model: "Model", instrument: Any, state: "State", known: Any) -> Any:
    options, places = instrument._options
    if known.shape != instrument.shape or not known.all():
        rows, places = rows_of(instrument, known.shape)
        _require_room(rows.size * options.times.shape[1])
        keep = known.ravel()[places]
        options, places = options.take(rows[keep]), places[keep]
    if places is None:
        return _options(model, options, state)
    return np.bincount(places, _options(model, options, select(state, places)), known.size)


def _options(model: "Model", options: Options, state: "State") -> Array:
    """Price European options, and keep from the model those whose outcome is certain."""
    live = (options.expiry > 0) & (options.strike > 0) & (options.times[:, -1] > options.expiry)
    if live.all():
        return model._european(options, state)
    prices = np.empty(live.size)
    values, strike = present_values(model, options.take(~live), select(state, ~live))
    prices[~live] = np.maximum(options.sign * (values.sum(axis=1) - strike), 0)
    if live.any():
        prices[live] = model._european(options.take(live), select(state, live))
    return prices


def _bermudans(model: "Model", swaption: Any, state: "State", known: Any) -> Array:
    options, owner = swaption._options
    contracts, known = swaption._contracts(known.shape), known.ravel()
    prices = np.zeros(known.size)
    for contract in np.unique(contracts[known]):
        places = np.flatnonzero(known & (contracts == contract))
        dates, now = options.take(owner == contract), select(state, places)
        later = dates.take(dates.expiry > 0)
        if later.expiry.size > 1:
            prices[places] = model._bermudan(later, now)
        # Exercise today needs no engine, and nor does a single later date.
        for row in np.flatnonzero((dates.expiry == 0) | (later.expiry.size == 1)):
            value = _options(model, dates.take(np.full(places.size, row)), now)
            prices[places] = np.maximum(prices[places], value)
    return prices
