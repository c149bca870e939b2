"""Option prices quoted as Black, shifted Black or normal volatilities."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, Array, Pair
from tenorlab.market.curve import Curve, require_curve
from tenorlab.market.instruments import BondOption, Option, Swaption, require_instrument, rows_of
from tenorlab.market.schedule import periods

# Prices of order 1 are subtracted to value an option, so this much of a price is rounding.
_ROUNDING = 2e-15


def price_from_volatility(
    instrument: Option,
    volatility: ArrayLike,
    curve: Curve,
    kind: str = "black",
    *,
    shift: float = 0,
) -> Any:
    """Return the price that a quoted volatility stands for.

    The volatility is that of the swap rate for a swaption, of every period's rate for a cap or
    a floor, and of the bond's forward price for a bond option.

    Parameters
    ----------
    instrument : BondOption, Cap, Floor or European Swaption
    volatility : array_like
        A decimal: 0.2 is a Black volatility of 20%, and 0.005 a normal one of 50 basis points.
    curve : Curve
        Gives the forward rates and the discount factors.
    kind : {"black", "normal"}
    shift : float
        Added to the forward and the strike in Black's formula, so that it takes negative rates.

    Examples
    --------
    >>> import tenorlab as tl
    >>> swaption = tl.Swaption(1, 6, 0.03)
    >>> round(tl.price_from_volatility(swaption, 0.2, tl.Curve.flat(0.03)), 6)
    0.01124
    """
    quotes = _inputs.array("volatility", volatility, NONNEGATIVE)
    terms = _Terms(instrument, curve, kind, shift, volatility=quotes)
    prices = terms.intrinsic + terms.time_value(terms.quotes)[0]
    return _inputs.result(np.where(np.isnan(terms.quotes), np.nan, prices).reshape(terms.shape))


def implied_volatility(
    instrument: Option, price: ArrayLike, curve: Curve, kind: str = "black", *, shift: float = 0
) -> Any:
    """Return the volatility at which `price_from_volatility` gives `price`.

    A price equal to the intrinsic value has volatility 0. One that no volatility gives is an
    error; in an array it gives NaN, with a warning.

    Examples
    --------
    >>> import tenorlab as tl
    >>> curve, cap = tl.Curve.flat(-0.005), tl.Cap(5, 0.0)
    >>> price = tl.price_from_volatility(cap, 0.15, curve, shift=0.02)
    >>> round(tl.implied_volatility(cap, price, curve, "normal"), 6)
    0.002599
    """
    terms = _Terms(instrument, curve, kind, shift, price=_inputs.array("price", price))
    prices, floor = terms.quotes, terms.intrinsic
    target, room = prices - floor, terms.room()
    slack = _ROUNDING * terms.total(np.ones(terms.owner.size))
    bad = (target < -slack) | ((target > slack) & (target >= room))
    if bad.any():
        k = int(bad.argmax())
        message = (
            f"price={float(prices[k])!r} has no {kind} volatility: on this curve it must lie "
            f"between the intrinsic value {floor[k]:.6g} and {floor[k] + room[k]:.6g}"
        )
        if kind == "black" and target[k] > 0:
            message += '; try a shift, or kind="normal"'
        if not terms.shape:
            raise ValueError(message)
        _inputs.warn(f"{message} ({bad.sum()} of {bad.size} volatilities are NaN)")
    # Out of the money nothing was subtracted, so even a tiny price has a volatility.
    solve = ~bad & (room > 0) & (target > np.where(floor > 0, slack, 0.0))
    volatility = np.where(bad | np.isnan(target), np.nan, 0.0)
    if solve.any():
        volatility[solve] = terms.invert(np.where(solve, target, np.nan))[solve]
    return _inputs.result(volatility.reshape(terms.shape))


class _Terms:
    """The terms of Black's or Bachelier's formula, with an entry for each caplet or option.

    The quotes come under the name of the caller's argument. `quotes` holds them flat, and `owner`
    says to which of them each option adds.
    """

    def __init__(
        self, instrument: Option, curve: Curve, kind: str, shift: float, **quotes: Array
    ) -> None:
        require_instrument(instrument, Option)
        if getattr(instrument, "exercise", None) is not None:
            raise ValueError("a Bermudan swaption has no quoted volatility; leave out exercise")
        require_curve(curve)
        _inputs.require_choice("kind", kind, "black", "normal")
        shift, self.lognormal = _inputs.number("shift", shift), kind == "black"
        self.shape = _inputs.common_shape({"instrument": instrument._missing, **quotes})
        self.quotes = np.where(instrument._missing, np.nan, *quotes.values()).ravel()

        options, contract = instrument._options
        start, ends = (np.exp(curve._log_bond(t)) for t in (options.expiry, options.times))
        if isinstance(instrument, BondOption):
            annuity, forward, strike, sign = start, ends[:, 0] / start, options.strike, options.sign
        else:
            *_, maturity, strike, tenor = instrument._flat()
            if isinstance(instrument, Swaption):
                lengths = periods(options.expiry, maturity, tenor)[1]
            else:
                strike, lengths = strike[contract], tenor[contract, None]
            annuity = (lengths * ends).sum(axis=1)
            forward, sign = (start - ends[:, -1]) / annuity, -options.sign

        if self.lognormal:
            for label, values, rule in ("forward", forward, ">"), ("strike", strike, ">="):
                if (values + shift <= 0 if rule == ">" else values + shift < 0).any():
                    least = float(np.nanmin(values))
                    raise ValueError(
                        f"Black's formula needs {label} + shift {rule} 0, but {label}={least:.6g} "
                        f'and shift={shift!r}; use a shift above {0 - least:.6g}, or kind="normal"'
                    )
            forward, strike = forward + shift, strike + shift

        rows, self.owner = rows_of(instrument, self.shape)
        self.annuity, self.expiry = annuity[rows], options.expiry[rows]
        self.intrinsic = self.total((annuity * np.maximum(sign * (forward - strike), 0))[rows])
        # By parity the time value is the price of whichever option is out of the money.
        self.low, self.high = np.minimum(forward, strike)[rows], np.maximum(forward, strike)[rows]

    def total(self, values: Array) -> Any:
        return np.bincount(self.owner, values, self.quotes.size)

    def room(self) -> Array:
        """Return the time value at infinite volatility."""
        most = self.annuity * self.low if self.lognormal else np.inf
        return self.total(np.where(self.expiry > 0, most, 0.0))

    def time_value(self, volatility: Array) -> Pair:
        """Return the price above the intrinsic value, and its derivative in log volatility."""
        deviation = np.maximum(volatility[self.owner] * np.sqrt(self.expiry), 1e-150)
        low, high = self.low, self.high
        if self.lognormal:
            with np.errstate(divide="ignore"):  # at a strike of zero there is no time value
                d = np.log(low / high) / deviation + deviation / 2
            slope = low * deviation * np.exp(-(d**2) / 2) / np.sqrt(2 * np.pi)
            value = low * ndtr(d) - high * ndtr(d - deviation)
        else:
            d = (low - high) / deviation
            slope = deviation * np.exp(-(d**2) / 2) / np.sqrt(2 * np.pi)
            value = slope + (low - high) * ndtr(d)
        return self.total(self.annuity * np.maximum(value, 0)), self.total(self.annuity * slope)

    def invert(self, target: Array) -> Array:
        """Find the volatilities of time values, by Newton's method on logarithms in a bracket."""
        x = np.full(target.shape, -1.0)
        low, high = x - 45, x + 15
        with np.errstate(all="ignore"):
            for _ in range(100):
                value, slope = self.time_value(np.exp(x))
                excess = np.log(value / target)
                low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
                newton = x - excess * value / slope
                step = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2) - x
                x = x + step
                if not ((np.abs(step) > 1e-11) & (target > 0)).any():
                    break
        return np.exp(x)
