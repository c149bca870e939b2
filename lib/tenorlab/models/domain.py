"""Checks that parameter values and a state make sense in an SDE."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from tenorlab._inputs import Array, common_shape, warn
from tenorlab.models.coefficients import Values, coefficients
from tenorlab.symbolic.codegen import has_hidden_breakpoints
from tenorlab.symbolic.dynamics import Dynamics


def check_parameters(sde: Dynamics, values: Values) -> None:
    """Raise on a correlation, law, variance or intensity that is none, whatever the state."""
    code, n = coefficients(sde), len(sde.state)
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
    # NaN for the state leaves exactly the terms that do not depend on it.
    _check_terms(sde, values, 0.0, np.full((n, 1), np.nan))
    floors = code.floors(0.0, values)[:, 0]
    for i in np.flatnonzero(np.isfinite(floors)):
        edge = np.where(np.arange(n) == i, floors, np.nan)
        with np.errstate(all="ignore"):
            drift = code.drift_and_rate(0.0, edge, values)[i, 0]
        if drift < -1e-16:
            warn_of_outward_drift(sde.state[i].name, floors[i], drift)


def warn_of_outward_drift(name: str, floor: float, drift: float) -> None:
    warn(
        f"the drift at {name}={floor + 0:g}, where the variance vanishes, is {drift:g}, so no "
        "process has these dynamics; prices solve the pricing equation but are not expectations"
    )


def check_state(sde: Dynamics, values: Values, t: float, state: Mapping[str, Array]) -> None:
    """Raise if a variance or an intensity is negative at the state."""
    common_shape(state)
    x = np.array(np.broadcast_arrays(*state.values())).reshape(len(state), -1)
    if x.size:
        _check_terms(sde, values, t, x)


def _check_terms(sde: Dynamics, values: Values, t: float, x: Array) -> None:
    code = coefficients(sde)
    given = dict(zip(sde.parameters, values, strict=True))
    names = [f"variance of {factor}" for factor in sde.state]
    names += [f"intensity of jump {k + 1}" for k in range(len(sde.jumps))]
    terms = [*sde.covariance.diagonal(), *(jump.intensity for jump in sde.jumps)]
    with np.errstate(all="ignore"):
        matrices = np.moveaxis(code.correlation(t, x, values), -1, 0)
        rows = [*code.variances(t, x, values), *code.intensities(t, x, values)]
    matrices = matrices[np.isfinite(matrices).all(axis=(1, 2))]
    if matrices.size and np.linalg.eigvalsh(matrices).min() < -1e-12:
        raise ValueError(
            f"correlation={sde.correlation.tolist()}{_where(sde.correlation, given)} must have "
            "entries between -1 and 1 and be positive semidefinite"
        )
    known = ~np.isnan(x).any(axis=0)
    for name, term, row in zip(names, terms, rows, strict=True):
        bad = (row < -1e-18) | (np.isnan(row) & known)
        if bad.any():
            point = given | dict(zip(sde.state, x[:, bad.argmax()].tolist(), strict=True))
            raise ValueError(
                f"the {name}, {term}, must be real and not negative, but is "
                f"{np.broadcast_to(row, bad.shape)[bad][0]:g}{_where(term, point)}"
            )


def _numbers(given: Mapping[sp.Expr, object]) -> dict[sp.Expr, object]:
    return {symbol: value for symbol, value in given.items() if not callable(value)}


def _where(term: sp.Basic, given: Mapping[sp.Expr, object]) -> str:
    used = [f"{x}={value!r}" for x, value in _numbers(given).items() if term.has(x)]
    return f" at {', '.join(used)}" if used else ""
