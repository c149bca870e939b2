"""From sympy expressions to numpy code that does not cancel."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p
from sympy.core.function import AppliedUndef

from tenorlab.symbolic.jump import Law


class LogMeanExp(sp.Function):
    """LogMeanExp(f, z) is log E exp(f(z)). In generated code z is a numerical distribution."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        f, z = self.args
        return TiltedMean(sp.Lambda(f.variables, f.expr.diff(symbol)), f, z)


class TiltedMean(sp.Function):
    """TiltedMean(g, f, z) is E[g(z) exp(f(z))] / E exp(f(z))."""


_MEANS = {
    "LogMeanExp": lambda f, law: law.log_mean_exp(f),
    "TiltedMean": lambda g, f, law: law.tilted_mean(g, f),
}


def lambdify(
    arguments: Sequence[Any], terms: Any, modules: Any = "numpy", *, name: str = "function"
) -> Callable[..., Any]:
    """Compile `terms` to a function of `arguments`, whose code `source` returns.

    An argument such as theta(t) stands for a Python function, which the code then calls.
    """
    terms = sp.sympify(terms) if not isinstance(terms, list) else terms
    every = sp.Tuple(*terms) if isinstance(terms, list) else sp.Tuple(terms)
    called = {type(f).__name__ for f in every.atoms(sp.Function) if not isinstance(f, AppliedUndef)}
    # A parameter named gamma or e would hide the function or the constant of that name.
    hidden = called | {"e", "pi", "sqrt", "select", "mpf", "quad", "nsum", "inf", "nan"}
    renamed = {
        x: sp.Symbol(f"{x.name}_", **x.assumptions0)
        for x in sp.flatten(arguments)
        if x.is_Symbol and x.name in hidden
    }

    def plain(x: Any) -> Any:
        if isinstance(x, list | tuple):
            return [plain(item) for item in x]
        return sp.Symbol(x.name) if isinstance(x, AppliedUndef) else renamed.get(x, x)

    if modules == "numpy":
        elementary = {"exp", "expm1", "log", "log1p", "Piecewise", *_MEANS}
        modules = [_MEANS, *(["scipy"] if called - elementary else []), "numpy"]
    every = every.xreplace(renamed)
    function = sp.lambdify(
        plain(arguments),
        list(every) if isinstance(terms, list) else every[0],
        modules,
        # A subexpression must not be lifted out of the integral that binds its variable.
        cse=not every.has(sp.Integral, sp.Sum, sp.Lambda),
        docstring_limit=0,
    )
    function.__name__ = name
    return function


def source(function: Callable[..., Any]) -> str:
    """Return the code of a function made by `lambdify`."""
    return inspect.getsource(function).replace("_lambdifygenerated", function.__name__)


def without_cancellation(
    term: sp.Expr, unknowns: Sequence[sp.Symbol], laws: Iterable[Law]
) -> sp.Expr:
    """Rewrite each jump's E exp(-B . size) - 1 in `term` through expm1 and log1p.

    Small, frequent jumps would otherwise lose every digit. The logarithm also makes a moment
    generating function NaN beyond its pole, where the formula is finite but the mean is not.
    """
    density = {law.value: law.density for law in laws}
    zero = dict.fromkeys(unknowns, 0)

    def logarithm(factor: sp.Expr) -> sp.Expr:
        """Return the logarithm of `factor` over its value at B = 0."""
        if isinstance(factor, sp.exp):
            exponent = factor.exp - factor.exp.subs(zero)
            return rewrite(exponent) if exponent.has(sp.exp) else exponent
        if isinstance(factor, sp.Integral | sp.Sum):
            z = factor.variables[0]
            exponent = sp.Add(*(f.exp for f in factor.function.atoms(sp.exp) if f.has(*unknowns)))
            own = sp.expand_mul(exponent).as_independent(*unknowns, as_Add=True)[1]
            return LogMeanExp(sp.Lambda(z, own), z)
        base, power = factor.as_base_exp()
        return power * log1p(sp.expand(base - base.subs(zero)) / base.subs(zero))

    def at_zero(factor: sp.Expr) -> sp.Expr:
        if isinstance(factor, sp.Integral | sp.Sum):
            z = factor.variables[0]
            return sp.simplify(factor.function.subs(zero) / density[z])
        return factor.subs(zero)

    def rewrite(part: sp.Expr) -> sp.Expr:
        """Return `part`, a sum of products of transforms that vanishes at B = 0."""
        total = sp.S.Zero
        for product in sp.Add.make_args(part):
            constant, varying = product.as_independent(*unknowns, as_Add=False)
            if varying.is_Add:
                total += constant * rewrite(varying)
            elif varying.is_polynomial(*unknowns):
                total += product - product.subs(zero)
            else:
                factors = sp.Mul.make_args(varying)
                scale = constant * sp.Mul(*map(at_zero, factors))
                total += scale * expm1(sp.Add(*map(logarithm, factors)))
        return total

    parts = sp.Add.make_args(term)
    return sp.Add(*(part if part.is_polynomial(*unknowns) else rewrite(part) for part in parts))


def breakpoints(terms: Iterable[sp.Expr], x: sp.Symbol) -> list[sp.Expr]:
    """Return where in `x` a term jumps or bends, if that solves a linear equation."""
    every = sp.Tuple(*terms)
    switches = [condition.lhs - condition.rhs for condition in every.atoms(sp.Rel)]
    switches += [f.args[0] for f in every.atoms(sp.Abs, sp.Heaviside, sp.sign)]
    switches += [a - b for f in every.atoms(sp.Max, sp.Min) for a in f.args for b in f.args]
    slopes = ((switch, switch.diff(x)) for switch in switches)
    points = {-g.subs(x, 0) / slope for g, slope in slopes if slope != 0 and not slope.has(x)}
    return sorted(points, key=str)
