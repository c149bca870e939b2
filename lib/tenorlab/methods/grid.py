"""Any one-factor model on the grid engine."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tenorlab._inputs import Array
from tenorlab.market.instruments import Options
from tenorlab.methods.base import Method, State
from tenorlab.methods.coefficients import Values, as_numpy, coefficients
from tenorlab.methods.domain import domain
from tenorlab.methods.laws import distribution
from tenorlab.methods.simulated import Simulated
from tenorlab.numerics import grid
from tenorlab.symbolic.codegen import lambdify
from tenorlab.symbolic.dynamics import Dynamics, once
from tenorlab.symbolic.events import breakpoints, floored


class OnGrid(Method):
    """Options from the grid engine. A subclass gives the equation."""

    tol: float
    source: Method | None = None  # whose bond prices to use at the nodes, if not the grid's own

    def equation(self, end: float) -> grid.Equation:
        """Return the pricing equation up to a date."""
        raise NotImplementedError

    def place(self, t: float, state: State) -> Array:
        """Return the state in the coordinate of the equation."""
        (x,) = state.values()
        return x

    def european(self, t: float, options: Options, state: State) -> Array:
        return self._on_grid(grid.european, t, options, state)

    def bermudan(self, t: float, options: Options, state: State) -> Array:
        return self._on_grid(grid.bermudan, t, options, state)

    def _on_grid(
        self, price: Callable[..., Array], t: float, options: Options, state: State
    ) -> Array:
        source, name = self.source, min(state)
        bonds = source and (lambda date, x, times: source.bond(date, times, {name: x}))
        equation = self.equation(float(options.times.max()))
        return price(equation, self.place(t, state), options, tol=self.tol, bonds=bonds, start=t)


class Grid(OnGrid, Simulated):
    name, reason = "Spectral elements on a grid", "the model has one factor"

    def equation(self, end: float) -> grid.Equation:
        sde, numbers = self.sde, as_numpy(self.values)
        drift, variance, rate, constants, *intensities = _code(sde)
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
            breaks=self.events(end).tolist(),
            time_dependent=sde.time_dependent,
        )

    def rates(self, t: float, maturity: Array, state: State, forward: bool) -> Array:
        x, maturity = np.broadcast_arrays(*state.values(), maturity)
        equation = self.equation(float(maturity.max()))
        rates = grid.term_structure(
            equation, x.ravel(), maturity.ravel(), tol=self.tol, start=t, forward=forward
        )
        return rates.reshape(x.shape)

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
        start, decay = (
            rest[0] if rest.size else x[np.abs(x - 0.03).argmin()],
            grid.Lattice.decay_rate,
        )
        near, far = (
            grid.solve(problem, start, [end], decay, tol=np.inf, aim=self.tol, sharpest=10)
            for end in (128, 384)
        )
        if not max(near.error, far.error, float(abs(far.value - near.value))) <= self.tol:
            raise ValueError(
                "long_rate cannot be found, because the state does not settle down within "
                "centuries; use zero_rate at a long maturity"
            )
        return float(far.value)


@once
def _code(sde: Dynamics) -> list[Any]:
    """Compile drift, variance, rate, the floor and the kinks, and each jump's intensity."""
    (x,), t = sde.state, sde.time
    rate, floor = floored(sde.short_rate, x, t)
    kinks = [
        point
        for point in breakpoints(sde.coefficients, x)
        if point.free_symbols <= set(sde.parameters)
    ]
    terms = [sde.drift[0], sde.covariance[0, 0], rate, *(jump.intensity for jump in sde.jumps)]
    code: list[Any] = [lambdify([t, x, sde.parameters], term) for term in terms]
    constants = lambdify([sde.parameters], [floor, *kinks])
    return [*code[:2], None if rate == x else code[2], constants, *code[3:]]


def _sizes(sde: Dynamics, k: int, values: Values) -> tuple[Callable[[float, Array], Array], Array]:
    """Return the size of a jump at every node of its laws' quadrature, and their probabilities."""
    code, jump = coefficients(sde), sde.jumps[k]
    rules = []
    for law in jump.laws:
        pieces = distribution(law, sde, values).pieces()
        rules.append(
            np.hstack([np.array(grid.condensed(x, w)) * [[1], [w.sum()]] for x, w in pieces])
        )
    fixed = not jump.moves[0].has(*sde.state, sde.time)
    if math.prod(len(nodes) for nodes, _ in rules) > (10**7 if fixed else 2000):
        raise NotImplementedError(
            f"the size of jump {k + 1} has too many random variables for the grid engine; "
            "declare their combination as one variable, or simulate"
        )
    draws = [draw.reshape(-1, 1) for draw in np.meshgrid(*(nodes for nodes, _ in rules))]
    weights = np.prod(np.meshgrid(*(weights for _, weights in rules)), axis=0).reshape(-1)

    def size(t: float, x: Array) -> Array:
        return code.sizes[k](t, [x, *draws], values)[0]

    if not fixed:
        return size, weights
    sizes, weights = grid.condensed(size(0.0, np.zeros(1)).ravel() + 0 * weights, weights)
    return lambda t, x: sizes[:, None], weights
