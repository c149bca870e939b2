"""Gaussian factors with a short rate that is quadratic in them.

Such a model is affine in a longer state: the factors and their products, by Itô's formula. The
Riccati system of that state holds the entries of C and B in the price exp(A - B'x - x'Cx).
"""

from functools import cached_property
from itertools import combinations_with_replacement
from math import isqrt

import sympy as sp

from tenorlab.symbolic.dynamics import Dynamics, once
from tenorlab.symbolic.riccati import NotAffineError, affine_parts


def monomials(state: tuple[sp.Symbol, ...]) -> list[sp.Expr]:
    """Return what multiplies each entry of a symmetric C in x'Cx, and then each factor."""
    products = (x * y * (1 + (x != y)) for x, y in combinations_with_replacement(state, 2))
    return [*products, *state]


def _linear(term: sp.Expr, state: tuple[sp.Symbol, ...], longer: tuple[sp.Symbol, ...]) -> sp.Expr:
    """Write a quadratic in the factors as an affine function of the longer state."""
    slopes = [affine_parts(term.diff(x), state, "slope of the short rate") for x in state]
    pairs = combinations_with_replacement(range(len(state)), 2)
    weights = [*(slopes[i][j] / 2 for i, j in pairs), *(slope[-1] for slope in slopes)]
    return sp.Matrix(weights).dot(longer) + term.subs(dict.fromkeys(state, 0))


class _Lifted(Dynamics):
    @cached_property
    def covariance(self) -> sp.ImmutableMatrix:
        # The n factors come last in a state of n (n + 3) / 2 entries.
        factors = self.state[-(isqrt(8 * len(self.state) + 9) - 3) // 2 :]
        products = self.diffusion * self.correlation * self.diffusion.T
        return products.applyfunc(lambda term: _linear(term, factors, self.state))


@once
def lift(sde: Dynamics) -> Dynamics | None:
    """Return the affine dynamics of `monomials`, or nothing if the model is not quadratic."""
    state = sde.state
    polynomial = all(term.is_polynomial(*state) for term in (*sde.drift, sde.short_rate))
    if sde.jumps or sde.covariance.has(*state) or not polynomial:
        return None
    pairs = combinations_with_replacement(state, 2)
    longer = (*(sp.Symbol(f"{x}{y}_", real=True) for x, y in pairs), *state)
    changes = [sde.ito(monomial) for monomial in monomials(state)]
    try:
        drift = [_linear(change.drift, state, longer) for change in changes]
        rate = _linear(sde.short_rate, state, longer)
    except NotAffineError:
        return None
    return _Lifted(
        state=longer,
        drift=drift,
        diffusion=[change.diffusion for change in changes],
        correlation=sde.correlation,
        short_rate=rate,
        time=sde.time,
    )
