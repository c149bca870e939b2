"""Gauss rules on panels, and many integrals at once, each refined on its own.

scipy's vector-valued routines share one partition, so a kink in each of n integrands would cost
n times the work for every one of them.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from tenorlab._inputs import Array, chunks, warn

_NODES = 17
_MOST_HALVINGS = 40
_MOST_PANELS = 200  # for each integral, on average
_BLOCK = 128
# The Clenshaw-Curtis rule on [-1, 1]. Every Chebyshev polynomial is 1 at 1.
_X = chebyshev.chebpts2(_NODES)
_SERIES = np.linalg.inv(chebyshev.chebvander(_X, _NODES - 1))
_WEIGHTS = chebyshev.chebint(_SERIES, lbnd=-1).sum(axis=0)


def integrate_each(function: Callable[..., Array], low: Array, high: Array, tol: float) -> Array:
    """Return the integral over x of `function(i, x)` from `low[i]` to `high[i]`, for every i.

    The function takes two vectors of one length. The rule includes the ends of each panel, so
    that no kink can hide beside one.

    Examples
    --------
    >>> kinks = np.array([0.3, 0.5])
    >>> integrate_each(lambda i, x: abs(x - kinks[i]), np.zeros(2), np.ones(2), 1e-12).round(10)
    array([0.29, 0.25])
    """
    totals, owner = np.zeros(len(low)), np.arange(len(low))
    middle, half = (high + low) / 2, (high - low) / 2
    for _ in range(_MOST_HALVINGS):
        points = middle[:, None] + half[:, None] * _X
        values = np.empty(points.shape)
        for part in chunks(len(owner), _BLOCK):
            found = function(owner[part].repeat(_NODES), points[part].ravel())
            values[part] = found.reshape(-1, _NODES)
        areas = half * (values @ _WEIGHTS)
        rough = half * np.abs(values @ _SERIES[-3:].T).max(axis=1) > tol
        totals += np.bincount(owner, areas * ~rough, len(totals))
        if not rough.any():
            return totals
        best = totals + np.bincount(owner, areas * rough, len(totals))
        if rough.sum() > _MOST_PANELS * len(totals):
            break
        owner, half = np.tile(owner[rough], 2), np.tile(half[rough] / 2, 2)
        middle = np.tile(middle[rough], 2) + half * np.repeat([-1, 1], rough.sum())
    warn(f"a quadrature could not reach its share {tol:.1e} of the tolerance; raise tol")
    return best


def subdivide(cuts: Any, longest: float, parts: int = 1) -> Array:
    """Split the gaps between cuts evenly into steps of at most `longest`, and each in `parts`."""
    cuts = np.unique(cuts)
    counts = np.maximum(np.ceil(np.diff(cuts) / longest - 1e-9), 1)
    places = np.append(0, parts * counts.cumsum())
    return np.interp(np.arange(places[-1] + 1), places, cuts)


def octaves(shortest: float, longest: float) -> Array:
    """Return times for a spline in their logarithm: 16 equal steps, one matrix, to an octave."""
    starts = longest * 0.5 ** np.arange(np.ceil(np.log2(longest / shortest)), 0, -1)
    return np.append(starts[:, None] * (1 + np.arange(16) / 16), longest)


def gauss_rule(edges: Array, count: int = 16) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights, a row for each panel."""
    nodes, weights = unit_rule(count)
    widths = np.diff(edges)[:, None]
    return edges[:-1, None] + widths * nodes, widths * weights


@cache
def unit_rule(count: int = 16) -> tuple[Array, Array]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
