"""What kind of model an SDE is, whatever its spelling. Each question is answered once."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import sympy as sp

from tenorlab.symbolic.dynamics import Dynamics, once, roles
from tenorlab.symbolic.jump import Jump, readable
from tenorlab.symbolic.riccati import NotAffineError, affine_parts, reduce_to_riccati


class Scalar(NamedTuple):
    """dx = kappa (theta - x) dt + sqrt(level + slope x) dW, with the rate weight x + offset."""

    kappa: sp.Expr
    theta: sp.Expr
    level: sp.Expr
    slope: sp.Expr
    weight: sp.Expr
    offset: sp.Expr


class Shift(NamedTuple):
    """A model that is `steady` but for functions of time, which only move its short rate.

    `offset` is added to the rate. `forcing` is added to the drift of the factor `carrier`, if
    there is one. That factor reverts at the speed `reversion`, and has `weight` in the rate.
    """

    steady: Dynamics
    offset: sp.Expr
    carrier: str = ""
    forcing: sp.Expr = sp.S.Zero
    reversion: sp.Expr = sp.S.Zero
    weight: sp.Expr = sp.S.One


class Structure:
    """The properties of an SDE that decide how it is priced, at generic parameter values."""

    def __init__(self, sde: Dynamics) -> None:
        self.sde = sde

    @cached_property
    def fault(self) -> str:
        """The term that keeps the model from having a Riccati system, or nothing."""
        try:
            reduce_to_riccati(self.sde)
        except (NotAffineError, NotImplementedError) as error:
            return str(error)
        return ""

    @cached_property
    def table(self) -> list[list[sp.Expr]]:
        """The `affine_parts` of each drift, of the short rate and of each covariance."""
        sde = self.sde
        terms = [*sde.drift, sde.short_rate, *sde.covariance]
        return [affine_parts(term, sde.state, "coefficient") for term in terms]

    @cached_property
    def slopes(self) -> list[sp.Expr]:
        """What must vanish for an affine model to be Gaussian, as a zero parameter may arrange."""
        covariances = self.table[len(self.sde.state) + 1 :]
        terms = [x for row in covariances for x in row[:-1]] + [j.intensity for j in self.sde.jumps]
        return [term for term in terms if term != 0]

    @cached_property
    def scalar(self) -> Scalar | None:
        """The one factor of an affine diffusion with constant coefficients."""
        sde = self.sde
        if len(sde.state) > 1 or sde.jumps or sde.time_dependent or self.fault:
            return None
        (pull, push), (weight, offset), (slope, level) = self.table
        theta = sp.cancel(push / -pull) if push != 0 else push
        if theta.has(sp.zoo, sp.nan):
            return None
        return Scalar(-pull, theta, level, slope, weight, offset)

    @cached_property
    def shift(self) -> Shift | None:
        """The model without its functions of time, if they do no more than shift the rate."""
        sde = self.sde
        if not sde.time_dependent:
            return None
        rate, offset = _split(sde.short_rate, sde)
        drift, forcings = zip(*(_split(mu, sde) for mu in sde.drift), strict=True)
        steady = sde.replace(drift=drift, short_rate=rate, real_drift=None)
        forced = [k for k, forcing in enumerate(forcings) if forcing != 0]
        if steady.time_dependent or len(forced) > 1:
            return None
        if not forced:
            return Shift(steady, offset)
        x = sde.state[k := forced[0]]
        weight, bounded = slope(rate, x), x.is_nonnegative or x.is_nonpositive
        if obstacles(steady, x) or weight.has(*sde.state) or weight == 0 or bounded:
            return None
        return Shift(steady, offset, x.name, forcings[k], -slope(drift[k], x), weight)


structure_of = once(Structure)


def _split(term: sp.Expr, sde: Dynamics) -> tuple[sp.Expr, sp.Expr]:
    """Return a term without the function of time that is added to it, and that function."""
    if not term.has(sde.time):
        return term, sp.S.Zero
    try:
        *slopes, level = affine_parts(term, sde.state, "coefficient")
        return sp.Add(*(a * x for a, x in zip(slopes, sde.state, strict=True))), level
    except NotAffineError:
        return sp.expand_mul(term).as_independent(*sde.state, as_Add=True)[::-1]


@lru_cache(maxsize=256)
def obstacles(sde: Dynamics, x: sp.Symbol) -> list[tuple[str, sp.Expr]]:
    """Return what must vanish for `x` to carry a shift, and the fault if it does not."""
    own = sde.drift[sde.state.index(x)]
    terms = [pair for pair in roles(sde) if pair[0] not in ("short rate", f"drift of {x}")]
    faults = [(f"the {role}, {{}}, depends on {x}", term, slope(term, x)) for role, term in terms]
    linear = f"the drift of {x}, {{}}, is not linear in {x} with a slope free of the state"
    faults += [(linear, own, slope(slope(own, x), y)) for y in sde.state]
    return [(text.replace("{}", readable(term)), gap) for text, term, gap in faults if gap != 0]


def slope(term: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Return the slope in `x`. It holds `x` itself unless the term is linear in it."""
    try:
        return affine_parts(term, (x,), "coefficient")[0]
    except NotAffineError:  # a derivative would not see a step at a threshold
        return sp.expand(term.subs(x, x + 1) - term) + (term - term.subs(x, 0)) * x


def stuck_at_zero(
    sde: Dynamics, factors: list[sp.Symbol], values: dict[sp.Expr, Any]
) -> tuple[list[str], Dynamics] | None:
    """Name those of the factors that never leave zero together, and give the SDE that results."""
    zero = dict.fromkeys(factors, 0)
    numbers = {x: sp.Rational(value) for x, value in values.items() if not callable(value)}
    for x in factors:
        k = sde.state.index(x)
        moves = sde.drift[k], sde.covariance[k, k], *(j.intensity * j.moves[k] for j in sde.jumps)
        if any(term.subs(zero).subs(numbers) != 0 for term in moves):
            return stuck_at_zero(sde, [y for y in factors if y != x], values)
    terms = {name: getattr(sde, name).subs(zero) for name in ("diffusion", "short_rate")}
    jumps = [Jump(intensity=jump.intensity.subs(zero), size=jump.size) for jump in sde.jumps]
    rest = sde.replace(drift=sp.Matrix(sde.drift).subs(zero), jumps=jumps, real_drift=None, **terms)
    return ([x.name for x in factors], rest) if factors else None
