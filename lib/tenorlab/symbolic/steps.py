"""The steps of a derivation, and how they and other equations are typeset."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

#: The differential and the expectation. The keyword tells them from a model's own d(t) or E(t).
d, E = sp.Function("d", operator=True), sp.Function("E", operator=True)

_WIDTH = 30  # about as many letters of a formula as fit on a phone
_TOO_LONG = sp.Symbol("(too long to show; see .equations)")


class Typeset:
    """What `sympy.latex` and a notebook need, from a method `_tex` that returns LaTeX."""

    _tex: Any

    def _latex(self, printer: Any = None, **options: Any) -> str:
        return self._tex()

    def _repr_latex_(self) -> str:
        return f"$${self._tex()}$$"


@dataclass(frozen=True, repr=False)
class Step(Typeset):
    """One step of a derivation. It is typeset in a notebook, and by `sympy.latex`.

    Attributes
    ----------
    reason : str
        Why the step is taken, with any mathematics as LaTeX between dollar signs.
    equations : tuple of Eq
        What it gives. A differential such as dt is the function ``d(t)``, and an expectation is
        ``E(...)``.
    """

    reason: str
    equations: tuple[sp.Eq, ...]

    def _lines(self) -> list[str]:
        words = _fill(re.findall(r"(?:\$.*?\$|\S)+", self.reason), 60)
        return [*map(_text, words), *_typeset(self.equations)]

    def _tex(self) -> str:
        return _column(self._lines())

    def _repr_markdown_(self) -> str:
        return f"{self.reason}\n\n$$\n{_column(_typeset(self.equations))}\n$$"

    def __repr__(self) -> str:
        return "\n    ".join([self.reason, *(f"{x.lhs} = {x.rhs}" for x in self.equations)])


class Derivation(Typeset, tuple[Step, ...]):
    """A tuple of `Step` that a notebook and `sympy.latex` typeset as one. So is a slice of it."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return Derivation(found) if isinstance(index, slice) else found

    def _tex(self) -> str:
        return _column([line for step in self for line in step._lines()])

    def _repr_markdown_(self) -> str:
        return "\n\n".join(step._repr_markdown_() for step in self)

    def __repr__(self) -> str:
        return "\n".join(map(repr, self))


def step(reason: str, *sides: Any) -> Step:
    """Make a step of your own, from equations or from pairs of their two sides.

    Examples
    --------
    >>> import sympy as sp
    >>> from tenorlab.symbolic.steps import step
    >>> x = sp.Symbol("x")
    >>> step("Complete the square.", (x**2 + 2 * x, (x + 1) ** 2 - 1))
    Complete the square.
        x**2 + 2*x = (x + 1)**2 - 1
    """
    pairs = (x.args if isinstance(x, sp.Eq) else x for x in sides)
    return Step(reason, tuple(sp.Eq(left, right, evaluate=False) for left, right in pairs))


class _Printer(LatexPrinter):
    """Prints as one writes by hand: theta - r, B' for a derivative, and dt last."""

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        name = "short rate" if expr.name == "short_rate" else expr.name
        if re.match(r"\(?[a-z]{3,} ", name):  # prose, unlike "P(t, T)" or a name in LaTeX
            return _text(name)
        # lam is the usual stand-in for Python's keyword.
        return super()._print_Symbol(sp.Symbol(re.sub(r"^lam(?=\d*$|_\w)", "lambda", name)), style)

    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        def place(term: sp.Expr) -> Any:
            differentials = ["tWN".find(str(x.args[0])[0]) for x in term.atoms(d)]
            orders = [x.derivative_count for x in term.atoms(sp.Derivative)] or [9]
            return differentials, max(orders), term.could_extract_minus_sign(), term.is_Mul

        return sorted(expr.as_ordered_terms(), key=place)

    def _print_Mul(self, expr: sp.Expr) -> str:
        rest, last = expr.as_independent(d, as_Add=False)
        if last == 1 or not expr.has(d):
            slopes = [x for x in expr.args if x.is_Derivative and len(x.expr.args) > 1]
            rest, last = expr / sp.Mul(*slopes), sp.Mul(*slopes)
        if last == 1 or rest in (1, -1):
            return super()._print_Mul(expr)
        front = rf"\left({self._print(rest)}\right)" if rest.is_Add else self._print(rest)
        return rf"{front}\,{self._print(last)}"

    def _print_Derivative(self, expr: sp.Derivative) -> str:
        if not isinstance(expr.expr, AppliedUndef):
            return super()._print_Derivative(expr)
        if len(expr.expr.args) == 1:
            return self._print(expr.expr) + "'" * expr.derivative_count
        variables = " ".join(map(self._print, expr.variables))
        return rf"\partial_{{{variables}}} {self._print(expr.expr)}"

    def _print_Function(self, expr: sp.Expr, exp: str | None = None) -> str:
        if expr.func in (d, E):
            inner = self._print(expr.args[0])
            return f"d{inner}" if expr.func == d else rf"\mathbb{{E}}\left[{inner}\right]"
        name = self._settings["symbol_names"].get(expr)
        return name + (f"^{{{exp}}}" if exp else "") if name else super()._print_Function(expr, exp)

    def pieces(self, side: sp.Expr) -> list[str]:
        """Return the terms of a sum, and of any long bracket in it, between which to break."""
        found: list[str] = []
        for term in self._as_ordered_terms(side):
            negative = term.could_extract_minus_sign()
            sign, term = ("- ", -term) if negative else ("+ " if found else "", term)
            brackets = [x for x in sp.Mul.make_args(term) if x.is_Add]
            if term.is_Add or (brackets and _width(self._print(term)) > _WIDTH - 4):
                bracket = max(brackets, key=sp.count_ops)
                outside = term / bracket
                front = "" if term == bracket else self.parenthesize(outside, 50, strict=True)
                inner = self.pieces(bracket)
                inner[0], inner[-1] = rf"\Bigl( {inner[0]}", rf"{inner[-1]} \Bigr)"
                found += [sign + front, *inner] if front else [sign + inner[0], *inner[1:]]
            else:
                found.append(sign + self._print(term))
        return found


def _printer(terms: sp.Basic) -> _Printer:
    """Return a printer under which the unknown functions in the terms lose their arguments."""
    unknowns = {x.expr for x in terms.atoms(sp.Derivative) if isinstance(x.expr, AppliedUndef)}
    return _Printer({"symbol_names": {f: sp.latex(sp.Symbol(f.name)) for f in unknowns}})


def latex(term: sp.Basic) -> str:
    """Return a term as LaTeX, in the notation of the derivations."""
    return _printer(term).doprint(term)


def aligned(equations: Iterable[sp.Eq], *more: str) -> str:
    """Return equations as one block of LaTeX, each on one line, and then any further lines."""
    printer = _printer(whole := sp.Tuple(*equations))
    lines = (" &= ".join(map(printer.doprint, equation.args)) for equation in whole)
    return r"\begin{aligned}" + r" \\ ".join([*lines, *more]) + r"\end{aligned}"


def _text(words: str) -> str:
    """Return prose, with any mathematics between dollar signs, as part of a formula."""
    return r"\text{" + re.sub(r"\$(.*?)\$", r"}\1\\text{", words) + "}"


def _typeset(equations: tuple[sp.Eq, ...]) -> list[str]:
    """Return lines of LaTeX that fit a narrow column. A root that recurs gets a name."""
    sides = [side for equation in equations for side in equation.args]
    sides = [side if sp.count_ops(side) < 900 else _TOO_LONG for side in sides]
    printer = _printer(whole := sp.Tuple(*sides))
    roots = [x for x in whole.atoms(sp.Pow) if x.exp == sp.S.Half and whole.count(x) > 2]
    for number, root in enumerate(sorted((x for x in roots if x.base.is_Add), key=str)):
        taken = number or any(x.name == "gamma" for x in whole.free_symbols)
        name = sp.Symbol(f"gamma_{number}" if taken else "gamma")
        sides = [*(side.xreplace({root: name, 1 / root: 1 / name}) for side in sides), name, root]
    lines = []
    for left, right in zip(sides[::2], sides[1::2], strict=True):
        first, *others = printer.pieces(right)
        head, *tail = _fill([*printer.pieces(left), f"= {first}", *others], _WIDTH)
        lines += [head, *(rf"\quad {{}} {line}" for line in tail)]
    both = any(r"\varphi" in line for line in lines)  # then the two letters must stay apart
    return lines if both else [line.replace(r"\phi", r"\varphi") for line in lines]


def _width(text: str) -> int:
    """Estimate the number of letters that LaTeX takes across the page."""
    text = re.sub(r"\\left|\\right|\\Big[lr]|\\limits|\\,|[ _^]", "", text)
    text = re.sub(r"\\(?!frac)[a-zA-Z]+", "x", text)
    return len(re.sub(r"\\frac|\}\{[^{}(]*|[{}]", "", text)) + len(re.findall("[-+=]", text))


def _fill(pieces: Iterable[str], width: int) -> list[str]:
    lines: list[str] = []
    for piece in pieces:
        if lines and (_width(lines[-1] + piece) <= width or _width(lines[-1]) < 5):
            lines[-1] += f" {piece}"
        else:
            lines.append(piece)
    return lines


def _column(lines: list[str]) -> str:
    return r"\begin{aligned}& " + " \\\\[3pt]\n& ".join(lines) + r"\end{aligned}"
