"""The trinomial tree of Hull and White (1993), with negative rates replaced by zero."""

import numpy as np
from scipy.special import i1e, roots_legendre

import tenorlab as tl


class Tree:
    """A shadow rate d psi = (a(t) - kappa psi) dt + sigma dW, on multiples of one spacing.

    It starts from `start`, and takes `per_year` steps a year for `years`. The inflow a(t) is a
    constant, or is chosen step by step so that the tree reprices `bonds`, one for each step.
    Nodes whose state price is below 1e-14 are dropped.
    """

    def __init__(
        self,
        kappa: float,
        sigma: float,
        start: float,
        per_year: int,
        years: float,
        inflow: float = 0.0,
        bonds: np.ndarray | None = None,
    ) -> None:
        h, self.per_year = 1 / per_year, per_year
        spacing = sigma * np.sqrt(3 * h)
        # Every node that the tree can use, and its discount factor over one step.
        reach = int(
            40 * np.sqrt(years * per_year) + 2 / spacing**0.5 + abs(start) / spacing
        )
        levels = np.arange(-reach, reach + 1)
        self.discounts = d = np.exp(-h * spacing * np.maximum(levels, 0))
        self.means = (1 - kappa * h) * levels + reach
        slopes, bends = np.gradient(d), np.diff(d, 2, prepend=1, append=0) / 2
        # For each step: the nodes reached, the drift that chose the branches, and the final drift.
        self.steps: list[tuple[slice, float, float]] = []
        self.prices: list[np.ndarray] = []
        flows = np.exp([-h * max(start, 0)])
        means, drift = (
            np.array([(1 - kappa * h) * start / spacing + reach]),
            inflow * h / spacing,
        )
        for step in range(1, round(years * per_year)):
            for _ in range(20):
                centred = drift
                middle = (means + (centred + 0.5)).astype(int)
                if bonds is None:
                    break
                # With the branches fixed, the next bond is a quadratic in the drift.
                miss, b, c = means + centred - middle, slopes[middle], bends[middle]
                gap = (
                    flows @ (d[middle] + miss * (b + c * miss) + c / 3)
                    - bonds[step]
                )
                slope, bend = flows @ (b + 2 * c * miss), flows @ c
                move = (
                    2 * gap / (np.sqrt(max(slope**2 - 4 * bend * gap, 0)) - slope)
                )
                drift += min(max(move, -0.5), 0.5)
                if abs(move) < 0.3:
                    break
            down, up = _branches(means + drift - middle)
            low, size = middle[0] - 1, middle[-1] - middle[0] + 3
            if low < 0 or low + size > len(d):
                raise ValueError(
                    f"per_year={per_year} is too few steps to fit the bonds; take more"
                )
            prices = np.bincount(middle - low, flows * (1 - down - up), size)
            prices += np.bincount(middle - (low + 1), flows * down, size)
            prices += np.bincount(middle - (low - 1), flows * up, size)
            first, last = np.flatnonzero(prices > 1e-14)[[0, -1]]
            nodes = slice(low + first, low + last + 1)
            self.steps.append((nodes, centred, drift))
            self.prices.append(prices[first : last + 1])
            flows, means = self.prices[-1] * d[nodes], self.means[nodes]
        self.last_bond = flows.sum()

    def bonds(
        self, expiry: float, maturity: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the state prices at `expiry`, and a bond's price at each of those nodes."""
        first, last = (round(t * self.per_year) - 1 for t in (expiry, maturity))
        values = self.discounts.copy()
        for step in range(last - 2, first - 1, -1):
            nodes, (_, centred, drift) = self.steps[step][0], self.steps[step + 1]
            middle = (self.means[nodes] + (centred + 0.5)).astype(int)
            down, up = _branches(self.means[nodes] + drift - middle)
            level = values[middle]
            level += down * (values[middle - 1] - level) + up * (
                values[middle + 1] - level
            )
            values[nodes] = level * self.discounts[nodes]
        return self.prices[first], values[self.steps[first][0]]


def _branches(miss: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the chances of the outer branches, if the mean is `miss` nodes above the middle."""
    down = 1 / 6 + miss * (miss - 1) / 2
    return down, down + miss


def caplets(
    model: tl.MillerPlaten, years: int, strikes: np.ndarray, per_year: int
) -> np.ndarray:
    """Price half-year caplets by Lemma 4.1, a row for each expiry and a column for each strike."""
    market = tl.MinimalMarket(eta=model.eta, theta0=model.theta0 or 0)
    ends = np.arange(1, years * per_year + 1) / per_year
    bonds = model.curve.bond(ends) / market.bond(ends)
    tree = Tree(
        model.kappa,
        model.sigma,
        -np.log(bonds[0]) * per_year,
        per_year,
        years,
        bonds=bonds,
    )
    points, weights = roots_legendre(200)
    rows = []
    for expiry in np.arange(1, 2 * years) / 2:
        multiples = masses = np.ones(1)
        if model.theta0:
            # The law of u, the root of the index, times the deflator. The nodes crowd near zero.
            clock = model.theta0**2 * np.expm1(model.eta * expiry) / (4 * model.eta)
            top = 1 + 8 * np.sqrt(clock)
            u = top * ((1 + points) / 2) ** 2
            masses = weights * np.sqrt(top * u) * i1e(u / clock) / clock
            masses *= np.exp(-((u - 1) ** 2) / (2 * clock))
            multiples = market.bond(expiry + 0.5, t=expiry, s=u**2)
        prices, values = tree.bonds(expiry, expiry + 0.5)
        # The bond falls along the nodes, so running sums from the top give a put at any strike.
        amounts = np.outer(1 + strikes / 2, multiples)
        count = np.searchsorted(np.minimum.accumulate(values)[::-1], 1 / amounts)
        cash, bond = (
            np.append(0, np.cumsum(v[::-1]))[count]
            for v in (prices, prices * values)
        )
        rows.append((cash - amounts * bond) @ masses)
    return np.array(rows)
