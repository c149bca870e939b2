"""Integrals of a decaying exponential, accurate as the rate of decay goes to zero."""

import math
from typing import Any

import numpy as np

# The Taylor coefficients of the integral of (1 - exp(-s))**2 from 0 to x, over x**3.
_SQUARED = [(-1) ** k * (2 ** (k + 2) - 2) / math.factorial(k + 3) for k in range(17)]


def decay_integral(rate: float, tau: Any) -> Any:
    """Return (1 - exp(-rate tau))/rate, which is tau at a rate of zero."""
    return np.expm1(tau * -rate) * (-1 / rate) if abs(rate) > 1e-100 else tau * 1.0


def squared_decay_integral(rate: float, tau: Any) -> Any:
    """Return the integral of decay_integral(rate, s)**2 from 0 to tau."""
    x = rate * tau
    small = abs(x) < 0.5
    everywhere = np.all(small)
    series = power_series(_SQUARED, x if everywhere else x * small) * (tau * tau * tau)
    if everywhere:
        return series
    b = decay_integral(rate, tau)
    return np.where(small, series, (tau - b * (1 + rate / 2 * b)) / rate**2)


def power_series(coefficients: list[float], x: Any) -> Any:
    """Sum a power series by Horner's rule, in place, which numpy's polyval does not."""
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    return total + coefficients[0]
