"""The reduction of an affine pricing equation to ordinary differential equations."""

from functools import cached_property

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from tenorlab.symbolic.closed_form import Terms, solve_system, verify
from tenorlab.symbolic.dynamics import Dynamics, once
from tenorlab.symbolic.equations import Equations
from tenorlab.symbolic.frobenius import Frobenius
from tenorlab.symbolic.jump import readable
from tenorlab.symbolic.notation import Typeset, aligned, latex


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
        return dict(zip(self.unknowns, self._solution, strict=True))

    @cached_property
    def _solution(self) -> Terms:
        forms = solve_system(self.symbols, self.slopes, self.tau, blocks(self.symbols, self.slopes))
        verify(self.symbols, self.slopes, self.tau, forms)
        return forms

    def frobenius(self) -> Frobenius:
        """Return the series solution of the last loading that has a Riccati equation.

        Raises
        ------
        NotImplementedError
            If the method of Frobenius does not apply. The message says why.
        """
        return self._frobenius

    @cached_property
    def _frobenius(self) -> Frobenius:
        return Frobenius(self, blocks(self.symbols, self.slopes))

    def _tex(self) -> str:
        pairs = zip(self.symbols, self.slopes, strict=True)
        return aligned(f"{latex(y)}' &= {latex(slope)}" for y, slope in pairs)

    def __repr__(self) -> str:
        pairs = zip(self.symbols, self.slopes, strict=True)
        return "\n".join(f"{y}' = {slope}" for y, slope in pairs)


def blocks(symbols: tuple[sp.Symbol, ...], slopes: tuple[sp.Expr, ...]) -> list[list[int]]:
    """Group the equations so that each group needs only itself and the groups before it."""
    indices = range(len(symbols))
    needs = [(i, j) for i in indices for j in indices if slopes[i].has(symbols[j])]
    return [sorted(block) for block in strongly_connected_components((list(indices), needs))]


def affine_parts(term: sp.Expr, state: tuple[sp.Symbol, ...], role: str) -> list[sp.Expr]:
    """Return the coefficient of each factor in `term` and then its constant part."""
    masks = {x: sp.Dummy() for x in term.atoms(sp.Piecewise) if not x.has(*state)}
    # A volatility is real, so sqrt(a x) sqrt(b x) is sqrt(a b) x whatever the signs may seem to be.
    for form in (lambda x: x, lambda x: sp.expand(x, force=True), sp.simplify):
        rewritten = form(term.xreplace(masks))
        slopes = [rewritten.diff(x) for x in state]
        if not any(slope.has(*state) for slope in slopes) and _is_smooth(rewritten, state):
            parts = [*slopes, rewritten.subs(dict.fromkeys(state, 0))]
            return [part.xreplace({mask: x for x, mask in masks.items()}) for part in parts]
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
    state = sde.state
    taken = {x.name for x in (*state, *sde.parameters, *(law.value for law in sde.laws))}

    def fresh(name: str, **assumptions: bool) -> sp.Symbol:
        return fresh(name + "0", **assumptions) if name in taken else sp.Symbol(name, **assumptions)

    loadings = [fresh("B" if len(state) == 1 else f"B_{x}", real=True) for x in state]
    # Dividing the equation by the price leaves A' - B' . state as a sum of products, each of a
    # coefficient of the model and a function of B.
    products = [("short rate", sde.short_rate, sp.S.NegativeOne)]
    for i, x in enumerate(state):
        products.append((f"drift of {x}", sde.drift[i], -loadings[i]))
        products.append((f"variance of {x}", sde.covariance[i, i], loadings[i] ** 2 / 2))
        for j, y in enumerate(state[:i]):
            role = f"covariance of {y} and {x}"
            products.append((role, sde.covariance[i, j], loadings[i] * loadings[j]))
    for k, jump in enumerate(sde.jumps, 1):
        for move in jump.moves:
            if move.has(*state):
                raise NotAffineError(
                    f"the size of jump {k}, {readable(move)}, depends on the state, so it is "
                    "not affine"
                )
        products.append((f"intensity of jump {k}", jump.intensity, jump.transform(loadings) - 1))

    sums = [sp.S.Zero] * (len(state) + 1)
    for role, coefficient, weight in products:
        parts = affine_parts(coefficient, state, role)
        sums = [total + part * weight for total, part in zip(sums, parts, strict=True)]
    tau, maturity = fresh("tau", nonnegative=True), fresh("T", nonnegative=True)
    slopes = [*(-total for total in sums[:-1]), sums[-1]]
    slopes = [slope.xreplace({sde.time: maturity - tau}) for slope in slopes]
    return Riccati(tau, maturity, state, (*loadings, fresh("A", real=True)), tuple(slopes))
