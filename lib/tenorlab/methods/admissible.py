"""Whether a process with the declared dynamics exists, and stays where they have a meaning.

The domain is where each factor meets its assumptions, and no intensity or argument of a root is
negative. On its boundary the variance across it must vanish and the drift must point inward, and
no jump may leave it (Duffie and Kan, 1996; Duffie, Filipović and Schachermayer, 2003). The
conditions are derived once for an SDE, and then tried at a cloud of states.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from tenorlab._inputs import Array, warn
from tenorlab.methods.coefficients import Values, coefficients
from tenorlab.methods.laws import distribution
from tenorlab.symbolic.dynamics import Dynamics, once
from tenorlab.symbolic.jump import readable
from tenorlab.symbolic.riccati import NotAffineError, affine_parts

_LEVELS = np.r_[0, np.logspace(-4, 2, 13), -np.logspace(-4, 2, 13)]
_SLACK = 1e-13


def warn_of_fault(fault: str) -> None:
    warn(
        f"{fault}: no process has these dynamics. Prices solve the pricing equation but are not "
        "expectations, and simulated paths may disagree with them"
    )


def first_fault(sde: Dynamics, values: Values, times: Any = (0.0,)) -> str:
    """Name the first term that breaks a condition at one of the times, if any does."""
    if not _conditions(sde):
        return ""
    with np.errstate(all="ignore"):
        return next(_faults(sde, values, np.asarray(times)), "")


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
