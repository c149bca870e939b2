"""The process with two regimes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tenorlab._inputs import Array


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
    hazard: Callable[[Array], Array]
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
