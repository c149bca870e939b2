"""Where the rate and the latency can go, and elements that resolve a price there."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from tenorlab._inputs import Array, Function
from tenorlab.numerics import held
from tenorlab.numerics.grid.mesh import Mesh
from tenorlab.numerics.sticky.process import Process

MOST_ELEMENTS = 40

_LADDER = np.r_[0, np.geomspace(1e-14, 1, 180)]
_DISCOUNTS = np.array([[0.0], [16.0]])
# These stay inside an element, since the hazard may jump at its ends.
_PROBES = np.linspace(1e-9, 1 - 1e-9, 257)
_MEAN = np.full(257, 1 / 257)


class Request(NamedTuple):
    """The states and terms to be priced. `expiries` are times over which a kink is smoothed."""

    r: Array
    z: Array
    shortest: float
    longest: float
    expiries: tuple[float, ...] = ()


class Resolution:
    """How fine a mesh is. Everything tightens with the level, so two levels test it all."""

    def __init__(self, level: int, tol: float) -> None:
        self.degree = min(8 + 2 * level, 14)
        self.scale = 1 / 1.05**level / 1.4 ** max(level - 2, 0)  # of the elements' widths
        self.rarity = 16 + 3 * level  # states reached with a chance below exp(-rarity) are left out
        self.roughness = max(300 * tol / 4**level, 1e-13)  # of the hazard on one element
        self.panel = max(15 + 4 * level, 16 * level)  # the number of nodes in an octave of time


_Focus = tuple[float, float, float]  # the ends of a stretch, and the width of its elements


class _Axis(NamedTuple):
    """A half-line from zero: how rarely each of `points` is reached, and what to resolve."""

    points: Array
    rarities: Array
    foci: list[_Focus]
    growth: float
    widest: float = math.inf
    stops: Sequence[float] = ()  # ascending points that must be edges

    def edges(self, scale: float, rarity: float) -> list[float]:
        """Return the edges of elements that grow with the distance from a focus."""
        end = float(np.interp(rarity, self.rarities, self.points))
        growth, edges = self.growth * scale, [0.0]
        # The last element, in which the end is felt, holds none of the states.
        while (x := edges[-1]) < end or len(edges) < 2 or edges[-2] < self.points[0]:
            if len(edges) > MOST_ELEMENTS:
                return self.edges(1.2 * scale, rarity)
            # Far out, a price that falls too fast for a geometric mesh is negligible.
            widths = [max(self.widest, x / 2) * scale]
            for low, high, width in self.foci:
                least = width * scale
                ahead = (least + growth * (low - x)) / (1 + growth)
                widths.append(max(least, ahead, least + growth * (x - high)))
            step = min(widths)
            stops = (stop for stop in self.stops if x + step / 100 < stop < x + 1.2 * step)
            edges.append(next(stops, x + step))
        return edges


def _rarities(points: Array, drift: Any, variance: float, killing: Array, horizon: float) -> Array:
    """Return minus the log of the chance of getting, alive, from the first point to each.

    For every s, the chance by the horizon is at most exp(s horizon) times the chance discounted at
    the rate s, and that falls with distance at a root of the equation with frozen coefficients.
    """
    killing = killing + _DISCOUNTS / horizon
    root = np.sqrt(drift * drift + 2 * variance * killing)
    decay = np.where(drift > 0, 2 * killing / (root + drift), (root - drift) / variance)
    decay = np.fmin(decay, 1e99)  # without noise, there is no getting past an inward drift
    steps = (decay[:, 1:] + decay[:, :-1]) / 2 * (points[1:] - points[:-1])
    return np.append(0, (steps.cumsum(axis=1) - _DISCOUNTS).max(axis=0))


class Axes:
    """The two meshes for a request, at any resolution.

    Attributes
    ----------
    joined : bool
        Whether the rate can return to zero. If not, its mesh need not resolve the layer there.
    kinked : bool
        Whether the drift carries a kink through either mesh, which makes convergence slow.
    typical : float
        About the highest yield, and so a scale for the decay of prices.
    """

    def __init__(self, process: Process, request: Request) -> None:
        self.process, self.request = process, request
        awake = np.concatenate([request.r[request.r > 0], process.sizes])
        self._lowest, self._highest = float(awake.min()), float(awake.max())
        self.joined = bool(process.reaches_zero(self._lowest, request.longest))
        self.typical = max(self._highest, process.theta, process.sigma ** (2 / 3) / 2)
        self.kinked = False
        with np.errstate(all="ignore"):
            self._rate = self._rate_axis()
            self._latency = [self._latency_axis(sign) for sign in (-1, 1)]

    def rate(self, resolution: Resolution) -> Mesh:
        """Return the mesh of the rate, from zero up."""
        edges = self._rate.edges(resolution.scale, resolution.rarity)
        return Mesh(held.edges(np.array(edges), 0.0, *self._rate.stops), resolution.degree)

    def latency(self, resolution: Resolution) -> Mesh:
        """Return the mesh of the latency, which has an edge at zero."""
        fineness = resolution.scale, resolution.rarity
        below, above = (axis.edges(*fineness) if axis else [0.0] for axis in self._latency)
        edges = [-z for z in below[:0:-1]] + above
        if len(edges) == 1:  # the latency stays at zero, but a mesh needs an element
            return Mesh(np.array([0, 1e-9]), resolution.degree)
        features = self._split_where_rough(edges, resolution)
        # The drift carries the trace of a step or a spike in the hazard all the way to zero.
        if furthest := max((z for z in features if z * self.process.drift > 0), key=abs, default=0):
            self.kinked = True
            width = abs(furthest) * max(resolution.scale**2 / 2, 1 / MOST_ELEMENTS)
            for low, high in pairwise(edges.copy()):
                if 0 < (low + high) / 2 / furthest < 1:
                    edges += np.linspace(low, high, int((high - low) / width) + 2)[1:-1].tolist()
        stops = [self.process.drift * t for t in self.request.expiries if self.process.drift]
        return Mesh(held.edges(np.sort(edges), 0.0, *stops), resolution.degree)

    def _rate_axis(self) -> _Axis:
        (kappa, theta, sigma), request = self.process[:3], self.request
        lowest, highest, horizon = self._lowest, self._highest, request.longest
        r = highest + (self.typical + 30 * (abs(kappa) + 1 / horizon + sigma)) * _LADDER
        killing = np.maximum(r - self.typical, 0)
        rarities = _rarities(r, kappa * (theta - r), sigma**2, killing, horizon)
        r += highest / 10
        # A bond price falls with the rate about as exp(-duration r).
        duration = min(horizon, 1 / kappa if kappa > 0 else math.inf, 200)
        width = widest = min(0.7 * float(np.interp(16, rarities, r)), 3 / duration)
        if self.joined and sigma:
            layer = sigma**2 / (kappa * theta) if kappa * theta > 0 else math.inf
            width = min(width, layer, max(2.5 * sigma * request.shortest**0.5, lowest / 2))
        foci: list[_Focus] = [(0, 0, max(width, 1e-14))]
        if kappa * theta < 0:
            # The drift carries the rate to zero, and a price bends where it just gets there.
            front = 4 * sigma * max(request.shortest, lowest / abs(kappa * theta) / 4) ** 0.5
            self.kinked = front < highest / 8
            foci.append((0, highest, max(front, highest / 8)))
        for expiry in request.expiries:
            spread = sigma * min(expiry, 0.5 / kappa if kappa > 0 else math.inf) ** 0.5
            ends = np.array([request.r.min(), highest])
            ends = np.append(ends, ends - math.expm1(min(-kappa * expiry, 3)) * (theta - ends))
            low, high = ends.min() - 2 * spread, ends.max() + 2 * spread
            foci.append((low, high, max(3 * spread, (high - low) / 10, high / 1000)))
        if not request.expiries:
            return _Axis(r, rarities, foci, 1.7, widest)
        # The law of the rate has a kink where a jump lands, which matters if the payoff has one.
        likeliest = self.process.sizes[np.argsort(-self.process.probabilities)[:12]]
        return _Axis(r, rarities, foci, 1.0, widest, sorted(likeliest))

    def _latency_axis(self, sign: int) -> _Axis | None:
        """Return one side of zero, in distances from it, or None if the latency is never there."""
        request, hazard, horizon = self.request, self.process.hazard, self.request.longest
        drift, vol, states = sign * self.process.drift, self.process.vol, sign * request.z
        start, speed = max(float(states.max()), 0), abs(drift)
        if not (vol or drift > 0 or start):
            return None
        # The hazard is not checked here: it may well be NaN where the latency never gets.
        z = start + (4 * max(drift, 0) * horizon + 12 * vol * horizon**0.5) * _LADDER
        rarities = _rarities(z, drift, vol**2, np.fmax(hazard(sign * z) - self.typical, 0), horizon)
        # Near zero, a price varies over the distance within which the hazard's change tells.
        near = z[-1] * _LADDER
        change = hazard(sign * near)
        change = np.fmax(np.abs(change - change[0]), 0)
        moving = vol or drift
        effect = _rarities(near, speed, vol**2, change, math.inf) if moving else change * horizon
        early, stay, late = np.interp([0.1, 0.5, 3], np.maximum.accumulate(effect), near)
        stay = max(stay, near[1])
        foci: list[_Focus] = [(0, 0, min(stay, 8 * (speed + vol) or stay))]
        if speed and late < near[-1] and (front := (late - early) / 2) < 0.8 * stay:
            # A sharply timed exit makes a front, which the drift carries to zero.
            foci.append((0, early, max(front, stay / 16)))
        for expiry in request.expiries:
            spread = vol * expiry**0.5
            if width := max(3 * spread, speed * expiry / (8 if vol else 3)):
                for first, last in (0, 0), (max(float(states.min()), 0), start):
                    low, high = first + min(drift * expiry, 0), last + max(drift * expiry, 0)
                    least = max(width, (high - low) / 10)
                    foci.append((low - 2 * spread, high + 2 * spread, least))
        # Paths that have returned to zero have a latency of at most this.
        stops = [drift * expiry for expiry in request.expiries if not vol]
        return _Axis(z, rarities, foci, 0.8, stops=stops)

    def _split_where_rough(self, edges: list[float], resolution: Resolution) -> list[float]:
        """Add edges until a polynomial fits the hazard on each element, and return its kinks."""
        # On the way through an element, misfits average out. From a state inside it, they do not.
        features, roughness = [], resolution.roughness / (30 if self.request.z.any() else 1)
        hazard, speed = self.process.checked_hazard, abs(self.process.drift) + self.process.vol
        basis = _polynomials(resolution.degree)
        while len(edges) <= MOST_ELEMENTS:
            ends = np.array(edges)
            widths = ends[1:] - ends[:-1]
            values = hazard(ends[:-1, None] + widths[:, None] * _PROBES)
            misfit = np.abs(values - values.dot(basis).dot(basis.T)).dot(_MEAN)
            # The misfit counts as far as it changes the chance of leaving within the element.
            misfit /= values.dot(_MEAN) + speed / widths + 1 / self.request.longest
            rough = (misfit > roughness).nonzero()[0].tolist()
            if not rough:
                break
            for k in reversed(rough):
                edge, inside = _roughest(hazard, edges[k], edges[k + 1], values[k])
                edges.insert(k + 1, edge)
                features += [edge] * inside
        return features


@cache
def _polynomials(degree: int) -> Array:
    """Return an orthonormal basis of the polynomials at the probes."""
    return np.linalg.qr(legendre.legvander(2 * _PROBES - 1, degree))[0]


def _roughest(function: Function, low: float, high: float, values: Array) -> tuple[float, bool]:
    """Return where to split an element, at a kink if it has one, and if it is rough inside."""
    left, right = low, high
    for zoom in range(8):
        bends = np.abs(np.diff(values, 4))
        k = int(bends.argmax())
        if zoom == 0 and k in (0, len(bends) - 1):
            # A singularity at an end, as of a fractional power, wants elements graded towards it.
            return low + (high - low) * (0.2 if k == 0 else 0.8), False
        if bends[k] < 1e-13 * values.max():
            return float(left + right if zoom > 2 else low + high) / 2, True
        left, right = left + (right - left) * _PROBES[[k, k + 4]]
        values = function(left + (right - left) * _PROBES)
    return float(left + right) / 2, True
