"""What a caller passes in: its checks, and the forms in which every layer then takes it.

An error names the argument, its value and the rule.
"""

import math
import numbers
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Bounds = tuple[float, float]
Shape = tuple[int, ...]
Pair = tuple[Array, Array]
Function = Callable[[Any], Any]  # of one array, or of one number

REAL: Bounds = (-math.inf, math.inf)
NONNEGATIVE: Bounds = (0.0, math.inf)
POSITIVE: Bounds = (math.ulp(0.0), math.inf)

# Set while a caller, such as a fit, gathers warnings in place of issuing them.
collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


# The library, and what it calls itself through.
_NOT_CALLERS = {"tenorlab", "numpy", "scipy", "sympy", "mpmath", "pandas"}
_NOT_CALLERS |= {"contextlib", "dataclasses", "functools"}
_PRECISION = threading.RLock()


class Options(NamedTuple):
    """European options on coupon bonds, one to a row: the form that models price.

    At `expiry[i]`, option i pays the positive part of

        sign * (sum over j of amounts[i, j] * P(expiry[i], times[i, j]) - strike[i]).

    Times ascend along a row, and its last amount is positive. The other amounts are coupons of
    one sign. A short row begins with amounts of zero at its expiry.
    """

    expiry: Array
    times: Array
    amounts: Array
    strike: Array
    sign: float

    def take(self, rows: Any) -> "Options":
        """Return the options that an index array, a mask or a slice selects."""
        expiry, times, amounts, strike, sign = self
        return Options(expiry[rows], times[rows], amounts[rows], strike[rows], sign)

    def by_expiry(self) -> Iterator[tuple[float, Index, "Options"]]:
        """Yield each expiry in ascending order, with its rows and their options."""
        for expiry in np.unique(self.expiry).tolist():
            yield expiry, (rows := np.flatnonzero(self.expiry == expiry)), self.take(rows)


def require(holds: Any, name: str, value: Any, rule: str, error: Any = ValueError) -> None:
    """Refuse an argument unless it meets the rule, which goes on from "name=value must"."""
    if not holds:
        raise error(f"{name}={value!r} must {rule}")


def require_type(name: str, value: Any, kind: Any, what: str) -> None:
    """Refuse an argument that is not of a class, which `what` puts in words."""
    require(isinstance(value, kind), name, value, f"be {what}", TypeError)


def _rule(bounds: Bounds) -> str:
    low, high = bounds
    signs = {REAL: "", POSITIVE: " and positive", NONNEGATIVE: " and not negative"}
    if high == math.inf:
        return "finite" + signs.get(bounds, f" and at least {low:g}")
    return f"between {low:g} and {high:g}"


def number(name: str, value: Any, bounds: Bounds = REAL) -> float:
    """Return one finite float within the closed bounds."""
    if type(value) is not float:
        try:
            if isinstance(value, str | bytes | bool) or np.ndim(value) or np.iscomplexobj(value):
                raise TypeError
            value = float(value)
        except (TypeError, ValueError):
            way_out = (
                "; for a function of time, declare an SDE with time= and a sympy Function or "
                "Piecewise in its place, and fit it to a curve with invert_yield_curve"
            )
            rule = f"{name}={value!r} must be a single real number"
            varies = callable(value) or getattr(value, "free_symbols", None)
            raise TypeError(rule + way_out if varies else rule) from None
    if not (math.isfinite(value) and bounds[0] <= value <= bounds[1]):
        raise ValueError(f"{name}={value!r} must be {_rule(bounds)}")
    return value


def count(name: str, value: Any) -> int:
    """Return a whole number of at least one."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    require(whole, name, value, "be a whole number, given as an int", TypeError)
    require(value >= 1, name, value, "be at least 1")
    return int(value)


def array(name: str, value: Any, bounds: Bounds = REAL, *, nan: bool = True) -> Array:
    """Return floats within the closed bounds. NaN, a missing value, passes unless `nan` is off."""
    if type(value) is float and bounds[0] <= value <= bounds[1] and math.isfinite(value):
        return np.array(value)
    try:
        values = np.asarray(value)
        # numpy would turn None into NaN, and dates, text and booleans into numbers.
        if value is None or values.dtype.kind not in "fiuO":
            raise TypeError
        if values.dtype.kind == "O":
            if any(isinstance(item, str) for item in values.flat):
                raise TypeError
            missing = [type(item).__name__ == "NAType" for item in values.flat]  # that of pandas
            values = np.where(np.reshape(missing, values.shape), np.nan, values)
        values = values.astype(np.float64, copy=False)
        if isinstance(value, np.ma.MaskedArray):
            values = np.where(value.mask, np.nan, values)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name}={value!r} must be a real number or an array of them "
            "(times are in years and rates in decimals)"
        ) from None
    if values.size > 1 << 24:  # a broadcast view can be far larger than the memory behind it
        require_memory(values.size, f"{name} of shape {values.shape}", "split it into parts")
    if values.size:
        low, high = values.item(values.argmin()), values.item(values.argmax())
        if not (bounds[0] <= low and high <= bounds[1] and -math.inf < low and high < math.inf):
            bad = (values < bounds[0]) | (values > bounds[1]) | np.isinf(values)
            if not nan:
                bad |= np.isnan(values)
            if bad.any():
                raise ValueError(f"{name}={float(values[bad][0])!r} must be {_rule(bounds)}")
    return values


class FrozenMapping(Mapping[float, float]):
    """Numbers by positive keys. Unlike a dict, it is immutable and has a hash."""

    def __init__(self, given: Any, names: tuple[str, str], bounds: Bounds) -> None:
        self._items = {
            number(names[0], key, POSITIVE): number(names[1].format(key), value, bounds)
            for key, value in given.items()
        }

    def __getitem__(self, key: float) -> float:
        return self._items[key]

    def __iter__(self) -> Iterator[float]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


@contextmanager
def precision(digits: int) -> Iterator[None]:
    """Work to so many digits in mpmath. Its precision is global, so threads take turns."""
    with _PRECISION, mp.workdps(digits):
        yield


def require_choice(name: str, value: Any, *choices: Any) -> None:
    """Refuse a value that is not one of the choices."""
    if np.ndim(value) or value not in choices:
        raise ValueError(f"{name}={value!r} must be {' or '.join(map(repr, choices))}")


def vector(name: str, value: Any, bounds: Bounds = REAL) -> Array:
    """Return one number or one list of them as a vector of its own, with no NaN."""
    values = np.array(array(name, value, bounds, nan=False), ndmin=1)
    if values.ndim > 1:
        raise ValueError(f"{name} of shape {values.shape} must be one list")
    return values


def where_known(
    inputs: Mapping[str, Array], compute: Callable[..., Any], missing: Any = np.nan, *tail: int
) -> Any:
    """Broadcast the inputs, and compute where none is NaN. Elsewhere the result is `missing`.

    `compute` takes the first input as a vector, and a dict of the others. It returns an entry
    of the shape `tail` for each place.
    """
    values = np.full((*common_shape(inputs), *tail), missing)
    arrays = np.broadcast_arrays(*inputs.values())
    if (known := ~np.any([np.isnan(x) for x in arrays], axis=0)).any():
        columns = {name: x[known] for name, x in zip(inputs, arrays, strict=True)}
        values[known] = compute(columns.pop(next(iter(inputs))), columns)
    return values


def at_times(function: Function, t: Any) -> Any:
    """Call a function of a vector of times on a caller's `t`, of any shape and with any NaN."""
    return result(where_known({"t": array("t", t, NONNEGATIVE)}, lambda times, _: function(times)))


class _Points(np.ndarray):
    """An array that np.vectorize cannot take, since it rounds all values if the first is an int."""

    def __array_finalize__(self, _: Any) -> None:
        if self.dtype == object:
            raise TypeError


def elementwise(function: Callable[..., Any], *points: Any, **named: Any) -> Any:
    """Call a user's function on arrays, though it may be written for one point at a time."""
    arrays = np.broadcast_arrays(*(given := (*points, *named.values())))
    if isinstance(function, np.vectorize):  # far quicker than calling it once for each point
        function = function.pyfunc

    def at(*point: Any) -> Any:
        return function(*point[: len(points)], **dict(zip(named, point[len(points) :])))  # noqa: B905

    try:
        values = np.asarray(at(*(x.view(_Points) if type(x) is np.ndarray else x for x in given)))
        # One number for many points is a constant, or a sum or a maximum that swallowed them.
        ends = (0, -1) if arrays[0].size > 1 and not values.ndim else ()
        if all(at(*(x.item(k) for x in arrays)) == values for k in ends):
            return np.broadcast_to(values, arrays[0].shape)
    except (TypeError, ValueError, IndexError):  # written with `math`, `if` or a list
        pass
    return np.vectorize(at, otypes=[float])(*arrays)


def common_shape(arrays: Mapping[str, Array]) -> Shape:
    """Return the shape that the named arrays broadcast to, if a result of that shape fits."""
    try:
        together = np.broadcast(*arrays.values())
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(value)}" for name, value in arrays.items())
        way_out = "for a grid, give one of them a new axis, as in x[:, None]"
        raise ValueError(f"the shapes of {shapes} do not broadcast; {way_out}") from None
    if together.size > 1 << 20:
        request = f"{' by '.join(arrays)} of shape {together.shape}"
        require_memory(4 * together.size, request, "split the request into parts")
    return together.shape


def chunks(count: int, size: int = 4096) -> Iterator[slice]:
    """Yield slices that cover so many entries, to bound memory or to stay in the cache."""
    return (slice(start, start + size) for start in range(0, count, size))


def mismatch(given: Mapping[str, Any], wanted: Mapping[str, Any], needs: str) -> str:
    """Say which of the given names are unknown, and which of the wanted ones are missing."""
    wrong = [f"got an unknown {name}={x!r}" for name, x in given.items() if name not in wanted]
    return " and ".join(wrong + [f"needs {needs} {name}" for name in wanted if name not in given])


def result(values: Any) -> Any:
    """Return a float for scalar input and an array otherwise, as a ufunc does."""
    return values if np.ndim(values) else float(values)


def generator(rng: Any) -> np.random.Generator:
    """Return the Generator that a seed or a Generator stands for."""
    rule = f"rng={rng!r} must be a seed (an int of at least 0) or a numpy Generator"
    if rng is None or isinstance(rng, bool):
        raise TypeError(rule)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(rule) from None


def require_memory(floats: float, request: str, way_out: str) -> None:
    """Refuse a request that needs more floats than the machine can hold."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows has no sysconf
        memory = 32 << 30
    if 8 * floats > 0.8 * memory:
        raise ValueError(
            f"{request} needs {8 * floats / 2**30:,.0f} GiB of memory and this machine has "
            f"{memory / 2**30:,.0f} GiB; {way_out}"
        )


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn at the caller's own line, however deep in the library the cause was found."""
    if (messages := collected.get()) is not None:
        messages.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_CALLERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def caution(message: str) -> None:
    """Warn that the input, though valid, may not be what the caller meant."""
    warn(message, UserWarning)


def warn_of_tolerance(engine: str, tol: float, error: float, causes: str) -> None:
    """Warn that an engine's estimate of its error is above the tolerance."""
    warn(
        f"{engine} could not reach tol={tol:g}: it estimates its error at {error:.1e}. Raise tol "
        f"if that will do; the usual causes are {causes}"
    )


def _warn_of_floats(fault: str, _: int) -> None:
    warn(f"{fault} in floating point: a result is infinite, zero or NaN, as when a price explodes")


# For a public call: what numpy would report from a line of the library is said at the caller's.
watched = np.errstate(all="call", under="ignore", call=_warn_of_floats)


@contextmanager
def gathered_warnings() -> Iterator[list[str]]:
    """Gather the library's warnings in a list, in this thread only."""
    messages: list[str] = []
    token = collected.set(messages)
    try:
        yield messages
    finally:
        collected.reset(token)
