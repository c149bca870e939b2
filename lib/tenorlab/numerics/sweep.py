"""One system of differential equations from thousands of starts at once, backward in time.

Each panel is a Gauss collocation, solved by Picard's iteration. That needs no matrix for each
column, as `ode` would, but takes short panels where the system is stiff.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from tenorlab._inputs import Array

# Rows of the system; their slopes as a function of the time and of all unknowns, which are nodes
# by columns; and whether those slopes depend on the rows themselves.
Block = tuple[Sequence[int], Callable[[Array, Any], Sequence[Any]], bool]

_NODES, _MOST_PANELS = 16, 5000
_X = (legendre.leggauss(_NODES)[0] + 1) / 2
_SERIES = np.linalg.inv(legendre.legvander(2 * _X - 1, _NODES - 1))
_PRIMITIVE = legendre.legint(_SERIES, lbnd=-1, scl=0.5)
_TO_NODES = legendre.legvander(2 * _X - 1, _NODES) @ _PRIMITIVE
_END_AND_TAIL = np.vstack([_SERIES[:1], _SERIES[-2:]])


def sweep(blocks: Sequence[Block], y: Any, dates: Array, edges: Array, tol: float) -> Any:
    """Return at `edges[0]` the columns that are `y` at their own `dates`. No panel crosses an edge.

    Raises
    ------
    ArithmeticError
        If a column explodes, or the system is too stiff.
    """
    order = np.argsort(dates, kind="stable")
    dates = dates[order]
    below = np.maximum(np.searchsorted(edges, dates) - 1, 0)
    (y,), pace = march(blocks, y[:, order], dates, dates - edges[below], tol)
    for k, (low, high) in reversed(list(enumerate(pairwise(edges[: below[-1] + 1])))):
        later = np.s_[:, np.searchsorted(below, k + 1) :]
        (y[later],), pace = march(blocks, y[later], high, high - low, tol, pace=pace)
    return y[:, np.argsort(order)]


@np.errstate(all="ignore")
def march(
    blocks: Sequence[Block],
    y: Any,
    date: Any,
    length: Any,
    tol: float,
    stops: Any = (),
    pace: float = 2.0,
) -> tuple[Any, float]:
    """Go back from `date` by `length`, and return the columns at each of `stops`, or the end.

    The first panel is `pace` years long. The length with which to go on is returned too.
    """
    done, found, stops = 0.0, [], np.divide(stops, length) if len(stops) else np.ones(1)
    step, failed = pace / max(span := np.max(length), pace), False
    for _ in range(_MOST_PANELS):
        step = 1 - done if done + 1.1 * step > 1 else step
        h, size = step * length, np.abs(y) + 1
        slopes = _collocate(blocks, date - length * (done + step * _X[:, None]), h, y, tol * size)
        error = np.inf
        if slopes is not None:
            mean, *tail = (h * _product(_END_AND_TAIL, slopes)).swapaxes(0, 1)
            error = (np.abs(tail) / (size + np.abs(mean))).max() / tol
        # The last terms of a panel's series grow as this power of its length. With 0.9 a failed
        # last panel is not stretched back to the end, by the factor 1.1 above.
        growth = np.fmax(0.9 * error ** (-1 / (_NODES - 1)), 0.25)
        if not error <= 1:
            step, failed, pace = step * growth, True, 0.0
            if step < 1e-15:
                break
            continue
        inside = stops[(done < stops) & (stops <= done + step) & (stops < 1)]
        if inside.size:
            shares = legendre.legvander(2 * (inside - done) / step - 1, _NODES) @ _PRIMITIVE
            found += list(y + h * _product(shares, slopes).swapaxes(0, 1))
        y, done, pace = y + mean, done + step, max(pace, step * span)
        if done >= 1 - 1e-15:
            return np.array(found + [y] * (stops.size - len(found))), pace
        step, failed = step * (min(growth, 1.2) if failed or error > 0.01 else 2), False
    raise ArithmeticError("the equations explode, or are too stiff")


def _product(matrix: Any, values: Any) -> Any:
    """Multiply by a real matrix without making it complex."""
    return (matrix @ values.view(float)).view(values.dtype)


def _collocate(blocks: Sequence[Block], t: Array, h: Any, start: Any, tol: Array) -> Any:
    """Return the slopes at the nodes of one panel, or None if the iteration does not settle."""
    y = np.repeat(start[:, None], _NODES, axis=1)
    slopes = np.empty_like(y)
    for rows, function, implicit in blocks:
        limit = np.inf
        for iteration in range(40):
            change = 0.0
            for row, slope in zip(rows, function(t, y), strict=True):
                slopes[row] = slope
                before = y[row, -1].copy()
                np.add(start[row], h * _product(_TO_NODES, slopes[row]), out=y[row])
                change += (np.abs(y[row, -1] - before) / tol[row]).max() if implicit else 0
            if change < 1e-2:
                break
            if not change < limit:
                return None
            limit = limit if iteration else 30 * change
        else:
            return None
    return slopes
