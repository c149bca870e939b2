"""Simulation of any jump diffusion, by splitting each short step into drift, noise and jumps.

The drift takes half a step on either side of the noise, which makes the first two
moments of an affine diffusion right to second order. A factor whose volatility vanishes at a
floor takes its noise from a law on the half line with the right mean and variance (Andersen,
2008), so it needs no truncation, and a violated Feller condition causes no bias from one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from tenorlab._inputs import Array, warn
from tenorlab.numerics.paths import matrix_root, poisson

LONGEST_STEP = 1 / 64
Coefficient = Callable[[float, Array], Array]


@dataclass(frozen=True)
class JumpDiffusion:
    """Coefficients as functions of a time and of a state that is factors by paths.

    Each returns an array whose last axis runs over the paths, or has length 1.
    """

    drift: Coefficient  # a row for each factor, and a last one for the short rate
    diffusion: Coefficient  # factors by Wiener processes
    correlation: Coefficient
    intensities: Coefficient
    sizes: Sequence[Callable[[float, Array, Generator], Array]]
    fixed_sizes: bool  # whether no size is random or depends on the state
    floors: Callable[[float], Array]  # -inf for a factor without one

    def step(self, t: float, h: float, y: Array, rng: Generator) -> Array:
        """Return the factors, and below them the integral of the rate, a time h later."""
        middle = t + h / 2
        floors = self.floors(middle)
        y = self._flow(t, h / 2, y, floors)
        # Taking the noise and the jumps in random order cancels the first-order error of either.
        for move in (self._diffuse, self._jump)[:: 1 if rng.random() < 0.5 else -1]:
            move(middle, h, y[:-1], floors, rng)
        return self._flow(middle, h / 2, y, floors)

    def _flow(self, t: float, h: float, y: Array, floors: Array) -> Array:
        """Follow the drift by the midpoint rule, which never evaluates it on a breakpoint."""
        half = y[:-1] + h / 2 * self.drift(t + h / 4, y[:-1])[:-1]
        y = y + h * self.drift(t + h / 2, np.maximum(half, floors))
        np.maximum(y[:-1], floors, out=y[:-1])
        return y

    def _diffuse(self, t: float, h: float, x: Array, floors: Array, rng: Generator) -> None:
        loadings = self.diffusion(t, x)
        if not loadings.size:
            return
        root = matrix_root(np.moveaxis(self.correlation(t, x), -1, 0))
        loadings = np.einsum("ijp,pjk->ikp", loadings, root) * np.sqrt(h)
        noise = (loadings * rng.standard_normal((loadings.shape[1], x.shape[1]))).sum(axis=1)
        for i, floor in enumerate(floors[:, 0]):
            if floor == -np.inf:
                x[i] += noise[i]
            else:
                deviation = np.sqrt((loadings[i] ** 2).sum(axis=0))
                x[i] = floor + _on_half_line(x[i] - floor, deviation, noise[i])

    def _jump(self, t: float, h: float, x: Array, floors: Array, rng: Generator) -> None:
        """Run the jumps alone for a time h: one by one, or in bulk where they are very frequent."""
        if not self.sizes:
            return
        active, left = np.arange(x.shape[1]), np.full(x.shape[1], h)
        while active.size:
            rates = np.maximum(self.intensities(t, x[:, active]), 0) * np.ones(active.size)
            total = rates.sum(axis=0)
            if self.fixed_sizes and (total * left).mean() > 20:
                for size, rate in zip(self.sizes, rates, strict=True):
                    x[:, active] += size(t, x[:, active], rng) * poisson(rate * left, rng)
                return
            with np.errstate(divide="ignore"):
                left = left - rng.standard_exponential(active.size) / total
            jumping = left > 0
            active, left = active[jumping], left[jumping]
            level = rng.random(active.size) * total[jumping]
            kind = (rates[:-1, jumping].cumsum(axis=0) < level).sum(axis=0)
            for k, size in enumerate(self.sizes):
                chosen = active[kind == k]
                x[:, chosen] += size(t, x[:, chosen], rng)
        if (x < floors).any():
            warn(
                "a jump took a factor below the level at which its variance vanishes; such paths "
                "are put back at that level, which the model's prices do not allow for"
            )


def split_paths(
    process: JumpDiffusion, start: Array, times: Array, rng: Generator, breaks: Array, t: float
) -> tuple[Array, Array]:
    """Return the factors (factors by times by paths) and the short rate's integral from `t` on."""
    n, paths = start.shape
    out = np.empty((n + 1, len(times), paths))
    y = np.vstack([start, np.zeros(paths)])
    stepped = False
    for stop in sorted({*times.tolist(), *(b for b in breaks if t < b < times[-1])}):
        while t < stop:
            steps = int(np.ceil((stop - t) / _longest_step(process, t, y[:n]) - 1e-9)) or 1
            h = (stop - t) / steps
            for k in range(min(steps, 16)):
                y = process.step(t + k * h, h, y, rng)
            t = stop if steps <= 16 else t + 16 * h
            stepped = stepped or _volatility_steps(process, t - h / 2, y[:n])
            if not np.isfinite(y).all():
                raise ArithmeticError(
                    f"a simulated path left the domain of the coefficients, or exploded, before "
                    f"t={t:.6g}; if a factor cannot be negative, declare its symbol nonnegative"
                )
        out[:, times == stop] = y[:, None]
    if stepped:
        warn(
            "a volatility steps at a level that the paths cross, so their law near that level is "
            "biased and an option there can be wrong by a tenth or more; price it without paths="
        )
    return out[:n], out[n]


def _volatility_steps(process: JumpDiffusion, t: float, x: Array) -> bool:
    """Tell whether a volatility is discontinuous between the extreme paths, by zooming in."""
    corners, level = x[:, np.r_[x.argmin(axis=1), x.argmax(axis=1)]], 0
    along = np.arange(2.0 * len(x))
    for _ in range(7):
        s = np.linspace(along[0], along[-1], 257)
        points = np.array([np.interp(s, range(len(row)), row) for row in corners])
        values = np.abs(process.diffusion(t, points)) + 0 * s
        level = np.maximum(level, values.max(axis=-1, keepdims=True))
        bends = (np.abs(np.diff(values, 2)) / (level + 1e-300)).max(axis=(0, 1), initial=0)
        if not bends.max() > 0.01:
            return False
        along = s[bends.argmax() :][:3]
    return True


def _longest_step(process: JumpDiffusion, t: float, x: Array) -> float:
    """Return a step that is short beside the fastest mean reversion among the extreme paths."""
    x = x[:, np.r_[x.argmin(axis=1), x.argmax(axis=1)]]
    slope, speed = process.drift(t, x)[:-1], 0.0
    for i in range(len(x)):
        moved = x.copy()
        moved[i] += 1e-4 * (1 + np.abs(x[i]))
        change = (process.drift(t, moved)[:-1] - slope)[i] / (moved[i] - x[i])
        speed = max(speed, float(np.abs(change).max()))
    return max(min(LONGEST_STEP, 0.25 / (speed + 1e-300)), 1e-5)


def _on_half_line(mean: Array, deviation: Array, noise: Array) -> Array:
    """Turn centred normal noise into a non-negative variable with this mean and deviation."""
    with np.errstate(all="ignore"):
        z, ratio = noise / deviation, (deviation / mean) ** 2
        share = ratio / 2 / (1 + np.sqrt(1 - ratio / 2))
        value = mean * (np.sqrt(1 - share) + np.sqrt(share) * z) ** 2
        near = np.flatnonzero(ratio > 1.5)  # an atom at zero and an exponential tail
        alive = 2 / (ratio[near] + 1)
        value[near] = mean[near] / alive * np.maximum(np.log(alive / ndtr(-z[near])), 0)
    return np.where((deviation == 0) | (mean <= 1e-150), np.maximum(mean, 0), value)
