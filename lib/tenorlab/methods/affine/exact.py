"""The Riccati system in mpmath: the check on the numpy engines."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from tenorlab._inputs import Array, warn
from tenorlab.methods.affine.system import Solver, affine_system
from tenorlab.methods.base import State
from tenorlab.methods.coefficients import coefficients, distribution
from tenorlab.numerics.extrapolation import integrate
from tenorlab.symbolic import Dynamics, breakpoints, has_hidden_breakpoints, once
from tenorlab.symbolic.codegen import Series, lambdify


def exact_log_bond(method: Solver, t: float, maturity: Array, state: State, digits: int) -> list:
    """Return an mpf for each entry of the vectors, with more digits where their terms cancel."""
    sde = method.sde
    if sde.time_dependent and any(map(callable, method.values)):
        raise TypeError(
            "exact_log_bond cannot evaluate a Python function to many digits; write the "
            "function of time in the SDE as a sympy expression"
        )
    if has_hidden_breakpoints(sde.coefficients, sde.time):
        raise ValueError(
            "exact_log_bond must know each time at which a coefficient steps or bends; write "
            "it as a Piecewise with conditions such as t < 2, or use bond()"
        )
    dates, working = sorted(set(maturity.tolist())), digits + 5
    while True:
        with mp.workdps(2 * working + 10):  # extrapolation and small jumps both cancel
            solved: dict[float, list[Any]] = {}
            for group in [[date] for date in dates] if sde.time_dependent else [dates]:
                unknowns, end = _solve(method, t, group, working)
                solved.update(zip(group, unknowns, strict=False))
                if len(unknowns) < len(group):
                    warn_of_explosion(group[0] if sde.time_dependent else t + float(end))
                    break
            logs, lost = [], 0
            for date, *factors in zip(maturity.tolist(), *state.values(), strict=True):
                *loadings, level = solved.get(date, [mp.inf])
                products = (-b * mp.convert(x) for b, x in zip(loadings, factors, strict=False))
                terms = [level, *products]
                logs.append(mp.fsum(terms))
                if loadings and logs[-1]:
                    lost = max(lost, int(mp.log10(max(map(abs, terms)) / abs(logs[-1]))))
        if working >= digits + lost + 3:
            return logs
        working = digits + lost + 5


def warn_of_explosion(maturity: float) -> None:
    warn(f"the bond price explodes: it is infinite from maturity {maturity:.6g} on")


def _solve(method: Solver, t: float, maturities: list[float], digits: int) -> tuple[list, Any]:
    """Return the unknowns at those ascending maturities that are reached, and the last tau."""
    sde, (slopes, steps), last = method.sde, _code(method.sde), mp.mpf(maturities[-1])
    # A function among the values belongs to the real world alone.
    values = [mp.mpf(0 if callable(x) else x) for x in method.values]
    laws = [distribution(law, sde, method.values) for law in method.system.laws]
    medians = [mp.mpf(law.nodes[np.searchsorted(np.cumsum(law.weights), 0.5)]) for law in laws]
    times, peaks = steps(values), coefficients(sde).events(method.values, maturities[-1]).tolist()
    times += [peak for peak in peaks if all(abs(peak - time) > 1e-9 for time in times)]

    def rates(tau: Any, y: Any) -> Any:
        return slopes(tau, y, *values, *medians, last)

    terms, breaks = [mp.mpf(date) - t for date in maturities], [last - time for time in times]
    return integrate(rates, method.system.size, terms, digits, breaks, not sde.time_dependent)


@once
def _code(sde: Dynamics) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Compile the slopes, and the times at which they step."""
    system = affine_system(sde)
    riccati, peaks = system.riccati, [law.value for law in system.laws]

    def split(mean: sp.Expr) -> sp.Expr:
        """Cut at each kink, and at the median, where mpmath could miss a narrow density."""
        (z, low, high), inner = mean.limits[0], sp.Dummy()
        body, edges = mean.function.xreplace({z: inner}), [low, high]
        if isinstance(mean, sp.Sum):
            return Series(sp.Lambda(inner, body), low, high)
        for cut in [z] * (z in peaks) + breakpoints([mean.function], z):
            edges = [low, *(sp.Min(sp.Max(a, cut), b) for a, b in pairwise(edges)), high]
        return sp.Add(*(sp.Integral(body, (inner, *piece)) for piece in pairwise(edges)))

    means = sp.Integral | sp.Sum
    slopes = [s.replace(lambda x: isinstance(x, means), split) for s in riccati.slopes]
    arguments = [riccati.tau, riccati.symbols, *sde.parameters, *peaks, riccati.maturity]
    steps = lambdify([sde.parameters], coefficients(sde).breakpoints, "mpmath")
    return lambdify(arguments, slopes, "mpmath"), steps
