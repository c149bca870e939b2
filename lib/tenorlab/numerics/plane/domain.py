"""Where the elements must be, from a few simulated paths with exaggerated noise.

Paths whose noise is k times too large show, by their ordinary spread, the quantiles that lie k
times further out. So a hundred of them outline tails that no plain simulation would reach.
"""

from functools import cache, partial

import numpy as np

from tenorlab._inputs import Array
from tenorlab.numerics import held
from tenorlab.numerics.grid.boundary import REMEDY, find_end, way_out
from tenorlab.numerics.grid.equation import DomainError
from tenorlab.numerics.grid.mesh import Mesh, spaced
from tenorlab.numerics.plane.equation import Axes
from tenorlab.numerics.timeline import time_mean

_PATHS, _STEPS = 96, 32
_UNITS = np.eye(2)[:, :, None]
_NOISE = np.array([1.0, 2.0, 4.0])
_SCORES = np.r_[-2 * _NOISE[::-1], 0, 2 * _NOISE]  # of the quantiles, in standard deviations


# Fixed antithetic shocks, each of unit variance, by step, factor, noise and path.
_HALF = np.random.default_rng(0).standard_normal((_STEPS, 2, 1, 1, _PATHS // 2))
_HALF /= np.sqrt((_HALF**2).mean(axis=-1, keepdims=True))
_SHOCKS = np.concatenate([_HALF, -_HALF], axis=-1) * _NOISE[:, None]


def reach(level: int) -> float:
    """Return how many standard deviations the mesh of a level covers."""
    return 4.6 + 0.5 * level


class Domain:
    """The spread of the coordinates from `points` at time `start`, up to the time `end`.

    The elements resolve their distribution from the time `first` on. `times` holds the three.
    """

    def __init__(self, axes: Axes, points: Array, start: float, first: float, end: float) -> None:
        self.axes, self.points, span = axes, points, end - start
        first = min(max(first - start, 1e-7 * span), span)
        early = np.geomspace(first / 8, span, _STEPS // 2 + 1)
        elapsed = np.sort(np.r_[early[:-1], np.linspace(0, span, _STEPS // 2 + 1)])
        self.times = times = start + np.r_[0, first, span]
        self._sections = [axes.section(i, points[:, 0]) for i in (0, 1)]
        ends = zip(self._sections, points.min(axis=1), points.max(axis=1), strict=True)
        bounds = [(find_end(s, a, 0, times), find_end(s, b, 1, times)) for s, a, b in ends]
        self._bounds = np.array(bounds)
        outer = np.unique(np.r_[points.argmin(axis=1), points.argmax(axis=1)])
        self._quantiles = self._simulate(points[:, outer], start + elapsed)
        self.mesh = cache(self._mesh)
        self._resolved = elapsed[1:] > 0.8 * first

    def _simulate(self, starts: Array, times: Array) -> Array:
        """Return the quantiles by axis, time, start and score."""
        z = starts[:, :, None, None] + np.zeros(_SHOCKS.shape[-2:])
        shape, z, rows = z.shape, z.reshape(2, -1), []
        low, high = self._bounds.T[:, :, None]

        def noise(c: Array, dw: Array) -> Array:
            root = np.sqrt(c[2].clip(1e-300))
            other = np.sqrt((c[4] - (c[3] / root) ** 2).clip(0))
            return np.array([root * dw[0], c[3] / root * dw[0] + other * dw[1]])

        for t, h, shock in zip(times, np.diff(times), _SHOCKS, strict=False):
            dw = np.sqrt(h) * np.broadcast_to(shock, shape).reshape(2, -1)
            mean = partial(time_mean, self.axes.coefficients, self.axes.equation.breaks, t, t + h)
            c = mean(z)
            # Heun's average keeps a large noise from adding a drift of its own.
            move = noise(c, dw)
            ahead = mean((z + move).clip(low, high))
            move = (move + noise(ahead, dw)) / 2 + h * c[:2]
            # The drift is taken half implicitly, which any speed of reversion allows.
            bump = 1e-3 * np.abs(move) + 1e-12
            pulls = [(mean(z + e * d) - c)[:2] / d for e, d in zip(_UNITS, bump, strict=True)]
            (p, r), (q, s) = _UNITS - h / 2 * np.array(pulls)
            solved = np.array([s * move[0] - q * move[1], p * move[1] - r * move[0]])
            solved /= np.maximum(p * s - q * r, 0.5)
            move = np.where(np.isfinite(solved), solved, np.nan_to_num(move))
            # Nothing is worth anything where the rate is huge, so a path goes no further.
            z = np.where(c[5] > 100 / min(times[-1] - times[0], 4), z, z + move.clip(-1e6, 1e6))
            z = z.clip(low, high)
            rows.append(z.reshape(shape))
        ranked = np.sort(np.stack(rows, axis=1))
        middle = ranked[..., :1, _PATHS // 2 - 1 : _PATHS // 2 + 1].mean(axis=-1)
        lower, upper = ranked[..., 1:3].mean(axis=-1), ranked[..., -3:-1].mean(axis=-1)
        return np.sort(np.concatenate([lower, middle, upper], axis=-1))

    def _envelope(self, axis: int) -> tuple[Array, Array]:
        """Return the furthest quantiles at any time, ascending, and their scores."""
        quantiles, z = self._quantiles[axis].reshape(-1, len(_SCORES)), self.points[axis]
        low, high = quantiles.min(axis=0).clip(max=z.min()), quantiles.max(axis=0).clip(z.max())
        # A factor with little or no noise still needs room on both sides.
        room = (high[3] - low[3]) / 16 + 1e-4 * (high[4] - low[2]) + 1e-7
        scores = np.r_[_SCORES[:4], _SCORES[3:]]
        middle = np.r_[[low[3]] * 4, [high[3]] * 4]
        distance = np.maximum(np.abs(np.r_[low[:4], high[3:]] - middle), room * np.abs(scores))
        return middle + np.sign(scores) * distance, scores

    def core(self, axis: int) -> Array:
        """Return the ends of the stretch that holds the state all but a few times in a hundred."""
        return self._envelope(axis)[0][[2, 5]]

    def may_explode(self) -> bool:
        """Tell whether negative rates far beyond any mesh outweigh the odds against them."""
        low, high = np.transpose([self.core(0), self.core(1)])[..., None]
        far = low + 50 * (high - low) * (np.indices((3, 3)).reshape(2, -1) - 1)  # 200 deviations
        rates = self.axes.coefficients(self.times[-1], far.clip(*self._bounds.T[..., None]))[5]
        return bool((rates.clip(self.axes.equation.floor) * np.ptp(self.times) < -(200**2)).any())

    def likelihood(self, axis: int, z: Array) -> Array:
        """Return a weight that is one where the state goes, and falls slowly in the tails."""
        envelope, scores = self._envelope(axis)
        # On this scale a long tail, such as a lognormal one, is as short as a normal one.
        knots, z = (np.arcsinh((x - envelope[3]) / np.ptp(envelope[2:6])) for x in (envelope, z))
        return np.exp(-(np.interp(z, knots, scores) ** 2) / 4) / np.sqrt(np.cosh(z))

    def _mesh(self, axis: int, level: int) -> Mesh:
        """Return a mesh that grows with the level in degree, in elements and in reach."""
        envelope, z = self._envelope(axis)[0], self.points[axis]
        # Between and beyond the outer quantiles, distance grows as a power of the score.
        inner, outer = envelope[[[1, 6], [0, 7]]] - envelope[3:5]
        ends = envelope[3:5] + inner * (outer / inner) ** np.log2(reach(level) / 4)
        span, quantiles = ends[1] - ends[0], self._quantiles[axis][self._resolved]
        # Each piece of the axis asks for a size of element: so many standard deviations.
        lows, highs = quantiles[..., :-1].ravel(), quantiles[..., 1:].ravel()
        sizes = np.diff(quantiles) / np.diff(_SCORES) * [2, 1.3, 1, 1, 1.3, 2]
        sizes = np.maximum(sizes.ravel(), np.minimum(envelope[5] - envelope[2], span) / 40)
        pieces = [*zip(lows, highs, sizes, strict=True), (z.min(), z.max(), np.median(sizes))]
        finest = (quantiles[0, :, 4] - quantiles[0, :, 2]).min() / 4 + span / 1e4
        pieces += [(kink, kink, finest / 2) for kink in self.axes.kinks[axis]]
        for side, bound in enumerate(self._bounds[axis]):
            if (2 * side - 1) * (bound - ends[side]) < 0.3 * abs(ends[side] - z.mean()):
                if cause := way_out(self._sections[axis], z.mean(), bound, side, self.times):
                    fault = f"a factor can cross the end of its domain by {cause}"
                    raise DomainError(f"{fault}; {REMEDY}")
                ends[side] = bound
                pieces.append((bound, bound, (envelope[5] - envelope[2]) / 20 / 2**level))
        lows, highs, sizes = np.array(pieces).T
        width = 4.2 / 1.13**level
        marks = [ends[0]]
        while marks[-1] < ends[1]:  # in eighths of an element
            distance = np.maximum(lows - marks[-1], marks[-1] - highs).clip(0)
            marks.append(marks[-1] + max((width * sizes + distance).min(), span * 1e-9) / 8)
        kinks = [k for k in self.axes.kinks[axis] if min(k - ends[0], ends[1] - k) > 1e-3 * finest]
        edges = spaced([ends[0], *kinks, ends[1]], marks, np.arange(len(marks)) / 8)
        return Mesh(held.edges(edges, *self._bounds[axis], *inner), min(6 + level, 12))
