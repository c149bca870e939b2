"""Quadrature and sampling for a one-dimensional distribution."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Function, Pair

_FAR = 1e12


@dataclass(frozen=True)
class Distribution:
    """A law as a quadrature rule: ascending nodes and their probabilities."""

    nodes: Array
    weights: Array
    tails: tuple[tuple[float, float], ...] = ()  # a remote point and its log density, for each tail
    table: Pair | None = None  # a fine distribution function, if continuous
    kinks: tuple[float, ...] = ()  # where a function of a continuous variable may bend or step

    @classmethod
    def finite(cls, name: str, values: Any, probabilities: Any) -> "Distribution":
        """Return the law with these outcomes."""
        weights = np.asarray(probabilities, float)
        if not (weights.min(initial=0) >= 0 and abs(weights.sum() - 1) < 1e-10):
            raise ValueError(
                f"the law of {name} has a negative probability, or a total probability of "
                f"{weights.sum():.12g} and not 1; check its parameters"
            )
        return cls(np.asarray(values, float), weights / weights.sum())

    @classmethod
    def from_density(
        cls, name: str, log_density: Function, low: float, high: float, kinks: Any, discrete: bool
    ) -> "Distribution":
        """Return the law with this density, or probability function, between low and high."""

        def logs(x: Array) -> Array:
            return np.nan_to_num(np.real(log_density(x)) + 0 * x, nan=-np.inf, posinf=-np.inf)

        with np.errstate(all="ignore"):
            remote = np.array([np.sign(end) * _FAR for end in (low, high) if np.isinf(end)])
            tails = tuple(zip(remote, logs(remote), strict=True))
            if discrete:
                x = np.arange(max(low, -1e5), min(high, 1e5) + 1)
                return replace(cls.finite(name, *_trimmed(x, np.exp(logs(x)))), tails=tails)
            # Double-exponential rules crowd their nodes at the ends of a piece, at every scale, so
            # cutting at the mode finds a density however narrow it is.
            kinks = tuple(sorted({k for k in kinks if low < k < high}))
            cuts = sorted({low, high, _mode(logs, low, high), *kinks})
            x, dx = _rule(cuts, 1 / 128)
            law = cls.finite(name, *_trimmed(x, dx * np.exp(logs(x))))
            x, dx = _rule(cuts, 1 / 8192)
            x, weights = _trimmed(x, dx * np.exp(logs(x)))
        table = ((np.cumsum(weights) - weights / 2) / weights.sum(), x)
        return replace(law, tails=tails, table=table, kinks=kinks)

    def pieces(self) -> list[Pair]:
        """Return the nodes and weights strictly between each two kinks, where there is mass."""
        edges = pairwise([-np.inf, *self.kinks, np.inf])
        parts = ((low < self.nodes) & (self.nodes < high) for low, high in edges)
        return [(self.nodes[k], self.weights[k]) for k in parts if self.weights[k].sum() > 1e-14]

    def mean(self, function: Function, log_size: Function) -> float:
        """Return E function(z), and NaN where `log_size`, or log |function|, outgrows a tail."""
        heavy = any(np.log(abs(x)) + log_size(x) + log_p > -20 for x, log_p in self.tails)
        return np.nan if heavy else float(self.weights @ function(self.nodes))

    def log_mean_exp(self, exponent: Function) -> Any:
        """Return log E exp(exponent(z)), and NaN where the expectation is infinite."""
        values = exponent(self.nodes[:, None])
        excess = self.weights @ np.expm1(values)
        small = np.real(excess) > -0.5
        logs = np.where(small, np.log1p(excess), np.log(self.weights @ np.exp(values)))
        for point, log_density in self.tails:
            logs = np.where(np.real(exponent(point)) + log_density > 0, np.nan, logs)
        return logs

    def tilted_mean(self, function: Function, exponent: Function) -> Any:
        """Return E[function(z) exp(exponent(z))] / E exp(exponent(z))."""
        tilt = np.exp(exponent(self.nodes[:, None]))
        return self.weights @ (function(self.nodes[:, None]) * tilt) / (self.weights @ tilt)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draw independent values."""
        if self.table is None:
            return rng.choice(self.nodes, size, p=self.weights)
        return np.interp(rng.random(size), *self.table)


def _trimmed(x: Array, weights: Array) -> Pair:
    keep = weights > 1e-300
    return x[keep], weights[keep]


def _mode(logs: Function, low: float, high: float) -> float:
    """Locate the peak of a density, or an end of its support if it is highest there."""
    magnitudes = np.logspace(-12, 6, 400)
    x = np.r_[-magnitudes, 0, magnitudes, low + magnitudes, high - magnitudes]
    x = np.unique(x[(low < x) & (x < high)])
    for zoom in range(8):
        best = int(np.argmax(logs(x)))
        if zoom == 0 and best in (0, len(x) - 1) and np.isfinite(end := high if best else low):
            return end
        x = np.linspace(x[max(best - 1, 0)], x[min(best + 1, len(x) - 1)], 101)
    return float(x[50])


def _rule(cuts: list[float], spacing: float) -> Array:
    """Return ascending nodes and their weights: tanh-sinh on a piece, exp-sinh on a half line."""
    s = np.arange(-6, 6, spacing)
    growth, speed = np.exp(np.pi / 2 * np.sinh(s)), spacing * np.pi / 2 * np.cosh(s)
    pieces = []
    for a, b in pairwise(cuts):
        if np.isinf(a):
            x, dx = (b - growth)[::-1], (growth * speed)[::-1]
        elif np.isinf(b):
            x, dx = a + growth, growth * speed
        else:
            x = np.where(s < 0, a + (b - a) / (1 + growth**-2), b - (b - a) / (1 + growth**2))
            dx = 2 * (b - a) * speed / (growth + 1 / growth) ** 2
        pieces.append([x, dx])
    return np.hstack(pieces)
