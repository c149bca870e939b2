"""The fixed point of Kabanov, Kijima and Rinaz (2006), for a `StickyBarrier` with one jump size.

Time runs backward from the bond's maturity, so that one sweep prices every maturity.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgttrf, dgttrs

import tenorlab as tl

Array = NDArray[np.float64]
Map = Callable[[Array], Array]


def rate_operator(
    model: tl.StickyBarrier, dr: float, top: float
) -> tuple[Array, Array, Array]:
    """Return the three diagonals of equation (7) at the rates dr, 2 dr, ..., top."""
    r = dr * np.arange(1, round(top / dr) + 1)
    drift = model.kappa * (model.theta - r) / (2 * dr)
    noise = model.sigma**2 / (2 * dr**2)
    below, middle, above = noise - drift, -2 * noise - r, noise + drift
    # The paper gives no upper boundary. Here the price is linear in the rate at the top.
    below[-1], middle[-1] = below[-1] - above[-1], middle[-1] + 2 * above[-1]
    return below, middle, above


def crank_nicolson(
    diagonals: tuple[Array, Array, Array], feed: Array, node: int, dt: float
) -> Map:
    """Return the map from an input u at each step to v[node], where v' = A v + feed u, v(0) = 1."""
    below, middle, above = (-dt / 2 * diagonal for diagonal in diagonals)
    factors = dgttrf(below[1:], 1 + middle, above[:-1])[:5]

    def sweep(inputs: Array) -> Array:
        values, outputs = np.ones(len(middle)), np.ones(len(inputs))
        sources = np.outer(dt / 2 * (inputs[1:] + inputs[:-1]), feed)
        for k, source in enumerate(sources, 1):
            # A Crank-Nicolson step is an implicit half step, extrapolated to the whole.
            values = dgttrs(*factors, 2 * values + source)[0] - values
            outputs[k] = values[node]
        return outputs

    return sweep


def characteristics(model: tl.StickyBarrier, times: Array, trapezoids: bool) -> Map:
    """Return the map from the prices at r = J to those at r = z = 0, by equation (12)."""
    hazard = model.hazard
    survival = np.exp(-hazard.alpha * times - hazard.beta * times**hazard.gamma)
    if trapezoids:
        early = late = hazard(times) * survival * times[1] / 2
        early, late = early[:-1], late[1:]
    else:  # the exact chance of leaving in each step, shared between its two ends
        early = late = -np.diff(survival) / 2

    def integrate(prices: Array) -> Array:
        exits = np.convolve(early, prices[1:]) + np.convolve(late, prices[:-1])
        return survival + np.append(0, exits[: len(prices) - 1])

    return integrate


def latency_sweep(model: tl.StickyBarrier, dt: float, reach: float) -> Map:
    """Return the same map under a stochastic latency, by equation (13) with dz = dt."""
    half = round(reach / dt)
    hazard = model.hazard(dt * np.arange(-half, half + 1))
    drift = np.full(2 * half + 1, model.latency_drift / (2 * dt))
    noise = np.full(2 * half + 1, model.latency_vol**2 / (2 * dt**2))
    # So far out, the latency only waits for the jump.
    drift[[0, -1]] = noise[[0, -1]] = 0
    return crank_nicolson(
        (noise - drift, -2 * noise - hazard, noise + drift), hazard, half, dt
    )


def fixed_point(
    model: tl.StickyBarrier,
    *,
    horizon: float = 30.0,
    steps: int = 360,
    dr: float = 0.001,
    top: float = 0.2,
    iterations: int = 30,
    trapezoids: bool = False,
) -> tuple[Array, Array]:
    """Return the maturities, and the zero rates at r = z = 0 of the guess and of each iterate."""
    times = np.linspace(0, horizon, steps + 1)
    diagonals = rate_operator(model, dr, top)
    feed = np.r_[diagonals[0][0], np.zeros(len(diagonals[0]) - 1)]
    awake = crank_nicolson(diagonals, feed, round(model.jump / dr) - 1, times[1])
    if model.latency_vol:
        asleep = latency_sweep(model, times[1], reach=1 + 10 * model.latency_vol)
    else:
        asleep = characteristics(model, times, trapezoids)
    # Step 1: yields on a line from 0 to 1%.
    prices = [np.exp(-0.01 * times**2 / horizon)]
    for _ in range(iterations):
        prices.append(asleep(awake(prices[-1])))  # steps 2, then 3 and 4
    return times[1:], -np.log(prices)[:, 1:] / times[1:]
