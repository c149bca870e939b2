"""Plain finite differences for two Gaussian factors: the peer of the two-factor grid.

The grid is uniform in the factors, differences are central, and time goes by the Craig-Sneyd
scheme of alternating directions, with half of the discounting on each side of a step.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.linalg.lapack import dgttrf, dgttrs


def zero_rates(
    kappa: Sequence[float],
    theta: Sequence[float],
    sigma: Sequence[float],
    rho: float,
    rate: Callable[[np.ndarray, np.ndarray], np.ndarray],
    state: Sequence[float],
    years: int,
    nodes: int,
    per_year: int,
) -> np.ndarray:
    """Return the zero rates at 1, 2, ... years from a grid of `nodes` by `nodes`."""
    dt, axes, bands = 1 / per_year, [], []
    for k, level, s, x0 in zip(kappa, theta, sigma, state, strict=True):
        deviation = s * np.sqrt(-np.expm1(-2 * k * years) / (2 * k) if k else years)
        ends = x0, level + (x0 - level) * np.exp(-k * years)
        x, h = np.linspace(
            min(ends) - 5 * deviation, max(ends) + 5 * deviation, nodes, retstep=True
        )
        spread, flow = s**2 / (2 * h**2), k * (level - x) / (2 * h)
        down, up = spread - flow, spread + flow
        # An edge has no diffusion across it, and a one-sided difference for the drift.
        down[0], up[0], down[-1], up[-1] = 0, 2 * flow[0], -2 * flow[-1], 0
        axes.append(x)
        bands.append((down[1:] * dt, -(down + up) * dt, up[:-1] * dt))
    factors = [dgttrf(-a / 2, 1 - b / 2, -c / 2)[:5] for a, b, c in bands]
    mixing = dt * rho * sigma[0] * sigma[1] / (4 * np.prod([x[1] - x[0] for x in axes]))
    discount = np.exp(-dt / 2 * rate(axes[0][:, None], axes[1]))

    def along(axis: int, u: np.ndarray) -> np.ndarray:
        (down, middle, up), u = bands[axis], u.swapaxes(axis, 1)
        change = middle * u
        change[:, 1:] += down * u[:, :-1]
        change[:, :-1] += up * u[:, 1:]
        return change.swapaxes(axis, 1)

    def mixed(u: np.ndarray) -> np.ndarray:
        across = u[2:] - u[:-2]
        return np.pad(mixing * (across[:, 2:] - across[:, :-2]), 1)

    def implicit(change: np.ndarray) -> np.ndarray:
        return dgttrs(*factors[1], dgttrs(*factors[0], change)[0].T)[0].T

    u, rates = np.ones((nodes, nodes)), []
    for year in range(1, years + 1):
        for _ in range(per_year):
            u *= discount
            explicit = along(0, u) + along(1, u) + mixed(u)
            u += implicit(explicit + mixed(implicit(explicit)) / 2)
            u *= discount
        rates.append(-np.log(RectBivariateSpline(*axes, u).ev(*state)) / year)
    return np.array(rates)
