"""Refinement of each axis, and of the steps in time, until the error is within the tolerance."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tenorlab._inputs import Array, warn
from tenorlab.numerics import held
from tenorlab.numerics.plane.domain import Domain
from tenorlab.numerics.plane.equation import Equation, choose_axes
from tenorlab.numerics.plane.lattice import LONGEST_STEP, Lattice

MOST_NODES = 40_000
MOST_WORK = 2e6  # nodes times steps, where each step needs a factorisation
MOST_LEVELS = 12


class Solution(NamedTuple):
    """A result, and where it was computed."""

    value: Array
    domain: Domain
    levels: list[int]


def solve(
    equation: Equation,
    states: Array,
    end: float,
    evaluate: Callable[[Lattice], Array],
    *,
    tol: float,
    sharpest: float,
    start: float = 0.0,
    weigh: Callable[[Array], Any] = np.ones_like,
    varying: Callable[[Array], Array] | None = None,
) -> Solution:
    """Return the limit of `evaluate(lattice)` under refinement, or warn that it is not within tol.

    The arguments are those of the one-factor `solve`, with a row of `states` for each factor and
    the last date alone. The result changes most along the slope of `varying`, a function of states.
    """
    tol = held.tolerance(tol)

    @cache
    def run(*levels: int) -> Array:
        return evaluate(Lattice(axes, domain, levels, tol / 10))

    def affordable(first: int, second: int, halvings: int) -> bool:
        nodes = len(domain.mesh(0, first).x) * len(domain.mesh(1, second).x)
        steps = equation.time_dependent * np.ceil((end - start) / LONGEST_STEP) * 2**halvings
        return nodes <= MOST_NODES and nodes * steps <= MOST_WORK

    # The error in each direction is the change that its next level makes, with the others held.
    ways = np.eye(3, dtype=int)[: 2 + equation.time_dependent]
    levels = np.array([int(tol < 3e-6) + int(tol < 3e-7), int(tol < 3e-7), 0])
    changes: list[Any] = [0.0] * len(ways)
    errors, before = np.full(len(ways), np.inf), np.zeros(len(ways))
    # Far tails overflow harmlessly, and a result that is not finite has an infinite error.
    with np.errstate(all="ignore"):
        axes = choose_axes(equation, (start + end) / 2, (end - start) / 2, states[:, 0], varying)
        domain = Domain(axes, axes.coordinates(states), start, sharpest, end)
        while True:
            value = run(*levels)
            for k in np.argsort(-errors, kind="stable"):
                if levels[k] == MOST_LEVELS or not affordable(*levels + ways[k]):
                    continue
                finer = run(*levels + ways[k])
                if not np.isfinite(finer).all() and (np.isfinite(value).all() or levels[k] > 2):
                    continue
                changes[k] = finer - value
                change = np.nan_to_num(np.abs(changes[k] * weigh(value)).max(), nan=np.inf)
                change = held.error(change, tol)
                # Where convergence has proved slow, two results may agree by chance.
                errors[k] = max(1.5 * change, before[k] / 4 if levels[k] > 3 and k < 2 else 0)
                if errors[k] > tol / len(ways):
                    levels, changes[k], before[k] = levels + ways[k], 0.0, change
                    break
            else:
                break
        errors[0] += np.inf if domain.may_explode() else 0
    if not errors.sum() <= tol:
        warn(
            f"the two-factor grid could not reach tol={tol:g}: it estimates its error at "
            f"{errors.sum():.1e}. Raise tol if that will do; the usual causes are very little "
            "volatility, states far apart, a kink that is curved or moves and a price that explodes"
        )
    return Solution(value + sum(changes), domain, levels.tolist())
