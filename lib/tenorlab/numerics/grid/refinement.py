"""Refinement in state and in time, until an estimate of the error meets the tolerance."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tenorlab._inputs import Array, warn
from tenorlab.numerics.grid.domain import Domain
from tenorlab.numerics.grid.equation import Equation
from tenorlab.numerics.grid.lattice import Lattice
from tenorlab.numerics.grid.mesh import Mesh
from tenorlab.numerics.grid.propagator import Propagator

MOST_NODES = 900
MOST_HALVINGS = 6


class Solution(NamedTuple):
    """A result, the estimate of its largest error, and the size of the last lattice."""

    value: Array
    error: float
    nodes: int
    steps: int


def solve(
    equation: Equation,
    states: ArrayLike,
    dates: ArrayLike,
    evaluate: Callable[[Lattice], Any],
    *,
    tol: float,
    aim: float = 1.0,
    start: float = 0.0,
    sharpest: float | None = None,
    weigh: Callable[[Array], Any] | None = None,
) -> Solution:
    """Return the limit of `evaluate(lattice)` under refinement, or warn that it is not within tol.

    Parameters
    ----------
    states : array_like
        The states at time `start`. A fitted equation reprices its curve from the state 0.
    dates : array_like
        Every time that `evaluate` will name. They are used as given.
    aim : float
        The share of `tol` at which to stop refining.
    sharpest : float, optional
        The earliest date at which a payoff has a kink; by default, the earliest date.
    weigh : callable, optional
        Gives, from a result, the factors that turn its errors into errors of price.

    Examples
    --------
    >>> vasicek = Equation(drift=lambda t, x: 0.3 * (0.05 - x), variance=lambda t, x: 1e-4)
    >>> solution = solve(vasicek, 0.03, [10], lambda grid: grid.today(10, grid.x**0), tol=1e-9)
    >>> print(f"{solution.value[0]:.9f}", solution.error < 1e-9)
    0.648111... True
    """
    states = np.atleast_1d(np.asarray(states, float))
    dates, steps = _schedule(equation, start, np.ravel(dates))
    first = dates[1] if sharpest is None or equation.moving_kink else sharpest
    if equation.moving_kink:
        first = max(first, min(start + 1 / 64, dates[-1]))
    origins = np.append(states, 0.0) if equation.fitted else states
    domain = Domain(equation, origins, start, first, dates[-1])

    def run(propagator: Propagator, halvings: int) -> Array:
        lattice = Lattice(propagator, states, dates, [n << halvings for n in steps])
        return np.asarray(evaluate(lattice), float)

    def distance(new: Array, old: Array) -> float:
        gap = np.max(np.abs(new - old) * (weigh(new) if weigh else 1), initial=0)
        return float(gap) if np.isfinite(gap) else np.inf

    stepped = equation.time_dependent or equation.fitted
    value, error, halvings, goal = None, np.inf, 0, aim * tol
    with np.errstate(all="ignore"):
        # The error of the mesh hardly depends on the step, so the longest steps can measure it.
        for mesh in _meshes(domain, tol):
            propagator = Propagator(equation, mesh)
            value, previous = run(propagator, 0), value
            error = np.inf if previous is None else distance(value, previous)
            if error <= goal / (1 + stepped):
                break
        assert value is not None
        row, drift = [value], np.inf if stepped else 0.0
        while drift > max(goal - error, error) and halvings < MOST_HALVINGS:
            halvings += 1
            above, row = row, [run(propagator, halvings)]
            for order, coarser in enumerate(above[:3], 1):
                row.append(row[-1] + (row[-1] - coarser) / (4**order - 1))
            drift = distance(row[-1], above[-1])
    error += drift
    if not error <= tol:
        warn(
            f"the grid engine could not reach tol={tol:g}: it estimates its error at {error:.1e}. "
            "Raise tol if that will do; the usual causes are a tolerance near rounding error, "
            "very little volatility, a coefficient that is not smooth and a price that explodes"
        )
    return Solution(row[-1], error, len(mesh.x), sum(steps) << halvings)


def _meshes(domain: Domain, tol: float) -> Iterator[Mesh]:
    """Yield meshes that grow in degree, in number of elements and in reach, all at once."""
    first = 0 if tol > 3e-7 else 1 if tol > 3e-10 else 2
    for level in range(first, 12):
        width = 2.8 / 1.1**level / 1.35 ** max(level - 3, 0)
        edges = domain.edges(max(10.0 ** (-7 - 1.5 * level), 1e-22), width, 0.1 / 4**level)
        degree = min(8 + 2 * level, 16)
        if degree * len(edges) > MOST_NODES:
            if level > first + 1:
                return
            # Two meshes are needed for any estimate, so thin these out.
            count = MOST_NODES // 14
            edges = edges[np.unique(np.linspace(0, len(edges) - 1, count).round().astype(int))]
        yield Mesh(edges, degree)


def _schedule(equation: Equation, start: float, wanted: Array) -> tuple[Array, list[int]]:
    """Return the dates of a lattice, and the fewest steps to take between them."""
    end = max(wanted.max(), start + 1e-9)
    extra = np.array(equation.breaks, float)
    if equation.moving_kink:
        # From a single state, the shift moves like the square root of time.
        extra = np.r_[extra, start + 0.5 ** np.arange(-3, 9)]
    dates = np.unique(np.r_[start, wanted, end, extra[(start < extra) & (extra < end)]])
    dates = dates[np.r_[True, np.diff(dates) > 1e-12 * (1 + dates[1:])]]
    if not (equation.time_dependent or equation.fitted):
        return dates, [1] * (len(dates) - 1)
    lengths, elapsed = np.diff(dates), dates[1:] - start
    longest = np.full(len(lengths), 0.5)
    if equation.moving_kink:
        longest = np.clip(elapsed**0.75 / 14, 0, 0.5)
    if equation.time_dependent:
        # Each step is then one rational approximant, and a point mass needs a few to spread.
        longest = np.minimum(longest, elapsed / 4)
    return dates, [max(int(n), 1) for n in np.ceil(lengths / longest - 1e-9)]
