"""The derivative of an affine bond price, from the derivative of the Riccati system."""

from typing import Any

import numpy as np

from tenorlab._inputs import Array
from tenorlab.methods.affine.bonds import AffineBonds
from tenorlab.methods.base import Method, State


class Tangent(Method):
    """Its `bond` is the derivative of another's, by a factor or by the parameter at an index."""

    def __init__(self, base: AffineBonds, by: Any) -> None:
        self.base, self.by = base, by

    def bond(self, t: float, maturity: Array, state: State) -> Array:
        base, bonds = self.base, self.base.bond(t, maturity, state)
        if not np.isfinite(bonds).all():
            raise ArithmeticError
        if self.by in state:
            return bonds * (t - maturity) * base.loadings(t, maturity)[list(state).index(self.by)]
        y = base.follow(t, maturity.ravel(), np.zeros(2 * base.system.size), self.by)
        if not np.isfinite(y).all():
            raise ArithmeticError
        *loadings, level = y[base.system.size :].reshape(-1, *maturity.shape)
        return bonds * (level - sum(b * x for b, x in zip(loadings, state.values(), strict=True)))


def tangent(method: Any, moved: Any, name: str) -> Tangent | None:
    """Return the derivative by the factor `name`, or by the one parameter that `moved` changes."""
    method, moved = (getattr(x, "general", x) for x in (method, moved))
    if not isinstance(method, AffineBonds):
        return None
    changed = [k for k, x in enumerate(method.values) if x != moved.values[k]]
    if len(changed) == 1 and changed[0] in method.system.smooth:
        return Tangent(method, changed[0])
    return Tangent(method, name) if name in (x.name for x in method.sde.state) else None
