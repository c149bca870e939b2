"""Where the elements must be.

The need for resolution is counted in standard deviations: an element spans a fixed number of them,
of the narrowest of the pilot's distributions that reaches it.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from tenorlab._inputs import Array
from tenorlab.numerics import held
from tenorlab.numerics.grid.boundary import REMEDY, find_end, find_kinks, way_out
from tenorlab.numerics.grid.equation import DomainError, Equation
from tenorlab.numerics.grid.mesh import spaced
from tenorlab.numerics.grid.pilot import spread, tame, wide_grid
from tenorlab.numerics.grid.tail import log_shares


class Domain:
    """The spread of the state from `states` at time `start`, between times `first` and `end`.

    Attributes
    ----------
    lost : float
        The probability of going beyond any mesh.
    explosive : bool
        Whether negative rates beyond any mesh may make a bond price infinite.
    rough, broken : bool
        Whether a kink moves, so that no edge can hold it, and whether the variance steps.
    """

    def __init__(
        self, equation: Equation, states: Array, start: float, first: float, end: float
    ) -> None:
        self._equation, span = equation, end - start
        first = min(max(first - start, 1e-7 * span), span)
        doublings = int(np.ceil(np.log2(span / first) - 1e-9))
        elapsed = span * (first / span) ** np.linspace(1, 0, doublings + 1)
        self._times = times = start + np.append(0, elapsed)
        self._starts = low, high = float(states.min()), float(states.max())
        self._bounds = find_end(equation, low, 0, times), find_end(equation, high, 1, times)
        dates = np.array([start, end])
        if equation.time_dependent:
            dates = np.union1d(np.linspace(start, end, 9), np.clip(equation.breaks, start, end))
        sides = () if equation.fitted else zip(self._starts, self._bounds, strict=True)
        self._shares: list[Any] = [log_shares(equation, *side, dates) for side in sides]
        self.explosive = None in self._shares
        for reach in 25 * np.sqrt(span / first), 2e8:
            x = wide_grid(equation, self._starts, self._bounds, times, reach)
            self._survey(x, effort=1)
            if self.lost < 1e-17:
                break
        a, b = self._reach(1e-12)
        if self._needs[a:b].sum() > 50 and not equation.jumps:
            # The pilot's heavy tails are costly here, so a finer one pays.
            finer = np.interp(np.arange(a, b + 1, 1 / 8), np.arange(len(x)), x)
            self._survey(np.union1d(x, finer), effort=8)
        a, b = self._reach(1e-22)
        self.kinks, self.rough, self.broken = find_kinks(equation, self._faces[a : b + 1], dates)

    def edges(self, tail: float, width: float, finest: float) -> Array:
        """Return elements `width` deviations wide that leave out a probability of `tail`.

        Towards an end of the domain they shrink to `finest` times the state's distance from it.
        """
        equation, faces, (first, last) = self._equation, self._faces, self._reach(tail)
        ends = [min(faces[first], self._starts[0]), max(faces[last], self._starts[1])]
        scores = np.clip(self._scores, ndtri(tail), -ndtri(tail))
        # Thin tails can do with wider elements.
        need = np.diff(scores) * np.exp(-((scores[:, 1:] + scores[:, :-1]) ** 2) / 200)
        need = np.maximum(np.minimum(need.max(axis=0), 1), self._needs)
        for side, bound in enumerate(self._bounds):
            if np.isinf(bound):
                continue
            near, distance = finest * abs(self._mean - bound) + 1e-300, np.abs(faces - bound)
            need *= np.minimum(distance[1:] / near, 1)
            need = np.maximum(need, 1.4 * np.abs(np.diff(np.log(distance + near))))
            if (first, len(faces) - 1 - last)[side] == 0:
                if cause := way_out(equation, self._starts[side], bound, side, self._times):
                    place = f"{round(bound, 15):g}, the end of its domain,"
                    raise DomainError(f"the state can cross {place} by {cause}; {REMEDY}")
                ends[side] = bound
        total, margin = np.append(0, np.cumsum(need + 1e-9)), 1e-6 * (ends[1] - ends[0])
        kinks = [k for k in self.kinks if ends[0] + margin < k < ends[1] - margin]
        edges = spaced([ends[0], *kinks, ends[1]], faces, total, width)
        return held.edges(edges, *self._bounds, *kinks)

    def _survey(self, x: Array, effort: int) -> None:
        """Run the pilot on the nodes x. A score is a normal quantile, at a face between nodes."""
        masses, peaks = spread(self._equation, x, self._starts, self._times, effort)
        # Each tail is summed from its own end, where it has all its digits.
        below = np.cumsum([*masses, peaks], axis=1)[:, :-1]
        above = np.cumsum(np.flip([*masses, peaks], axis=1), axis=1)[:, -2::-1]
        tails = np.minimum(below, above).clip(1e-30, 0.5)
        self._scores = (ndtri(tails) * np.sign(above - below))[:-1]
        self._faces, self._mean = (x[1:] + x[:-1]) / 2, masses[0] @ x
        self._tails = [below[-1], above[-1]]
        for side, (ray, logs) in enumerate([] if self.explosive else self._shares):
            # The pilot caps the growth at negative rates, and so may stop short of what counts.
            distances = (2 * side - 1) * (self._faces - self._starts[side])
            shares = np.exp(np.interp(distances, ray, logs, left=-np.inf) - 5)
            self._tails[side] = np.maximum(self._tails[side], shares)
        ends = np.nan_to_num([self._tails[0][0], self._tails[1][-1]], nan=1)
        self.lost = float(ends @ np.isinf(self._bounds))
        self._needs = np.clip(self._bond_needs(x), 0.05 / effort, 4)
        if self._equation.moving_kink:
            self._needs = np.maximum(self._needs, self._kink_needs(x, above[:-1]))

    def _reach(self, tail: float) -> tuple[int, int]:
        """Return the first and last faces needed to leave out no more than `tail`."""
        below, above = self._tails
        low, high = (max(int(np.argmax(side >= tail)) - 1, 0) for side in (below, above[::-1]))
        return low, len(self._faces) - 1 - high

    def _bond_needs(self, x: Array) -> Array:
        """Return what each cell needs for a bond price, and for starts between the outer two."""
        equation, faces, times = self._equation, self._faces, self._times
        (low, high), t = self._starts, (times[0] + times[-1]) / 2
        # A bond price varies as exp(-rate * time), until it is negligible.
        exponent = tame(equation.short_rate(t, faces)) * min(times[-1] - times[0], 30)
        need = 0.7 * np.abs(np.diff(np.where(exponent > 0, 2 * np.log1p(exponent), exponent)))
        deviation = np.sqrt(tame(equation.variance(t, x[1:-1])).clip(0) * (times[1] - times[0]))
        between = (faces[1:] > low) & (faces[:-1] < high) & (low < high)
        return np.maximum(need, between * np.diff(faces) / (deviation + (high - low) / 60 + 1e-300))

    def _kink_needs(self, x: Array, above: Array) -> Array:
        """Return what each cell needs near the track of a fitted floor, where short bonds bend."""
        equation, start, times = self._equation, self._times[0], self._times[1:]
        assert equation.log_discount is not None
        before = times - 1e-3 * (times - start)
        rates = (equation.log_discount(before) - equation.log_discount(times)) / (times - before)
        # The kink is where the state's mean excess equals that of the rate over its floor.
        excesses = np.cumsum((above * np.diff(x))[:, ::-1], axis=1)
        pairs = zip(rates - equation.floor, excesses, strict=True)
        track, x = [np.interp(rate, excess, x[-2::-1]) for rate, excess in pairs], x[1:-1]
        distance = np.maximum(min(track) - x, x - max(track)).clip(0)
        bend = 0.3 * np.sqrt(equation.variance(times[-1], x) * min(times[-1] - start, 1)) + 1e-300
        likely = np.exp(-(np.abs(self._scores[:, 1:]).min(axis=0) ** 2) / 20)
        return np.minimum(likely * np.diff(self._faces) / (bend + distance / 2), 1)
