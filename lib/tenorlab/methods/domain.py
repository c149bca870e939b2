"""Checks that parameter values and a state make sense in an SDE."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from tenorlab._inputs import NONNEGATIVE, POSITIVE, REAL, Array, Bounds, common_shape, warn
from tenorlab.methods.admissible import first_fault, may_be_negative, warn_of_fault
from tenorlab.methods.coefficients import Coefficient, Values, coefficients
from tenorlab.symbolic.dynamics import Dynamics, once
from tenorlab.symbolic.events import has_hidden_breakpoints
from tenorlab.symbolic.jump import readable


def domain(symbol: sp.Expr) -> Bounds:
    """Return the bounds that a symbol's assumptions give."""
    low, high = POSITIVE if symbol.is_positive else NONNEGATIVE if symbol.is_nonnegative else REAL
    return low, -POSITIVE[0] if symbol.is_negative else 0.0 if symbol.is_nonpositive else high


def check_parameters(sde: Dynamics, values: Values) -> None:
    """Raise on a correlation, law, variance or intensity that is none, whatever the state.

    Warn if the model is not admissible today.
    """
    given = dict(zip(sde.parameters, values, strict=True))
    for law in sde.laws:
        distribution = law.variable.pspace.distribution
        arguments = [sp.S(argument).subs(_numbers(given)) for argument in distribution.args]
        try:
            distribution.check(*arguments)
        except ValueError as error:
            raise ValueError(
                f"the law of {law.value}{_where(sp.Tuple(*law.terms), given)} is not valid: {error}"
            ) from None
        continuous = not (law.outcomes or law.discrete)
        if continuous and has_hidden_breakpoints(sde.coefficients, law.value):
            warn(
                f"a jump's size steps or bends at values of {law.value} that cannot be located, so "
                "prices may be wrong by 1e-4; write it as a Piecewise with linear conditions, or "
                "use a discrete variable"
            )
    if (doubts := _doubts(sde)[0]) is not None:
        _check_terms(sde, doubts, values, 0.0, np.zeros((len(sde.state), 1)))
    if fault := first_fault(sde, values):
        warn_of_fault(fault)


def check_state(sde: Dynamics, values: Values, t: float, state: Mapping[str, Array]) -> None:
    """Raise if a variance or an intensity is negative at the state."""
    if (doubts := _doubts(sde)[1]) is not None and 0 not in common_shape(state):
        x = np.array(np.broadcast_arrays(*state.values())).reshape(len(state), -1)
        _check_terms(sde, doubts, values, t, x)


@once
def _doubts(sde: Dynamics) -> list[Any]:
    """Compile what assumptions do not prove valid: first what is constant, and then the rest."""
    terms = {f"variance of {x}": sde.covariance[i, i] for i, x in enumerate(sde.state)}
    terms |= {f"intensity of jump {k}": jump.intensity for k, jump in enumerate(sde.jumps, 1)}
    terms = {role: term for role, term in terms.items() if may_be_negative(term, sde)}
    if sde.correlation.free_symbols:
        terms = {"correlation": sde.correlation} | terms
    doubts = []
    for varies in False, True:
        group = {role: x for role, x in terms.items() if x.has(*sde.state, sde.time) == varies}
        entries = sp.flatten(list(x) if x.is_Matrix else [x] for x in group.values())
        doubts.append((group, coefficients(sde).compile(entries)) if group else None)
    return doubts


def _check_terms(sde: Dynamics, doubts: Any, values: Values, t: float, x: Array) -> None:
    (terms, function), given = doubts, dict(zip(sde.parameters, values, strict=True))
    with np.errstate(all="ignore"):
        rows = function(t, x, values)
    if "correlation" in terms:
        matrices = rows[: len(sde.correlation)].T.reshape(-1, *sde.correlation.shape)
        matrices = matrices[np.isfinite(matrices).all(axis=(1, 2))]
        if matrices.size and np.linalg.eigvalsh(matrices).min() < -1e-12:
            raise ValueError(
                f"correlation={readable(sde.correlation)}{_where(sde.correlation, given)} must "
                "have entries between -1 and 1 and be positive semidefinite"
            )
    if rows.min() >= -1e-18:
        return
    for (role, term), row in zip(reversed(terms.items()), rows[::-1], strict=False):
        bad = ~(row >= -1e-18) & ~np.isnan(x).any(axis=0)
        if bad.any() and role != "correlation":
            point = given | dict(zip(sde.state, x[:, bad.argmax()].tolist(), strict=True))
            raise ValueError(
                f"the {role}, {readable(term)}, must be real and not negative, but is "
                f"{np.broadcast_to(row, bad.shape)[bad][0]:g}{_where(term, point)}"
            )


def _numbers(given: Mapping[sp.Expr, object]) -> dict[sp.Expr, object]:
    return {symbol: value for symbol, value in given.items() if not callable(value)}


def _where(term: sp.Basic, given: Mapping[sp.Expr, object]) -> str:
    used = [f"{x}={value!r}" for x, value in _numbers(given).items() if term.has(x)]
    return f" at {', '.join(used)}" if used else ""


@once
def _both_drifts(sde: Dynamics) -> Coefficient:
    terms = [*sde.drift, *sde.real_drift, *sde.covariance.diagonal()]
    return coefficients(sde).compile(terms, 3, -1)


@np.errstate(all="ignore")
def check_equivalence(sde: Dynamics, values: Values) -> None:
    """Warn if the drift changes at a state that can be reached, where a factor has no noise."""
    floors = coefficients(sde).floors(values, np.zeros(1))
    x = np.where(np.isfinite(floors), floors, 0.0317) + [0, 1e-9]
    drift, real, variance = _both_drifts(sde)(0.0, x, values) + np.zeros(2)
    # By Feller's test, a square-root factor reaches its floor if its drift there is too weak.
    weak = (np.minimum(drift, real)[:, 0] < 0.4999e9 * variance[:, 1]) | (variance[:, 1] == 0)
    changed = (np.abs(drift - real)[:, 0] > 1e-15) & (variance[:, 0] < 1e-18)
    for k in np.flatnonzero(weak & changed) if sde._prices is not None else ():
        warn(
            f"the two measures are not equivalent, which allows arbitrage: the drift changes at "
            f"{sde.state[k]}={x[k, 0] + 0:g}, which can be reached and has no noise"
        )
