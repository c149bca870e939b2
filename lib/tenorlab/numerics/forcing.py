"""The response m of dm/dt = forcing(t) - reversion m, from m(0) = 0, as piecewise polynomials."""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from tenorlab._inputs import Array
from tenorlab.numerics.timeline import NODES, Rows, merged, resolve


@cache
def _matrices() -> tuple[Any, ...]:
    """Return nodes, and maps of series: to values and back, to integrals and to powers."""
    nodes, powers = chebyshev.chebpts1(NODES), np.zeros((NODES, NODES))
    for k in range(NODES):
        powers[k, : k + 1] = Chebyshev.basis(k, domain=[0, 1]).convert(kind=Polynomial).coef
    values = chebyshev.chebvander(nodes, NODES - 1).T
    integral = chebyshev.chebint(np.eye(NODES), lbnd=-1, scl=0.5)[:-1].T
    return (nodes + 1) / 2, values, np.linalg.inv(values), integral, powers


@np.errstate(all="ignore")
def shift_integral(function: Rows, reversion: float, weight: float, known: Array) -> Any:
    """Return the integral of weight m + offset as a `PPoly`, up to the last of `known`.

    The first two rows of `function` are the forcing and the offset; any others only mark where
    panels must be short. `known` holds the times at which they may step.
    """
    from scipy.interpolate import PPoly

    nodes, values, series, integral, powers = _matrices()
    cells = np.arange(0, known[-1], 1 / max(abs(reversion), 1))
    edges, (forcing, offset, *_) = resolve(function, merged(known[-1], known, cells), 1e-13)
    widths = (edges[1:] - edges[:-1])[:, None]
    # Variation of constants within each panel, and then the ends of the panels one by one.
    growth, decays = np.exp(reversion * widths * nodes), np.exp(-reversion * widths[:, 0])
    gains = widths * ((forcing @ values * growth) @ series @ integral)
    starts = [0.0]
    for gain, decay in zip(gains.sum(axis=1).tolist(), decays.tolist(), strict=True):
        starts.append((starts[-1] + gain) * decay)
    gains[:, 0] += starts[:-1]
    shift = weight * ((gains @ values / growth) @ series) + offset
    # Terms at the level of rounding would only slow the evaluation.
    sizes = np.abs(shift).max(axis=0)
    count = NODES - int((sizes[::-1] > 2e-15 * sizes.max()).argmax())
    terms = shift[:, :count] @ powers[:count, :count] / np.arange(1, count + 1)
    table = np.empty((count + 1, len(widths)))
    table[-2::-1] = (terms / widths ** np.arange(count)).T
    table[-1] = np.append(0, (terms.sum(axis=1) * widths[:, 0]).cumsum()[:-1])
    return PPoly.construct_fast(table, edges)
