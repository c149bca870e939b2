"""The shift of a fitted equation, and its curve at later times."""

from dataclasses import dataclass, replace

import numpy as np

from tenorlab._inputs import Array, Function
from tenorlab.numerics.grid.lattice import Lattice
from tenorlab.numerics.grid.prices import Pricer
from tenorlab.numerics.pricing import SHORTEST, rate_weights, towards_short_rate


@dataclass(frozen=True, kw_only=True)
class Fit(Pricer):
    """A fitted equation at the time 0, and the forward rates of its curve."""

    forwards: Function

    def shifts(self, times: Array) -> Array:
        """Return phi at `times`.

        The tolerance applies to what an error in phi does to the expected short rate.
        """
        dates, date = np.unique(times, return_inverse=True)
        targets, slopes = self.forwards(dates), np.ones(len(dates))

        def evaluate(lattice: Lattice) -> Array:
            found = [lattice.shift(t, target) for t, target in zip(dates, targets, strict=True)]
            for k, (t, shift) in enumerate(zip(dates, found, strict=True)):
                change = lattice.rate(t, shift + 1e-6) - lattice.rate(t, shift)
                slopes[k] = 1e6 * lattice.today(t, change)[0] / lattice.today(t, lattice.x**0)[0]
            return np.array(found)

        sharpest = max(dates[-1] / 64, dates[0], SHORTEST)
        found = self._solve(np.zeros(1), dates, evaluate, sharpest=sharpest, weigh=lambda _: slopes)
        return found[date]

    def rates(
        self, t: float, levels: Array, maturities: Array, forward: bool, shifted: bool
    ) -> Array:
        """Return zero or forward rates at time t, for pairs of a level and a maturity.

        A level is x + phi(t) if `shifted`, and otherwise x.
        """
        asked = maturities - t
        terms, term = np.unique(np.maximum(asked, SHORTEST), return_inverse=True)
        ends, now = t + terms, self.forwards(np.array([t]))[0]

        def evaluate(lattice: Lattice) -> Array:
            x = levels - lattice.shift(t, now) if shifted else levels
            nodes, weights = lattice.mesh.basis(x)

            def paired(table: Array) -> Array:
                return (weights * table[nodes, term[:, None]]).sum(axis=1)

            prices = paired(lattice.bonds(t, ends))
            if not forward:
                return -np.log(prices) / terms[term]
            pairs = zip(ends, self.forwards(ends), strict=True)
            rates = [lattice.rate(end, lattice.shift(end, f)) for end, f in pairs]
            return paired(lattice.bonds(t, ends, np.column_stack(rates))) / prices

        # The mesh must reach these states, and a rough shift tells where they are.
        rough = replace(self, tol=1e-5).shifts(np.array([t])) if shifted else 0.0
        states, dates = np.array([levels.min(), levels.max()]) - rough, np.append(t, ends)
        if self.equation.moving_kink:
            # At a single state near the kink, the first step's error is only of order 3/2.
            dates = np.append(dates, t + min(terms[0], 1) * 0.5 ** np.arange(1, 8))
        weigh, sharpest = rate_weights(asked, forward), max(t, ends[-1] / 8)
        rates = self._solve(states, dates, evaluate, sharpest=sharpest, weigh=weigh)
        if not shifted and asked.min() < SHORTEST:
            levels = levels + self.shifts(np.array([t]))
        return towards_short_rate(rates, asked, self.equation.short_rate(t, levels))
