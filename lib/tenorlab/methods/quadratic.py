"""Quadratic Gaussian models: bonds as an affine model of a longer state, options on a grid."""

from fractions import Fraction
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Function, Options
from tenorlab.methods.affine.options import Affine
from tenorlab.methods.base import Method, State, only_simulated, values_for
from tenorlab.methods.plane import grid_for
from tenorlab.methods.simulated import Simulated
from tenorlab.symbolic import lift


class Quadratic(Simulated):
    name = "The matrix Riccati system by collocation, and options on a grid"
    reason = "the factors are Gaussian and the short rate is quadratic in them"

    @cached_property
    def _affine(self) -> Affine:
        lifted: Any = lift(self.sde)
        return Affine(lifted, values_for(lifted, self.sde, self.values), self.tol)

    def _monomials(self, state: State) -> State:
        pairs = combinations_with_replacement(state, 2)
        return {f"{x}{y}_": state[x] * state[y] * (1 + (x != y)) for x, y in pairs} | state

    def rates(self, t: float, maturity: Array, state: State, forward: bool = False) -> Array:
        return self._affine.rates(t, maturity, self._monomials(state), forward)

    def exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        # As fractions, the products of the factors are exact.
        exact = {name: np.array([*map(Fraction, x)]) for name, x in state.items()}
        return self._affine.exact_log_bond(t, maturity, self._monomials(exact), digits)

    def long_rate(self) -> float:
        return self._affine.long_rate()

    def yield_map(self, tenors: Array, states: Array, like: Any = None) -> Function:
        """Return a function from any state to the zero rates and their gradient."""
        n, loadings = len(self.sde.state), self._affine.loadings(0.0, tenors)
        square, (i, j) = np.empty((len(tenors), n, n)), np.triu_indices(n)
        square[:, i, j] = square[:, j, i] = loadings[: -n - 1].T
        linear, level = loadings[-n - 1 : -1].T, loadings[-1]
        return lambda x: ((square @ x + linear) @ x - level, 2 * square @ x + linear)

    def european(self, t: float, options: Options, state: State) -> Array:
        return self._grid(t, options).european(t, options, state)

    def bermudan(self, t: float, options: Options, state: State) -> Array:
        return self._grid(t, options).bermudan(t, options, state)

    def _grid(self, t: float, options: Options) -> Method:
        origin = {x.name: np.zeros(()) for x in self._affine.sde.state}
        self._affine.finite_values(t, options, origin)
        if grid := grid_for(self):
            return grid
        raise only_simulated("no direct method prices options on more than two factors")
