"""What `sliders.js` needs to solve a model in the browser: generated code, and its inputs."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from tenorlab._inputs import Array
from tenorlab.methods.affine.bonds import AffineBonds
from tenorlab.methods.affine.system import affine_system
from tenorlab.methods.fitted import FittedShift
from tenorlab.methods.quadratic import Quadratic
from tenorlab.symbolic import Dynamics, events
from tenorlab.symbolic.quadratic import lift, monomials

_FUNCTIONS = {"expm1": "Math.expm1", "log1p": "Math.log1p"}


def javascript(sde: Dynamics, quadratic: bool) -> str:
    """Return an object of functions (p, y, t), or raise if JavaScript lacks one of the terms.

    Each symbol becomes an entry of an array, so that no name reaches the code. `p` holds the
    parameters, and `t` is the date. `y` is the state, except in `slopes`, where it holds the
    unknowns of the Riccati system and then their derivatives in the maturity date.
    """
    system = affine_system(quadratic and lift(sde) or sde)
    riccati, changes = system.riccati, sp.symbols(f"z:{system.size}", cls=sp.Dummy)
    slopes = sp.Matrix(system.stable).subs(riccati.maturity, riccati.tau + sde.time)
    slopes = slopes.col_join(slopes.jacobian(riccati.symbols) * sp.Matrix(changes))
    signs = [*sde.covariance.diagonal(), *(jump.intensity for jump in sde.jumps)]
    signs += [chance for law in sde.laws for _, chance in law.outcomes]
    signs += (-sde.correlation).charpoly(sp.Dummy()).all_coeffs()
    code = f"{{\n  dated: {int(sde.time_dependent)},\n  count: {len(sde.parameters)},\n"
    for name, terms, y in [
        ("slopes", slopes, (*riccati.symbols, *changes)),
        ("factors", monomials(sde.state) if quadratic else sde.state, sde.state),
        ("breaks", events.breakpoints(sde.coefficients, sde.time), ()),
        ("signs", signs, sde.state),  # no model exists where one of these is negative
    ]:
        places = {x: sp.Symbol(f"p[{k}]") for k, x in enumerate(sde.parameters)}
        places |= {x: sp.Symbol(f"y[{k}]") for k, x in enumerate(y)} | {sde.time: sp.Symbol("t")}
        texts = (sp.jscode(sp.S(x).xreplace(places), user_functions=_FUNCTIONS) for x in terms)
        code += f"  {name}: (p, y, t) => [{', '.join(texts)}],\n"
    return code + "}"


def _derived(method: Any) -> Any:
    """Return the method that holds the declaration, without any shift."""
    method = method.base if isinstance(method, FittedShift) else method
    return getattr(method, "general", method)


def live(at: Callable[..., Any], sliders: list[Any], times: Array) -> tuple[str, Any] | None:
    """Return the code and its inputs, or None unless they give the model at every position.

    `at` makes a model and a state from changes. `times` is the date and then the maturities.
    """

    def inputs(changes: dict[str, float]) -> Array:
        model, state = at({x.name: x.value for x in sliders} | changes)
        fit, state = model._method, model._checked_state(state, times[0])
        start = [*fit.start.values(), fit.weight] if isinstance(fit, FittedShift) else []
        return np.array([*_derived(fit).values, *state.values(), *start], float)

    method = _derived(fit := at({})[0]._method)
    if not isinstance(method, AffineBonds | Quadratic) or any(map(callable, method.values)):
        return None
    # The solver could pass over a narrow peak in time, and sympy prints a sum as if it were code.
    terms = sp.Tuple(*method.sde.coefficients)
    if events.landmarks(terms, method.sde.time) or terms.has(sp.Sum, sp.Product):
        return None
    try:
        code, data = javascript(method.sde, isinstance(method, Quadratic)), {"inputs": inputs({})}
        for x in sliders:
            # A nudge shows which inputs a slider sets. It must do nothing else to any of them.
            nudged = x.value + 1e-4 * (0.4321 * x.start + 0.5679 * x.end - x.value)
            x.tags = np.flatnonzero((new := inputs({x.name: nudged})) != data["inputs"]).tolist()
            if any(new[x.tags] != nudged):
                return None
            if any(not law.outcomes for law in method.sde.laws):  # only the library can check these
                inputs({x.name: x.start}), inputs({x.name: x.end})
    except (NotImplementedError, ValueError):
        return None
    if isinstance(fit, FittedShift):
        data |= {"logs": fit.curve._log_bond(times), "forwards": fit.curve._forward_rate(times)}
        data["carrier"] = np.array([name == fit.carrier for name in fit.start], float)
    return code, data
