"""The problem that the grid engine solves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tenorlab._inputs import REAL, Array, Bounds

Coefficient = Callable[[float, Array], Any]


class DomainError(ValueError):
    """The state can reach a place where the equation has no meaning."""


class Jumps(NamedTuple):
    """Jumps whose `size(t, x)` has a row for each of the `probabilities`.

    `tails` holds, for each tail of their law, the size at a remote point and its log density.
    """

    intensity: Coefficient
    size: Coefficient
    probabilities: Array
    tails: Sequence[tuple[Coefficient, float]] = ()


@dataclass(frozen=True, kw_only=True)
class Equation:
    """The pricing equation u_t + drift u_x + variance u_xx / 2 + jumps = rate u.

    Attributes
    ----------
    drift, variance : callable
        Functions of one time and an array of states. They may return a scalar.
    rate : callable, optional
        The short rate, likewise. By default it is the state.
    floor : float
        The short rate is at least this. The kink may move with time, and keeps the order high.
        A fitted equation can have a floor only with the default rate.
    bounds : pair of floats
        The domain of the state. The variance must vanish at an end that the state can reach.
    kinks, breaks : sequences of floats
        The states, and the times, at which a coefficient is not smooth.
    switches : sequence of callables
        Functions that change sign at further kinks. They are searched in order.
    time_dependent : bool
        Whether any coefficient depends on time.
    log_discount : callable, optional
        The logarithm of the bond prices to fit, as a function of an array of maturities. The short
        rate becomes x + phi(t), or `rate` times exp(phi(t)) if one is given, and the engine finds
        the phi that gives those prices from x = 0. Nothing else may then depend on time.
    """

    drift: Coefficient
    variance: Coefficient
    rate: Coefficient | None = None
    floor: float = -np.inf
    jumps: Sequence[Jumps] = ()
    bounds: Bounds = REAL
    kinks: Sequence[float] = ()
    breaks: Sequence[float] = ()
    switches: Sequence[Coefficient] = ()
    time_dependent: bool = False
    log_discount: Callable[[Array], Array] | None = None

    def short_rate(self, t: float, x: Array) -> Array:
        """Return the rate at each state."""
        return np.maximum(x if self.rate is None else self.rate(t, x) + 0 * x, self.floor)

    def roughest_term(self, terms: Array) -> float:
        """Only a kink makes a short bond a rougher function of the state than a long one."""
        return max(terms[0], 1e-3) if self.fixed_kinks or self.switches else terms[-1] / 8

    @property
    def fitted(self) -> bool:
        """Whether there is a shift to find."""
        return self.log_discount is not None

    @property
    def moving_kink(self) -> bool:
        """Whether the fitted shift moves a kink in the rate."""
        return self.fitted and self.floor > -np.inf

    @property
    def fixed_kinks(self) -> list[float]:
        """The states at which elements must meet."""
        plain = self.floor > -np.inf and self.rate is None and not self.fitted
        return [*self.kinks, *[self.floor] * plain]
