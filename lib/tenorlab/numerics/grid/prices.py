"""Prices on the one-factor grid, in a moving frame where the drift swamps the volatility."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Function, Options
from tenorlab.numerics.grid.frame import may_outrun, moving_frame
from tenorlab.numerics.grid.refinement import solve
from tenorlab.numerics.pricing import SHORTEST, Pricing

_MOST_FRAMES = 64


class Pricer(Pricing):
    """Prices from states of any shape. One state may serve every European option."""

    solve = staticmethod(solve)

    def term_structure(self, states: Array, maturities: Array, forward: bool) -> Array:
        equation, rates = self.equation, partial(Pricing.term_structure, forward=forward)
        smooth = equation.floor == -np.inf and not (equation.kinks or equation.switches)
        if smooth or len(np.unique(states)) > _MOST_FRAMES:
            return rates(self, states, maturities)
        return self._by_frame(rates, states, maturities.take, maturities.max() + SHORTEST)

    def european(self, states: Array, options: Options) -> Array:
        states = np.broadcast_to(states, options.expiry.shape)
        return self._by_frame(Pricing.european, states, options.take, options.times.max())

    def bermudan(self, states: Array, options: Options) -> Array:
        x, end = np.ravel(states), options.times.max()
        return self._by_frame(Pricing.bermudan, x, lambda _: options, end).reshape(np.shape(states))

    def _every_exercise(self, lattice: Any, options: Options) -> Array:
        if self.bonds:
            return super()._every_exercise(lattice, options)
        # One sweep backward serves all the rows.
        values = np.zeros((len(lattice.x), len(options.expiry)))
        dates = np.unique(np.append(options.expiry, options.times))
        for later, earlier in zip(dates[:0:-1], dates[-2::-1], strict=True):
            alive = options.expiry < later
            values[:, alive] += (options.amounts * (options.times == later)).sum(axis=1)[alive]
            values[:, alive] = lattice.rollback(values[:, alive], later, earlier)
        return options.sign * (values - options.strike)

    def _by_frame(self, price: Callable[..., Array], x: Array, take: Function, end: float) -> Array:
        """Return `price(pricer, states, take(rows))`, each state in a frame that suits it."""
        results, fixed = np.empty(x.shape), np.ones(x.shape, bool)
        for state in np.unique(x) if may_outrun(self.equation, x, self.start, end) else ():
            if frame := moving_frame(self, state, end):
                rows = np.flatnonzero(x == state)
                results[rows], fixed[rows] = price(frame, np.zeros(len(rows)), take(rows)), False
        if fixed.any():
            results[fixed] = price(self, x[fixed], take(np.flatnonzero(fixed)))
        return results
