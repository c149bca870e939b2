"""Today's discount curve."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import mpmath as mp
import numpy as np
from numpy.typing import ArrayLike

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, POSITIVE, REAL, Array, Bounds, Function, Pair
from tenorlab.market.conventions import continuous
from tenorlab.market.interpolation import bootstrap, spline, tabulate, warn_of_swing
from tenorlab.market.schedule import periods, require_order, warn_if_percent

_BUILDERS = "Curve.flat, Curve.from_zero_rates, from_discounts, from_par_yields or from_forward"


@dataclass(frozen=True, repr=False, init=False)
class Curve:
    """A discount curve, built by `flat` or one of the `from_...` methods.

    A curve through quotes reprices each of them. Between quotes -log P is a cubic, chosen so
    that the forward rate is continuous, and strictly positive from time 0 on if the quoted
    prices fall with maturity. Beyond the last quote the forward rate stays at its last value.
    Quotes may be negative and come in any order; a missing one (NaN or None) is left out.

    Quotes that lie days apart, as at a year-end turn, can make the cubic swing, and then it warns.
    ``interpolation="flat-forward"`` holds the forward rate constant from each quote to the next.
    That curve never swings, but its forward rate jumps at the quotes.

    Attributes
    ----------
    knots : ndarray
        The positive times at which the forward rate or its slope may jump: the maturities of
        the quotes. The curve is smooth between them.

    Examples
    --------
    >>> import tenorlab as tl
    >>> curve = tl.Curve.from_par_yields([1, 2, 5, 10], [0.010, 0.012, 0.018, 0.025])
    >>> round(curve.bond(10), 6)
    0.775...
    >>> curve.swap_rate(0, [2, 10]).round(12)
    array([0.012, 0.025])
    """

    knots: Array = field(compare=False)
    _edges: Array = field(compare=False)
    _coefficients: Array = field(compare=False)
    _key: tuple[bytes, bytes]  # the last two, in a form that compares and has a hash

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError(f"build a Curve with {_BUILDERS}")

    @classmethod
    def _from_pieces(cls, edges: Array, coefficients: Array, knots: Array) -> "Curve":
        curve = object.__new__(cls)
        for name, value in ("_edges", edges), ("_coefficients", coefficients), ("knots", knots):
            value = np.array(value, order="C")
            value.flags.writeable = False
            object.__setattr__(curve, name, value)
        object.__setattr__(curve, "_key", (curve._edges.tobytes(), curve._coefficients.tobytes()))
        return curve

    @classmethod
    def _through(cls, edges: Array, integrals: Array, interpolation: str) -> "Curve":
        _inputs.require_choice("interpolation", interpolation, "cubic", "flat-forward")
        pieces = spline(edges, integrals, interpolation)
        if len(pieces.c) > 2:
            warn_of_swing(pieces, integrals)
        beyond = np.zeros((len(pieces.c), 1))
        beyond[-2:, 0] = pieces(edges[-1], 1), integrals[-1]
        return cls._from_pieces(edges, np.hstack([pieces.c, beyond]), edges[1:])

    @classmethod
    def flat(cls, rate: float) -> "Curve":
        """Return the curve with one continuously compounded rate at every maturity."""
        rate = _inputs.number("rate", rate)
        warn_if_percent("rate", rate)
        return cls._from_pieces(np.zeros(1), np.array([[rate], [0.0]]), np.empty(0))

    @classmethod
    def from_zero_rates(
        cls,
        maturities: ArrayLike,
        rates: ArrayLike,
        *,
        compounding: float | None = None,
        interpolation: str = "cubic",
    ) -> "Curve":
        """Return the curve through zero rates at positive maturities.

        The rates are compounded continuously, or `compounding` times a year: a bond is then
        worth ``(1 + rate / compounding) ** (-compounding * maturity)``.

        Examples
        --------
        >>> import tenorlab as tl
        >>> round(tl.Curve.from_zero_rates([1, 2], [0.05, 0.05], compounding=1).bond(2), 6)
        0.907029
        >>> steps = tl.Curve.from_zero_rates([1, 2], [0.03, 0.04], interpolation="flat-forward")
        >>> steps.forward_rate([0.5, 1.5]).round(12)
        array([0.03, 0.05])
        """
        edges, quotes = _quotes(maturities, "rates", rates)
        warn_if_percent("rates", quotes)
        return cls._through(edges, continuous(quotes, compounding) * edges[1:], interpolation)

    @classmethod
    def from_discounts(
        cls, maturities: ArrayLike, prices: ArrayLike, *, interpolation: str = "cubic"
    ) -> "Curve":
        """Return the curve through the prices of zero-coupon bonds that pay 1."""
        edges, quotes = _quotes(maturities, "prices", prices, POSITIVE, today=1.0)
        if quotes[0] > np.exp(0.1 * edges[1]):
            rule = "prices are per unit of notional, so divide by 100 if these are per hundred"
            _inputs.caution(f"prices={quotes[0]} at maturity {edges[1]:g} is far above 1: {rule}")
        return cls._through(edges, -np.log(quotes), interpolation)

    @classmethod
    def from_par_yields(
        cls,
        maturities: ArrayLike,
        yields: ArrayLike,
        frequency: float = 2,
        *,
        interpolation: str = "cubic",
    ) -> "Curve":
        """Return the curve on which bonds with these coupons are worth par.

        Coupons are paid `frequency` times a year, counted back from maturity. A short first
        period earns in proportion to its length, so a bill's yield is simple interest.
        """
        frequency = _inputs.number("frequency", frequency, POSITIVE)
        edges, quotes = _quotes(maturities, "yields", yields)
        warn_if_percent("yields", quotes)

        def solve(count: int) -> Array:
            return bootstrap(edges[: count + 1], quotes[None, :count], frequency, interpolation)[0]

        integrals = solve(quotes.size)
        if np.isnan(integrals[0]):
            fault = next(k for k in range(quotes.size) if np.isnan(solve(k + 1)[0]))
            raise ValueError(
                f"yields={float(quotes[fault])!r} at maturity {edges[fault + 1]:g} cannot be a "
                "par yield: after the earlier quotes, no positive discount factor prices that "
                "bond at par. Check the quote, and that yields are decimals"
            )
        return cls._through(edges, integrals, interpolation)

    @classmethod
    def from_forward(cls, function: Function, *, horizon: float = 256) -> "Curve":
        """Return the curve whose instantaneous forward rate at time t is `function(t)`.

        The function is tabulated to rounding error up to `horizon` years, beyond which the
        forward rate stays at its last value. It may have kinks and jumps, and need not take
        arrays; a bump that lasts only days can fall between the samples.

        Examples
        --------
        >>> import tenorlab as tl
        >>> curve = tl.Curve.from_forward(lambda t: 0.01 + 0.002 * t)
        >>> round(curve.zero_rate(10), 12)
        0.02
        """
        rule = "take a time and give the forward rate; for one rate use Curve.flat"
        _inputs.require(callable(function), "function", function, rule, TypeError)
        horizon = _inputs.number("horizon", horizon, POSITIVE)

        def forward(times: Array) -> Array:
            flat = times.ravel()
            with np.errstate(all="ignore"):
                rates = _inputs.elementwise(function, flat.copy())
            if rates.dtype.kind == "f" and not np.isfinite(rates).all():
                raise ValueError(
                    f"function({flat[~np.isfinite(rates)].min():.6g}) is not finite: the forward "
                    f"rate must be finite from 0 to horizon={horizon:g}; mend it or lower horizon"
                )
            return _inputs.array("function(t)", rates, nan=False).reshape(times.shape)

        edges = np.concatenate([np.arange(0, 2, 1 / 8), np.arange(2, 64), 2.0 ** np.arange(6, 99)])
        curve = cls._from_pieces(*tabulate(forward, np.append(edges[edges < horizon], horizon)))
        warn_if_percent("function(t)", curve._forward_rate(np.arange(11.0)))
        return curve

    def bond(self, maturity: ArrayLike) -> Any:
        """Return the price of a zero-coupon bond that pays 1 at `maturity`."""
        return _inputs.result(np.exp(self._log_bond(_maturity(maturity))))

    def zero_rate(self, maturity: ArrayLike) -> Any:
        """Return the continuously compounded yield; at maturity 0, the short rate."""
        times = _maturity(maturity)
        rates = np.full(times.shape, self._short_rate)
        np.divide(self._integral(times), times, out=rates, where=~(times < 1e-100))
        return _inputs.result(rates)

    def forward_rate(self, maturity: ArrayLike) -> Any:
        """Return the instantaneous forward rate, from the right where it jumps."""
        return _inputs.result(self._forward_rate(_maturity(maturity)))

    def forward_slope(self, maturity: ArrayLike) -> Any:
        """Return the derivative of the forward rate in maturity, from the right at a knot."""
        return _inputs.result(self._forward_slope(_maturity(maturity)))

    def swap_rate(self, start: ArrayLike, maturity: ArrayLike, tenor: ArrayLike = 0.5) -> Any:
        """Return the fixed rate at which a swap from `start` to `maturity` is worth nothing.

        It is the at-the-money strike of a swaption or a cap, and from `start=0` the par yield.
        """
        first, last = _inputs.array("start", start, NONNEGATIVE), _maturity(maturity)
        step = _inputs.array("tenor", tenor, POSITIVE)
        _inputs.common_shape({"start": first, "maturity": last, "tenor": step})
        require_order("start", first, "maturity", last)
        times, lengths = periods(first, last, step)
        growth = self._log_bond(times) - self._log_bond(first)[..., None]
        return _inputs.result(-np.expm1(growth[..., -1]) / (lengths * np.exp(growth)).sum(axis=-1))

    @property
    def long_rate(self) -> float:
        """The limit of the zero rate, which is the last forward rate."""
        return float(self._coefficients[-2, -1])

    # Models call what follows with times that are already checked.

    @cached_property
    def _integral(self) -> Any:
        from scipy.interpolate import PPoly

        edges = np.append(self._edges, 2 * self._edges[-1] + 1)
        return PPoly.construct_fast(self._coefficients.copy(), edges)

    @property
    def _short_rate(self) -> float:
        return float(self._coefficients[-2, 0])

    @cached_property
    def _first_jump(self) -> float:
        """The first time at which the forward rate jumps, or inf."""
        steps = np.array([[-1e-10], [1e-10]])
        near = self._edges[1:] + steps
        before, after = self._forward_rate(near) - steps * self._forward_slope(near)
        return float(self._edges[1:][np.abs(after - before) > 1e-9].min(initial=np.inf))

    def _log_bond(self, maturity: Any) -> Array:
        if np.size(maturity) < 4096 or self._edges.size > 40:
            return -self._integral(maturity)
        # Counting the edges passed has no branch to mispredict, unlike a binary search, and
        # halves the time of a long unsorted array.
        passed = np.zeros(maturity.shape, np.uint8)
        for edge in self._edges[1:]:
            passed += (maturity >= edge).view(np.uint8)
        piece = passed.astype(np.intp)
        offset = maturity - self._edges.take(piece)
        total = (-self._coefficients[0]).take(piece)
        for row in self._coefficients[1:]:
            total *= offset
            total -= row.take(piece)
        return total

    def _forward_rate(self, maturity: Any) -> Array:
        return self._integral(maturity, 1)

    def _forward_slope(self, maturity: Any) -> Array:
        return self._integral(maturity, 2)

    def _exactly(self, maturity: float) -> tuple[Any, Any]:
        """Return the log price and the forward rate at mpmath's working precision."""
        piece = np.searchsorted(self._edges, maturity, side="right") - 1
        offset = mp.mpf(maturity) - self._edges[piece]
        value = slope = mp.mpf(0)
        for coefficient in self._coefficients[:, piece].tolist():
            value, slope = value * offset + coefficient, slope * offset + value
        return -value, slope

    def _first_at_or_below(self, level: float) -> float:
        """Return the first time at which the forward rate is at most `level`, or inf."""
        forward = self._integral.derivative()
        crossings = forward.solve(level, extrapolate=False)
        times = np.append(crossings, self._edges[forward(self._edges) <= level])
        return float(np.fmin.reduce(times, initial=np.inf))

    def _shifted(self, move: Any) -> "Curve":
        """Return the curve with every zero and forward rate higher by `move`."""
        coefficients = self._coefficients.copy()
        coefficients[-2:] += move * np.array([self._edges**0, self._edges])
        return self._from_pieces(self._edges, coefficients, self.knots)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_pieces, (self._edges, self._coefficients, self.knots)

    def __repr__(self) -> str:
        if self._edges.size == 1:
            return f"Curve.flat({self.long_rate!r})"
        rates = ", ".join(f"{self.zero_rate(years):.3%} at {years}y" for years in (1, 10, 30))
        return f"<Curve with zero rates {rates}>"


def require_curve(curve: Any) -> None:
    """Refuse anything but a Curve."""
    _inputs.require_type("curve", curve, Curve, f"a Curve; build one with {_BUILDERS}")


def _maturity(maturity: ArrayLike) -> Array:
    return _inputs.array("maturity", maturity, NONNEGATIVE)


def _quotes(
    maturities: ArrayLike, name: str, values: ArrayLike, bounds: Bounds = REAL, today: Any = None
) -> Pair:
    """Return 0 followed by the sorted maturities that have a quote, and those quotes."""
    times = np.atleast_1d(_inputs.array("maturities", maturities, NONNEGATIVE, nan=False))
    quotes = np.atleast_1d(_inputs.array(name, values, bounds))
    if times.ndim != 1 or times.shape != quotes.shape:
        shapes = f"maturities of shape {times.shape} and {name} of shape {quotes.shape}"
        raise ValueError(f"{shapes} must be two lists of one length; a Curve holds one date")
    keep = ~np.isnan(quotes) & ~((times == 0) & (quotes == today))
    order = np.argsort(times[keep], kind="stable")
    times, quotes = times[keep][order], quotes[keep][order]
    _inputs.require(times.size, name, values, "hold a quote at a positive maturity")
    if times[0] == 0:
        raise ValueError(
            f"maturities=0.0 with {name}={float(quotes[0])!r}: a bond that matures today is "
            "worth 1 and has no yield. Drop the quote, or give an overnight one the maturity 1/365"
        )
    repeat = np.append(False, np.diff(times) <= 1e-12 * times[1:])
    for k in np.flatnonzero(repeat & (quotes != np.roll(quotes, 1))):
        both = f"{name} {quotes[k - 1]} and {quotes[k]}"
        raise ValueError(f"maturities={times[k]} comes twice, with {both}; keep one")
    return np.append(0.0, times[~repeat]), quotes[~repeat]
