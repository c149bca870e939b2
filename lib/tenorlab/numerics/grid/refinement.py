"""Refinement in state and in time, until an estimate of the error meets the tolerance."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tenorlab._inputs import Array, Function, warn, warn_of_tolerance
from tenorlab.numerics.grid.domain import Domain
from tenorlab.numerics.grid.equation import Equation
from tenorlab.numerics.grid.lattice import Lattice, schedule
from tenorlab.numerics.grid.mesh import Mesh
from tenorlab.numerics.grid.propagator import Propagator
from tenorlab.numerics.refinement import Goal, Solution

MOST_NODES = 900
MOST_HALVINGS = 6
_CAUSES = "a tolerance near rounding error, very little volatility, "
_CAUSES += "a coefficient that is not smooth and a price that explodes"


# Far tails overflow harmlessly, and a result that is not finite has an infinite error.
@np.errstate(all="ignore")
def solve(
    equation: Equation, states: ArrayLike, dates: ArrayLike, evaluate: Function, **more: Any
) -> Solution:
    """Return the limit of `evaluate(lattice)` under refinement, or warn that it is not within tol.

    Parameters
    ----------
    states : array_like
        The states at time `start`. A fitted equation reprices its curve from the state 0 at 0.
    dates : array_like
        Every time that `evaluate` will name. They are used as given.
    **more
        The fields of a `Goal`, of which `tol` is required.

    Examples
    --------
    >>> vasicek = Equation(drift=lambda t, x: 0.3 * (0.05 - x), variance=lambda t, x: 1e-4)
    >>> solution = solve(vasicek, 0.03, [10], lambda grid: grid.today(10, grid.x**0), tol=1e-9)
    >>> print(f"{solution.value[0]:.9f}", solution.error < 1e-9)
    0.648111... True
    """
    goal, states = Goal(**more), np.atleast_1d(np.asarray(states, float))
    tol, start, wanted = goal.tol, goal.start, np.ravel(dates)
    origin = 0.0 if equation.fitted else start
    dates, steps = schedule(equation, origin, np.append(wanted, start))
    first = goal.sharpest or max(wanted.min() - (start - origin), dates[1])
    if equation.moving_kink:
        first = wanted[wanted > start].min(initial=start + 1 / 64) - start
    origins = np.append(states, 0.0) if equation.fitted else states
    domain = Domain(equation, origins, origin, first, dates[-1])

    rounding: dict[int, Callable[[], float]] = {}

    def run(propagator: Propagator, halvings: int) -> Array:
        lattice = Lattice(propagator, states, dates, [n << halvings for n in steps], start)
        rounding[len(lattice.x)] = lattice.rounding
        return np.asarray(evaluate(lattice), float)

    stepped, aim = equation.time_dependent or equation.fitted, goal.aim or tol
    meshes = _meshes(domain, max(aim, min(tol, 1e-8)))
    propagator = Propagator(equation, next(meshes))
    only_jumps = equation.jumps and not np.any(equation.variance(dates[-1], propagator.mesh.x))

    def refine_mesh(value: Array, halvings: int, aim: float) -> tuple[Array, float]:
        nonlocal propagator
        error, changes = np.inf, [np.inf] * 3
        for count, mesh in enumerate(meshes):
            candidate = Propagator(equation, mesh)
            finer = run(candidate, halvings)
            changes.append(change := goal.distance(finer, value))
            if error < min(change, 1e-9):
                return value, error  # rounding has taken over
            # Where convergence is slow, two results may agree by chance.
            error = max(change, changes[-2] / 8) if count > 3 or only_jumps else change
            error = 3 * max(changes[-3:]) if domain.rough else error
            propagator, value = candidate, finer
            if error <= aim:
                break
        return value, error if error <= max(tol, changes[-2] / 4) else 3 * max(changes[-3:])

    def refine_steps(value: Array, aim: float) -> tuple[list[Array], Array, float]:
        """Return the result of each halving of the steps, Richardson's limit, and its error."""
        results, row, change, error = [value], [value], 0.0, np.inf if stepped else 0.0
        while error > aim and len(results) <= MOST_HALVINGS:
            results.append(run(propagator, len(results)))
            above, row = row, [results[-1]]
            for order, coarser in enumerate(above[:3], 1):
                row.append(row[-1] + (row[-1] - coarser) / (4**order - 1))
            before, change = change, goal.distance(row[-1], above[-1])
            # A change measures the earlier error. Once changes shrink fast, claim second order.
            error = change / 3 if 6 * change < before else change
        return results, row[-1], error

    value = run(propagator, 0)
    if equation.moving_kink:
        # Long steps smooth the kink, and would hide from the mesh what it must resolve.
        results, value, in_time = refine_steps(value, aim / 2)
        level = max(len(results) - 2, 1)
        finer, in_state = refine_mesh(results[level], level, aim / 2)
        value = value + finer - results[level]
    else:
        # The error of the mesh hardly depends on the step, so the longest can measure it.
        coarse, in_state = refine_mesh(value, 0, aim / (1 + stepped))
        _, value, in_time = refine_steps(coarse, max(aim - in_state, in_state))
        if in_state < in_time < tol < in_state + in_time:  # the steps ran out; the mesh may not
            finer, less = refine_mesh(coarse, 0, tol - in_time)
            if less < in_state:
                value, in_state = value + finer - coarse, less
    # Two meshes can round alike, so their distance does not measure rounding.
    error = max(in_state, rounding[len(propagator.mesh.x)]()) + in_time + domain.lost
    error = np.inf if domain.explosive else error
    if domain.explosive and tol < np.inf:
        warn(
            f"the short rate can fall so far that a bond of maturity {dates[-1]:g} may have an "
            "infinite price. The result leaves out the remotest rates, so its error has no bound; "
            "give the rate a floor, as in Max(rate, -0.1), or make its lower tail thinner"
        )
    elif not error <= tol:
        warn_of_tolerance("the grid engine", tol, error, _CAUSES)
    return Solution(value, error)


def _meshes(domain: Domain, tol: float) -> Iterator[Mesh]:
    """Yield meshes that grow in degree, in number of elements and in reach, all at once."""
    first = 0 if tol > 3e-7 else 1 if tol > 3e-10 else 2
    for level in range(first, 12):
        late = max(level - 3, 0)
        width, finest = 2.8 / 1.1**level / 1.35**late, 0.1 / 4**level / 2**late
        edges = domain.edges(max(10.0 ** (-7 - 1.5 * level), 1e-22), width, finest)
        degree = min(8 + 2 * level, 16)
        if len(domain.kinks) > 30:  # elements between steps this close are narrow already
            degree = 3 + level
        if degree * len(edges) > MOST_NODES:
            if level > first + 1:
                return
            # Two meshes are needed for any estimate, so thin these out.
            count, domain.rough = MOST_NODES // 14, domain.rough or len(domain.kinks) > 30
            edges = edges[np.unique(np.linspace(0, len(edges) - 1, count).round().astype(int))]
        yield Mesh(edges, degree, domain.broken)
