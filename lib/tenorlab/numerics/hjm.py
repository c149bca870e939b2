"""Steps of a whole forward curve, on which discounted bonds are martingales exactly.

The logarithm of a discounted bond moves by a normal variable less half its variance. The drift is
always computed from the same numbers as the noise, so no error of quadrature or of the time step
can bias a bond price (Glasserman, 2004, section 3.6).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from tenorlab._inputs import Array, warn
from tenorlab.numerics.quadrature import gauss_rule

# Maps t, T, the short rate and f(t, T), which broadcast, to a leading axis of Wiener processes.
Volatility = Callable[[Any, Any, Any, Any], Array]

_ORDER = 5
_MOST_VALUES = 1 << 23


def option_loadings(
    volatility: Volatility, expiry: float, maturities: Array, breaks: Array, tol: float
) -> Array:
    """Return L, maturities by normals, such that log P(expiry, maturities) is L Z + constant."""
    before, after = _edges(0.0, [expiry], breaks), _edges(expiry, maturities, breaks)

    def loadings(parts: int) -> Array:
        times, weights = _rule(before, parts)
        integrals = _integrals(volatility, times.ravel(), after, parts)
        scaled = integrals * np.sqrt(weights).reshape(-1, 1)
        return scaled[..., np.searchsorted(after, maturities)]

    return _settled(loadings, before.size * after.size, tol).T


def gaussian_step(
    volatility: Volatility, start: float, dates: Array, breaks: Array, tol: float
) -> Array:
    """Return the loadings of an exact step from `start` to `dates[0]`, a row for each normal.

    The columns are those of minus the log discounted bond at each date, and then those of the
    forward rate at each date. The step must hold none of the `breaks`.
    """
    edges = _edges(dates[0], dates, breaks)

    def loadings(parts: int) -> Array:
        times, weights = (x.ravel() for x in _rule(np.array([start, dates[0]]), parts))
        nodes, shares = (x.ravel() for x in _rule(np.array([0.0, 1.0]), parts))
        t, rest = times[:, None], dates[0] - times[:, None]
        within = (volatility(t, t + rest * nodes, 0.0, 0.0) @ shares)[..., None] * rest
        beyond = _integrals(volatility, times, edges, parts)[..., np.searchsorted(edges, dates)]
        both = np.concatenate([within + beyond, volatility(t, dates, 0.0, 0.0)], axis=-1)
        return both * np.sqrt(weights)[:, None]

    return _settled(loadings, 2 * edges.size, tol)


def gaussian_move(logs: Array, forwards: Array, loadings: Array, rng: np.random.Generator) -> None:
    """Move log discounted bonds and forward rates, dates by paths, in place."""
    bonds, rates = np.split(loadings.T, 2)
    normals = rng.standard_normal((len(loadings), logs.shape[1]))
    logs -= bonds @ normals + np.vecdot(bonds, bonds)[:, None] / 2
    forwards += rates @ normals + np.vecdot(rates, bonds)[:, None]


def frozen_move(
    volatility: Volatility, logs: Array, forwards: Array, dates: Array, rng: np.random.Generator
) -> None:
    """Move the curve from `dates[0]` to `dates[1]` in place, at the starting volatility.

    Only its state is frozen: its time and maturity are the middles of the step and of each gap
    between the dates.
    """
    length, t = dates[1] - dates[0], (dates[0] + dates[1]) / 2
    edges = np.append(t, dates[1:])[:, None]
    middles = (edges[1:] + edges[:-1]) / 2
    rates = volatility(t, edges[1:], forwards[0], forwards[1:]) * np.sqrt(length)
    between = (forwards[1:] + forwards[:-1]) / 2
    between[0] = (between[0] + forwards[1]) / 2  # only the later half of this gap is left at t
    bonds = volatility(t, middles, forwards[0], between)
    bonds = np.cumsum(bonds * (np.diff(edges, axis=0) * np.sqrt(length)), axis=1)
    for bond, rate in zip(bonds, rates, strict=True):
        shock = bond + rng.standard_normal(logs.shape[1])
        with np.errstate(all="ignore"):
            forwards[1:] += rate * shock
            logs[1:] -= bond * (shock - bond / 2)
    if not (np.isfinite(forwards).all() and np.isfinite(logs).all()):
        raise ArithmeticError(
            f"simulated forward rates exploded before t={dates[1]:.6g}, as they do if a volatility "
            "is in proportion to them; cap it, as in 0.2 * sympy.Min(f, 1)"
        )


def _edges(start: float, dates: Any, breaks: Array) -> Array:
    """Return panels from `start` through the dates, cut at the breaks and at whole years."""
    end = np.max(dates)
    cuts = np.append(breaks, np.arange(np.ceil(start), end))
    return np.unique(np.concatenate([[start], dates, cuts[(start < cuts) & (cuts < end)]]))


def _rule(edges: Array, parts: int) -> tuple[Array, Array]:
    """Return nodes and weights, a row for each panel, from a Gauss rule on each of its parts."""
    widths = np.diff(edges)[:, None]
    order = _ORDER if widths.max(initial=0) > 0.1 else 2
    nodes, weights = gauss_rule(np.arange(parts + 1) / parts, order)
    return edges[:-1, None] + widths * nodes.ravel(), widths * weights.ravel()


def _integrals(volatility: Volatility, times: Array, edges: Array, parts: int) -> Array:
    """Integrate over maturity from the first edge to each: processes by times by edges."""
    nodes, weights = _rule(edges, parts)
    panels = np.vecdot(volatility(times[:, None, None], nodes, 0.0, 0.0), weights)
    return np.pad(panels.cumsum(axis=-1), ((0, 0), (0, 0), (1, 0)))


def _settled(loadings: Callable[[int], Array], panels: int, tol: float) -> Array:
    """Refine until each column's deviation is within tol, and keep only the rows that matter."""
    parts, old = 1, np.linalg.norm(loadings(1), axis=(0, 1))
    while True:
        parts *= 2
        table = loadings(parts)
        new = np.linalg.norm(table, axis=(0, 1))
        error, old = np.abs(new - old).max(), new
        if error <= tol or panels * (2 * _ORDER * parts) ** 2 > _MOST_VALUES:
            break
    if error > tol:
        warn(
            f"the integrals of the volatilities miss tol={tol:g}: they are good to {error:.0e}. "
            "The usual cause is a volatility that jumps; raise tol if that will do"
        )
    _, sizes, rows = np.linalg.svd(table.reshape(-1, new.size), full_matrices=False)
    keep = max(np.count_nonzero(sizes > 1e-7 * sizes[0]), 1)
    # The sign of a singular vector is arbitrary, and would make seeded paths depend on LAPACK.
    signs = np.sign(rows @ np.linspace(1, 2, new.size))
    return ((sizes * signs)[:, None] * rows)[:keep]
