"""The reduction of an affine pricing equation to ordinary differential equations."""

from functools import lru_cache

import sympy as sp

from tenorlab.symbolic.closed_form import Equations, Terms, solve_system, verify
from tenorlab.symbolic.dynamics import Dynamics, fresh, once, roles
from tenorlab.symbolic.frobenius import Frobenius
from tenorlab.symbolic.jump import readable
from tenorlab.symbolic.steps import Typeset, aligned


class NotAffineError(ValueError):
    """The SDE is not affine. The message names the term at fault."""


class Riccati(Equations, Typeset):
    """The equations for A and B in the bond price exp(A(tau) - B(tau) . state).

    All unknowns are zero at tau = 0. Coefficients that depend on time appear at the time
    `maturity - tau`, so that A and B then depend on the maturity date too.

    Attributes
    ----------
    tau, maturity : Symbol
        The time to maturity and the maturity date.
    unknowns : tuple of expressions
        The loading B(tau) of each factor, then A(tau).
    symbols : tuple of Symbol
        A plain symbol for the loading B of each factor, and a last one for A.
    slopes : tuple of expressions
        The derivative in tau of each of `symbols`, in terms of them.
    """

    def solve(self) -> dict[sp.Expr, sp.Expr]:
        """Return the closed form of each of `unknowns`, at generic values of the parameters.

        An integral that sympy cannot do is left as an `Integral`. Each form is put back into its
        equation, at arbitrary numbers, before it is returned.

        Raises
        ------
        NotImplementedError
            If a loading has no closed form that sympy can find.
        """
        return dict(zip(self.unknowns, _solution(self), strict=True))

    def frobenius(self) -> Frobenius:
        """Return the series solution of the last loading that has a Riccati equation.

        Raises
        ------
        NotImplementedError
            If the method of Frobenius does not apply. The message says why.
        """
        return _frobenius(self)

    def _tex(self) -> str:
        return aligned(self.equations)

    def __repr__(self) -> str:
        pairs = zip(self.symbols, self.slopes, strict=True)
        return "\n".join(f"{y}' = {slope}" for y, slope in pairs)


# Cached apart from the system, so that it pickles and equal systems share the work.
_frobenius = lru_cache(maxsize=256)(Frobenius)


@lru_cache(maxsize=256)
def _solution(system: Equations) -> Terms:
    forms = solve_system(system.symbols, system.slopes, system.tau)
    verify(system.symbols, system.slopes, system.tau, forms)
    return forms


def affine_parts(term: sp.Expr, state: tuple[sp.Symbol, ...], role: str) -> list[sp.Expr]:
    """Return the coefficient of each factor in `term` and then its constant part."""
    masks = {x: sp.Dummy() for x in term.atoms(sp.Piecewise) if not x.has(*state)}
    masks |= {x: sp.Dummy() for x in term.atoms(sp.sign)}  # on which sympy's simplify can fail
    back = {mask: x for x, mask in masks.items()}
    # A volatility is real, so sqrt(a x) sqrt(b x) is sqrt(a b) x whatever the signs may seem to be.
    for form in (lambda x: x, lambda x: sp.expand(x, force=True), sp.simplify):
        rewritten = form(term.xreplace(masks))
        slopes = [rewritten.diff(x) for x in state]
        if not sp.Tuple(*slopes).has(*state) and _is_smooth(rewritten.xreplace(back), state):
            return [x.xreplace(back) for x in (*slopes, rewritten.subs(dict.fromkeys(state, 0)))]
    factors = ", ".join(map(str, state))
    raise NotAffineError(f"the {role}, {readable(term)}, is not affine in {factors}")


def _is_smooth(term: sp.Expr, state: tuple[sp.Symbol, ...]) -> bool:
    """Tell whether a term is a polynomial in the state, in each case that time may choose."""
    if term.is_Piecewise:
        return all(_is_smooth(case, state) and not when.has(*state) for case, when in term.args)
    if term.is_Add or term.is_Mul:
        return all(_is_smooth(part, state) for part in term.args)
    return bool(term.is_polynomial(*state))


@once
def reduce_to_riccati(sde: Dynamics) -> Riccati:
    """Insert exp(A - B . state) in the pricing equation and collect the terms in each factor."""
    state, taken, parts = sde.state, sde._names, {}
    for role, x in roles(sde):
        if role.startswith("size") and x.has(*state):
            fault = f"the {role}, {readable(x)}, depends on the state, so it is not affine"
            raise NotAffineError(fault)
        parts[x] = affine_parts(x, state, role)
    B = [fresh("B" if len(state) == 1 else f"B_{x}", taken, real=True) for x in state]
    # Dividing the equation by the price leaves A' - B' . state as a sum of products, each of a
    # coefficient of the model and a function of B.
    products = [(sde.short_rate, -1), *((j.intensity, j.transform(B) - 1) for j in sde.jumps)]
    for i, b in enumerate(B):
        products += [(sde.drift[i], -b), (sde.covariance[i, i], b**2 / 2)]
        products += [(sde.covariance[i, j], b * B[j]) for j in range(i)]
    *sums, level = (sum(parts[x][k] * f for x, f in products) for k in range(len(state) + 1))
    tau, maturity = (fresh(name, taken, nonnegative=True) for name in ("tau", "T"))
    slopes = sp.Tuple(*(-total for total in sums), level).subs(sde.time, maturity - tau)
    return Riccati(tau, maturity, state, (*B, fresh("A", taken, real=True)), tuple(slopes))
