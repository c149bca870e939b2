"""Piecewise polynomials for -log P, from prices, par yields or a forward-rate function.

Coefficients are in the layout of `scipy.interpolate.PPoly`: highest power first,
a column for each piece, in powers of the distance from the piece's left edge.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from tenorlab._inputs import Array, caution, require_memory, warn
from tenorlab.market.schedule import periods

_FAR = 1e-3  # ten basis points
_DEGREE = 8
_MAX_PIECES = 1 << 14


def spline(edges: Array, integrals: Array, interpolation: str) -> Any:
    """Return the PPoly through -log P, given at `edges[1:]` along the first axis.

    In the cubic, the forward rate at a quote is that of the parabola through it and its
    neighbours, cut to twice the smaller adjacent mean forward rate (Hagan and West, 2006), which
    keeps a piece with positive mean and ends strictly positive. The cut is by size, whatever the
    signs, so that the curve depends continuously on the quotes as they pass through zero.
    """
    from scipy.interpolate import PPoly

    widths = np.diff(edges).reshape(-1, *[1] * (integrals.ndim - 1))
    values = np.concatenate([np.zeros_like(integrals[:1]), integrals])
    means = np.diff(values, axis=0) / widths
    if interpolation == "flat-forward" or widths.size == 1:
        return PPoly.construct_fast(np.stack([means, values[:-1]]), edges)
    left, right = means[:-1], means[1:]
    limit = 2 * np.minimum(np.abs(left), np.abs(right))
    inner = np.clip(left + (right - left) * widths[:-1] / (widths[:-1] + widths[1:]), -limit, limit)
    # A level forward curve at both ends puts the end rate within half of the mean of its piece,
    # so today's short rate is never pushed to zero.
    first, last = (means[k] - (inner[k] - means[k]) / 2 for k in (0, -1))
    rates = np.concatenate([[first], inner, [last]])
    # This is scipy's CubicHermiteSpline, whose checks would cost more than all the rest.
    start, end = rates[:-1] - means, rates[1:] - means
    powers = [(start + end) / widths**2, -(2 * start + end) / widths, rates[:-1], values[:-1]]
    return PPoly.construct_fast(np.array(powers), edges)


def warn_of_swing(cubic: Any, integrals: Array) -> None:
    """Warn where the cubic goes far outside what the quotes say.

    Two close quotes cause it. Either the zero rate beside them leaves the range of all the quoted
    ones by half of that range, or, if they are under three months apart, the forward rate leaves
    the range of the mean forward rates nearby.
    """
    edges, widths = cubic.x, np.diff(cubic.x)
    # Ordinary quotes spread out with maturity, so close means closer than earlier ones.
    if not (close := widths < np.maximum.accumulate(widths) / 4).any():
        return
    times = edges[:-1] + widths * np.linspace(0.01, 0.99, 15)[:, None]
    zeros, forwards, quoted = cubic(times) / times, cubic(times, 1), integrals / edges[1:]
    means = np.diff(integrals, prepend=0) / widths
    near = np.clip(np.arange(widths.size) + [[-1], [0], [1]], 0, widths.size - 1)
    leak = np.maximum(forwards - means[near].max(axis=0), means[near].min(axis=0) - forwards)
    swing = np.maximum(zeros - quoted.max(), quoted.min() - zeros) * (edges[:-1] > 0)
    far = (swing > max(_FAR, np.ptp(quoted) / 2)) | (leak > _FAR) & (widths[near] < 0.25).any(0)
    far &= close[near].any(axis=0) & ~close
    if far.any():
        worst = np.where(far, np.abs(zeros - np.interp(times, edges[1:], quoted)), -1).argmax()
        k = min(near[:, worst % widths.size], key=lambda k: widths[k] if close[k] else np.inf)
        caution(
            f"the quotes at maturities {edges[k]:.6g} and {edges[k + 1]:.6g} imply a forward rate "
            f"of {means[k]:.2%} between them, and the curve swings to follow it: at "
            f"{times.flat[worst]:.3g} years its zero rate is {zeros.flat[worst]:.2%}. Drop one of "
            'the quotes, or pass interpolation="flat-forward"'
        )


def bootstrap(edges: Array, yields: Array, frequency: float, interpolation: str) -> Array:
    """Return -log P at `edges[1:]` such that bonds paying `yields` are worth par on the spline.

    Coupons between quotes are discounted on the interpolated curve, which depends on later
    quotes too, so the prices are solved for together, by Newton's method. Each row of `yields`
    is a curve of its own, and gives NaN if it has no solution.
    """
    maturities, count = edges[1:], edges.size - 1
    times, lengths = periods(0.0, maturities, 1 / frequency)
    dates, where = np.unique(times, return_inverse=True)
    floats = 8.0 * yields.size * (dates.size + 2 * count)
    require_memory(floats, f"{count:,} par yields", "use fewer")
    accruals = np.zeros((dates.size, count))
    np.add.at(accruals, (where.reshape(times.shape).T, np.arange(count)), lengths.T)

    bump = 1e-8
    bumps = np.vstack([np.zeros(count), bump * np.eye(count)])[:, None]
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        integrals = np.nan_to_num(maturities * frequency * np.log1p(yields / frequency), neginf=0)
        for _ in range(50):
            trials = integrals + bumps
            annuities = np.exp(-spline(edges, trials.T, interpolation)(dates).T) @ accruals
            errors = yields * annuities + np.expm1(-trials)
            solved = np.abs(errors[0]).max(axis=1, keepdims=True) < 1e-13
            slopes = (errors[1:] - errors[0]).transpose(1, 2, 0) / bump
            step = np.linalg.solve(slopes, errors[0, ..., None])[..., 0]
            integrals = integrals - np.clip(np.nan_to_num(step), -1, 1)
            if solved.all():
                break
    return np.where(solved, integrals, np.nan)


def tabulate(forward: Callable[[Array], Array], edges: Array) -> tuple[Array, Array, Array]:
    """Integrate a forward curve on pieces that are halved until each is exact to rounding.

    Returns the edges, the coefficients and the times at which the curve has a kink or a jump.
    """
    nodes = chebyshev.chebpts2(_DEGREE + 3)
    # Just inside the ends, so that a jump on an edge belongs to neither piece.
    nodes[[0, -1]] *= 1 - 1e-9
    analysis = np.linalg.inv(chebyshev.chebvander(nodes, nodes.size - 1))
    pending, widths = edges[:-1], np.diff(edges)
    kept, error = [], 0.0
    while pending.size:
        values = forward(pending + widths * (1 + nodes[:, None]) / 2)
        series = analysis @ (values - values[0])
        series[0] += values[0]
        tail = np.abs(series[_DEGREE + 1 :]).sum(axis=0)
        done = (tail <= 1e-15 + 1e-14 * np.abs(values).max(axis=0)) | (widths < 1e-11)
        if pending.size > _MAX_PIECES:
            error, done = tail.max(), np.ones_like(done)
        kept.append(np.vstack([pending, widths, series[: _DEGREE + 1]])[:, done])
        pending, widths = pending[~done], widths[~done] / 2
        pending, widths = np.concatenate([pending, pending + widths]), np.tile(widths, 2)
    if error > 1e-12:
        warn(f"the forward curve is too rough to follow: rates may be off by {error:.0e}")

    table = np.hstack(kept)
    table = table[:, np.argsort(table[0])]
    starts, widths, series = table[0], table[1], table[2:]
    to_powers = np.zeros((_DEGREE + 1, _DEGREE + 1))
    for k in range(_DEGREE + 1):
        to_powers[: k + 1, k] = Chebyshev.basis(k, domain=[0, 1]).convert(kind=Polynomial).coef
    scaled, powers = to_powers @ series, np.arange(_DEGREE + 1)[:, None]

    coefficients = np.zeros((_DEGREE + 2, starts.size + 1))
    coefficients[1:, :-1] = scaled / (powers + 1) / widths**powers
    coefficients[0, 1:] = np.cumsum(widths * (scaled / (powers + 1)).sum(axis=0))
    coefficients[1, -1] = scaled[:, -1].sum()

    breaks = np.append(starts[1:], edges[-1])
    jumps = np.abs(scaled.sum(axis=0) - coefficients[1, 1:])
    bends = np.abs((powers * scaled).sum(axis=0) / widths - 2 * coefficients[2, 1:])
    kinks = breaks[(jumps > 1e-9 + 10 * error) | (bends > 1e-7 + 1e6 * error)]
    # Halving closes in on a kink with a cluster of tiny pieces, which count as one.
    kinks = np.unique(kinks.round(6))
    return np.append(0.0, breaks), coefficients[::-1], kinks[kinks > 0]
