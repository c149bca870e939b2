"""Checks that parameter values and a state make sense in an SDE, and that a process follows it.

The domain is where each factor meets its assumptions, and no intensity or argument of a root is
negative. On its boundary the variance across it must vanish and the drift must point inward, and
no jump may leave it (Duffie and Kan, 1996; Duffie, Filipović and Schachermayer, 2003). The
conditions are derived once for an SDE, and then tried at a cloud of states.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from tenorlab._inputs import NONNEGATIVE, POSITIVE, REAL, Array, Bounds, common_shape, warn
from tenorlab.methods.base import Values, numbers
from tenorlab.methods.coefficients import Coefficient, coefficients, distribution
from tenorlab.symbolic import (
    Dynamics,
    NotAffineError,
    affine_parts,
    has_hidden_breakpoints,
    once,
    readable,
)
from tenorlab.symbolic.dynamics import roles

_LEVELS = np.r_[0, np.logspace(-4, 2, 13), -np.logspace(-4, 2, 13)]
_SLACK = 1e-13

Doubt = tuple[str, sp.Basic, Coefficient]  # the role of a term, the term, and its code


def domain(symbol: sp.Expr) -> Bounds:
    """Return the bounds that a symbol's assumptions give."""
    low, high = POSITIVE if symbol.is_positive else NONNEGATIVE if symbol.is_nonnegative else REAL
    return low, -POSITIVE[0] if symbol.is_negative else 0.0 if symbol.is_nonpositive else high


def check_parameters(sde: Dynamics, values: Values) -> None:
    """Raise on a correlation, law, variance or intensity that is none, whatever the state.

    Warn if the model is not admissible today.
    """
    for law in sde.laws:
        given, distribution = numbers(sde, values), law.variable.pspace.distribution
        try:
            with suppress(NotImplementedError):  # the quadrature checks the total probability too
                distribution.check(*(sp.S(argument).subs(given) for argument in distribution.args))
        except ValueError as error:
            where = _where(sp.Tuple(*law.terms), given)
            raise ValueError(f"the law of {law.value}{where} is not valid: {error}") from None
        continuous = not (law.outcomes or law.discrete)
        if continuous and has_hidden_breakpoints(sde.coefficients, law.value):
            warn(
                f"a jump's size steps or bends at values of {law.value} that cannot be located, so "
                "prices may be wrong by 1e-4; write it as a Piecewise with linear conditions, or "
                "use a discrete variable"
            )
    for doubt in _doubts(sde)[False]:
        _check_term(sde, doubt, values, 0.0, np.zeros((len(sde.state), 1)))
    if fault := first_fault(sde, values):
        warn_of_fault(fault)


def check_state(sde: Dynamics, values: Values, t: float, state: Mapping[str, Array]) -> None:
    """Raise if a variance or an intensity is negative at the state."""
    for doubt in _doubts(sde)[True]:
        if 0 not in common_shape(state):
            x = np.array(np.broadcast_arrays(*state.values())).reshape(len(state), -1)
            _check_term(sde, doubt, values, t, x)


@once
def _doubts(sde: Dynamics) -> dict[bool, list[Doubt]]:
    """Compile what assumptions do not prove valid, by whether it varies with the state or time."""
    signed = (pair for pair in roles(sde) if pair[0].startswith(("variance", "intensity")))
    terms = {role: term for role, term in signed if may_be_negative(term, sde)}
    doubts: dict[bool, list[Doubt]] = {False: [], True: []}
    if sde.correlation.free_symbols:
        terms["correlation"] = sde.correlation
    for role, term in reversed(terms.items()):
        function = coefficients(sde).compile(term if term.is_Matrix else [term])
        doubts[term.has(*sde.state, sde.time)].append((role, term, function))
    return doubts


@np.errstate(all="ignore")
def _check_term(sde: Dynamics, doubt: Doubt, values: Values, t: float, x: Array) -> None:
    role, term, function = doubt
    rows = function(t, x, values)
    if term.is_Matrix:
        matrices = rows.T[np.isfinite(rows).all(axis=0)].reshape(-1, *term.shape)
        if matrices.size and np.linalg.eigvalsh(matrices).min() < -1e-12:
            raise ValueError(
                f"correlation={readable(term)}{_where(term, numbers(sde, values))} must have "
                "entries between -1 and 1 and be positive semidefinite"
            )
    elif not rows.min() >= -1e-18 and (bad := ~(rows[0] >= -1e-18) & ~np.isnan(x).any(0)).any():
        point = dict(zip(sde.state, x[:, bad.argmax()].tolist(), strict=True))
        found, where = (rows[0] + 0 * bad)[bad][0], _where(term, numbers(sde, values) | point)
        rule = "must be real and not negative"
        raise ValueError(f"the {role}, {readable(term)}, {rule}, but is {found:g}{where}")


def _where(term: sp.Basic, given: Mapping[sp.Expr, float]) -> str:
    used = [f"{x}={value!r}" for x, value in given.items() if term.has(x)]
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


def warn_of_fault(fault: str) -> None:
    warn(
        f"{fault}: no process has these dynamics. Prices solve the pricing equation but are not "
        "expectations, and simulated paths may disagree with them"
    )


@np.errstate(all="ignore")
def first_fault(sde: Dynamics, values: Values, times: Any = (0.0,)) -> str:
    """Name the first term that breaks a condition at one of the times, if any does."""
    return next(_faults(sde, values, np.asarray(times)), "") if _conditions(sde) else ""


def _faults(sde: Dynamics, values: Values, times: Array) -> Iterator[str]:
    names, limits, edges, landings, cloud = _conditions(sde)
    t, cloud = times.repeat(cloud.shape[1]), np.tile(cloud, times.size)

    def place(x: Array, bad: Any) -> str:
        at = [*zip(sde.state, x[:, bad.argmax()], strict=True)]
        at += [(sde.time, t[bad.argmax()])] * sde.time_dependent
        return ", ".join(f"{symbol}={value + 0:g}" for symbol, value in at)

    def inside(x: Array) -> Any:
        return (limits(t, x, values) >= -_SLACK).all(axis=0) & np.isfinite(x).all(axis=0)

    clouds = [cloud]
    for name, k, function in edges:
        x = cloud.copy()
        x[k], variance, drift = function(t, cloud, values)
        clouds += [x + step * np.eye(len(x))[:, [k]] for step in (0, 1e-9, -1e-9) if landings]
        if ((variance > 1e-18) | (drift < -_SLACK)).any():
            if (bad := (variance > 1e-18) & inside(x)).any():
                yield f"the volatility does not vanish at {place(x, bad)}, so {name} turns negative"
            if (bad := (drift < -_SLACK) & inside(x)).any():
                push = f"where the variance vanishes, is {(drift + 0 * t)[bad][0]:g} inward"
                yield f"the drift at {place(x, bad)}, {push}, so {name} turns negative"
    # What has no boundary that could be solved for must hold wherever the rest does.
    for k in (k for k, name in enumerate(names) if not any(name == edge[0] for edge in edges)):
        rows = limits(t, cloud, values) + 0 * t
        if (bad := (rows[k] < -_SLACK) & (np.delete(rows, k, 0) >= 0).all(axis=0)).any():
            yield f"{names[k]} is negative at {place(cloud, bad)}"
    for j, (jump, function) in enumerate(zip(sde.jumps, landings, strict=False), 1):
        nodes = (distribution(law, sde, values).nodes for law in jump.laws)
        draws = np.meshgrid(*(x[np.linspace(0, x.size - 1, 9).astype(int)] for x in nodes))
        for x in clouds:
            intensity, *rows = function(t, [*x, *(z.reshape(-1, 1) for z in draws)], values)
            for name, row in zip(names, rows, strict=True):
                out = np.atleast_2d((row < -1e-12 * (1 + abs(x).max(axis=0))) & (intensity > 0))
                if (bad := out.any(axis=0) & inside(x)).any():
                    yield f"after jump {j} from {place(x, bad)}, {name} can be negative"


@once
def _conditions(sde: Dynamics) -> Any:
    """Compile the limits of the domain, each boundary, and the limits after each jump."""
    limits, code, n = _limits(sde), coefficients(sde), len(sde.state)
    edges = []
    for g, name in limits.items():
        normal = sp.Matrix([g]).jacobian(sde.state)
        across, inward = (normal * sde.covariance * normal.T)[0], sde.ito(g).drift
        for k, root in _roots(g, sde.state):
            rows = [term.subs(sde.state[k], root) for term in (across, inward)]
            # An infinite drift can keep a noisy factor from its boundary, as in a Bessel process.
            # Complex terms mean that this boundary lies outside the domain.
            parts = sp.Tuple(root, sp.expand_mul(rows[0]), rows[1])
            unreal = any(x.is_number and not x.is_real for x in parts.atoms(sp.Expr))
            if unreal or parts.has(sp.Derivative, sp.DiracDelta):
                parts = sp.Tuple(sp.nan, 0, 0)
            edges.append((name, k, code.compile(parts)))
    landings = []
    for jump in sde.jumps:
        moved = {x: x + move for x, move in zip(sde.state, jump.moves, strict=True)}
        rows = [jump.intensity, *(g.xreplace(moved) for g in limits)]
        landings.append(code.compile(rows, extra=[law.value for law in jump.laws]))
    scattered = np.random.default_rng(0).choice(_LEVELS, (n, 99 * n - 99))
    cloud = np.c_[np.tile(_LEVELS, (n, 1)), scattered]
    return limits and (list(limits.values()), code.compile(limits), edges, landings, cloud)


def _limits(sde: Dynamics) -> dict[sp.Expr, str]:
    """Return what must not be negative in the domain, with its name."""
    limits = {x: f"{x}, which is declared nonnegative," for x in sde.state if x.is_nonnegative}
    limits |= {-x: f"-{x}, which is declared nonnegative," for x in sde.state if x.is_nonpositive}
    found, every = {}, sp.Tuple(*sde.coefficients)
    for term in sorted(every.atoms(sp.Pow, sp.log), key=sp.default_sort_key):
        base, power = (*term.args, sp.S.Half)[:2]
        # A parameter as an exponent limits nothing when it is a whole number.
        g = base * (sp.sign(power % 1) if power.free_symbols <= {*sde.parameters} else 0)
        found[g] = f"the argument of {readable(term)}"
    for k, jump in enumerate(sde.jumps, 1):
        found[jump.intensity] = f"the intensity of jump {k}, {readable(jump.intensity)},"
    known = {*sde.state, sde.time, *sde.parameters}
    for g, name in found.items():
        if g.has(*sde.state, sde.time) and g.free_symbols <= known and may_be_negative(g, sde):
            limits.setdefault(g, name)
    return limits


def may_be_negative(term: sp.Expr, sde: Dynamics) -> bool:
    """Tell whether the assumptions fail to rule that out, with every symbol taken as real."""
    real = {x: sp.Dummy(real=True) for x in (*sde.state, *sde.parameters) if not x.is_real}
    return not term.xreplace(real).is_nonnegative


def _roots(g: sp.Expr, state: tuple[sp.Symbol, ...]) -> list[tuple[int, sp.Expr]]:
    """Return the index of a factor and its value, for each surface on which `g` vanishes."""
    try:
        *slopes, level = affine_parts(g, state, "limit")
        form = level + sp.Matrix(slopes).dot(state)
        return [(k, -form.subs(x, 0) / slopes[k]) for k, x in enumerate(state) if slopes[k] != 0]
    except NotAffineError:
        solvable = ((k, x) for k, x in enumerate(state) if g.is_polynomial(x) and g.has(x))
        return [(k, y) for k, x in solvable for y in sp.roots(g, x, cubics=False, quartics=False)]
