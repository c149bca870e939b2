"""What remote states add to a bond price, where the short rate falls without bound.

Discounting rewards the paths that go there, and may outweigh their rarity. For any s, the paths
whose extreme is x add at most about exp(s T) times their value when discounted at a further rate s.
That value changes with distance, out to x and part of the way back, at the roots of the pricing
equation with frozen coefficients. The best s gives the rate of large deviations.
"""

import numpy as np
from scipy.special import exprel

from tenorlab._inputs import Array, Pair
from tenorlab.numerics.grid.equation import Equation
from tenorlab.numerics.grid.pilot import first_move, tame

# In standard deviations. Whatever still counts on the sparse part is beyond any mesh.
_NEAR = 0.1 * 1.15 ** np.arange(80)
_RAY = np.r_[0, _NEAR, _NEAR[-1] * 3.0 ** np.arange(1, 80)]
_DISCOUNTS = 4.0 ** np.arange(-3, 140)


def log_shares(equation: Equation, state: float, bound: float, dates: Array) -> Pair | None:
    """Return distances towards `bound`, and the log of the price's share from beyond each.

    Returns None if the shares do not die out, as when the price is infinite.
    """
    span, room, outward = dates[-1] - dates[0], abs(bound - state), np.sign(bound - state)
    distances = first_move(equation, state, dates[[0, -1]]) * _RAY
    x = state + outward * distances
    if np.isfinite(room):
        x = bound - outward * room / (1 + distances / room)
    middles, times = (x[1:] + x[:-1]) / 2, (dates[1:] + dates[:-1]) / 2
    rate = np.fmin.reduce([equation.short_rate(t, middles) for t in times])
    if not np.any(rate * span < -1):
        return np.zeros(1), np.full(1, -np.inf)
    moments = [_moments(equation, t, middles, outward, span) for t in times]
    drift, variance = np.average(moments, axis=0, weights=np.diff(dates))
    least = np.maximum.accumulate(-tame(rate) - drift**2 / (2 * variance))
    s = np.append(_DISCOUNTS / span, np.unique(least[least > 0]))[:, None]
    killing, widths = tame(rate) + s, np.abs(np.diff(x))
    total = np.sqrt((drift**2 + 2 * variance * killing).clip(0)) + np.abs(drift)
    along, against = 2 * killing / (total + 1e-150) * widths, total / variance * widths
    out, back = np.where(drift > 0, [along, against], [against, along]).cumsum(axis=2)
    gain = np.maximum.accumulate(back, axis=1) - back
    logs = np.where(s >= least, s * span - out + gain, np.inf).min(axis=0)
    if not logs[len(_NEAR) :].max() < -50:
        return None
    logs = np.maximum.accumulate(logs[::-1])[::-1]
    return np.abs(x[1:] - state), logs - max(logs[0], 0)


def _moments(equation: Equation, t: float, x: Array, outward: float, span: float) -> list[Array]:
    """Return the outward drift and the variance, with jumps as the diffusion that pays as well."""

    def gain(x: Array, size: Array) -> Array:
        """Return what jumps add to the log price, before the drift undoes them."""
        ends = x - 1e-3 * outward * np.abs(x), x + size  # far enough apart to survive rounding
        low, high = (rate(t, y + 1e-6 * equation.drift(t, y)) for y in ends)
        pull = 1e6 * (1 - (high - low) / (rate(t, ends[1]) - rate(t, ends[0])))
        fall = np.minimum(rate(t, x), 0) - np.minimum(rate(t, x + size), 0)
        return span * exprel(-span * np.fmax(pull, 0)) * fall

    rate = equation.short_rate
    drift, variance = equation.drift(t, x) + 0 * x, equation.variance(t, x) + 0 * x
    for jump in equation.jumps:
        size, flow = jump.size(t, x) + 0 * x, jump.probabilities[:, None] * jump.intensity(t, x)
        drift += (flow * size).sum(axis=0)
        squares = np.abs(flow) * size**2 * exprel(gain(x, size).clip(max=200))
        variance += np.where(outward * size > 0, squares, 0).sum(axis=0)
        for remote, log_density in jump.tails:
            y = x[: len(_NEAR) // 2]
            gains = np.nan_to_num(gain(y, remote(t, y)), posinf=0)  # an overflow proves nothing
            if np.any((jump.intensity(t, y) > 0) & (gains > -log_density)):
                variance += np.inf
    return [tame(outward * drift), np.fmin(np.fmax(variance, 1e-100), 1e100)]
