"""How expressions are shown in a notebook."""

from typing import Any

import sympy as sp


def latex(term: Any) -> str:
    """Return LaTeX in which lam, the usual stand-in for Python's keyword, is a lambda."""
    names = {x: r"\lambda" for x in term.free_symbols if x.name == "lam"}
    return sp.latex(term, symbol_names=names)
