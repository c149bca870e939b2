"""Bermudan options on a Gaussian state, by quadrature with its exact transition density.

There is no time stepping between exercise dates. Gauss-Legendre panels are as narrow as the
densities on either side of a date demand and are cut at the exercise boundary, so each integrand
is smooth and the result is good to about 1e-12. Values are held as multiples of the largest
payment's, since under negative mean reversion they leave the range of a float.
"""

from functools import partial
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Function
from tenorlab.numerics.quadrature import gauss_rule

_PANEL = 5.0  # standard deviations, over which 16 nodes integrate a normal density to rounding
_MOST_DENSITIES = 2e9


@np.errstate(all="ignore")
def gaussian_bermudan(
    payments: Array, slopes: Array, variances: Array, start: Array, duration: Any
) -> Array | None:
    """Return the value of one row of `payments` from each start, or None if nodes are too many.

    The state z has no drift, and `variances` at the rows' dates. In units of the last bond, a
    payment is then worth exp(slope z - slope**2 variance / 2) times its present value at z = 0.
    That bond's price today falls as exp(-duration z).
    """
    levels, signs = np.log(np.abs(payments)) - slopes**2 * variances[:, None] / 2, np.sign(payments)
    deviations, total = np.sqrt([np.diff(variances, prepend=0), variances])
    tilts = slopes.max(axis=1)  # by which a payment's own measure shifts the mean, per variance
    low, high = start.min() - 8 * total, start.max() + total * (8 + tilts * total)
    onward = np.append(1 / deviations[1:], 0)
    panels = np.ceil((high - low) * np.hypot(1 / deviations, onward) / _PANEL)
    bands = 16 * panels * np.minimum(deviations * (18 + tilts * deviations) / (high - low), 1)
    work = np.append(start.size, 16 * panels[:-1]) @ bands
    if not (work < _MOST_DENSITIES and panels.max() < 1e5):
        return None

    def expectation(k: int, table: Array, x: Array, unit: Array) -> Array:
        """Average a table of nodes, log units and masses at the date k, from the date before."""
        deviation = deviations[k]
        if table.shape[1] > 256:  # each state sees only a band of the nodes
            reach = deviation * np.array([[-9], [9 + tilts[k] * deviation]])
            first, last = table[0].searchsorted(x + reach)
            band = np.arange((last - first).max())
            table = table.take(np.minimum(first, table.shape[1] - band.size)[:, None] + band, 1)
        logs = table[1] - unit[:, None] - ((table[0] - x[:, None]) * (0.5**0.5 / deviation)) ** 2
        # exp is slow where it underflows.
        total = np.vecdot(np.exp(np.maximum(logs, -700)), table[2])
        return total / (deviation * np.sqrt(2 * np.pi))

    def values(k: int, held: Any, x: Array) -> Array:
        """Return the rows of exercise, of holding on, and of the logarithm of their unit."""
        if x.size > 512:
            return np.hstack([values(k, held, part) for part in np.array_split(x, 2)])
        logs = levels[k, :, None] + slopes[k, :, None] * x
        unit = logs.max(axis=0)
        return np.array([signs[k] @ np.exp(np.maximum(logs - unit, -700)), held(x, unit), unit])

    held: Any = lambda x, unit: 0 * x  # noqa: E731
    for k in reversed(range(len(variances))):
        edges = np.linspace(low[k], high[k], int(panels[k]) + 1)
        zooms = 1 if tilts[k] * deviations[k] < 0.2 else 3
        cuts = _crossings(partial(values, k, held), gauss_rule(edges)[0].ravel()[::4], zooms)
        nodes, weights = map(np.ravel, gauss_rule(np.sort(np.append(edges, cuts))))
        exercised, kept, unit = values(k, held, nodes)
        table = np.array([nodes, unit, weights * np.maximum(exercised, kept)])
        held = partial(expectation, k, table)
    parts = np.array_split(start.ravel(), start.size // 512 + 1)
    prices = np.hstack([held(x, duration * x) for x in parts]).reshape(start.shape)
    return prices if np.isfinite(prices).all() else None


def _crossings(values: Function, x: Array, zooms: int) -> list[float]:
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
