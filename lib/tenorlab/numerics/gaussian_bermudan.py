"""Bermudan options on a Gaussian rate, by quadrature with its exact transition density.

There is no time stepping between exercise dates. Gauss-Legendre panels are as narrow as the
densities on either side of a date demand and are cut at the exercise boundary, so each integrand
is smooth and the result is good to about 1e-12. Values are held as multiples of the largest
payment's, since under negative mean reversion they leave the range of a float.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tenorlab._inputs import Array
from tenorlab.numerics.formulas import GaussianRate
from tenorlab.numerics.quadrature import gauss_rule
from tenorlab.numerics.special import decay_integral

_PANEL = 5.0  # standard deviations, over which 16 nodes integrate a normal density to rounding
_MOST_DENSITIES = 2e9


@np.errstate(all="ignore")
def gaussian_bermudan(rate: GaussianRate, start: Array, options: Any) -> Array | None:
    """Return the value today from each rate in `start`, or None if it takes too many nodes."""
    dates, times, amounts, strikes, sign = options
    steps, payments = np.diff(dates, prepend=0), sign * np.column_stack([amounts, -strikes])
    terms = np.column_stack([times, dates]) - dates[:, None]
    levels = rate.log_bond(terms, 0.0) + np.log(np.abs(payments))
    slopes, signs = decay_integral(rate.kappa, terms), np.sign(payments)
    deviations, total = np.sqrt(rate.variance(np.array([steps, dates])))
    # A forward rate is the short rate's mean under the forward measure of its date.
    means, decays = rate.forward_rate(steps, 0.0), np.exp(-rate.kappa * steps)
    discounts, durations = rate.log_bond(steps, 0.0), decay_integral(rate.kappa, steps)
    # The last payment's forward measure shifts a mean furthest down.
    tilts = decay_integral(rate.kappa, times.max() - dates)
    low, high = rate.forward_rate(dates, np.array([[start.min()], [start.max()]]))
    low, high = low - total * (8 + tilts * total), high + 8 * total
    onward = np.append(decays[1:] / deviations[1:], 0)
    panels = np.ceil((high - low) * np.hypot(1 / deviations, onward) / _PANEL)
    bands = 16 * panels * np.minimum(deviations * (18 + tilts * deviations) / (high - low), 1)
    work = np.append(start.size, 16 * panels[:-1]) @ bands
    if not (work < _MOST_DENSITIES and panels.max() < 1e5 and deviations.min() > 1e-7):
        return None

    def expectation(k: int, table: Array, x: Array, unit: Array) -> Array:
        """Discount masses, in a table of nodes, log units and masses, to the date before k."""
        mean, deviation = means[k] + decays[k] * x, deviations[k]
        if table.shape[1] > 256:  # each state sees only a band of the nodes
            reach = deviation * np.array([[-9 - tilts[k] * deviation], [9]])
            first, last = table[0].searchsorted(mean + reach)
            band = np.arange((last - first).max())
            table = table.take(np.minimum(first, table.shape[1] - band.size)[:, None] + band, 1)
        logs = table[1] - ((table[0] - mean[:, None]) * (0.5**0.5 / deviation)) ** 2
        logs += (discounts[k] - durations[k] * x - unit)[:, None]
        # exp is slow where it underflows.
        return np.vecdot(np.exp(np.maximum(logs, -700)), table[2]) / (
            deviation * np.sqrt(2 * np.pi)
        )

    def values(k: int, held: Any, x: Array) -> Array:
        """Return the rows of exercise, of holding on, and of the logarithm of their unit."""
        if x.size > 512:
            return np.hstack([values(k, held, part) for part in np.array_split(x, 2)])
        logs = levels[k, :, None] - slopes[k, :, None] * x
        unit = logs.max(axis=0)
        return np.array([signs[k] @ np.exp(np.maximum(logs - unit, -700)), held(x, unit), unit])

    held: Any = lambda x, unit: 0 * x  # noqa: E731
    for k in reversed(range(len(dates))):
        edges = np.linspace(low[k], high[k], int(panels[k]) + 1)
        zooms = 1 if tilts[k] * deviations[k] < 0.2 else 3
        cuts = _crossings(partial(values, k, held), gauss_rule(edges)[0].ravel()[::4], zooms)
        nodes, weights = map(np.ravel, gauss_rule(np.sort(np.append(edges, cuts))))
        exercised, kept, unit = values(k, held, nodes)
        table = np.array([nodes, unit, weights * np.maximum(exercised, kept)])
        held = partial(expectation, k, table)
    prices = np.hstack([held(x, 0.0) for x in np.array_split(start, start.size // 512 + 1)])
    return prices if np.isfinite(prices).all() else None


def _crossings(values: Callable[[Array], Array], x: Array, zooms: int) -> list[float]:
    """Return where the first two rows cross. An error here costs the price only its square."""
    gap, found = np.subtract(*values(x)[:2]), []
    for i in np.flatnonzero((gap[1:] > 1e-11) != (gap[:-1] > 1e-11)):
        ends = x[i : i + 2]
        for _ in range(zooms):
            near = np.linspace(ends[0], ends[1], 64)
            gaps = np.subtract(*values(near)[:2]) - 1e-11
            j = int(np.argmax((gaps[1:] > 0) != (gaps[:-1] > 0)))
            ends = near[j : j + 2]
        if gaps[j] * gaps[j + 1] < 0:
            found.append(ends[0] + (ends[1] - ends[0]) * gaps[j] / (gaps[j] - gaps[j + 1]))
    return found
