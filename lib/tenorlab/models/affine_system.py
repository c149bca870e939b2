"""An SDE's Riccati system as code, for the numpy engine and for mpmath."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from tenorlab._inputs import Array
from tenorlab.models.coefficients import Values, coefficients
from tenorlab.numerics import extrapolation, ode
from tenorlab.symbolic.codegen import (
    LogMeanExp,
    Series,
    breakpoints,
    has_hidden_breakpoints,
    increment,
    lambdify,
    source,
)
from tenorlab.symbolic.dynamics import Dynamics
from tenorlab.symbolic.riccati import affine_parts, blocks, reduce_to_riccati

# With time-dependent coefficients, longer panels could step over a short-lived feature.
LONGEST_PANEL = 2.0


class AffineSystem:
    """The unknowns are the loading B of each factor and then A, as functions of tau."""

    def __init__(self, sde: Dynamics) -> None:
        self.sde, self.riccati = sde, reduce_to_riccati(sde)
        self.size = len(self.riccati.symbols)
        # At B = 0 every jump term vanishes, and only the short rate's coefficients are left.
        rate = sde.short_rate.subs(sde.time, self.riccati.maturity - self.riccati.tau)
        *weights, level = affine_parts(rate, sde.state, "short rate")
        self._stable = tuple(
            first + increment(slope, self.riccati.symbols)
            for first, slope in zip([*weights, -level], self.riccati.slopes, strict=True)
        )
        averaged = {mean.args[1] for mean in sp.Tuple(*self._stable).atoms(LogMeanExp)}
        self.laws = [law for law in sde.laws if law.value in averaged]
        self._blocks = self._compile(self.riccati.symbols, self._stable)

    def _lambdify(self, symbols: Sequence[sp.Symbol], terms: Any, name: str) -> Callable[..., Any]:
        parameters = [*self.sde.parameters, *(law.value for law in self.laws)]
        if self.sde.time_dependent:
            parameters.append(self.riccati.maturity)
        return lambdify([self.riccati.tau, symbols, *parameters], list(terms), name=name)

    def _arguments(self, values: Values, maturity: Any) -> list[Any]:
        laws = [coefficients(self.sde).distribution(law, values) for law in self.laws]
        return [*values, *laws, *([maturity] if self.sde.time_dependent else [])]

    def _compile(self, symbols: tuple[Any, ...], slopes: tuple[Any, ...]) -> list[ode.Block]:
        compiled = []
        for rows in blocks(symbols, slopes):
            own = [symbols[i] for i in rows]
            terms = [slopes[i] for i in rows]
            jacobian = [term.diff(y) for term in terms for y in own]
            degree = 2 if sp.Tuple(*jacobian).has(*own) else int(any(j != 0 for j in jacobian))
            name = "slope_of_" + "_and_".join(y.name for y in own)
            function = self._lambdify(symbols, terms + (jacobian if degree else []), name)
            compiled.append(ode.Block(rows, function, degree))
        return compiled

    @property
    def source(self) -> str:
        return "\n".join(source(block.function) for block in self._blocks)

    @cached_property
    def _slopes(self) -> Callable[..., Any]:
        return self._lambdify(self.riccati.symbols, self._stable, "slopes")

    @cached_property
    def _blocks_with_sensitivity(self) -> list[ode.Block]:
        """Append the equations of each unknown's derivative in the maturity date."""
        symbols = self.riccati.symbols
        changes = sp.Matrix([sp.Symbol(f"d{y.name}_dT") for y in symbols])
        linearised = sp.Matrix(self._stable).jacobian(symbols) * changes
        return self._compile((*symbols, *changes), (*self._stable, *linearised))

    def slopes(self, tau: Array, y: Array, values: Values, maturity: float = 0.0) -> Array:
        """Return the right-hand sides, a row for each unknown, at a vector of times."""
        with np.errstate(all="ignore"):
            rows = self._slopes(tau, y, *self._arguments(values, maturity))
            return np.array([row + np.zeros_like(tau) for row in rows])

    def solve(self, values: Values, t: float, maturity: float, start: Any = None) -> ode.Solution:
        """Integrate back from `maturity` to `t`.

        `start`, zero by default, is the real or complex value of the unknowns at maturity. If it
        has twice their number of entries, it goes on with their derivatives in the maturity date.
        """
        start = np.zeros(self.size) if start is None else start
        return ode.solve(
            self._blocks if len(start) == self.size else self._blocks_with_sensitivity,
            start,
            maturity - t,
            self._arguments(values, maturity),
            breakpoints=[maturity - time for time in coefficients(self.sde).breakpoints(values)],
            longest=LONGEST_PANEL if self.sde.time_dependent else np.inf,
        )

    @cached_property
    def _exact_slopes(self) -> Callable[..., Any]:
        riccati, peaks = self.riccati, [law.value for law in self.laws]

        def split(mean: sp.Expr) -> sp.Expr:
            """Cut at each kink, and at the median, where mpmath could miss a narrow density."""
            (z, low, high), inner = mean.limits[0], sp.Dummy()
            body, edges = mean.function.xreplace({z: inner}), [low, high]
            if isinstance(mean, sp.Sum):
                return Series(sp.Lambda(inner, body), low, high)
            for cut in [z] * (z in peaks) + breakpoints([mean.function], z):
                edges = [low, *(sp.Min(sp.Max(a, cut), b) for a, b in pairwise(edges)), high]
            return sp.Add(*(sp.Integral(body, (inner, *piece)) for piece in pairwise(edges)))

        slopes = [
            s.replace(lambda x: isinstance(x, sp.Integral | sp.Sum), split) for s in riccati.slopes
        ]
        parameters = [*self.sde.parameters, *peaks, riccati.maturity]
        return lambdify([riccati.tau, riccati.symbols, *parameters], slopes, "mpmath")

    def solve_exactly(
        self, values: Values, t: float, maturities: Sequence[float], digits: int
    ) -> tuple[list[list[Any]], Any]:
        """Return the unknowns at those ascending maturities that are reached, and the last tau.

        If the coefficients depend on time, give one maturity.
        """
        if any(map(callable, values)):
            raise TypeError(
                "exact_log_bond cannot evaluate a Python function to many digits; write the "
                "function of time in the SDE as a sympy expression"
            )
        if has_hidden_breakpoints(self.sde.coefficients, self.sde.time):
            raise ValueError(
                "exact_log_bond must know each time at which a coefficient steps or bends; write "
                "it as a Piecewise with conditions such as t < 2, or use bond()"
            )
        code, last = coefficients(self.sde), mp.mpf(maturities[-1])
        laws = [code.distribution(law, values) for law in self.laws]
        medians = [law.nodes[np.searchsorted(np.cumsum(law.weights), 0.5)] for law in laws]
        arguments = [mp.mpf(float(x)) for x in (*values, *medians)] + [last]
        return extrapolation.integrate(
            lambda tau, y: self._exact_slopes(tau, y, *arguments),
            self.size,
            [mp.mpf(maturity) - t for maturity in maturities],
            digits,
            breakpoints=[last - time for time in code.exact_breakpoints(values)],
            longest=1 if self.sde.time_dependent else mp.inf,
            settles=not self.sde.time_dependent,
        )


@lru_cache(maxsize=256)
def affine_system(sde: Dynamics) -> AffineSystem:
    """Return the one `AffineSystem` of an SDE, or raise `NotAffineError`."""
    return AffineSystem(sde)
