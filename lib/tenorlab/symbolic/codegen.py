"""From sympy expressions to numpy code that does not cancel."""

import builtins
import inspect
import keyword
import operator
import re
from collections.abc import Callable, Sequence
from functools import partial, reduce
from types import SimpleNamespace
from typing import Any

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p
from sympy.core.function import AppliedUndef

from tenorlab.symbolic.dynamics import fresh
from tenorlab.symbolic.jump import Piecewise, readable

# sympy joins conditions by numpy's `reduce`, which fails if one is on a time and one on an array.
_LOGIC = {
    "logical_and": SimpleNamespace(reduce=partial(reduce, operator.and_)),
    "logical_or": SimpleNamespace(reduce=partial(reduce, operator.or_)),
}
_RESERVED = {*keyword.kwlist, *dir(builtins), "reduce", "quad"}


class _Mean(sp.Function):
    """An expectation over z, its last argument. Code calls a `method` of z's numerical law."""

    method = "mean"

    def _numpycode(self, printer: Any) -> str:
        *terms, z = map(printer._print, self.args)
        return f"{z}.{self.method}({', '.join(f'lambda {z}: {term}' for term in terms)})"


class Mean(_Mean):
    """Mean(f, z) is E f. Its code also gives log |f|, by which the law judges its far tails."""

    def _numpycode(self, printer: Any) -> str:
        return _Mean(self.args[0], logarithm(self.args[0]), self.args[1])._numpycode(printer)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return Mean(slope, self.args[1]) if (slope := self.args[0].diff(symbol)) != 0 else slope


class LogMeanExp(_Mean):
    """LogMeanExp(f, z) is log E exp(f)."""

    method = "log_mean_exp"

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return TiltedMean(self.args[0].diff(symbol), *self.args)


class TiltedMean(_Mean):
    """TiltedMean(g, f, z) is E[g exp(f)] / E exp(f)."""

    method = "tilted_mean"


class _Pointwise(sp.Function):
    """An integral in numpy code, whose quadrature takes one point at a time."""

    def _numpycode(self, printer: Any) -> str:
        names = ", ".join(sorted(map(printer._print, self.free_symbols)))
        return f"vectorize(lambda {names}: {printer._print(self.args[0])}, [float])({names})"


class Series(sp.Function):
    """Series(f, low, high) is a sum for mpmath code, to which sympy gives only finite ones."""

    def _mpmathcode(self, printer: Any) -> str:
        f, *ends = self.args
        z, term, low, high = map(printer._print, (*f.variables, f.expr, *ends))
        return f"nsum(lambda {z}: {term}, [{low}, {high}])"


def lambdify(
    arguments: Sequence[Any], terms: Any, modules: Any = "numpy", *, name: str = "function"
) -> Callable[..., Any]:
    """Compile `terms` to a function of `arguments`, whose code `source` returns.

    An argument such as theta(t) stands for a Python function, which the code then calls.
    """
    every = sp.Tuple(*terms) if isinstance(terms, list) else sp.Tuple(terms)
    calls = [f for f in every.atoms(sp.Function) if not isinstance(f, AppliedUndef | _Mean)]
    called = {type(f).__name__ for f in calls}
    if modules == "numpy":
        special = called - {"exp", "expm1", "log", "log1p", "Piecewise"} or every.has(sp.Integral)
        every = every.xreplace({x: _Pointwise(x) for x in every.atoms(sp.Integral)})
        modules = [_LOGIC, *(["scipy"] if special else []), "numpy"]
    hidden = {*called, *_RESERVED, *sp.lambdify([], 0, modules, docstring_limit=0).__globals__}
    renamed = _names_in_code(sp.flatten(arguments), every, hidden)

    def plain(x: Any) -> Any:
        return [*map(plain, x)] if isinstance(x, list | tuple) else renamed.get(x, x)

    for f in (f for f in renamed if not f.is_Symbol):
        every = every.replace(f.func, sp.Function(renamed[f].name))
    every = every.xreplace(renamed)
    # A subexpression must not be lifted out of the integral that binds its variable.
    cse = not every.has(sp.Integral, sp.Sum, sp.Lambda, _Mean, Piecewise)
    terms = list(every) if isinstance(terms, list) else every[0]
    function = sp.lambdify(plain(arguments), terms, modules, cse=cse, docstring_limit=0)
    known = {*function.__globals__, *_RESERVED}
    if unknown := called & set(function.__code__.co_names) - known:
        term = min((f for f in calls if type(f).__name__ in unknown), key=str)
        raise ValueError(
            f"{readable(term)} has no value that can be computed, so write it out in elementary "
            "functions; for an impulse, use a short Piecewise pulse with the same integral"
        )
    function.__name__ = name
    return function


def _names_in_code(arguments: list[Any], terms: sp.Tuple, hidden: set[str]) -> dict[Any, sp.Symbol]:
    """Rename each function, and each symbol that Python could not read or would mistake.

    A parameter named gamma would hide the function of that name, which sympy would in turn print
    for a user's gamma(t). Left to itself, sympy renames arguments but not the calls of them.
    """
    symbols, renamed = {*arguments, *terms.atoms(sp.Symbol)}, {}
    taken = {x.name for x in symbols}
    for x in sp.ordered(symbols):
        name = re.sub(r"\W|^(?=\d)", "_", x.name, flags=re.ASCII)
        if type(x) is not sp.Symbol or name != x.name or name in hidden:
            renamed[x] = fresh(f"{name}_", taken, **x.assumptions0)
            taken.add(renamed[x].name)
    return renamed


def source(function: Callable[..., Any]) -> str:
    """Return the code of a function made by `lambdify`."""
    code = inspect.getsource(function).replace("_lambdifygenerated", function.__name__)
    # sympy numbers the argument that holds a list by a counter of the whole process.
    for name in re.findall(r"\] = (_Dummy_\d+)", code)[:1]:
        code = code.replace(name, "values")
    return code


def logarithm(term: sp.Expr) -> sp.Expr:
    """Take log |term| factor by factor, so that a far tail neither underflows nor overflows."""
    total = sp.S.Zero
    for factor in sp.Mul.make_args(term):
        base, power = factor.as_base_exp()
        if isinstance(base, sp.factorial | sp.gamma):
            total += power * sp.loggamma(base.args[0] + int(isinstance(base, sp.factorial)))
        else:
            total += power * sp.log(sp.Abs(base, evaluate=base.is_number)) if base != 0 else -sp.oo
    return total


def increment(term: sp.Expr, unknowns: Sequence[sp.Symbol]) -> sp.Expr:
    """Return a Riccati slope less its value at B = 0, with jump terms through expm1 and log1p.

    In E exp(-B . size) - 1, small and frequent jumps would otherwise lose every digit. The
    logarithm also makes a moment generating function NaN beyond its pole, where its formula is
    finite but the expectation is not.
    """
    total = sp.S.Zero
    for product in sp.Add.make_args(term):
        constant, varying = product.as_independent(*unknowns, as_Add=False)
        if varying.is_Add:
            total += constant * increment(varying, unknowns)
        elif varying.is_polynomial(*unknowns):
            total += product if varying.has(*unknowns) else 0
        else:
            parts = (_split(factor, unknowns) for factor in sp.Mul.make_args(varying))
            levels, logs = zip(*parts, strict=True)
            total += constant * sp.Mul(*levels) * expm1(sp.Add(*logs))
    return total


def _split(factor: sp.Expr, unknowns: Sequence[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    """Return a factor's value at B = 0, and the logarithm of its ratio to that value."""
    if isinstance(factor, sp.Integral | sp.Sum):
        return sp.S.One, LogMeanExp(_exponent(factor.function, unknowns), factor.variables[0])
    zero = dict.fromkeys(unknowns, 0)
    if isinstance(factor, sp.exp):
        return factor.subs(zero), increment(sp.expand_mul(factor.exp), unknowns)
    base, power = factor.as_base_exp()
    return factor.subs(zero), power * log1p(increment(sp.expand(base), unknowns) / base.subs(zero))


def _exponent(integrand: sp.Expr, unknowns: Sequence[sp.Symbol]) -> sp.Expr:
    """Return f from exp(f) times a density. An integral folds the cases of both into one list."""
    if isinstance(integrand, sp.Piecewise):
        *cases, (last, _) = ((_exponent(e, unknowns), c) for e, c in integrand.args if e != 0)
        return sp.Piecewise(*cases, (last, True))
    return sp.Add(*(f.exp for f in integrand.atoms(sp.exp) if f.has(*unknowns)))
