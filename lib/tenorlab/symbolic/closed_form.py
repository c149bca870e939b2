"""Closed forms of a triangular system of linear and Riccati equations that starts at zero.

sympy's `dsolve` and `integrate` take minutes on some of these, so the system is reduced here to
integrals of exponential polynomials, which are quick.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.utilities.iterables import strongly_connected_components

from tenorlab.symbolic.jump import readable

Terms = Sequence[sp.Expr]
Forms = dict[sp.Expr, sp.Expr]


@dataclass(frozen=True, repr=False)
class Equations:
    """The unknowns and their slopes. `Riccati` documents them, and adds the solutions."""

    tau: sp.Symbol
    maturity: sp.Symbol
    state: tuple[sp.Symbol, ...]
    symbols: tuple[sp.Symbol, ...]
    slopes: tuple[sp.Expr, ...]

    @property
    def unknowns(self) -> tuple[sp.Expr, ...]:
        """The loading B(tau) of each factor, then A(tau)."""
        return tuple(sp.Function(y.name)(self.tau) for y in self.symbols)

    @property
    def equations(self) -> list[sp.Eq]:
        """One equation for each of `unknowns`."""
        functions = dict(zip(self.symbols, self.unknowns, strict=True))
        pairs = zip(self.unknowns, sp.Tuple(*self.slopes).xreplace(functions), strict=True)
        return [sp.Eq(y.diff(self.tau), slope, evaluate=False) for y, slope in pairs]

    @property
    def log_bond(self) -> sp.Expr:
        """The logarithm of the bond price, in terms of `unknowns`."""
        *loadings, level = self.unknowns
        return level - sp.Add(*(b * x for b, x in zip(loadings, self.state, strict=True)))


def blocks(symbols: Terms, slopes: Terms) -> list[list[int]]:
    """Group the equations so that each group needs only itself and the groups before it."""
    indices = range(len(symbols))
    needs = [(i, j) for i in indices for j in indices if slopes[i].has(symbols[j])]
    return [sorted(block) for block in strongly_connected_components((list(indices), needs))]


def _unsolved(reason: str) -> NotImplementedError:
    return NotImplementedError(f"{reason}; sde.model(...) solves it numerically")


def solve_system(symbols: Terms, slopes: Terms, tau: sp.Symbol) -> Terms:
    """Solve symbols' = slopes one block at a time."""
    solved: Forms = {}
    integrals: Forms = {}  # of the powers of each solution of a Riccati equation
    for block in blocks(symbols, slopes):
        ys = [symbols[i] for i in block]
        rates = sp.Matrix([slopes[i] for i in block])
        rate, jacobian = rates[0].xreplace(solved), rates.jacobian(ys).xreplace(solved)
        if jacobian.is_zero_matrix:
            solved[ys[0]] = _quadrature(rates[0], solved, integrals, tau)
        elif not jacobian.has(*ys) and (len(ys) == 1 or not jacobian.has(tau)):
            forcing = rates.subs(dict.fromkeys(ys, 0)).xreplace(solved)
            solved.update(zip(ys, _linear(jacobian, forcing, tau), strict=True))
        elif len(ys) == 1 and not rate.has(tau) and rate.diff(ys[0], 3) == 0:
            solved[ys[0]], integrals[ys[0]], integrals[ys[0] ** 2] = _riccati(rates[0], ys[0], tau)
        else:
            raise _unsolved(f"found no closed form of {ys[0]}' = {readable(rates[0])}")
    return [solved[y] for y in symbols]


def verify(symbols: Terms, slopes: Terms, tau: sp.Symbol, forms: Terms) -> None:
    """Refuse closed forms that fail their equations or initial values at arbitrary numbers."""
    given = sorted(sp.Tuple(*slopes).free_symbols - {*symbols, tau}, key=str)
    point = {x: sp.Float(3 + k**0.5, 30) / 7 for k, x in enumerate(given)}
    point |= {x: -point[x] for x in given if x.is_nonpositive}

    def value(term: sp.Expr, time: Any) -> Any:
        term = term.replace(lambda f: isinstance(f, AppliedUndef), lambda f: 1 + f.args[0] / 9)
        term = term.xreplace(point | {tau: time})
        return term.replace(lambda x: isinstance(x, sp.Integral | sp.Sum), _one_node).evalf(30)

    time = sp.Rational(1, 3)
    for y, form, slope in zip(symbols, forms, slopes, strict=True):
        needed = {x: value(f, time) for x, f in zip(symbols, forms, strict=True) if slope.has(x)}
        gaps = value(form.diff(tau) - slope.xreplace(needed), time), value(form, sp.S.Zero)
        small = all(x.is_number and abs(x) < 1e-8 for x in gaps)
        if form.free_symbols - {*given, tau} or not small:
            raise _unsolved(f"the closed form of {y} does not pass the check against its equation")


def _one_node(mean: sp.Expr) -> sp.Expr:
    """Replace an integral by a rule of one node. The equations hold under any linear rule."""
    term = mean.function
    for x, low, high in mean.limits:
        if sp.Tuple(low, high).atoms().isdisjoint({sp.oo, -sp.oo}):
            term = term.subs(x, low + (high - low) / 3) * (high - low)
        else:
            term = term.subs(x, sp.Min(sp.Max(low, 0) + sp.Rational(1, 99), high))
    return term


def _riccati(rate: sp.Expr, y: sp.Symbol, tau: sp.Symbol) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """Return y and the integrals of y and y**2, for y' = f - g y - c y**2.

    With y = u'/(c u) the equation is linear in u, and the integral of y is log(u)/c.
    """
    c, g, f = (-rate.diff(y, 2) / 2, -rate.diff(y).subs(y, 0), rate.subs(y, 0))
    root = sp.sqrt(g**2 + 4 * c * f)
    if root == 0:
        denominator = 2 + g * tau
        solution, integral = 2 * f * tau / denominator, sp.log(denominator / 2) - g * tau / 2
    else:
        growth = sp.exp(root * tau) - 1
        denominator = (g + root) * growth + 2 * root
        solution = 2 * f * growth / denominator
        integral = sp.log(denominator / (2 * root)) - (g + root) * tau / 2
    return solution, integral / c, (f * tau - g * integral / c - solution) / c


def _linear(jacobian: sp.Matrix, forcing: sp.Matrix, tau: sp.Symbol) -> list[sp.Expr]:
    """Solve y' = jacobian y + forcing by variation of constants."""
    if jacobian.rows > 2:
        raise _unsolved("a system of three or more coupled loadings has no usable closed form")
    if jacobian.rows == 1:
        exponent = _integral(jacobian[0], tau)
        flow, inverse = sp.Matrix([sp.exp(exponent)]), sp.Matrix([sp.exp(-exponent)])
    else:
        flow = (jacobian * tau).exp()
        inverse = flow.subs(tau, -tau)
    solution = flow * (inverse * forcing).applyfunc(lambda entry: _integral(entry, tau))
    return [_tidy(entry, tau) for entry in solution]


def _quadrature(rate: sp.Expr, solved: Forms, known: Forms, tau: sp.Symbol) -> sp.Expr:
    total, rest = sp.S.Zero, sp.S.Zero
    for term in sp.Add.make_args(sp.expand_mul(rate)):
        constant, varying = term.as_independent(tau, *solved, as_Add=False)
        if varying in known:
            total += constant * known[varying]
        else:
            rest += term.xreplace(solved)
    return total + _integral(rest, tau)


def _terms(function: sp.Expr, tau: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """Multiply out `function`, and map each distinct function of tau to its coefficient."""
    if not function.has(tau):
        return {sp.S.One: function}
    power = function.is_Pow and function.exp.is_Integer and function.exp > 0
    if not (function.is_Add or function.is_Mul or power):
        return {function: sp.S.One}
    factors = [function.base] * int(function.exp) if function.is_Pow else function.args
    terms = {} if function.is_Add else {sp.S.One: sp.S.One}
    for part in (_terms(factor, tau) for factor in factors):
        if function.is_Add:
            pairs = [*terms.items(), *part.items()]
        else:
            pairs = [(f * g, a * b) for f, a in terms.items() for g, b in part.items()]
        terms = {}
        for varying, constant in pairs:
            key = sp.powsimp(varying, deep=False, combine="exp")
            terms[key] = terms.get(key, 0) + constant
    return terms


def _tidy(function: sp.Expr, tau: sp.Symbol) -> sp.Expr:
    terms = _terms(function, tau).items()
    return sp.Add(*(f * (sp.factor(a) if a.is_rational_function() else a) for f, a in terms))


def _integral(function: sp.Expr, tau: sp.Symbol) -> sp.Expr:
    """Integrate from 0 to tau, leaving an `Integral` of what is not elementary in a simple way."""
    s = sp.Dummy("s", nonnegative=True)
    total, rest, nested = sp.S.Zero, sp.S.Zero, sp.S.Zero
    for varying, constant in _terms(function, tau).items():
        factors = sp.Mul.make_args(varying.xreplace({tau: s}))
        if inner := [f for f in factors if isinstance(f, sp.Integral) and f.has(sp.Piecewise)]:
            # One multiple integral. sympy would lift a Piecewise out of the integral inside it.
            body = sp.Mul(*(f.function if f in inner else f for f in factors))
            limits = (x for f in inner for x in f.limits)
            nested += constant * sp.Integral(body, *limits, (s, 0, tau))
            continue
        exponent = sp.Add(*(f.exp for f in sp.Mul.make_args(varying) if isinstance(f, sp.exp)))
        speed = sp.expand(exponent.diff(tau))
        factor = sp.Mul(*(f for f in sp.Mul.make_args(varying) if not isinstance(f, sp.exp)))
        if speed.has(tau) or not factor.is_polynomial(tau):
            rest += constant * varying
            continue
        if speed == 0:
            primitive = sp.integrate(factor, tau)
        else:  # repeated integration by parts
            orders = range(sp.degree(factor, tau) + 1)
            primitive = sum(factor.diff(tau, k) * (-1) ** k / speed ** (k + 1) for k in orders)
        primitive *= sp.exp(exponent)
        total += constant * (primitive - primitive.subs(tau, 0))
    left = sp.Integral(rest.subs(tau, s), (s, 0, tau)) if rest != 0 else 0
    return _tidy(total, tau) + nested + left
