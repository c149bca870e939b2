"""Black's model of interest rates as options."""

import math

import numpy as np
import sympy as sp

from tenorlab._inputs import Array
from tenorlab.core import SDE, Numerical
from tenorlab.numerics import grid

x, kappa, theta, floor = sp.symbols("x kappa theta floor", real=True)
sigma = sp.Symbol("sigma", nonnegative=True)
_SDE = SDE(state=[x], drift=[kappa * (theta - x)], diffusion=[[sigma]], short_rate=sp.Max(x, floor))


class ShadowRate(Numerical):
    r"""The short rate of Black (1995): a Gaussian shadow rate `x`, held up by a floor.

    .. math:: r = \max(x, \text{floor}), \qquad dx = \kappa(\theta - x)\,dt + \sigma\,dW

    One call solves the pricing equation once for all of its states and maturities, so pass them
    together as arrays. See the chapter on shadow rates and fair pricing.

    Parameters
    ----------
    kappa : float
        The speed of mean reversion. It may be zero or negative.
    theta : float
        The level to which the shadow rate reverts.
    sigma : float
        The volatility of the shadow rate, zero or more.
    floor : float
        The lowest short rate. It may be negative.
    tol : float
        The absolute tolerance in price.

    Examples
    --------
    >>> import tenorlab as tl
    >>> model = tl.ShadowRate(kappa=0.212, theta=0.0354, sigma=0.0283)
    >>> model.bond([1, 10], x=-0.0512).round(7)
    array([0.9997613, 0.8501607])
    """

    kappa: float
    theta: float
    sigma: float
    floor: float = 0.0

    sde = _SDE

    @property
    def long_rate(self) -> float:
        """The limit of the zero rate, which is the lowest eigenvalue of the pricing operator."""
        kappa, sigma = self.kappa, self.sigma
        if kappa <= 0 and not sigma:
            raise ValueError(
                f"with kappa={kappa!r} and no volatility the long rate depends on the state; use "
                "zero_rate at a long maturity"
            )
        if kappa < 1e-20:
            return self.floor  # the paths that stay below it come to dominate the price
        if sigma < 1e-20:
            return max(self.theta, self.floor)
        # Dividing by the root of the stationary density trades the drift for a quadratic well.
        # In stationary units, about its lowest point, no parameter is too small for the grid.
        unit = sigma / math.sqrt(kappa)
        slope, kink = unit / kappa, (self.floor - self.theta) / unit
        lowest = min(max(kink, -slope), 0.0)
        kink -= lowest

        def pit(t: float, y: Array) -> Array:
            return (y / 2 + lowest) * y + slope * np.maximum(y - max(kink, 0), min(kink, 0))

        well = grid.Equation(drift=lambda *_: 0.0, variance=lambda *_: 1.0, rate=pit, kinks=[kink])
        rise = grid.solve(well, 0, [8], grid.Lattice.decay_rate, tol=self.tol / kappa).value
        bottom = max(self.theta + unit * lowest, self.floor)
        return max(bottom + kappa * (float(rise) + (lowest**2 - 1) / 2), self.floor)
