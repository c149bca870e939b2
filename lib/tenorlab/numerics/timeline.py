"""Functions of time as piecewise polynomials, so that no solver passes over a short event.

`rough_times` finds where they step, bend or swing. `shift_integral` integrates the response m of
dm/dt = forcing(t) - reversion m, from m(0) = 0.
"""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from tenorlab._inputs import Array, Function, warn

Rows = Callable[[Array], Array]  # from a vector of times to a row of values for each function

NODES = 20
SCAN = 2048  # samples a year, where nothing tells where to look
_MOST_SAMPLES, _MOST_PANELS = 1 << 19, 50_000
_INSIDE = 1e-12  # how far a sample keeps from the edge of a panel, to be on its own side
X = (chebyshev.chebpts2(NODES) + 1) / 2
SERIES = np.linalg.inv(chebyshev.chebvander(2 * X - 1, NODES - 1)).T.copy()


_INWARD = np.r_[1, np.zeros(NODES - 2), -1]
_TAIL_AND_SIZE = np.c_[np.arange(NODES) >= NODES - 2, np.ones(NODES)]


def merged(end: float, *times: Iterable[float]) -> Array:
    """Return 0, the times before `end`, and `end`. Those that differ by rounding count once."""
    edges = np.sort(np.concatenate([[0.0], *times]))
    edges = edges[(edges >= 0) & (edges < end - _INSIDE)]
    return np.append(edges[np.diff(edges, prepend=-1) > _INSIDE], end)


def time_mean(function: Callable[..., Any], breaks: Any, start: float, end: float, x: Any) -> Any:
    """Return roughly the mean of `function(t, x)` over a period, with every short event in it."""
    edges = [start, *sorted(t for t in breaks if start < t < end), end]
    if len(edges) == 2:
        return function((start + end) / 2, x)
    parts = ((a + (b - a) * share, b - a) for a, b in pairwise(edges) for share in (0.2, 0.8))
    return sum(function(t, x) * length for t, length in parts) / (2 * (end - start))


@np.errstate(all="ignore")
def has_spike(function: Function, low: float, high: float) -> bool:
    """Say whether a function leaves its level and returns, between two events days apart."""
    if high - low >= 0.05:
        return False
    # Meshes are graded towards zero, so there a peak need only be wide for its place.
    margin = min(0.02, low / 8)
    values = function(np.linspace(low - margin, high + margin, 400))
    swing = np.abs(np.diff(values)).sum() - abs(values[-1] - values[0])
    return bool(swing > 0.1 * np.abs(values).max())


def sign_changes(function: Function, edges: Array) -> Array:
    """Return where a function changes sign. Both sides of each edge are among the samples."""
    end = edges[-1]
    even = np.linspace(0, end, min(int(SCAN * end) + 2, _MOST_SAMPLES))
    t = np.sort(np.concatenate([even, edges[:-1] + _INSIDE, edges[1:] - _INSIDE]))
    found = crossings(function, t)
    if found.size > 1000 and np.median(np.diff(found)) < 2 * even[1]:
        warn("a coefficient switches too often in time to be followed, so prices may be wrong")
    return found


def crossings(function: Function, x: Array) -> Array:
    """Return the first point past each change of sign between the points x, by bisection."""
    above = np.ravel(function(x)) > 0
    k = np.flatnonzero(above[1:] != above[:-1])
    low, high = x[k], x[k + 1]
    for _ in range(52 if k.size else 0):
        middle = (low + high) / 2
        before = (np.ravel(function(middle)) > 0) == above[k]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return high


def _sampled(function: Rows, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return values (rows by panels by nodes), the last terms of their series and their sizes."""
    widths = high - low
    t = low[:, None] + widths[:, None] * X + np.minimum(widths / 4, _INSIDE)[:, None] * _INWARD
    values = function(t.ravel()).reshape(-1, NODES)
    tail, size = np.abs(values.dot(SERIES)).dot(_TAIL_AND_SIZE).T.reshape(2, -1, len(t))
    return values.reshape(-1, *t.shape), tail, size


def resolve(function: Rows, edges: Array, tol: float) -> tuple[Array, Array]:
    """Halve panels until each function is a polynomial on them. Return their edges and values."""
    low, high, starts, pieces = edges[:-1], edges[1:], list[Array](), []
    scale, before = np.zeros(1), np.full(1, np.inf)
    while True:
        values, tail, size = _sampled(function, low, high)
        if not (starts or (tail > tol * size).any()):
            return edges, values
        scale = np.maximum(scale, size)
        # A small error that halving does not lessen is the function's own noise.
        rough = (tail > tol * scale + 1e-200) & ((tail > 1e-7 * scale) | (tail < before / 1.5))
        split = rough.any(axis=0) & (high - low > 2 * _INSIDE)
        if split.sum() > _MOST_PANELS:
            warn("a coefficient is too rough in time to be followed, so prices may be wrong")
            split[:] = False
        starts.append(low[~split])
        pieces.append(values[:, ~split])
        if not split.any():
            order = np.argsort(low := np.concatenate(starts))
            return np.append(low[order], edges[-1]), np.concatenate(pieces, axis=1)[:, order]
        middle = (low[split] + high[split]) / 2
        low, high = np.append(low[split], middle), np.append(middle, high[split])
        scale, before = np.tile(scale[:, split], 2), np.tile(tail[:, split], 2)


@np.errstate(all="ignore")
def rough_times(function: Rows, known: Array, scan: bool = False) -> Array:
    """Return the times in `known`, and enough others that all is smooth between them for a year.

    `known` runs from 0 to the horizon. With `scan`, the functions are sampled densely.
    """
    end, tol = known[-1], 1e-8
    width = max(16 / SCAN, 2.0 ** np.ceil(np.log2(16 * end / _MOST_SAMPLES))) if scan else 0.5
    edges = resolve(function, merged(end, known, np.arange(0, end, width)), tol)[0]
    needed = np.isin(edges, known)
    # Halving leaves a trail of edges on its way to an event. Join what is smooth together.
    while not needed.all():
        k = np.flatnonzero(~needed)[::2]
        _, tail, size = _sampled(function, edges[k - 1], edges[k + 1])
        rough = (tail > 10 * tol * size + 1e-200).any(axis=0)
        wide = edges[k + 1] - edges[k - 1] > 1
        needed[k[rough | wide]] = True
        known = np.append(known, edges[k[rough]])
        joined = k[~(rough | wide)]
        edges, needed = np.delete(edges, joined), np.delete(needed, joined)
    return np.unique(known)[1:-1]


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
