"""The bond prices of Vasicek and of Cox, Ingersoll and Ross, arranged so that nothing cancels.

They rest on integrals of a decaying exponential, accurate as the rate of decay goes to zero.
"""

import math
from typing import Any

import numpy as np

# The Taylor coefficients of the integral of (1 - exp(-s))**2 from 0 to x, over x**3.
_SQUARED = [(-1) ** k * (2 ** (k + 2) - 2) / math.factorial(k + 3) for k in range(17)]
_GAP = [0.0] + [(-1) ** k * k / (k + 1) for k in range(1, 14)]  # of 1/(1 + z) - log(1 + z)/z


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


class GaussianRate:
    """dr = kappa (theta - r) dt + sigma dW. The formulas take floats and arrays alike."""

    def __init__(self, kappa: float, theta: float, sigma: float) -> None:
        self.kappa, self.theta, self.sigma = kappa, theta, sigma

    def log_bond(self, tau: Any, r: Any) -> Any:
        """Return minus the mean of the short rate's integral, plus half its variance."""
        kappa, theta, sigma = self.kappa, self.theta, self.sigma
        if kappa > 1e-9 and sigma < 10 * kappa:
            # The textbook form. Its error in the rate is a rounding of (sigma/kappa)**2.
            half = sigma * sigma / (2 * kappa * kappa)
            b = (math if type(tau) is float else np).expm1(tau * -kappa) * (-1 / kappa)
            return (half - theta) * tau - b * (r + (half - theta) + half * kappa / 2 * b)
        b = decay_integral(kappa, tau)
        if not sigma:
            return -theta * tau - _scaled(r - theta, b)
        variance = sigma * sigma * squared_decay_integral(kappa, tau)
        return variance / 2 - theta * tau - (r - theta) * np.where(variance < np.inf, b, 0)

    def forward_rate(self, tau: Any, r: Any) -> Any:
        """Return the expected short rate less the convexity."""
        kappa, theta, sigma = self.kappa, self.theta, self.sigma
        convexity = (sigma * decay_integral(kappa, tau)) ** 2 / 2 if sigma else 0 * tau
        decay = np.where(convexity < np.inf, np.exp(-kappa * tau), 0)
        return theta + _scaled(r - theta, decay) - convexity

    def loading(self, tau: Any) -> tuple[Any, Any]:
        """Return B(tau), the fall of the log price per unit of the rate, and its slope."""
        return decay_integral(self.kappa, tau), np.exp(-self.kappa * tau)

    def variance(self, tau: Any) -> Any:
        """Return the variance of the rate after a time."""
        return self.sigma * self.sigma * decay_integral(2 * self.kappa, tau)

    def long_rate(self) -> float | None:
        """Return the limit of the zero rate, or None if it depends on the state."""
        if self.kappa > 0:
            ratio = self.sigma / self.kappa
            return self.theta - ratio * ratio / 2
        return -math.inf if self.sigma else None

    def step(self, r: Any, length: float, rng: np.random.Generator) -> Any:
        """Draw the rate after a time, from its exact law."""
        mean = self.theta + np.exp(-self.kappa * length) * (r - self.theta)
        return mean + np.sqrt(self.variance(length)) * rng.standard_normal(len(r))


def _scaled(gap: Any, growth: Any) -> Any:
    """Multiply, with zero times an overflow being zero."""
    return gap * np.where(gap == 0, 0, growth)


class SquareRootRate:
    """dr = kappa (theta - r) dt + sigma sqrt(r) dW, with the formulas of `GaussianRate`."""

    def __init__(self, kappa: float, theta: float, sigma: float) -> None:
        self.kappa, self.theta, self.sigma = kappa, theta, sigma
        # The price is even in the root. With the sign of kappa, their sum cannot cancel.
        root = math.hypot(kappa, math.sqrt(2) * sigma)
        self._root = root if kappa >= 0 else -root
        self._gap = 2 * sigma * sigma / (self._root + kappa)  # the root less kappa

    def log_bond(self, tau: Any, r: Any) -> Any:
        kappa, theta, root, gap = self.kappa, self.theta, self._root, self._gap
        weight = 2 * kappa / (root + kappa)
        if root > 0:
            library: Any = math if type(tau) is float else np
            z = library.expm1(tau * -root) * (gap / (2 * root))
            curved = library.log1p(z) * (weight * theta) - r * z / (1 + z)
            return curved * (-2 / gap) - weight * theta * tau
        # The loading grows until the volatility stops it; from then on only the term in tau moves.
        early = np.minimum(tau, -600 / root)
        growth = decay_integral(root, early)
        z = np.maximum(growth * (-gap / 2), 1e-300)
        ratio = np.log1p(z) / z
        difference = np.where(z < 0.05, power_series(_GAP, np.minimum(z, 1)), 1 / (1 + z) - ratio)
        # Written about r = theta, where the two largest terms of the usual form cancel.
        level = weight * early + growth * (difference + gap / (root + kappa) * ratio)
        return (theta - r) * growth / (1 + z) - theta * level - (tau - early) * self.long_rate()

    def forward_rate(self, tau: Any, r: Any) -> Any:
        loading, slope = self.loading(tau)
        return (r - self.theta) * slope + self.theta * (1 - (self.sigma * loading) ** 2 / 2)

    def loading(self, tau: Any) -> tuple[Any, Any]:
        tau = np.minimum(tau, 600 / abs(self._root))
        growth = decay_integral(self._root, tau)
        damping = 1 / (1 - self._gap / 2 * growth)
        return growth * damping, np.exp(-self._root * tau) * damping * damping

    def long_rate(self) -> float:
        speed = self.kappa + self._root if self._root > 0 else -self._gap
        return 2 * self.kappa * self.theta / speed


def square_root_rate(kappa: float, theta: float, sigma: float) -> SquareRootRate | GaussianRate:
    """Allow for a volatility whose square is of no consequence, or underflows."""
    return SquareRootRate(kappa, theta, sigma) if sigma > 1e-100 else GaussianRate(kappa, theta, 0)
