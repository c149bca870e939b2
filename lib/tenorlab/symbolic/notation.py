"""How expressions are shown in a notebook."""

import re
from collections.abc import Iterable
from itertools import combinations
from typing import Any

import sympy as sp

from tenorlab.symbolic.dynamics import Dynamics


class Typeset:
    """What `sympy.latex` and a notebook need, from a method `_tex` that returns LaTeX."""

    _tex: Any

    def _latex(self, printer: Any = None, **options: Any) -> str:
        return self._tex()

    def _repr_latex_(self) -> str:
        return f"$${self._tex()}$$"


def aligned(lines: Iterable[str], between: str = r" \\ ") -> str:
    """Return lines of LaTeX as one block."""
    return r"\begin{aligned}" + between.join(lines) + r"\end{aligned}"


def latex(term: Any) -> str:
    """Return LaTeX in which lam, the usual stand-in for Python's keyword, is a lambda."""
    lams = (x for x in term.free_symbols if re.fullmatch(r"lam(\d*|_\w+)", x.name))
    names = {x: sp.latex(sp.Symbol("lambda" + x.name[3:])) for x in lams}
    return sp.latex(term, symbol_names=names)


def equations(sde: Dynamics) -> str:
    """Return stochastic differential equations as aligned LaTeX."""

    def named(letter: str, index: int, count: int) -> str:
        return f"d{letter}" + (f"_{{{index + 1}}}" if count > 1 else "")

    wiener = [named("W", k, sde.diffusion.cols) for k in range(sde.diffusion.cols)]
    counting = [named("N", k, len(sde.jumps)) for k in range(len(sde.jumps))]
    lines = []
    for i, x in enumerate(sde.state):
        factors = (sde.drift[i], *sde.diffusion[i, :], *(j.moves[i] for j in sde.jumps))
        terms = map(_term, factors, ["dt", *wiener, *counting])
        lines.append(f"d{latex(x)} &= {' '.join(filter(None, terms)).strip(' +') or 0}")
    if not (sde.short_rate in sde.state and sde.short_rate.name == "r"):
        lines.append(rf"\text{{short rate}} &= {latex(sde.short_rate)}")
    for (i, first), (j, second) in combinations(enumerate(wiener), 2):
        if term := _term(sde.correlation[i, j], "dt"):
            lines.append(rf"{first}\,{second} &= {term.strip(' +')}")
    for name, jump in zip(counting, sde.jumps, strict=True):
        lines.append(rf"\mathbb{{E}}\,{name} &= {_term(jump.intensity, 'dt').strip(' +') or 0}")
    if sde.real_world() is not sde:
        drifts = zip(sde.state, sde.real_drift, strict=True)
        lines += [rf"\text{{real drift of }} {latex(x)} &= {latex(drift)}" for x, drift in drifts]
    for law in sde.laws:
        distribution = law.variable.pspace.distribution
        name = type(distribution).__name__.removesuffix("Distribution")
        arguments = ", ".join(map(latex, distribution.args))
        lines.append(rf"{latex(law.value)} &\sim \text{{{name}}}\left({arguments}\right)")
    return aligned(lines)


def _term(factor: sp.Expr, differential: str) -> str:
    if factor == 0:
        return ""
    sign = "+"
    if not factor.is_Add and factor.could_extract_minus_sign():
        sign, factor = "-", -factor
    text = rf"\left({latex(factor)}\right)" if factor.is_Add else latex(factor)
    return rf"{sign} {differential}" if factor == 1 else rf"{sign} {text}\,{differential}"
