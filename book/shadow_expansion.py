"""Bond prices in Black's model by the eigenfunction expansion of Gorovoi and Linetsky (2004)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_root
from scipy.special import pbdv, roots_legendre

import tenorlab as tl


class Expansion:
    """The lowest `terms` eigenvalues and eigenfunctions of a model's pricing operator.

    In z, the shadow rate in stationary deviations, an eigenfunction is exp(z**2/4) times a
    parabolic cylinder function on each side of the floor. Above 120 terms they overflow.
    """

    def __init__(self, model: tl.ShadowRate, terms: int) -> None:
        self.model, self.deviation = model, model.sigma / np.sqrt(2 * model.kappa)
        self.kink = (model.floor - model.theta) / self.deviation
        self.offset = 2 * self.deviation / model.kappa
        # Eigenvalues are about kappa apart, and all lie above the floor.
        reach = (
            terms
            + 2
            + max(model.theta - model.floor, 0) / model.kappa
            + self.offset * terms**0.5
        )
        trials = model.floor + model.kappa * np.arange(0, reach, 0.13)
        changes = np.flatnonzero(np.diff(np.sign(self.mismatch(trials))))[:terms]
        self.rates = find_root(
            self.mismatch, (trials[changes], trials[changes + 1])
        ).x
        # The payoff 1 in this basis, by Gauss's rule on each side of the floor.
        nodes, weights = roots_legendre(2 * terms + 40)
        half = (2 * np.sqrt(reach) + 7 + abs(self.kink)) / 2
        z = self.kink + half * np.r_[nodes - 1, nodes + 1]
        shapes, weights = self.shapes(z), np.tile(weights, 2)
        self.coefficients = (
            (weights * np.exp(-(z**2) / 4)) @ shapes / (weights @ shapes**2)
        )

    def sides(self, rates: np.ndarray, low: ArrayLike, high: ArrayLike) -> tuple:
        """Return the value and slope of the solution that decays on each side."""
        model = self.model
        below = pbdv((rates - model.floor) / model.kappa, np.negative(low))
        above = pbdv(
            (rates - model.theta) / model.kappa + self.offset**2 / 4,
            high + self.offset,
        )
        return below[0], -below[1], *above

    def mismatch(self, rates: np.ndarray) -> np.ndarray:
        """Return the Wronskian at the floor, which is zero where the two sides join smoothly."""
        f, df, g, dg = self.sides(rates, self.kink, self.kink)
        return (f * dg - df * g) / np.hypot(f, df) / np.hypot(g, dg)

    def shapes(self, z: np.ndarray) -> np.ndarray:
        """Return the joined cylinder functions, a row for each z."""
        f, df, g, dg = self.sides(self.rates, self.kink, self.kink)
        z = z[:, None]
        below, _, above, _ = self.sides(
            self.rates, np.fmin(z, self.kink), np.fmax(z, self.kink)
        )
        sign = np.sign(f * g + df * dg)
        return np.where(
            z < self.kink, below / np.hypot(f, df), sign * above / np.hypot(g, dg)
        )

    def partial_sums(self, maturities: ArrayLike, x: float) -> np.ndarray:
        """Return bond prices from one term, two terms and so on, a row for each maturity."""
        z = np.array([(x - self.model.theta) / self.deviation])
        weights = self.coefficients * np.exp(z**2 / 4) * self.shapes(z)[0]
        return np.cumsum(
            weights * np.exp(-np.outer(maturities, self.rates)), axis=1
        )
