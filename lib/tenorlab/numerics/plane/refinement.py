"""Refinement of each axis, and of the steps in time, until the error is within the tolerance."""

from functools import cache
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Function, warn_of_tolerance
from tenorlab.numerics.plane.domain import Domain
from tenorlab.numerics.plane.equation import Equation, choose_axes
from tenorlab.numerics.plane.lattice import LONGEST_STEP, Lattice
from tenorlab.numerics.refinement import Goal, Solution

MOST_NODES = 40_000
MOST_WORK = 2e6  # nodes times steps, where each step needs a factorisation
MOST_LEVELS = 12
_CAUSES = "very little volatility, states far apart, "
_CAUSES += "a kink that is curved or moves and a price that explodes"


# Far tails overflow harmlessly, and a result that is not finite has an infinite error.
@np.errstate(all="ignore")
def solve(
    equation: Equation, states: Array, dates: Array, evaluate: Function, **more: Any
) -> Solution:
    """Return the limit of `evaluate(lattice)` under refinement, or warn that it is not within tol.

    The arguments are those of the one-factor `solve`, with a row of `states` for each factor.
    The solution's `grid` is its domain and its levels.
    """
    goal = Goal(**more)
    tol, start, end = goal.tol, goal.start, dates.max()
    axes = choose_axes(equation, (start, end), states[:, 0], goal.varying)
    domain = Domain(axes, axes.coordinates(states), start, goal.sharpest or dates.min(), end)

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
    while True:
        value = run(*levels)
        for k in np.argsort(-errors, kind="stable"):
            if levels[k] == MOST_LEVELS or not affordable(*levels + ways[k]):
                continue
            finer = run(*levels + ways[k])
            if not np.isfinite(finer).all() and (np.isfinite(value).all() or levels[k] > 2):
                continue
            changes[k], change = finer - value, goal.distance(finer, value)
            # Where convergence has proved slow, two results may agree by chance.
            errors[k] = max(1.5 * change, before[k] / 4 if levels[k] > 3 and k < 2 else 0)
            if errors[k] > tol / len(ways):
                levels, changes[k], before[k] = levels + ways[k], 0.0, change
                break
        else:
            break
    error = np.inf if domain.may_explode() else errors.sum()
    if not error <= tol:
        warn_of_tolerance("the two-factor grid", tol, error, _CAUSES)
    return Solution(value + sum(changes), error, (domain, levels.tolist()))
