"""Any one-factor model on the grid engine, from its declaration alone."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import sympy as sp

from tenorlab import _inputs
from tenorlab._inputs import POSITIVE, Array
from tenorlab.market.instruments import Options
from tenorlab.models.base import Model, State
from tenorlab.models.coefficients import Values, as_numpy, coefficients
from tenorlab.models.declared import Declared, DeclaredAffine, domain
from tenorlab.numerics import grid
from tenorlab.symbolic.codegen import breakpoints, lambdify
from tenorlab.symbolic.dynamics import Dynamics

TOL = 1e-8


def equation(sde: Dynamics, values: Values) -> grid.Equation:
    """Return the pricing equation of a one-factor SDE at these values of its parameters."""
    numbers = as_numpy(values)
    drift, variance, rate, constants, *intensities = _code(sde)
    floor, *kinks = map(float, constants(numbers))

    def bound(function: Callable[..., Any]) -> Callable[[float, Array], Any]:
        return lambda t, x: function(np.float64(t), x, numbers)

    return grid.Equation(
        drift=bound(drift),
        variance=bound(variance),
        rate=rate and bound(rate),
        floor=floor,
        jumps=[grid.Jumps(bound(f), *_sizes(sde, k, values)) for k, f in enumerate(intensities)],
        bounds=domain(sde.state[0]),
        kinks=kinks,
        breaks=coefficients(sde).breakpoints(values),
        time_dependent=sde.time_dependent,
    )


@lru_cache(maxsize=256)
def _code(sde: Dynamics) -> list[Any]:
    """Compile drift, variance, rate, the floor and the kinks, and each jump's intensity."""
    (x,), t, rate, floor = sde.state, sde.time, sde.short_rate, -sp.oo
    if isinstance(rate, sp.Max) and (level := [a for a in rate.args if not a.has(x, t)]):
        rate, floor = sp.Max(*(a for a in rate.args if a not in level)), sp.Max(*level)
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
        pieces = code.distribution(law, values).pieces()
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


def european(model: Model, options: Options, state: State) -> Array:
    """Price European options in a one-factor model that has bond prices of its own."""
    return grid.european(*_problem(model, state), options, **_settings(model, state))


def bermudan(model: Model, options: Options, state: State) -> Array:
    """Price a Bermudan option in a one-factor model that has bond prices of its own."""
    problem, x = _problem(model, state)
    return grid.bermudan(problem, x, options, **_settings(model, state)).reshape(x.shape)


def _problem(model: Model, state: State) -> tuple[grid.Equation, Array]:
    (x,) = state.values()
    return equation(model.sde, model._values()), x


def _settings(model: Model, state: State) -> dict[str, Any]:
    (name,) = state
    return {
        "tol": getattr(model, "tol", TOL),
        "bonds": lambda t, x, times: model._bond(t, times, {name: x}),
    }


@dataclass(frozen=True, kw_only=True, repr=False)
class Numerical(Model):
    """A model with a tolerance: absolute, in price."""

    tol: float = TOL

    def __post_init__(self) -> None:
        vars(self)["tol"] = _inputs.number("tol", self.tol, POSITIVE)
        super().__post_init__()


@dataclass(frozen=True, kw_only=True, repr=False)
class GridModel(Numerical):
    """A numerical model whose one hook for the curve, `_rates`, gives zero or forward rates."""

    def _rates(self, t: float, maturity: Array, state: State, forward: bool) -> Array:
        raise NotImplementedError

    def _zero_rate(self, t: float, maturity: Array, state: State) -> Array:
        return self._rates(t, maturity, state, forward=False)

    def _forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        return self._rates(t, maturity, state, forward=True)

    def _log_bond(self, t: float, maturity: Array, state: State) -> Array:
        return (t - maturity) * self._zero_rate(t, maturity, state)


@dataclass(frozen=True, kw_only=True, repr=False)
class OneFactor(GridModel):
    """A one-factor model that needs only its `sde`: the grid engine gives every price."""

    @cached_property
    def _equation(self) -> grid.Equation:
        return equation(self.sde, self._values())

    @property
    def long_rate(self) -> float:
        """The limit of the zero rate, which is the lowest eigenvalue of the pricing operator."""
        problem = self._equation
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
        near, far = (
            grid.solve(
                problem,
                start,
                [end],
                grid.Lattice.decay_rate,
                tol=np.inf,
                aim=self.tol,
                sharpest=10,
            )
            for end in (128, 384)
        )
        if not max(near.error, far.error, float(abs(far.value - near.value))) <= self.tol:
            raise ValueError(
                "long_rate cannot be found, because the state does not settle down within "
                "centuries; use zero_rate at a long maturity"
            )
        return float(far.value)

    def _rates(self, t: float, maturity: Array, state: State, forward: bool) -> Array:
        x, maturity = np.broadcast_arrays(*state.values(), maturity)
        rates = grid.term_structure(
            self._equation, x.ravel(), maturity.ravel(), tol=self.tol, start=t, forward=forward
        )
        return rates.reshape(x.shape)

    def _european(self, options: Options, state: State) -> Array:
        (x,) = state.values()
        return grid.european(self._equation, x, options, tol=self.tol)

    def _bermudan(self, options: Options, state: State) -> Array:
        (x,) = state.values()
        return grid.bermudan(self._equation, x, options, tol=self.tol).reshape(x.shape)


@dataclass(frozen=True, kw_only=True, repr=False)
class _DeclaredNumerical(Numerical, Declared):
    def replace(self, **parameters: Any) -> Self:
        changed = dataclasses.replace(self, tol=parameters.pop("tol", self.tol))
        return Declared.replace(changed, **parameters)


@dataclass(frozen=True, kw_only=True, repr=False)
class DeclaredOneFactor(OneFactor, _DeclaredNumerical):
    """A declared model with one factor that is not affine."""


@dataclass(frozen=True, kw_only=True, repr=False)
class DeclaredAffineOneFactor(_DeclaredNumerical, DeclaredAffine):
    """A declared affine model with one factor. Its tolerance governs options."""
