"""From an instrument, or an exponential payoff, to the hooks of a method."""

from typing import Any

import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import Array, Options, Pair
from tenorlab.market.instruments import Bond, Cap, Floor, require_instrument, rows_of
from tenorlab.market.schedule import SAME_DATE, require_order
from tenorlab.methods.base import Method, State


def layout(instrument: Any, state: State) -> tuple[Any, State]:
    """Return where a result is known, in its shape, and each factor as a scalar or a vector."""
    require_instrument(instrument)
    missing = instrument._missing
    shape = _inputs.common_shape({"instrument": missing, **state})
    for value in state.values():
        missing = missing | np.isnan(value)
    flat = {k: np.broadcast_to(x, shape).ravel() if x.ndim else x for k, x in state.items()}
    return ~missing, flat


@_inputs.watched
def price(method: Method, t: float, instrument: Any, state: State) -> Any:
    """Price an instrument at a checked state, with NaN wherever either has one."""
    known, state = layout(instrument, state)
    if not np.count_nonzero(known):
        return _inputs.result(np.full(known.shape, np.nan))
    options = _bermudans if getattr(instrument, "exercise", None) else _europeans
    route = _bonds if isinstance(instrument, Bond) else options
    prices = route(method, t, instrument, state, known).reshape(known.shape)
    return _inputs.result(prices if _all(known) else np.where(known, prices, np.nan))


def _all(mask: Any) -> bool:
    return np.count_nonzero(mask) == mask.size  # on a few entries, far quicker than mask.all()


def select(state: State, rows: Any) -> State:
    """Index the factors that are vectors."""
    return {name: x[rows] if x.ndim else x for name, x in state.items()}


def payments_after(t: float, bond: Bond) -> Pair:
    """Return the times and amounts of a bond's payments, with nothing for the coupons until `t`."""
    times, amounts = bond._payments
    if t:
        require_order("t", t, "maturity", bond.maturity, strict=False)
        amounts = np.where(times > t + SAME_DATE, amounts, np.eye(times.shape[1])[-1])
    return np.maximum(times, t), amounts


def options_after(t: float, instrument: Any) -> tuple[Options, Any]:
    """Return an instrument's options and their owners. Those that expired pay nothing."""
    options, owner = instrument._options
    if not t:
        return options, owner
    strip = isinstance(instrument, Cap | Floor)
    if exercise := getattr(instrument, "exercise", None):
        require_order("t", t, "exercise", exercise[-1], strict=False)
    else:
        name = "maturity" if strip else "expiry"
        require_order("t", t, name, getattr(instrument, name), strict=False)
    expiry, times, amounts, strike, sign = options
    alive = expiry >= t - SAME_DATE
    if strip and (~alive & (times[:, 0] > t + SAME_DATE)).any():
        _inputs.warn(
            f"t={t:g} falls within a period whose rate is already fixed, and the state does not "
            "hold that rate, so the price leaves out that period's payment"
        )
    expiry, times = (np.where(x > t + SAME_DATE, x, t) for x in (expiry, times))
    return Options(expiry, times, amounts * alive[:, None], strike * alive, sign), owner


def _require_room(payments: int) -> None:
    _inputs.require_memory(8 * payments, f"pricing {payments:,} payments", "price them in parts")


def _bonds(method: Method, t: float, bond: Bond, state: State, known: Any) -> Array:
    places = np.flatnonzero(known)
    _require_room(places.size * bond._payments[0].shape[1])
    contracts = bond._contracts(known.shape)[places]
    times, amounts = (part[contracts] for part in payments_after(t, bond))
    bonds = method.bond(t, times, select(state, places[:, None]))
    prices = np.zeros(known.size)
    prices[places] = np.vecdot(amounts, bonds)
    return prices


def _europeans(method: Method, t: float, instrument: Any, state: State, known: Any) -> Any:
    options, places = options_after(t, instrument)
    if known.shape != instrument.shape or not _all(known):
        rows, places = rows_of(instrument, known.shape)
        _require_room(rows.size * options.times.shape[1])
        keep = known.ravel()[places]
        options, places = options.take(rows[keep]), places[keep]
    if places is None:
        return _options(method, t, options, state)
    return np.bincount(places, _options(method, t, options, select(state, places)), known.size)


def _options(method: Method, t: float, options: Options, state: State) -> Array:
    """Price European options, and keep from the method those whose outcome is certain."""
    live = (options.expiry > t) & (options.strike > 0) & (options.times[:, -1] > options.expiry)
    if _all(live):
        return method.european(t, options, state)
    prices = np.empty(live.size)
    values, strike = method.present_values(t, options.take(~live), select(state, ~live))
    prices[~live] = np.maximum(options.sign * (values.sum(axis=1) - strike), 0)
    if live.any():
        prices[live] = method.european(t, options.take(live), select(state, live))
    return prices


def _bermudans(method: Method, t: float, swaption: Any, state: State, known: Any) -> Array:
    options, owner = options_after(t, swaption)
    contracts, known = swaption._contracts(known.shape), known.ravel()
    prices = np.zeros(known.size)
    for contract in np.unique(contracts[known]):
        places = np.flatnonzero(known & (contracts == contract))
        dates, now = options.take(owner == contract), select(state, places)
        later = dates.take(dates.expiry > t)
        if later.expiry.size > 1:
            prices[places] = method.bermudan(t, later, now)
        # Exercise at once needs no engine, and nor does a single later date.
        for row in np.flatnonzero((dates.expiry == t) | (later.expiry.size == 1)):
            value = _options(method, t, dates.take(np.full(places.size, row)), now)
            prices[places] = np.maximum(prices[places], value)
    return prices


def transform(method: Method, t: float, maturity: Array, given: Any, state: State) -> Any:
    """Check the `u` of a transform, whose last axis runs over the factors, and evaluate it."""
    u: Any = _inputs.array("u", np.real(given) if np.iscomplexobj(given) else given)
    if np.iscomplexobj(given):
        u = u + 1j * _inputs.array("u", np.imag(given))
    if u.shape[-1:] != (len(state),):
        rule = f"must have an entry for each of the factors {', '.join(state)}, along its last axis"
        if len(state) > 1:
            raise ValueError(f"u of shape {u.shape} {rule}")
        u = u[..., None]
    # A row of u is broadcast by its number, which is NaN if any of its entries is.
    rows = u.reshape(np.prod(u.shape[:-1], dtype=int), u.shape[-1])
    numbers = np.arange(len(rows)).reshape(u.shape[:-1]) + 0 * np.abs(u).sum(axis=-1)

    @np.errstate(all="ignore")
    def known(dates: Array, x: State) -> Any:
        """Solve for the real part of u first: a complex solution would go round its pole."""
        u = rows[x.pop("u's rows").astype(int)]
        logs = method.log_transform(t, dates, u.real, x).astype(u.dtype)
        if (k := (logs.real < np.inf) & u.imag.any(axis=1)).any():
            logs[k] = method.log_transform(t, dates[k], u[k], select(x, k))
        if (infinite := ~np.isfinite(values := np.exp(logs))).any():
            where = f"u={u[infinite][0].tolist()} and maturity={dates[infinite][0]:g}"
            _inputs.warn(f"the transform is infinite, or too large for a float, at {where}")
        return np.where(infinite, np.inf, values)

    inputs = {"maturity": maturity, "u's rows": numbers, **state}
    values = _inputs.where_known(inputs, known, u.dtype.type(np.nan))
    return values if values.ndim else values.item()
