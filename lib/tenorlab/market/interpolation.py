"""Piecewise polynomials for -log P, from prices, par yields or a forward-rate function.

Each builder gives coefficients in the layout of `scipy.interpolate.PPoly`: highest power first,
a column for each piece, in powers of the distance from the piece's left edge.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from tenorlab._inputs import Array, require_memory, warn
from tenorlab.market.schedule import periods

_DEGREE = 8
_MAX_PIECES = 1 << 14


def cubic(edges: Array, integrals: Array) -> Array:
    """Interpolate -log P, given at `edges[1:]` along the last axis, and go on in a straight line.

    The forward rate at a quote is that of the parabola through it and its neighbours, cut to
    twice the smaller adjacent mean forward rate (Hagan and West, 2006), which keeps a piece with
    positive mean and ends strictly positive. The cut is by size, whatever the signs, so that the
    curve depends continuously on the quotes as they pass through zero.
    """
    widths = np.diff(edges)
    values = np.concatenate([np.zeros_like(integrals[..., :1]), integrals], axis=-1)
    means = np.diff(values) / widths
    left, right = means[..., :-1], means[..., 1:]
    limit = 2 * np.minimum(np.abs(left), np.abs(right))
    inner = left + (right - left) * widths[:-1] / (widths[:-1] + widths[1:])

    rates = np.repeat(means[..., :1], edges.size, axis=-1)
    if widths.size > 1:
        rates[..., 1:-1] = np.clip(inner, -limit, limit)
        # A level forward curve at both ends puts the end rate within half of the mean of its
        # piece, so today's short rate is never pushed to zero.
        rates[..., 0] = means[..., 0] - (rates[..., 1] - means[..., 0]) / 2
        rates[..., -1] = means[..., -1] - (rates[..., -2] - means[..., -1]) / 2

    start, end = rates[..., :-1] - means, rates[..., 1:] - means
    coefficients = np.zeros((4, *values.shape))
    coefficients[0, ..., :-1] = (start + end) / widths**2
    coefficients[1, ..., :-1] = -(2 * start + end) / widths
    coefficients[2], coefficients[3] = rates, values
    return coefficients


def bootstrap(edges: Array, yields: Array, frequency: float) -> Array | None:
    """Return -log P at `edges[1:]` such that bonds paying `yields` are worth par on the cubic.

    Coupons between quotes are discounted on the interpolated curve, which depends on later
    quotes too, so the prices are solved for together, by Newton's method. None means that
    there is no solution.
    """
    maturities, count = edges[1:], yields.size
    times, lengths = periods(0.0, maturities, 1 / frequency)
    dates, where = np.unique(times, return_inverse=True)
    require_memory(8.0 * count * (dates.size + count), f"{count:,} par yields", "use fewer")
    flows = np.zeros((dates.size, count))
    np.add.at(flows, (where.reshape(times.shape).T, np.arange(count)), lengths.T * yields)
    flows[np.searchsorted(dates, maturities), np.arange(count)] += 1
    piece = np.searchsorted(edges, dates, side="right") - 1
    offset = dates - edges[piece]

    bump = 1e-8
    trials = np.vstack([np.zeros(count), bump * np.eye(count)])
    with np.errstate(all="ignore"):
        integrals = maturities * frequency * np.log1p(yields / frequency)
        for _ in range(50):
            a, b, c, d = cubic(edges, integrals + trials)[..., piece]
            errors = np.exp(-(((a * offset + b) * offset + c) * offset + d)) @ flows - 1
            slopes = (errors[1:] - errors[0]).T / bump
            try:
                step = np.linalg.solve(slopes, errors[0])
            except np.linalg.LinAlgError:
                break
            integrals = integrals - np.clip(step, -1, 1)
            if np.abs(errors[0]).max() < 1e-13:
                return integrals
    return None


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
