"""What a table's yields mean, and the continuously compounded zero rates that they stand for.

A table carries its conventions in `attrs`: "kind" is "zero", "par", "forward" or None for unknown,
and "compounding" is the payments a year, inf for continuous, or None for not stated.
"""

import math
from typing import Any

import numpy as np

from tenorlab._inputs import POSITIVE, Array, Pair, array, caution, number, require_choice
from tenorlab.market.interpolation import bootstrap
from tenorlab.market.schedule import warn_if_percent


def payments_a_year(compounding: Any) -> float:
    """Check a compounding frequency. Continuous compounding, the default, is inf."""
    if np.ndim(compounding) == 0 and compounding in (None, "continuous", math.inf):
        return math.inf
    return number("compounding", compounding, POSITIVE)


def continuous(rates: Array, compounding: Any) -> Array:
    """Convert rates that are compounded so many times a year."""
    if (count := payments_a_year(compounding)) == math.inf:
        return rates
    array("rates", rates[np.isfinite(rates)], (count * (1e-15 - 1), math.inf))
    return count * np.log1p(rates / count)


def unpack(
    yields: Any, kind: str | None = None, compounding: Any = None, frequency: Any = None
) -> tuple[Array, Array, float | None]:
    """Return a table's tenors, its quotes, and its coupons a year if they are par yields.

    Zero rates come back continuously compounded. The arguments override the table's `attrs`.
    """
    import pandas as pd

    if not isinstance(yields, pd.DataFrame):
        given = type(yields).__name__
        raise TypeError(f"yields must be a DataFrame such as read_yields gives, not a {given}")
    tenors = array("yields.columns", list(yields.columns), POSITIVE, nan=False)
    quotes = yields.to_numpy(dtype=float, na_value=np.nan)
    sample = quotes[:: len(quotes) // 200 + 1]
    warn_if_percent("yields", np.median(np.abs(np.append(sample[np.isfinite(sample)], 0))))
    # A table that the caller built has no entry, and holds zero rates as documented.
    if (kind := kind or yields.attrs.get("kind", "zero")) is None:
        caution(
            "the file does not say whether it holds zero rates or par yields, so they count as "
            "zero rates; set yields.attrs['kind'] to 'zero' or 'par' (or kind= in calibrate_panel)"
        )
    require_choice("kind", kind or "zero", "zero", "par")
    if compounding is None and yields.attrs.get("kind") in (None, kind):
        compounding = yields.attrs.get("compounding")
    if kind != "par":
        return tenors, continuous(quotes, compounding), None
    if frequency is None:  # daily coupons stand in for continuous ones, to 0.04 bp at 5%
        frequency = 2 if compounding is None else min(payments_a_year(compounding), 365)
    return tenors, quotes, number("frequency", frequency, POSITIVE)


def zero_rates(yields: Any) -> Pair:
    """Return a table's tenors and continuously compounded zero rates, with NaN where it has NaN.

    Par yields are bootstrapped as in `Curve.from_par_yields`.
    """
    tenors, quotes, coupons = unpack(yields)
    if coupons is None:
        return tenors, quotes
    rates, order = quotes.copy(), np.argsort(tenors)
    patterns = np.isfinite(quotes[:, order])
    for pattern in np.unique(patterns[patterns.any(axis=1)], axis=0):
        rows, columns = np.flatnonzero((patterns == pattern).all(axis=1)), order[pattern]
        for part in np.array_split(rows, 1 + rows.size // 100):  # to bound the memory
            block, edges = np.ix_(part, columns), np.append(0, tenors[columns])
            rates[block] = bootstrap(edges, quotes[block], coupons, "cubic") / edges[1:]
    if (failed := (np.isnan(rates) & ~np.isnan(quotes)).any(axis=1)).any():
        raise ValueError(
            f"yields on {yields.index[failed][0]} cannot be par yields: no positive discount "
            "factors price those bonds at par. Correct the row, or drop it"
        )
    return tenors, rates
