"""The response m of dm/dt = forcing(t) - reversion m, from m(0) = 0, as piecewise polynomials."""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from tenorlab._inputs import Array
from tenorlab.numerics.timeline import NODES, SERIES, Rows, X, merged, resolve


@cache
def _matrices() -> tuple[Any, Any]:
    """Return the maps from values to those of their integral, and from a series to its powers."""
    powers = np.zeros((NODES, NODES))
    for k in range(NODES):
        powers[k, : k + 1] = Chebyshev.basis(k, domain=[0, 1]).convert(kind=Polynomial).coef
    integral = chebyshev.chebvander(2 * X - 1, NODES) @ chebyshev.chebint(SERIES.T, 1, [], -1, 0.5)
    return integral.T.copy(), powers / np.arange(1, NODES + 1)


@np.errstate(all="ignore")
def shift_integral(function: Rows, reversion: float, weight: float, known: Array) -> Any:
    """Return minus the integral of weight m + offset as a `PPoly`, up to the last of `known`.

    The first two rows of `function` are the forcing and the offset; any others only mark where
    panels must be short. `known` holds the times at which they may step.
    """
    from scipy.interpolate import PPoly

    (integral, powers), end = _matrices(), float(known[-1])
    count = int(end * max(abs(reversion), 2)) + 1
    edges: Any = np.arange(count + 1) * (end / count)
    edges[-1] = end
    edges, rows = resolve(function, merged(end, known, edges) if known.size > 2 else edges, 1e-13)
    # Variation of constants within each panel, and then the ends of the panels one by one.
    widths = (edges[1:] - edges[:-1])[:, None]
    growth, starts = np.exp(widths * (reversion * X)), [0.0]
    gains = (rows[0] * growth).dot(integral) * widths
    for gain, grown in zip(gains[:-1, -1].tolist(), growth[:-1, -1].tolist(), strict=True):
        starts.append((starts[-1] + gain) / grown)
    series = ((gains + np.array(starts)[:, None]) * -weight / growth - rows[1]).dot(SERIES)
    # Terms at the level of rounding would only slow the evaluation.
    sizes = np.abs(series).max(axis=0)
    count = NODES - int((sizes[::-1] > 1e-14 * sizes[:4].sum()).argmax())
    terms, table = series[:, :count].dot(powers[:count, :count]), np.zeros((count + 1, len(widths)))
    table[-2::-1] = (terms / widths ** np.arange(count)).T
    (terms.sum(axis=1) * widths[:, 0])[:-1].cumsum(out=table[-1, 1:])
    return PPoly.construct_fast(table, edges)
