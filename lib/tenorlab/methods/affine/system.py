"""An SDE's Riccati system as code, and its solutions by the numpy engines."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from tenorlab._inputs import Array
from tenorlab.methods.coefficients import distribution
from tenorlab.methods.simulated import Simulated
from tenorlab.numerics import ode, sweep
from tenorlab.symbolic import Dynamics, affine_parts, once, reduce_to_riccati
from tenorlab.symbolic.closed_form import blocks
from tenorlab.symbolic.codegen import LogMeanExp, increment, lambdify, source

# With time-dependent coefficients, longer panels could step over a feature that lasts a season.
LONGEST_PANEL = 2.0
_COLUMNS = 1024  # in one sweep, so that its arrays stay in the cache


class AffineSystem:
    """The unknowns are the loading B of each factor and then A, as functions of tau.

    A start with twice as many rows goes on with their derivatives: in the maturity date, or
    `by` the parameter at an index.
    """

    def __init__(self, sde: Dynamics) -> None:
        self.sde, self.riccati = sde, reduce_to_riccati(sde)
        self.size = len(self.riccati.symbols)
        # At B = 0 every jump term vanishes, and only the short rate's coefficients are left.
        rate = sde.short_rate.subs(sde.time, self.riccati.maturity - self.riccati.tau)
        *weights, level = affine_parts(rate, sde.state, "short rate")
        pairs = zip([*weights, -level], self.riccati.slopes, strict=True)
        self.stable = tuple(x + increment(slope, self.riccati.symbols) for x, slope in pairs)
        averaged = {mean.args[1] for mean in sp.Tuple(*self.stable).atoms(LogMeanExp)}
        self.laws = [law for law in sde.laws if law.value in averaged]
        self._compiled: dict[tuple[int, bool, bool], list[ode.Block]] = {}

    @cached_property
    def smooth(self) -> list[int]:
        """The indices of the parameters that place no step or kink, and enter no quadrature."""
        plain = sp.exp, sp.log, sp.sin, sp.cos, sp.Piecewise, expm1, log1p
        terms = sp.Tuple(*self.stable).atoms(sp.Function, sp.Rel, sp.Max, sp.Min)
        rough = sp.Tuple(*(x for x in terms if not isinstance(x, plain)))
        rough += sp.Tuple(*(term for law in self.laws for term in law.terms))
        return [k for k, x in enumerate(self.sde.parameters) if x.is_Symbol and not rough.has(x)]

    def _lambdify(self, symbols: Any, terms: Any, name: str, *more: Any) -> Callable[..., Any]:
        parameters = [*self.sde.parameters, *(law.value for law in self.laws)]
        if self.sde.time_dependent:
            parameters.append(self.riccati.maturity)
        return lambdify([self.riccati.tau, symbols, *parameters, *more], list(terms), name=name)

    def blocks(self, size: int, with_jacobian: bool, forced: bool = False) -> list[ode.Block]:
        if compiled := self._compiled.get(key := (size, with_jacobian, forced), []):
            return compiled
        symbols, slopes = self.riccati.symbols, self.stable
        moves = {self.sde.parameters[k]: sp.Dummy() for k in self.smooth} if forced else {}
        if size > self.size:
            changes = [sp.Symbol(f"d{y.name}_dT") for y in symbols]
            pairs = [*zip(symbols, changes, strict=True), *moves.items()]
            slopes = (*slopes, *(sp.Add(*(f.diff(x) * dx for x, dx in pairs)) for f in slopes))
            symbols = (*symbols, *changes)
        for rows in blocks(symbols, slopes):
            own, terms = [symbols[i] for i in rows], [slopes[i] for i in rows]
            jacobian = [term.diff(y) for term in terms for y in own]
            degree = 2 if sp.Tuple(*jacobian).has(*own) else int(any(j != 0 for j in jacobian))
            name = "slope_of_" + "_and_".join(y.name for y in own)
            terms += jacobian * bool(degree * with_jacobian)
            function = self._lambdify(symbols, terms, name, *moves.values())
            compiled.append(ode.Block(rows, function, degree))
        return self._compiled.setdefault(key, compiled)

    @property
    def source(self) -> str:
        return "\n".join(source(block.function) for block in self.blocks(self.size, True))

    @cached_property
    def slopes(self) -> Callable[..., Any]:
        return self._lambdify(self.riccati.symbols, self.stable, "slopes")


affine_system = once(AffineSystem)


class Solver(Simulated):
    """The solutions of the system at given values of the parameters."""

    @property
    def system(self) -> AffineSystem:
        return affine_system(self.sde)

    def _arguments(self, maturity: Any) -> list[Any]:
        laws = [distribution(law, self.sde, self.values) for law in self.system.laws]
        return [*self.values, *laws, *([maturity] if self.sde.time_dependent else [])]

    @np.errstate(all="ignore")
    def derivatives(self, tau: Array, y: Array, maturity: Any = 0.0) -> Array:
        """Return the right-hand sides, a row for each unknown, at a vector of times."""
        rows = self.system.slopes(tau, y, *self._arguments(maturity))
        return np.array([row + np.zeros_like(tau) for row in rows])

    def solve(self, t: float, end: float, start: Any = None, by: int = -1) -> ode.Solution:
        """Integrate one column, zero by default, back from the maturity `end` to `t`."""
        start = np.zeros(self.system.size) if start is None else start
        parts = self.system.blocks(len(start), True, by >= 0)
        moves = [float(k == by) for k in self.system.smooth] if by >= 0 else []
        given = self._arguments(end) + moves
        if not self.sde.time_dependent:
            return ode.solve(parts, start, end - t, given)
        steps = end - self.events(end)
        return ode.solve(parts, start, end - t, given, breakpoints=steps, longest=LONGEST_PANEL)

    def follow(self, t: float, dates: Array, start: Any, by: int = -1) -> Any:
        """Return at `t` the solution that is `start` at each date, or inf if it explodes."""
        y, tau = start[:, None] + 0 * dates, dates - t
        for end in np.unique(dates if self.sde.time_dependent else dates.max())[::-1].tolist():
            rows = (dates == end if self.sde.time_dependent else dates <= end) & (tau > 0)
            if rows.any():
                solution = self.solve(t, end, start, by)
                y[:, (beyond := rows & (tau > solution.end))] = np.inf
                if (rows := rows & ~beyond).any():
                    y[:, rows] += tau[rows] * solution.mean_slope(tau[rows])
        return y

    def columns(self, size: int) -> list[sweep.Block]:
        """Return the system for `numerics.sweep`, which counts in dates and not in tau."""

        def slopes(function: Callable[..., Any], date: Array, y: Any) -> Any:
            if self.system.laws and y.ndim > 2:  # a quadrature over a jump's size takes memory
                rows = (slopes(function, date[k], y[:, k]) for k in range(len(date)))
                return np.stack([np.broadcast_arrays(*row, y[0, 0])[:-1] for row in rows], axis=1)
            return function(0.0, y, *self._arguments(date))

        parts = self.system.blocks(size, False)
        return [(rows, partial(slopes, function), degree > 0) for rows, function, degree in parts]

    def carry(self, t: float, dates: Array, y: Any, tol: float) -> Any:
        """Return at `t` the solutions that are `y` at their own `dates`, all in one sweep."""
        blocks, end, solved = self.columns(len(y)), float(dates.max()), np.empty_like(y)
        edges = np.union1d(np.arange(t, end + 1, LONGEST_PANEL), self.events(end).clip(t))
        for part in np.array_split(np.argsort(dates), 1 + dates.size // _COLUMNS):
            solved[:, part] = sweep.sweep(blocks, y[:, part], dates[part], edges, tol)
        return solved
