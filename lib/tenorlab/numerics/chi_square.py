"""Options on bonds whose log price is linear in a scaled noncentral chi-square variable."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from tenorlab._inputs import Array
from tenorlab.numerics.gaussian_options import exercise_boundary

# From this variance over twice the squared scale, the expansion below is exact to rounding.
_NEARLY_NORMAL = 1e5
_TERMS = 24


def chi_square_options(
    at_zero: Array, strike: Array, slopes: Array, sign: float, law: Any, values: Array, cost: Array
) -> Array:
    """Price options on payments worth `at_zero * exp(-slopes * X)` at expiry, one to a row.

    Under the expiry's forward measure X has the `law` of `tilted_tails`, and the measure of each
    payment tilts it by that payment's slope. `values` and `cost` are the present values of the
    payments and of the strike.
    """
    boundary = exercise_boundary(at_zero, strike, slopes)
    tilts = np.hstack([slopes, 0 * slopes[:, :1]])
    chances = tilted_tails(boundary[:, None], law, tilts, sign)
    return np.maximum(sign * (np.vecdot(values, chances[:, :-1]) - cost * chances[:, -1]), 0)


def tilted_tails(level: Array, law: Any, tilt: Array, sign: float) -> Array:
    """Return the chance that X is below `level` (`sign` 1) or above it (-1), after a tilt.

    The `law` is (scale, central, noncentral). X is `scale` times a noncentral chi-square variable
    with `central / scale` degrees of freedom and noncentrality `noncentral / scale`, so its mean is
    `central + noncentral`. Its law is reweighted by exp(-tilt * X), which gives another law of that
    kind. Any of the three parameters may be zero, and the arguments broadcast.
    """
    from scipy.stats import ncx2

    scale, central, noncentral = law
    grow = 2 * tilt * scale
    # An option is the small difference of two of these chances. Taking the tilted mean as a
    # change from the plain one makes the rounding error common to both, so that it cancels.
    fall = grow / (1 + grow) * (central + noncentral * (2 + grow) / (1 + grow))
    distance = (level - central - noncentral) + fall
    tilted = scale / (1 + grow), central / (1 + grow), noncentral / (1 + grow) ** 2
    level, distance, *law = np.broadcast_arrays(level, distance, *tilted)
    (scale, central, noncentral), chance = law, np.empty(level.shape)
    normal = (central + 2 * noncentral >= _NEARLY_NORMAL * scale) | (scale == 0)
    if normal.any():
        chance[normal] = _expansion(sign, distance[normal], [part[normal] for part in law])
    if (rest := ~normal).any():
        x, freedom, shift = (part[rest] / scale[rest] for part in (level, central, noncentral))
        # scipy refuses zero degrees of freedom, and its upper tail overflows far below the mean.
        freedom, low = np.maximum(freedom, 1e-20), x < freedom + shift
        x[(x < 1) & (shift > 300)] = 0  # the chance is below 1e-50, and older scipy overflows
        tail = np.empty(x.shape)
        tail[low] = ncx2.cdf(x[low], freedom[low], shift[low])
        tail[~low] = ncx2.sf(x[~low], freedom[~low], shift[~low])
        chance[rest] = np.where(low == (sign > 0), tail, 1 - tail)
    return chance


def _expansion(sign: float, distance: Array, law: list[Array]) -> Array:
    """Sum the Gram-Charlier series, at a `distance` above the mean."""
    scale, central, noncentral = law
    size = np.maximum(central + 2 * noncentral, 1e-150)
    deviation = np.maximum(np.sqrt(2 * scale * size), 1e-150)
    z = np.clip(distance / deviation, -40, 40)
    ratio = np.sqrt(2 * scale / size)
    # The k-th standardised cumulant over (k - 1)!, then the coefficients of their exponential.
    cumulants = {k: ratio ** (k - 2) * (central + k * noncentral) / size for k in range(3, _TERMS)}
    coefficients: list[Any] = [np.ones_like(z), np.zeros_like(z), np.zeros_like(z)]
    for n in range(3, _TERMS):
        coefficients.append(sum(cumulants[k] * coefficients[n - k] for k in range(3, n + 1)) / n)
    series = np.polynomial.hermite_e.hermeval(z, np.array(coefficients[1:]), tensor=False)
    return ndtr(sign * z) - sign * series * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
