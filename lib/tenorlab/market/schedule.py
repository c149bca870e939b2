"""Payment dates, and the checks of dates, rates and choices that curves and instruments share."""

from typing import Any

import numpy as np

from tenorlab._inputs import Pair, caution, require_memory

# A first period shorter than this share of a full one is rounding error in the dates.
_SLIVER = 1e-9
# Dates this close, in years, differ only by rounding, as 0.1 + 0.2 does from 0.3.
SAME_DATE = 1e-12


def periods(start: Any, maturity: Any, tenor: Any) -> Pair:
    """Return the payment times and lengths of the periods from `start` to `maturity`.

    Dates are counted back from maturity, so only the first period can be short. The periods
    run along a new last axis, and the final payment is always its last entry: a schedule with
    fewer periods than the longest begins with periods of no length at `start`.
    """
    start, maturity, tenor = (np.asarray(x)[..., None] for x in (start, maturity, tenor))
    counts = np.maximum(np.ceil((maturity - start) / tenor - _SLIVER), 1)
    longest = np.fmax.reduce(counts, axis=None, initial=1)
    request = f"a schedule of {counts.size:,} by {longest:,.0f} payments"
    way_out = "use fewer or longer periods (times are in years)"
    require_memory(8.0 * counts.size * longest, request, way_out)
    back = np.arange(longest - 1, -1, -1)
    times = np.where(back >= counts, start, maturity - back * tenor)
    return times, np.where(back >= counts - 1, times - start, tenor)


def require_order(
    first_name: str, first: Any, last_name: str, last: Any, *, strict: bool = True
) -> None:
    """Refuse a `last` date before `first`, or on it if `strict`. Rounding does not count."""
    bad = np.subtract(last, first) < (SAME_DATE if strict else -SAME_DATE)
    if bad.any():
        early, late = (float(np.broadcast_to(x, bad.shape)[bad][0]) for x in (first, last))
        rule = f"{'after' if strict else 'at or after'} {first_name}={early!r}"
        raise ValueError(f"{last_name}={late!r} must be {rule}; both are in years from today")


def warn_if_percent(name: str, rates: Any) -> None:
    """Warn of a rate of 50% or more, or of -10% or less."""
    rates = np.asarray(rates)
    for rate in rates[(rates >= 0.5) | (rates <= -0.1)][:1].tolist():
        way_out = "rates are decimals, so divide by 100 if this one is in percent"
        caution(f"{name}={rate!r} means {100 * rate:g}% a year: {way_out}")
