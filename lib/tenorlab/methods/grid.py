"""Any one-factor model on the grid engine."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Options
from tenorlab.methods.base import Method, State, Values
from tenorlab.methods.coefficients import as_numpy, coefficients, distribution
from tenorlab.methods.domain import domain
from tenorlab.methods.simulated import Simulated
from tenorlab.numerics import grid
from tenorlab.symbolic import Dynamics, lambdify, once
from tenorlab.symbolic.events import breakpoints, floored, switches


class OnGrid(Method):
    """Options from a grid engine. A subclass gives the equation."""

    tol: float
    engine: Any = grid.Pricer
    source: Method | None = None  # whose bond prices to use at the nodes, if not the grid's own

    def equation(self, end: float) -> Any:
        """Return the pricing equation up to a date."""
        raise NotImplementedError

    def place(self, t: float, state: State) -> Array:
        """Return the state in the coordinate of the equation."""
        (x,) = state.values()
        return x

    def european(self, t: float, options: Options, state: State) -> Array:
        return self.pricer(t, options.times, state).european(self.place(t, state), options)

    def bermudan(self, t: float, options: Options, state: State) -> Array:
        return self.pricer(t, options.times, state).bermudan(self.place(t, state), options)

    def pricer(self, t: float, dates: Array, state: State) -> Any:
        """Return the engine for prices at `t` of what is paid up to the last of `dates`."""
        source: Any = self.source

        def bonds(date: float, x: Array, times: Array) -> Array:
            nodes = dict(zip(state, np.atleast_2d(x)[..., None], strict=True))
            return source.bond(date, times, nodes)

        return self.engine(self.equation(float(dates.max())), self.tol, t, source and bonds)


class Grid(OnGrid, Simulated):
    name, reason = "Spectral elements on a grid", "the model has one factor"

    def equation(self, end: float) -> grid.Equation:
        sde, numbers = self.sde, as_numpy(self.values)
        constants, (drift, variance, rate), intensities, hidden = _code(sde)
        floor, *kinks = map(float, constants(numbers))

        def bound(function: Callable[..., Any]) -> Callable[[float, Array], Any]:
            return lambda t, x: function(np.float64(t), x, numbers)

        sizes = (_sizes(sde, k, self.values) for k in range(len(sde.jumps)))
        return grid.Equation(
            drift=bound(drift),
            variance=bound(variance),
            rate=rate and bound(rate),
            floor=floor,
            jumps=[grid.Jumps(bound(f), *size) for f, size in zip(intensities, sizes, strict=True)],
            bounds=domain(sde.state[0]),
            kinks=kinks,
            switches=[*map(bound, hidden)],
            breaks=self.events(end).tolist(),
            time_dependent=sde.time_dependent,
        )

    def rates(self, t: float, maturity: Array, state: State, forward: bool = False) -> Array:
        x, maturity = np.broadcast_arrays(*state.values(), maturity)
        pricer = self.pricer(t, maturity, state)
        return pricer.term_structure(x.ravel(), maturity.ravel(), forward).reshape(x.shape)

    def long_rate(self) -> float:
        """Return the lowest eigenvalue of the pricing operator."""
        problem = self.equation(0.0)
        if problem.time_dependent:
            raise ValueError("long_rate needs coefficients that do not depend on time")
        # Any state will do, but the mesh is best placed from one to which the drift returns.
        x = np.logspace(-4, 2, 121)
        x = np.clip(np.r_[-x[::-1], x], *problem.bounds)
        with np.errstate(all="ignore"):
            drift = problem.drift(0.0, x) + 0 * np.sqrt(problem.variance(0.0, x) + 0 * x)
        rest = x[1:][(drift[:-1] > 0) & (drift[1:] <= 0)]
        x = x[np.isfinite(drift)]
        start = rest[0] if rest.size else x[np.abs(x - 0.03).argmin()]
        solve = partial(grid.solve, problem, start, tol=np.inf, aim=self.tol, sharpest=10)
        near, far = (solve([end], grid.Lattice.decay_rate) for end in (128, 384))
        if not max(near.error, far.error, float(abs(far.value - near.value))) <= self.tol:
            raise ValueError(
                "long_rate cannot be found, because the state does not settle down within "
                "centuries; use zero_rate at a long maturity"
            )
        return float(far.value)


@once
def _code(sde: Dynamics) -> list[Any]:
    """Compile the floor and kinks; drift, variance and rate; intensities; and other switches."""
    (x,), t, parameters = sde.state, sde.time, sde.parameters
    rate, floor = floored(sde.short_rate, x, t)
    kinks = [k for k in breakpoints(sde.coefficients, x) if k.free_symbols <= {*parameters}]
    terms = [sde.drift[0], sde.covariance[0, 0], rate]
    intensities = [jump.intensity for jump in sde.jumps]
    # The engine follows a floor that moves without an edge.
    searched = [g for g in sde.coefficients if not (g == sde.short_rate and g.has(t))]
    hidden = switches([rate, *searched], x, t)
    hidden = [g for g in hidden if g.free_symbols <= {x, t, *parameters}]
    compiled = partial(lambdify, [t, x, parameters])
    code: Any = [[*map(compiled, group)] for group in (terms, intensities, hidden)]
    code[0][2] = None if rate == x else code[0][2]
    return [lambdify([parameters], [floor, *kinks]), *code]


def _rule(law: Any) -> Array:
    """Return few nodes, and their weights, for the pieces of a law between its kinks."""
    return np.hstack([np.array(grid.condensed(x, w)) * [[1], [w.sum()]] for x, w in law.pieces()])


def _sizes(sde: Dynamics, k: int, values: Values) -> tuple[Any, Array, list[Any]]:
    """Return a jump's size at each node of its laws' quadrature, their weights, and its tails."""
    code, jump = coefficients(sde), sde.jumps[k]
    laws = [distribution(law, sde, values) for law in jump.laws]
    rules = [_rule(law) for law in laws]
    fixed = not jump.moves[0].has(*sde.state, sde.time)
    if math.prod(len(nodes) for nodes, _ in rules) > (10**7 if fixed else 2000):
        raise NotImplementedError(
            f"the size of jump {k + 1} has too many random variables for the grid engine; "
            "declare their combination as one variable, or simulate"
        )
    draws = [draw.reshape(-1, 1) for draw in np.meshgrid(*(nodes for nodes, _ in rules))]
    weights = np.prod(np.meshgrid(*(weights for _, weights in rules)), axis=0).reshape(-1)

    def size(draws: list[Any], t: float, x: Array) -> Array:
        return code.sizes[k](t, [x, *draws], values)[0]

    few = [draw[np.linspace(0, len(draw) - 1, 20).astype(int)] for draw in draws]
    tails = [
        (partial(size, [*few[:i], point, *few[i + 1 :]]), log_density)
        for i, law in enumerate(laws)
        for point, log_density in law.tails
    ]
    if not fixed:
        return partial(size, draws), weights, tails
    sizes, weights = grid.condensed(size(draws, 0.0, np.zeros(1)).ravel() + 0 * weights, weights)
    return lambda t, x: sizes[:, None], weights, tails
