"""Bonds and options, and their reduction to options on a stream of payments."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, POSITIVE, REAL, Array, Bounds, Index, Options, Pair, Shape
from tenorlab.market.schedule import SAME_DATE, periods, require_order, warn_if_percent


@dataclass(frozen=True, eq=False)
class Instrument:
    """A contract, or an array of contracts: the numeric fields broadcast together."""

    _bounds: ClassVar[dict[str, Bounds]]

    def __post_init__(self) -> None:
        values = {}
        for name, bounds in self._bounds.items():
            values[name] = _inputs.array(name, getattr(self, name), bounds).copy()
            values[name].flags.writeable = False
            object.__setattr__(self, name, _inputs.result(values[name]))
        object.__setattr__(self, "_shape", _inputs.common_shape(values))
        self._check()

    def _check(self) -> None:
        """Check what the bounds of single fields leave open."""

    @property
    def shape(self) -> Shape:
        """The shape that the numeric fields broadcast to."""
        return self.__dict__["_shape"]

    def _flat(self, shape: Shape = ()) -> list[Array]:
        """Return the numeric fields with an entry for each contract, or each place of a shape."""
        shape = shape or self.shape
        return [np.broadcast_to(getattr(self, name), shape).reshape(-1) for name in self._bounds]

    def _contracts(self, shape: Shape) -> Index:
        """Return the contract at each flat place of a shape that the fields broadcast to."""
        return np.broadcast_to(np.arange(math.prod(self.shape)).reshape(self.shape), shape).ravel()

    @cached_property
    def _missing(self) -> Any:
        """Whether each contract has a NaN among its terms."""
        total = sum(getattr(self, name) for name in self._bounds)
        return np.broadcast_to(np.isnan(total), self.shape)

    def _key(self) -> tuple[Any, ...]:
        values = (getattr(self, field.name) for field in fields(self))
        return type(self), *((v.shape, v.tobytes()) if type(v) is np.ndarray else v for v in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instrument) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__dict__.pop("_options", None)  # an older version may have cached another schedule
        for name in self._bounds:
            if type(state[name]) is np.ndarray:
                state[name].flags.writeable = False


@dataclass(frozen=True, eq=False)
class Bond(Instrument):
    """A bond that repays 1 at `maturity` and pays `coupon` a year in `frequency` parts.

    Coupon dates are counted back from maturity. Interest runs from today, so a short first
    period pays in proportion to its length.

    Examples
    --------
    >>> import tenorlab as tl
    >>> tl.Bond([2, 5, 10], coupon=0.03).shape
    (3,)
    """

    maturity: Any
    coupon: Any = 0
    frequency: Any = 2

    _bounds: ClassVar = {"maturity": NONNEGATIVE, "coupon": REAL, "frequency": POSITIVE}

    def _check(self) -> None:
        warn_if_percent("coupon", self.coupon)

    @cached_property
    def _payments(self) -> Pair:
        """The times and amounts of the payments, a row for each contract."""
        maturity, coupon, frequency = self._flat()
        return _coupon_bond(0.0, maturity, coupon, np.where(coupon, 1 / frequency, maturity + 1))


class Option(Instrument):
    """An instrument that is a sum of European options, or a choice of one among them."""

    @cached_property
    def _options(self) -> tuple[Options, Index | None]:
        """The options, and the contract that each belongs to (None if they pair off in order)."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class BondOption(Option):
    """The right to buy ("call") or sell ("put") a zero-coupon bond at `expiry` for `strike`.

    The bond pays 1 at `maturity`.

    Examples
    --------
    >>> import tenorlab as tl
    >>> tl.BondOption(1, 5, 0.85, kind="put")
    BondOption(expiry=1.0, maturity=5.0, strike=0.85, kind='put')
    """

    expiry: Any
    maturity: Any
    strike: Any
    kind: str = "call"

    _bounds: ClassVar = {"expiry": NONNEGATIVE, "maturity": NONNEGATIVE, "strike": NONNEGATIVE}

    def _check(self) -> None:
        _inputs.require_choice("kind", self.kind, "call", "put")
        require_order("expiry", self.expiry, "maturity", self.maturity, strict=False)

    @cached_property
    def _options(self) -> tuple[Options, Index | None]:
        expiry, maturity, strike = self._flat()
        maturity = np.where(maturity - expiry < SAME_DATE, expiry, maturity)
        amounts = np.broadcast_to(1.0, (expiry.size, 1))
        sign = 1.0 if self.kind == "call" else -1.0
        return Options(expiry, maturity[:, None], amounts, strike, sign), None


@dataclass(frozen=True, eq=False)
class _Strip(Option):
    """Options on the simple rate of each period but the first."""

    maturity: Any
    strike: Any
    tenor: Any = 0.5

    _bounds: ClassVar = {"maturity": POSITIVE, "strike": REAL, "tenor": POSITIVE}
    _sign: ClassVar[float]

    def _check(self) -> None:
        _check_rate(self.strike, self.tenor)
        require_order("the first period's end, tenor", self.tenor, "maturity", self.maturity)
        joined = self.tenor + _least_stub(self.tenor)
        require_order("the first period's end, tenor + stub", joined, "maturity", self.maturity)

    @cached_property
    def _options(self) -> tuple[Options, Index | None]:
        maturity, strike, tenor = self._flat()
        times, _ = periods(0.0, maturity, tenor)
        owner, period = np.nonzero(times[:, :-1] > _least_stub(tenor)[:, None])
        # A caplet is a put, struck at 1, on a bond that pays 1 and the strike's interest.
        amounts = (1 + tenor * strike)[owner, None]
        ends = times[owner, period + 1][:, None]
        return Options(times[owner, period], ends, amounts, np.ones(owner.size), self._sign), owner


@dataclass(frozen=True, eq=False)
class Cap(_Strip):
    """Pays `tenor * max(L - strike, 0)` at the end of each period up to `maturity`.

    L is the simple rate fixed at the start of the period. Periods are counted back from
    maturity, and the first, whose rate is already fixed, is left out. A stub of under a week is
    joined to the period after it, and the two count as the first.

    Examples
    --------
    >>> import tenorlab as tl
    >>> tl.Cap(maturity=[[2], [5]], strike=[0.01, 0.02, 0.03]).shape
    (2, 3)
    """

    _sign: ClassVar = -1.0


@dataclass(frozen=True, eq=False)
class Floor(_Strip):
    """Pays `tenor * max(strike - L, 0)` on the dates of the `Cap` with the same terms.

    Examples
    --------
    >>> import tenorlab as tl
    >>> tl.Floor(5, 0.0, tenor=0.25)
    Floor(maturity=5.0, strike=0.0, tenor=0.25)
    """

    _sign: ClassVar = 1.0


@dataclass(frozen=True, eq=False)
class Swaption(Option):
    """The right at `expiry` to enter a swap that ends at `maturity`, in years from today.

    A "payer" pays the fixed rate `strike` every `tenor` years and a "receiver" receives it.
    Payment dates are counted back from maturity, so the first period may be short.

    A list of `exercise` times, from `expiry` on and before `maturity`, makes it Bermudan: it can
    be exercised at those times only. The swap starts on the day of exercise, with a short first
    period if that is not a payment date.

    Examples
    --------
    >>> import tenorlab as tl
    >>> tl.Swaption(1, 6, 0.05, tenor=1, exercise=range(1, 6)).exercise
    (1.0, 2.0, 3.0, 4.0, 5.0)
    """

    expiry: Any
    maturity: Any
    strike: Any
    tenor: Any = 0.5
    kind: str = "payer"
    exercise: Any = None

    _bounds: ClassVar = {"expiry": NONNEGATIVE, **_Strip._bounds}

    def _check(self) -> None:
        _inputs.require_choice("kind", self.kind, "payer", "receiver")
        require_order("expiry", self.expiry, "maturity", self.maturity)
        _check_rate(self.strike, self.tenor)
        if self.exercise is not None:
            times = _inputs.array("exercise", self.exercise, NONNEGATIVE, nan=False)
            rule = "be a list of at least one time, or None for a European swaption"
            _inputs.require(times.ndim == 1 and times.size, "exercise", self.exercise, rule)
            require_order("expiry", self.expiry, "exercise", times.min(), strict=False)
            require_order("exercise", times.max(), "maturity", self.maturity)
            times = np.sort(times)
            distinct = times[np.diff(times, prepend=-1) > SAME_DATE]
            object.__setattr__(self, "exercise", tuple(distinct.tolist()))

    @cached_property
    def _options(self) -> tuple[Options, Index | None]:
        expiry, maturity, strike, tenor = self._flat()
        owner = None
        if self.exercise is not None:
            owner = np.repeat(np.arange(expiry.size), len(self.exercise))
            expiry = np.tile(self.exercise, expiry.size)
            maturity, strike, tenor = maturity[owner], strike[owner], tenor[owner]
        # The floating leg is worth par, so a payer swaption is a put on a coupon bond.
        times, amounts = _coupon_bond(expiry, maturity, strike, tenor)
        sign = -1.0 if self.kind == "payer" else 1.0
        return Options(expiry, times, amounts, np.ones(expiry.size), sign), owner


def require_instrument(instrument: Any, kind: type[Instrument] = Instrument) -> None:
    """Refuse anything but an instrument or, if `kind` says so, an option."""
    names = "Bond, " * (kind is Instrument) + "BondOption, Cap, Floor or Swaption"
    what = f"a {names}; for several, give one of them arrays as fields"
    _inputs.require_type("instrument", instrument, kind, what)


def rows_of(instrument: Option, shape: Shape) -> tuple[Index, Index]:
    """Spread an instrument over `shape`: return its options' rows, and the flat place of each."""
    options, owner = instrument._options
    if shape == instrument.shape:
        rows = np.arange(options.expiry.size)
        return rows, rows if owner is None else owner
    contracts = instrument._contracts(shape)
    if owner is None:
        return contracts, np.arange(contracts.size)
    counts = np.bincount(owner, minlength=math.prod(instrument.shape))
    firsts, counts = (counts.cumsum() - counts)[contracts], counts[contracts]
    _inputs.require_memory(16.0 * counts.sum(), f"{counts.sum():,} options", "price them in parts")
    places = np.repeat(np.arange(contracts.size), counts)
    return np.arange(places.size) + (firsts - counts.cumsum() + counts)[places], places


def _least_stub(tenor: Any) -> Any:
    """The length under which a cap's stub is joined: a week, less if whole periods are as short."""
    return np.minimum(7 / 365 - 1e-9, 0.9 * tenor)


def _coupon_bond(start: Any, maturity: Array, coupon: Array, tenor: Array) -> Pair:
    times, lengths = periods(start, maturity, tenor)
    amounts = coupon[:, None] * lengths
    amounts[:, -1] += 1
    return times, amounts


def _check_rate(strike: Any, tenor: Any) -> None:
    if bad := np.where(strike * tenor <= -1, strike, 0).min(initial=0):
        rule = "above -1/tenor, as every simple rate is; rates are decimals"
        raise ValueError(f"strike={bad} must be {rule}")
    warn_if_percent("strike", strike)
