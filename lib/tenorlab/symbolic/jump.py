"""Jumps, and expectations over their random sizes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sympy as sp

from tenorlab._inputs import require


class Piecewise(sp.Piecewise):
    """One that sympy does not tidy, which takes exponential time over many intervals.

    It keeps the name, by which sympy's printers know it.
    """

    @classmethod
    def eval(cls, *pairs: Any) -> Any:
        one = pairs[-1].cond == sp.true and len({pair.expr for pair in pairs}) == 1
        return pairs[0].expr if one else None


def expression(name: str, value: Any) -> sp.Expr:
    """Return `value` as a sympy expression. Text is refused, since sympy would evaluate it."""
    converted: Any = None
    with suppress(sp.SympifyError):
        converted = sp.sympify(value, strict=True)
    if not isinstance(converted, sp.Expr) or converted.is_Matrix:
        raise TypeError(f"{name}={value!r} must be a number or a sympy expression")
    require(not (converted.has(sp.nan, sp.zoo) or converted.is_infinite), name, value, "be finite")
    many = (x for x in converted.atoms(sp.Piecewise) if len(x.atoms(sp.And)) > 3)
    converted = converted.xreplace({x: Piecewise(*x.args) for x in many if type(x) is sp.Piecewise})
    # Rationals keep derivations exact. One is used only if it rounds to the very same float.
    decimals = {x: sp.Rational(repr(float(x))) for x in converted.atoms(sp.Float)}
    return converted.xreplace(decimals) if not random_variables(converted) else converted


def readable(term: Any) -> str:
    """Print a term for a message, with decimals for the fractions that `expression` made."""
    decimals = {x: sp.Float(x, 12) for x in term.atoms(sp.Rational) if x.q > 4}
    return sp.sstr(term.xreplace(decimals), full_prec=False).replace("\n", " ")


def expressions(name: str, values: Any) -> tuple[sp.Expr, ...]:
    """Return a list, tuple or vector as a tuple of sympy expressions."""
    if isinstance(values, str) or not (isinstance(values, Sequence) or hasattr(values, "shape")):
        raise TypeError(f"{name}={values!r} must be a list; put a single entry in brackets")
    return tuple(expression(f"{name}[{i}]", value) for i, value in enumerate(values))


def random_variables(*terms: sp.Expr) -> list[sp.Expr]:
    """Return the sympy.stats variables in the terms, without the slow import of sympy.stats."""
    found = {x for term in terms for x in sp.preorder_traversal(term) if hasattr(x, "pspace")}
    return sorted(found, key=str)


@dataclass(frozen=True)
class Law:
    """The distribution of one random variable, in terms of the plain symbol `value`.

    A finite law has `outcomes`, pairs of a value and its probability. Any other has a `density`
    (a probability function if it is `discrete`) between the ends of its `support`.
    """

    variable: sp.Expr
    value: sp.Symbol
    outcomes: tuple[tuple[sp.Expr, sp.Expr], ...] = ()
    density: sp.Expr = None
    support: tuple[sp.Expr, ...] = ()
    discrete: bool = False

    @classmethod
    def of(cls, variable: sp.Expr) -> "Law":
        """Read the law of a sympy.stats variable."""
        space = variable.pspace
        value = sp.Symbol(variable.symbol.name, real=True)
        try:
            if space.is_Finite:
                outcomes = space.distribution.dict.items()
                return cls(variable, value, tuple((sp.S(x), sp.S(p)) for x, p in outcomes))
            domain = space.distribution.set
            ends = (domain.inf, domain.sup)
            density = space.distribution.pdf(value)
        except (AttributeError, TypeError, NotImplementedError):
            raise ValueError(
                f"the jump size {variable} must be a one-dimensional sympy.stats variable with "
                "a density or with outcomes that can be listed"
            ) from None
        return cls(variable, value, (), density, ends, bool(space.is_Discrete))

    @property
    def terms(self) -> tuple[sp.Expr, ...]:
        """Every expression that describes the law."""
        return sum(self.outcomes, ()) or (self.density, *self.support)

    def mean(self, function: sp.Expr) -> sp.Expr:
        """Return the expectation of a function of `value`, as a sum or an integral."""
        if not function.has(self.value):
            return function
        if self.outcomes:
            return sp.Add(*(p * function.subs(self.value, x) for x, p in self.outcomes))
        operator = sp.Sum if self.discrete else sp.Integral
        return operator(function * self.density, (self.value, *self.support))

    def exponential_mean(self, exponent: sp.Expr) -> sp.Expr:
        """Return E exp(exponent), through the moment generating function where sympy has it."""
        slope = exponent.diff(self.value)
        u = sp.Dummy("u", real=True)
        # The public method falls back on symbolic integration, which may never return.
        known = getattr(self.variable.pspace.distribution, "_moment_generating_function", None)
        linear = exponent.is_polynomial(self.value) and not slope.has(self.value)
        with suppress(NotImplementedError):
            transform = known(u) if known and linear else None
            if transform is not None and _is_product_of_powers(transform, u):
                return transform.subs(u, slope) * sp.exp(exponent.subs(self.value, 0))
        return self.mean(sp.exp(exponent))


def _is_product_of_powers(transform: sp.Expr, u: sp.Symbol) -> bool:
    """Tell whether a transform can be evaluated near u = 0 without cancellation.

    That rules out the uniform law's (exp(bu) - exp(au))/((b - a)u), for one.
    """
    bases = (f.as_base_exp()[0] for f in sp.Mul.make_args(transform) if not isinstance(f, sp.exp))
    return transform.subs(u, 0).equals(1) is True and all(base.is_polynomial(u) for base in bases)


@dataclass(frozen=True, init=False)
class Jump:
    """A counting process that moves the factors of an `SDE`.

    Parameters
    ----------
    intensity : expression
        Expected jumps a year. It may depend on the state and on time.
    size : list of expressions
        The move of each factor. It may depend on the state and on time, and may hold
        `sympy.stats` variables, which are drawn anew and independently at each jump.
    real_intensity : expression, optional
        The intensity under the real-world measure, if it differs. The size keeps its law.

    Examples
    --------
    >>> import sympy as sp, sympy.stats, tenorlab as tl
    >>> jump = tl.Jump(intensity=2, size=[sp.stats.Exponential("J", 100)])
    >>> jump.transform([sp.Symbol("B")])
    100/(B + 100)
    """

    intensity: sp.Expr
    size: tuple[sp.Expr, ...]
    real_intensity: sp.Expr = None

    def __init__(self, *, intensity: Any, size: Sequence[Any], real_intensity: Any = None) -> None:
        object.__setattr__(self, "size", expressions("size", size))
        real = {} if real_intensity is None else {"real_intensity": real_intensity}
        for name, given in {"intensity": intensity, **real}.items():
            vars(self)[name] = rate = expression(name, given)
            if random_variables(rate) or rate.is_negative:
                raise ValueError(f"{name}={given} must be neither negative nor random")

    def real_world(self) -> "Jump":
        """Return the same jump at its real-world intensity."""
        real = self.real_intensity
        return self if real is None else Jump(intensity=real, size=self.size)

    @property
    def laws(self) -> tuple[Law, ...]:
        """The law of each random variable in the size."""
        return tuple(Law.of(variable) for variable in random_variables(*self.size))

    @property
    def moves(self) -> tuple[sp.Expr, ...]:
        """The size, with each random variable replaced by the plain symbol of its law."""
        plain = {law.variable: law.value for law in self.laws}
        return tuple(size.xreplace(plain) for size in self.size)

    def mean(self, function: sp.Expr) -> sp.Expr:
        """Return the expectation of a function of `moves`."""
        for law in self.laws:
            function = law.mean(function)
        return function

    def transform(self, loadings: Sequence[sp.Expr]) -> sp.Expr:
        """Return E exp(-loadings . size), the factor by which a jump changes an affine price."""
        exponent = -sp.Add(*(b * move for b, move in zip(loadings, self.moves, strict=True)))
        cases = [(sp.S.One, exponent)]
        for law in self.laws:
            if law.outcomes:
                cases = [(p * q, e.subs(law.value, x)) for p, e in cases for x, q in law.outcomes]
        laws = [law for law in self.laws if not law.outcomes]
        return sp.Add(*(p * _exponential_mean(e, laws) for p, e in cases))


def _exponential_mean(exponent: sp.Expr, laws: Sequence[Law]) -> sp.Expr:
    """Return E exp(exponent), which factorises over independent variables."""
    product, rest = sp.S.One, sp.expand_mul(exponent)
    for law in laws:
        rest, own = rest.as_independent(law.value, as_Add=True)
        if any(own.has(other.value) for other in laws if other is not law):
            raise NotImplementedError(
                f"the jump size couples {law.value} with another continuous random variable; "
                "declare their combination as one variable"
            )
        product *= law.exponential_mean(own) if own != 0 else 1
    return product * sp.exp(rest)
