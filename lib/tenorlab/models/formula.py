"""One-factor affine models that have a formula faster than their Riccati system."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tenorlab._inputs import Array
from tenorlab.models.affine import AffineModel
from tenorlab.models.base import State

_BLOCK = 8192  # the temporaries of a block stay in the cache, which halves the time of a long array


@dataclass(frozen=True, kw_only=True)
class FormulaModel(AffineModel):
    """A subclass writes `_formula`, for floats and arrays alike, and `_forward_rate`."""

    def _formula(self, tau: Any, r: Any) -> Any:
        """Return the logarithm of the bond price."""
        raise NotImplementedError

    def bond(self, maturity: Any, *, t: Any = 0.0, **state: Any) -> Any:
        # One plain, valid bond skips the array checks, which cost more than its price.
        r = state.get("r")
        if (
            isinstance(r, float)
            and type(maturity) in (float, int)
            and type(t) is float
            and len(state) == 1
            and 0 <= t <= maturity < math.inf
            and self._state_bounds["r"][0] <= r
            and abs(r) < math.inf
        ):
            return float(np.exp(self._formula(maturity - t, r)))
        return super().bond(maturity, t=t, **state)

    def _bond(self, t: float, maturity: Array, state: State) -> Array:
        return _in_blocks(lambda T, r: np.exp(self._formula(T - t, r)), maturity, state["r"])

    def _log_bond(self, t: float, maturity: Array, state: State) -> Array:
        return _in_blocks(lambda T, r: self._formula(T - t, r), maturity, state["r"])

    def _zero_rate(self, t: float, maturity: Array, state: State) -> Array:
        return super(AffineModel, self)._zero_rate(t, maturity, state)


def _in_blocks(function: Callable[[Array, Array], Array], first: Array, second: Array) -> Array:
    size = max(first.size, second.size)
    if size <= _BLOCK or not (first.shape == second.shape or 0 in (first.ndim, second.ndim)):
        return function(first, second)
    out = np.empty(size)
    flat = [x.ravel() if x.ndim else x[()] for x in (first, second)]
    for start in range(0, size, _BLOCK):
        part = slice(start, start + _BLOCK)
        out[part] = function(*(x[part] if x.ndim else x for x in flat))
    return out.reshape(first.shape or second.shape)
