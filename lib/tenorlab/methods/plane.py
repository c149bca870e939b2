"""Any diffusion with two factors on the two-factor grid."""

from typing import Any

import numpy as np
import sympy as sp

from tenorlab._inputs import Array
from tenorlab.methods.base import State
from tenorlab.methods.coefficients import as_numpy, coefficients
from tenorlab.methods.domain import domain
from tenorlab.methods.grid import Grid, OnGrid
from tenorlab.methods.simulated import Simulated
from tenorlab.numerics import plane
from tenorlab.symbolic import Dynamics, events, lambdify, once


class Plane(OnGrid, Simulated):
    name = "Spectral elements on a two-factor grid"
    reason = "the model has two factors and no jumps"
    engine = plane.Pricer

    def equation(self, end: float) -> plane.Equation:
        """Return the pricing equation up to a date."""
        terms, constants = _code(self.sde)
        floor, walls, kinks = constants(as_numpy(self.values))
        return plane.Equation(
            coefficients=lambda t, x: terms(np.float64(t), x, self.values)[:6],
            floor=float(floor),
            bounds=[domain(x) for x in self.sde.state],
            walls=walls,
            kinks=kinks,
            breaks=self.events(end).tolist(),
            time_dependent=self.sde.time_dependent,
        )

    def rates(self, t: float, maturity: Array, state: State, forward: bool = False) -> Array:
        *x, maturity = np.broadcast_arrays(*state.values(), maturity)
        pricer, states = self.pricer(t, maturity, state), np.reshape(x, (2, -1))
        return pricer.term_structure(states, maturity.ravel(), forward).reshape(maturity.shape)

    def yield_map(self, tenors: Array, states: Array, like: Any = None) -> plane.YieldMap:
        """Return a function from a state near the rows of `states` to rates and their gradient."""
        # Half of a fit's trials move only the real-world parameters, and need no new solve.
        pairs = zip(self.sde.parameters, self.values, strict=True)
        key = tuple(value for x, value in pairs if any(c.has(x) for c in self.sde.coefficients))
        recent = like.recent if like else {}
        if key not in recent:
            if len(recent) > 16:
                recent.clear()
            recent[key] = plane.YieldMap(self.equation(tenors.max()), states.T, tenors, like)
        return recent[key]

    def place(self, t: float, state: State) -> Array:
        return np.array(np.broadcast_arrays(*state.values()))


def grid_for(method: Simulated) -> Grid | Plane | None:
    """Return the grid of a model, if it has one, with this method's bond prices at its nodes."""
    sde = method.sde
    if len(sde.state) > (1 if sde.jumps else 2):
        return None
    found = (Grid if len(sde.state) == 1 else Plane)(sde, method.values, method.tol)
    found.source = method
    return found


@once
def _code(sde: Dynamics) -> tuple[Any, Any]:
    """Compile the coefficients, and apart from them the rate's floor, the walls and the kinks."""
    state, covariance = sde.state, sde.covariance
    rate, floor = events.floored(sde.short_rate, *state, sde.time)
    # The last entry gives constants the shape of the state.
    terms = [*sde.drift, *covariance[0, :], covariance[1, 1], rate, state[0]]
    # The domain may end where the base of a root, or a factor of a volatility, is zero.
    powers = sp.Tuple(*sde.coefficients).atoms(sp.Pow)
    zeros = [p.base for p in powers if not (p.exp.is_integer and p.exp.is_positive)]
    factors = (f for g in sde.diffusion for f in sp.Mul.make_args(sp.factor_terms(g)))
    zeros += [f.as_base_exp()[0] for f in factors]
    zeros = [g for g in sp.ordered(zeros) if g.is_polynomial(*state)]
    walls = [line[:2] for line in events.lines(zeros, state, sde.time)]
    alone = (sp.Tuple(*(int(g.has(x)) for x in state)) for g in zeros)
    walls += [normal for normal in alone if sum(normal) == 1]
    kinks = events.kinks(sde.coefficients, state, sde.time)
    constants = [floor, sp.Tuple(*walls), sp.Tuple(*kinks)]
    return coefficients(sde).compile(terms), lambdify([sde.parameters], constants)
