"""The process with two regimes, and its paths, each on a clock of its own."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import erfcx, exprel

from tenorlab._inputs import Array, Function

STEP = 1 / 32


class Process(NamedTuple):
    """dr = kappa (theta - r) dt + sigma dW above zero, and dz = drift dt + vol dW at zero.

    At the rate `hazard(z)` the process leaves zero for one of `sizes`, and z returns to 0.
    The hazard takes an array, and returns one of the same shape.
    """

    kappa: float
    theta: float
    sigma: float
    sizes: Array
    probabilities: Array
    hazard: Function
    drift: float
    vol: float

    def checked_hazard(self, z: Array) -> Array:
        """Return the hazard at latencies that can be reached, where it must make sense."""
        values = self.hazard(z)
        if not values.min() >= 0:
            bad = ~(values >= 0)
            k = np.abs(z[bad]).argmin()
            raise ValueError(
                f"hazard is {values[bad][k]:g} at z={z[bad][k]:g}; it must be a number that is not "
                "negative wherever the latency can go, which with latency_vol includes z < 0"
            )
        return values

    def reaches_zero(self, r: Any, horizon: float) -> Any:
        """Tell whether zero is reached from r with a chance above about exp(-50)."""
        kappa, variance = self.kappa, self.sigma**2
        # Discounting favours the paths that go down, as a lower drift would.
        push = kappa * self.theta - variance * (min(horizon, 1 / kappa) if kappa > 0 else horizon)
        x = np.minimum(r, push / kappa) if kappa > 0 else r
        return (push < 0) | (x * (2 * push - kappa * x) < 50 * variance)


def simulate(process: Process, r: Array, z: Array, times: Array, rng: Generator) -> Array:
    """Return the rate, the latency and the integral of the rate, each as times by paths.

    A step ends early when the regime changes. What bias is left is of second order in the step.
    """
    r, z, integral = r.copy(), z.copy(), np.zeros(len(r))
    out = np.empty((3, len(times), len(r)))
    longest = STEP / max(1, 2 * abs(process.kappa))
    for k, interval in enumerate(np.diff(times, prepend=0).tolist()):
        left = np.full(len(r), interval)
        while (going := left > 1e-14).any():
            awake, asleep = np.flatnonzero(going & (r > 0)), np.flatnonzero(going & (r == 0))
            steps = np.minimum(left, longest)
            r[awake], area, steps[awake] = _diffuse(process, r[awake], steps[awake], rng)
            integral[awake] += area
            if asleep.size:
                r[asleep], z[asleep], steps[asleep] = _wait(process, z[asleep], steps[asleep], rng)
            left -= steps
        out[:, k] = r, z, integral
    return out


def _diffuse(process: Process, r: Array, h: Array, rng: Generator) -> tuple[Array, Array, Array]:
    """Return the rate after a step that stops at zero, its integral, and the time taken."""
    kappa, theta, sigma = process[:3]
    decay = exprel(-kappa * h) * h
    spread = sigma * np.sqrt(decay * (1 - kappa / 2 * decay))
    end = r + kappa * (theta - r) * decay + spread * rng.standard_normal(len(r))
    # The end is exact. Between the ends, the path is taken for a Brownian bridge, which touches
    # zero with the chance exp(-2 r end / variance) even if both are positive.
    variance = sigma**2 * h + 1e-200
    hit = np.flatnonzero(2 * r * end <= variance * rng.standard_exponential(len(r)))
    h[hit] *= _passage(r[hit], np.abs(end[hit]), variance[hit], rng)
    end[hit], variance[hit] = 0, sigma**2 * h[hit] + 1e-200
    # A bridge that has stayed above zero lies higher, on average, than the chord, and
    # mean reversion bends it towards theta.
    mills = erfcx((r + end) / np.sqrt(2 * variance)) * np.sqrt(np.pi / 2 * variance)
    lift = mills / exprel(2 * r * end / variance) + (2 * theta - r - end) * (kappa * h) ** 2 / 12
    return end, h / 2 * (r + end + lift), h


def _passage(start: Array, end: Array, variance: Array, rng: Generator) -> Array:
    """Draw the share of its time that a bridge from `start` to `-end` takes to reach zero.

    The odds of that share are inverse Gaussian. This is the sampler of Michael, Schucany and Haas
    (1976), arranged to hold when the variance or the end is zero, where numpy's `wald` does not.
    """
    noise = variance * rng.standard_normal(len(start)) ** 2 / (2 * start)
    root = end + noise + np.sqrt(noise * (noise + 2 * end))
    first = rng.random(len(start)) * (root + end) <= root
    root = np.where(first, root, end * end / (root + 1e-300))
    return start / (start + root)


def _wait(process: Process, z: Array, h: Array, rng: Generator) -> tuple[Array, Array, Array]:
    """Return the rate and the latency after a step that stops at a jump, and the time taken."""

    def moved(z: Array, time: Array) -> Array:
        z = z + process.drift * time
        return z + process.vol * np.sqrt(time) * rng.standard_normal(len(z)) if process.vol else z

    # At a random moment of the step, even a hazard that jumps is integrated without bias.
    moment = h * rng.random(len(z))
    z = moved(z, moment)
    hazard, threshold = process.checked_hazard(z), rng.standard_exponential(len(z))
    z, r = moved(z, h - moment), np.zeros(len(z))
    jumps = np.flatnonzero(threshold < hazard * h)
    r[jumps] = rng.choice(process.sizes, len(jumps), p=process.probabilities)
    z[jumps], h[jumps] = 0, threshold[jumps] / hazard[jumps]
    return r, z, h
