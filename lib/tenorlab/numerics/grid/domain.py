"""Where the state goes, and so where the elements must be.

A Markov chain on a very wide grid gives rough distributions of the state at doubling times. Its
upwinding and implicit steps make the tails too heavy, which is the safe side. An element then
spans a fixed number of local standard deviations of the narrowest distribution that reaches it.
"""

import numpy as np
from scipy.special import ndtri

from tenorlab._inputs import Array
from tenorlab.numerics.grid.equation import Equation

# Offsets from a starting point, in units of the first standard deviation.
_FAN = np.sinh(np.arange(1, 290) / 14) / 2


class Domain:
    """The spread of the state from `states` at time `start`, between times `first` and `end`."""

    def __init__(
        self, equation: Equation, states: Array, start: float, first: float, end: float
    ) -> None:
        self._equation, self._span = equation, end - start
        first = min(max(first - start, 1e-7 * self._span), self._span)
        doublings = int(np.ceil(np.log2(self._span / first) - 1e-9))
        self._times = start + np.r_[0, np.geomspace(first, self._span, doublings + 1)]
        self._starts = float(states.min()), float(states.max())
        with np.errstate(all="ignore"):
            self._bounds = [self._edge(0), self._edge(1)]
            self._x = x = self._nodes()
            masses = self._masses()
            below = np.cumsum(masses, axis=1)[:, :-1]
            # Each tail is summed from its own end, where it has all its digits.
            above = np.cumsum(masses[:, ::-1], axis=1)[:, -2::-1]
            self._tails = below[-1], above[-1]
            # What reaches an end of even this grid is beyond any mesh.
            self.lost = float(np.nan_to_num(masses[-1, [0, -1]], nan=1) @ np.isinf(self._bounds))
            self._mean = masses[0] @ x
            tails = np.clip(np.minimum(below, above)[:-1], 1e-30, 0.5)
            self._scores = ndtri(tails) * np.sign(above - below)[:-1]
            self._faces = (x[1:] + x[:-1]) / 2
            self._needs = self._other_needs()
            if equation.moving_kink:
                self._needs = np.maximum(self._needs, self._kink_needs(masses[:-1]))

    def edges(self, tail: float, width: float, finest: float) -> Array:
        """Return elements `width` deviations wide that leave out a probability of `tail`.

        Towards an end of the domain they shrink to `finest` times the state's distance from it.
        """
        reach, faces = -ndtri(tail), self._faces
        first = max(int((self._tails[0] < tail).sum()) - 1, 0)
        last = len(faces) - 1 - max(int((self._tails[1] < tail).sum()) - 1, 0)
        ends = [min(faces[first], self._starts[0]), max(faces[last], self._starts[1])]
        scores = np.clip(self._scores, -reach, reach)
        # Thin tails can do with wider elements.
        spread = np.diff(scores) * np.exp(-((scores[:, 1:] + scores[:, :-1]) ** 2) / 200)
        need = np.maximum(np.minimum(spread.max(axis=0), 1), self._needs)
        for side, bound in enumerate(self._bounds):
            if np.isfinite(bound):
                near = finest * abs(self._mean - bound) + 1e-300
                distance = np.abs(faces - bound)
                need *= np.minimum(distance[1:] / near, 1)
                need = np.maximum(need, 1.4 * np.abs(np.diff(np.log(distance + near))))
                if abs(ends[side] - bound) <= near or (first, len(faces) - 1 - last)[side] == 0:
                    if cause := self._escape(bound, side):
                        raise ValueError(
                            f"the state can cross {round(bound, 15):g}, the end of its domain, by "
                            f"{cause}; change the parameters or, if it may go beyond, declare its "
                            "symbol real"
                        )
                    ends[side] = bound
        total = np.r_[0, np.cumsum(need + 1e-9)]
        margin = 1e-6 * (ends[1] - ends[0])
        kinks = {k for k in self._equation.fixed_kinks if ends[0] + margin < k < ends[1] - margin}
        edges, cuts = [], [ends[0], *sorted(kinks), ends[1]]
        for low, high in zip(cuts, cuts[1:], strict=False):
            a, b = np.interp([low, high], faces, total)
            marks = np.linspace(a, b, int((b - a) / width) + 2)[1:-1]
            edges += [low, *np.interp(marks, total, faces)]
        return np.array([*edges, ends[1]])

    def _edge(self, side: int) -> float:
        """Return an end of the domain, which a declaration need not have named.

        It is where the coefficients cease to exist, or where the variance touches zero and
        nothing pushes the state across, as at zero in a lognormal model.
        """
        equation, t, inside = self._equation, self._times[1], self._starts[side]
        ray = inside + (2 * side - 1) * np.r_[0, np.logspace(-9, 2, 200)]
        ray = np.clip(ray, *equation.bounds)

        def variance(x: Array) -> Array:
            return np.where(np.isnan(equation.drift(t, x)), np.nan, equation.variance(t, x) + 0 * x)

        profile = variance(ray)
        if not profile[0] >= -1e-18:
            raise ValueError(f"the drift or the volatility is not real at the state {inside:g}")
        rises = np.diff(profile) > 0
        dips = np.flatnonzero(rises & np.r_[profile[0] == side == 0, ~rises[:-1]])
        if dips.size and profile[dips[0]] < profile[0] / 2 + 1e-300:
            x = ray[[max(dips[0] - 1, 0), dips[0] + 1]]
            for _ in range(10):
                x = np.linspace(x[0], x[-1], 129)
                best = int(variance(x).argmin())
                x = x[[max(best - 1, 0), best, min(best + 1, 128)]]
            edge = round(float(x[1]), 17)
            if not self._escape(edge, side):
                return edge
        x, exists = ray, np.r_[True, profile[1:] >= 0]
        if exists.all():
            return equation.bounds[side]
        for _ in range(9):
            fault = int(exists.argmin())
            x = np.linspace(x[fault - 1], x[fault], 129)
            exists = np.r_[True, variance(x[1:-1]) >= 0, False]
        return float(x[0])

    def _scale(self, x: float) -> float:
        """Return roughly how far the state moves from x before the first date."""
        equation, times, at = self._equation, self._times, np.array([x])
        first, moves = times[1] - times[0], [1e-10 * max(abs(x), 1e-2)]
        for t in (times[0] + first / 2, times[-1] - first / 3):
            moves += [np.sqrt(equation.variance(t, at) * first), equation.drift(t, at) * first / 30]
            moves += [np.abs(j.size(t, at)).T * j.probabilities / 3 for j in equation.jumps]
        return max(float(np.abs(move).max()) for move in moves)

    def _nodes(self) -> Array:
        (low, high), (floor, ceiling) = self._starts, self._bounds

        def fan(x: float, bound: float) -> Array:
            """Return distances from x that grow, and then close in on a finite bound."""
            room, offsets = abs(bound - x), self._scale(x) * _FAN
            if np.isinf(room):
                return offsets
            return np.r_[-room * np.expm1(-offsets[offsets < 18 * room] / room), room][
                : 999 * (room > 0)
            ]

        parts = [low - fan(low, floor), [low], high + fan(high, ceiling)]
        if high - low > self._scale(low) / 100:
            up, down = low + fan(low, np.inf), high - fan(high, -np.inf)
            middle, gap = (low + high) / 2, (high - low) / 100
            parts += [up[up < middle - gap], [middle, high], down[down > middle + gap]]
        return np.unique(np.clip(np.concatenate(parts), floor, ceiling))

    def _masses(self) -> Array:
        """Return the chain's state prices at each time, scaled to sum to one, then their peaks."""
        from scipy.linalg import lu_factor, lu_solve
        from scipy.linalg.lapack import dgtsv

        equation, x = self._equation, self._x
        mass = np.zeros(len(x))
        mass[[np.abs(x - start).argmin() for start in self._starts]] = 1
        masses, peaks, chain = [], mass.copy(), None
        for k, (begin, end) in enumerate(zip(self._times, self._times[1:], strict=False)):
            steps = max(12 if k else 32, min(int(2 * (end - begin)), 64))
            steps *= 2 if equation.time_dependent else 1
            h = (end - begin) / steps
            if equation.jumps:
                jumps = lu_factor(np.eye(len(x)) - h * self._jump_chain(begin, end))
            for step in range(steps):
                if chain is None or equation.time_dependent:
                    chain = up, down, rate = self._chain(begin + (step + 0.5) * h)
                    growing = rate.min() < 0
                if not step or equation.time_dependent or growing:
                    # Uncapped, growth at negative rates would outrun the chain's heavy tail.
                    lowest = max(rate[mass >= 1e-6 * mass.max()].min(), -0.5 / h) if growing else 0
                    killing = np.maximum(rate, min(lowest, 0))
                    bands = -h * up[:-1], 1 + h * (up + down + killing), -h * down[1:]
                if not (k or step):
                    # A strong drift soon carries the state away, but first it can stray against it.
                    for brief in h / 100, h / 100, h / 10, h / 10:
                        mass = dgtsv(
                            -brief * up[:-1], 1 + brief * (up + down), -brief * down[1:], mass
                        )[3]
                        np.maximum(peaks, mass, out=peaks)
                mass = dgtsv(*bands, mass)[3]
                if equation.jumps:
                    mass = np.abs(lu_solve(jumps, mass))
                mass /= mass.sum()
                np.maximum(peaks, mass, out=peaks)
            masses.append(mass)
        return np.abs([*masses, peaks])

    def _chain(self, t: float) -> tuple[Array, Array, Array]:
        """Return the rates of moving up, of moving down and of discounting."""
        equation, x = self._equation, self._x
        gaps = np.diff(x)
        left, right = np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]
        drift = _tame(equation.drift(t, x))
        # Exponential fitting keeps the rates positive, and the tail against the drift right.
        flow = np.abs(drift) * np.where(drift > 0, right, left) + 1e-300
        variance = flow / np.tanh(flow / np.maximum(_tame(equation.variance(t, x)), 0))
        up = np.clip((variance + drift * left) / (right * (left + right)), 0, 1e13 / self._span)
        down = np.clip((variance - drift * right) / (left * (left + right)), 0, 1e13 / self._span)
        up[-1] = down[0] = 0
        return up, down, 0 * x if equation.fitted else _tame(equation.short_rate(t, x))

    def _jump_chain(self, begin: float, end: float) -> Array:
        """Return the transposed generator of the jumps, at their most frequent in a period."""
        x, size = self._x, len(self._x)
        matrix, source = np.zeros(size * size), np.arange(size)
        for jump in self._equation.jumps:
            rates = [_tame(jump.intensity(t, x)) + 0 * x for t in np.linspace(begin, end, 17)]
            flow = np.maximum(jump.probabilities, 0)[:, None] * np.clip(
                np.max(rates, axis=0), 0, 1e8
            )
            target = np.interp(x + _tame(jump.size((begin + end) / 2, x)), x, source) + 0 * flow
            node = np.minimum(target.astype(int), size - 2)
            for row, share in (node, 1 + node - target), (node + 1, target - node):
                matrix += np.bincount(
                    (row * size + source).ravel(), (flow * share).ravel(), size**2
                )
            matrix[:: size + 1] -= flow.sum(axis=0)
        return matrix.reshape(size, size)

    def _other_needs(self) -> Array:
        """Return the resolution, in deviations per cell, needed for reasons other than spread."""
        equation, faces, times = self._equation, self._faces, self._times
        (low, high), t = self._starts, (times[0] + times[-1]) / 2
        # A bond price varies with exp(-rate * time), until it is negligible.
        exponent = _tame(equation.short_rate(t, faces)) * min(self._span, 30)
        need = 0.7 * np.abs(np.diff(np.where(exponent > 0, np.log1p(exponent) * 2, exponent)))
        deviation = np.sqrt(_tame(equation.variance(t, self._x[1:-1])) * (times[1] - times[0]))
        between = (faces[1:] > low) & (faces[:-1] < high) & (low < high)
        need = np.maximum(need, between * np.diff(faces) / (deviation + (high - low) / 60 + 1e-300))
        return np.clip(need, 0.05, 4)

    def _kink_needs(self, masses: Array) -> Array:
        """Return the resolution needed along the track of a fitted floor, to price short bonds."""
        equation, x, times = self._equation, self._x, self._times[1:]
        assert equation.log_discount is not None
        before = times - 1e-3 * (times - self._times[0])
        rates = (equation.log_discount(before) - equation.log_discount(times)) / (times - before)
        # The mean excess of the state over each node must equal that of the rate over its floor.
        above = np.cumsum(masses[:, :0:-1], axis=1)
        excess = np.cumsum(above * np.diff(x)[::-1], axis=1)
        track = [
            np.interp(rate - equation.floor, row, x[-2::-1])
            for rate, row in zip(rates, excess, strict=True)
        ]
        inner = x[1:-1]
        bend = (
            np.sqrt(_tame(equation.variance(times[-1], inner)) * min(self._span, 1)) * 0.3 + 1e-300
        )
        distance = np.maximum(np.maximum(min(track) - inner, inner - max(track)), 0)
        typical = np.exp(-(np.abs(self._scores[:, 1:]).min(axis=0) ** 2) / 20)
        return np.minimum(typical * np.diff(self._faces) / (bend + distance / 2), 1)

    def _escape(self, edge: float, side: int) -> str:
        """Name what can take the state across `edge`, if anything can."""
        equation, outward = self._equation, 2 * side - 1
        x = np.array([edge, *self._starts])
        scale, first = max(map(self._scale, self._starts)), self._times[1] - self._times[0]
        for t in (self._times[1:] + self._times[:-1]) / 2:
            if (equation.variance(t, x) + 0 * x)[0] * first > 1e-8 * scale**2:
                return "its volatility, which does not vanish there"
            if (equation.drift(t, x) + 0 * x)[0] * first * outward > 1e-8 * scale:
                return f"its drift, which points outward there at t={t:.6g}"
            for jump in equation.jumps:
                near = np.r_[x, edge - outward * scale / 100]
                beyond = outward * (near + jump.size(t, near) - edge) > 1e-12
                if (
                    (jump.probabilities[:, None] * beyond).sum(axis=0) * jump.intensity(t, near)
                    > 1e-12
                ).any():
                    return "a jump"
        return ""


def _tame(values: Array) -> Array:
    """Return finite values: a coefficient may overflow far out, where the state never goes."""
    return np.fmin(np.fmax(values, -1e100), 1e100)
