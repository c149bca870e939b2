"""The ordinary differential equations of a bond price, apart from any way to solve them."""

from dataclasses import dataclass, fields
from typing import Any

import sympy as sp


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

    def __getstate__(self) -> dict[str, Any]:
        # A cached solution may hold generated code, which cannot be pickled.
        return {field.name: getattr(self, field.name) for field in fields(self)}
