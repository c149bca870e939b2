"""What the grids' loops of refinement share: the goal, the measure of a change, and the result.

Each engine adds its own sequence of meshes, and its rule for when their agreement can be trusted.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tenorlab._inputs import Array, Function
from tenorlab.numerics import held


@dataclass
class Goal:
    """What a result is refined for.

    Attributes
    ----------
    tol : float
        The error above which an engine warns.
    weigh : callable
        Gives, from a result, the factors that turn its errors into errors of price.
    start : float
        The time of the prices.
    sharpest : float, optional
        The earliest date at which a payoff has a kink; by default, the earliest date.
    aim : float, optional
        The error at which the one-factor grid stops refining, if not `tol`.
    varying : callable, optional
        A function of two factors, along whose slope the result changes most.
    """

    tol: float
    weigh: Function = np.ones_like
    start: float = 0.0
    sharpest: float | None = None
    aim: float | None = None
    varying: Function | None = None

    def __post_init__(self) -> None:
        self.tol = held.tolerance(self.tol)

    def distance(self, new: Array, old: Array) -> float:
        """Return the largest change of price. A result that is not finite agrees with no other."""
        gap = np.max(np.abs(new - old) * self.weigh(new), initial=0)
        return held.error(float(gap) if np.isfinite(gap) else np.inf, self.tol)


class Solution(NamedTuple):
    """A result, the estimate of its largest error, and what an engine needs to repeat its grid."""

    value: Array
    error: float
    grid: Any = None
