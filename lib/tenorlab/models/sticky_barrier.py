"""The sticky barrier model of Kabanov, Kijima and Rinaz."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, POSITIVE, REAL, Array, Bounds, FrozenMapping, require
from tenorlab.core import SDE, Numerical
from tenorlab.methods.choose import choose
from tenorlab.methods.special.sticky import Sticky
from tenorlab.models.vasicek import Vasicek
from tenorlab.numerics import sticky
from tenorlab.symbolic import Jump


@dataclass(frozen=True, kw_only=True)
class PowerHazard:
    r"""The rate at which the short rate of a `StickyBarrier` leaves zero, given the latency z.

    .. math:: h(z) = \alpha + \beta\gamma\,|z|^{\gamma - 1}

    Under a linear latency, a stay at zero is exponential if `beta` is zero, and Weibull if `alpha`
    is. The modulus lets any `gamma` serve for a latency that can turn negative.

    Parameters
    ----------
    alpha, beta : float
        Zero or more.
    gamma : float
        One or more.

    Examples
    --------
    >>> import tenorlab as tl
    >>> tl.PowerHazard(alpha=0.5, beta=0.025, gamma=2)(10)
    1.0
    """

    alpha: float = 0.0
    beta: float = 0.0
    gamma: float = 1.0

    _bounds: ClassVar = {"alpha": NONNEGATIVE, "beta": NONNEGATIVE, "gamma": (1.0, np.inf)}

    def __post_init__(self) -> None:
        for name, bounds in self._bounds.items():
            vars(self)[name] = _inputs.number(name, vars(self)[name], bounds)

    def __call__(self, z: Any) -> Any:
        """Return the hazard, in exits a year."""
        return _inputs.result(self._at(_inputs.array("z", z)))

    def _at(self, z: Array) -> Array:
        return self.alpha + self.beta * self.gamma * np.abs(z) ** (self.gamma - 1)


_Sizes = FrozenMapping  # the name under which the first release pickled the sizes of a jump


class _AnyHazard(sp.Function):
    """The symbol of a hazard that is given as a Python function."""

    def _latex(self, printer: Any) -> str:
        return rf"\lambda\left({printer._print(self.args[0])}\right)"


@cache
def _declaration(sizes: int, power: bool) -> SDE:
    r, z, kappa, theta, drift = sp.symbols("r z kappa theta mu_Z", real=True)
    sigma, vol, alpha, beta = sp.symbols("sigma sigma_Z alpha beta", nonnegative=True)
    gamma = sp.Symbol("gamma", positive=True)
    awake, asleep = (sp.Piecewise((on, r > 0), (1 - on, True)) for on in (1, 0))
    hazard = alpha + beta * gamma * abs(z) ** (gamma - 1) if power else _AnyHazard(z)
    jumps = []
    for k in range(sizes):
        chance = sp.Symbol(f"p_{k}", nonnegative=True) if sizes > 1 else 1
        landing = sp.Symbol(f"J_{k}", positive=True)
        jumps.append(Jump(intensity=asleep * hazard * chance, size=[landing - r, -z]))
    return SDE(
        state=[r, z],
        drift=[awake * kappa * (theta - r), asleep * drift],
        diffusion=[[awake * sigma], [asleep * vol]],
        jumps=jumps,
        short_rate=r,
    )


class StickyBarrier(Numerical):
    r"""A Vasicek rate that sticks at zero (Kabanov, Kijima and Rinaz, 2006), with states `r`, `z`.

    .. math::

        dr &= \kappa(\theta - r)\,dt + \sigma\,dW && \quad \text{while } r > 0, \\
        dz &= \mu_Z\,dt + \sigma_Z\,dW && \quad \text{while } r = 0.

    At the rate `hazard(z)`, the short rate jumps from zero to `jump`, and the latency z returns
    to 0. So at most one of `r` and `z` is not zero, and `z` may be left out when it is zero. By
    default z is the time already spent at zero. `long_rate` is from r = z = 0.
    See the chapter "A sticky barrier at zero".

    Parameters
    ----------
    kappa, theta, sigma : float
        The mean reversion, level and volatility above zero. Only `sigma` must not be negative.
    jump : float or mapping
        The rate after a jump, or a mapping from such rates to their probabilities.
    hazard : PowerHazard or callable
        Exits a year, as any function of z that is not negative. A spike narrower than a
        few weeks may be missed, and a warning says so.
    latency_drift, latency_vol : float
        The drift and the volatility of the latency.
    tol : float
        The absolute tolerance in price. Rates are within 100 times as much. Every result is
        computed at two resolutions or more, and a warning tells if they do not agree.

    Examples
    --------
    >>> import tenorlab as tl
    >>> hazard = tl.PowerHazard(beta=0.025, gamma=2)
    >>> model = tl.StickyBarrier(kappa=0.2, theta=0.03, sigma=0.02, jump=0.005, hazard=hazard)
    >>> round(model.bond(10, r=0, z=5), 7)
    0.9540264
    >>> round(model.long_rate, 5)
    0.00873
    """

    kappa: float
    theta: float
    sigma: float
    jump: float | Mapping[float, float]
    hazard: Callable[[Any], Any]
    latency_drift: float = 1.0
    latency_vol: float = 0.0

    _state_bounds = {"r": NONNEGATIVE, "z": REAL}

    @property
    def _bounds(self) -> dict[str, Bounds]:
        bounds = {"kappa": REAL, "theta": REAL, "sigma": NONNEGATIVE}
        bounds |= {"latency_drift": REAL, "latency_vol": NONNEGATIVE}
        return bounds if isinstance(self.jump, Mapping) else bounds | {"jump": POSITIVE}

    def __post_init__(self) -> None:
        if isinstance(self.jump, Mapping):
            names = "a size of jump", "a probability of jump"
            sizes = FrozenMapping(self.jump, names, (0.0, 1.0))
            rule = f"map sizes to probabilities that sum to 1, not to {sum(sizes.values()):.10g}"
            require(abs(sum(sizes.values()) - 1) <= 1e-9, "jump", self.jump, rule)
            vars(self)["jump"] = sizes
        elif np.ndim(self.jump):
            raise TypeError(f"jump={self.jump!r} must be a size or a {{size: probability}} mapping")
        super().__post_init__()
        valid = callable(self.hazard) and not isinstance(self.hazard, type)
        rule = "be a function of z; for a constant, pass PowerHazard(alpha=...)"
        require(valid, "hazard", self.hazard, rule, TypeError)
        self._process.checked_hazard(np.zeros(1))

    @cached_property
    def _process(self) -> sticky.Process:
        jumps = self.jump if isinstance(self.jump, Mapping) else {self.jump: 1.0}
        sizes, weights = np.array(list(jumps.items())).T
        vasicek = self.kappa, self.theta, self.sigma
        latency = self.latency_drift, self.latency_vol
        return sticky.Process(*vasicek, sizes, weights / weights.sum(), self._hazard, *latency)

    def _hazard(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            if isinstance(self.hazard, PowerHazard):
                values = self.hazard._at(z)
            else:
                values = _inputs.elementwise(self._own_hazard, z)
        # An exit within a split second is as good as one at once, and keeps the matrix finite.
        return np.minimum(values, 1e9)

    def _own_hazard(self, z: Any) -> Any:
        try:
            return self.hazard(z)
        except OverflowError:
            return np.inf

    @property
    def sde(self) -> SDE:
        """The declaration. Jump k has the size J_k and, if there are several, the chance p_k."""
        return _declaration(len(self._process.sizes), isinstance(self.hazard, PowerHazard))

    def _values(self) -> list[Any]:
        values = self.parameters | {"mu_Z": self.latency_drift, "sigma_Z": self.latency_vol}
        values |= vars(self.hazard) if isinstance(self.hazard, PowerHazard) else {}
        for letter, column in ("J", self._process.sizes), ("p", self._process.probabilities):
            values |= {f"{letter}_{k}": value for k, value in enumerate(column.tolist())}
        return [values[symbol.name] for symbol in self.sde.parameters]

    @cached_property
    def _method(self) -> Sticky:
        free = choose(Vasicek.sde, [self.kappa, self.sigma, self.theta])
        return Sticky(self._process, free, self.tol, not isinstance(self.hazard, PowerHazard))
