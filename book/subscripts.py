"""Show sympy's equations as one would write them by hand, in lines that fit a phone."""

import re
from typing import Any

import sympy as sp
from IPython.display import display
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

WIDTH = 30  # visible characters in a line


class _Printer(LatexPrinter):
    """Writes a derivative as a subscript or a prime, and drops plain arguments."""

    def _applied(self, function: sp.Expr, mark: str, exp: str | None) -> str:
        shown = [
            x for x in function.args if len(function.args) == 1 or not x.is_Symbol
        ]
        name = self._print(sp.Symbol(function.func.__name__))
        text = f"{{{name}}}{mark}" if "^" in name else name + mark
        if shown:
            text += f"({', '.join(map(self._print, shown))})"
        return text if exp is None else f"{{{text}}}^{{{exp}}}"

    def _print_Function(self, expr: sp.Expr, exp: str | None = None) -> str:
        if isinstance(expr, AppliedUndef):
            return self._applied(expr, "", exp)
        return super()._print_Function(expr, exp)

    def _print_Derivative(self, expr: sp.Derivative) -> str:
        if len(expr.expr.args) == 1:
            return self._applied(expr.expr, "'" * len(expr.variables), None)
        names = sorted(map(self._print, expr.variables), key="T".__eq__)
        return self._applied(expr.expr, f"_{{{' '.join(names)}}}", None)

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        if expr.name == "lam":  # lambda is a keyword in Python
            return r"\lambda"
        return super()._print_Symbol(expr, style)

    def _print_Pow(self, expr: sp.Pow) -> str:
        if isinstance(expr.base, sp.Derivative) and expr.exp.is_positive:
            return f"{{{self._print(expr.base)}}}^{{{self._print(expr.exp)}}}"
        return super()._print_Pow(expr)


def _width(latex: str) -> int:
    letters = re.sub(r"\\[a-zA-Z]+", "x", re.sub(r"\\(left|right|frac)", "", latex))
    return len(re.sub(r"[{}_^ ]", "", letters))


def _lines(left: Any, right: Any) -> list[str]:
    write = _Printer({"ln_notation": True}).doprint
    first, *rest = map(write, sp.sympify(right).as_ordered_terms())
    label = left if isinstance(left, str) else write(left)
    lines = [f"{{{label}}} &= {first}"]
    for term in rest:
        signed = term if term.startswith("-") else f"+ {term}"
        if _width(lines[-1] + signed) > WIDTH:
            lines.append(r"&\quad{}")
        lines[-1] += f" {signed}"
    return lines


def show(*equations: tuple[Any, Any]) -> None:
    """Display pairs of a left and a right side. A left side may be a string of LaTeX."""
    rows = r" \\ ".join(line for pair in equations for line in _lines(*pair))
    text = "\n".join(f"{left} = {right}" for left, right in equations)
    latex = rf"$$\begin{{aligned}}{rows}\end{{aligned}}$$"
    display({"text/latex": latex, "text/plain": text}, raw=True)
