"""Rough distributions of the state, from a Markov chain on a very wide grid.

Its fitted drift and its implicit steps make the tails too heavy, which is the safe side for
choosing a domain.
"""

from typing import Any

import numpy as np

from tenorlab._inputs import Array, Bounds, Pair
from tenorlab.numerics.grid.equation import Equation
from tenorlab.numerics.timeline import time_mean


def first_move(equation: Equation, state: float, times: Array) -> float:
    """Return roughly how far the state moves between the first two times; never zero."""
    x, first = np.array([state]), times[1] - times[0]
    moves = [1e-10 * max(abs(state), 1e-2)]
    for t in (times[0] + first / 2, times[-1] - first / 3):
        deviation = np.sqrt(np.abs(equation.variance(t, x)) * first)
        moves += [deviation, equation.drift(t, x) * first / 30]
        moves += [jump.size(t, x).T * jump.probabilities / 3 for jump in equation.jumps]
    return max(float(np.abs(move).max()) for move in moves)


def wide_grid(
    equation: Equation, starts: Bounds, bounds: Bounds, times: Array, reach: float
) -> Array:
    """Return nodes that fan out from the lowest and highest start, and close in on finite bounds.

    Without a bound they go `reach` first moves.
    """

    def fan(state: float, bound: float) -> Array:
        room, move = abs(bound - state), first_move(equation, state, times)
        length = min(18 * room / move, 1e9) if np.isfinite(room) else reach
        offsets = move / 2 * np.sinh(np.arange(1, 14 * np.arcsinh(2 * length)) / 14)
        return np.append(-room * np.expm1(-offsets / room), room) if np.isfinite(room) else offsets

    low, high = starts
    parts: list[Any] = [low - fan(low, bounds[0]), [low], high + fan(high, bounds[1])]
    if high - low > first_move(equation, low, times) / 100:
        up, down = low + fan(low, high), high - fan(high, low)
        middle, gap = (low + high) / 2, (high - low) / 100
        parts += [up[up < middle - gap], [middle, high], down[down > middle + gap]]
    return np.unique(np.clip(np.concatenate(parts), *bounds))


def spread(equation: Equation, x: Array, starts: Bounds, times: Array, effort: int) -> Pair:
    """Return the state prices at each later time, scaled to sum to one, and each node's peak."""
    from scipy.linalg import lu_factor, lu_solve
    from scipy.linalg.lapack import dgttrf, dgttrs

    def march(mass: Array, h: float, steps: int, killing: Any, jumps: Any = None) -> Array:
        """Return the masses after each of some equal steps."""
        factors = dgttrf(-h * up[:-1], 1 + h * (up + down + killing), -h * down[1:])[:5]
        rows = np.empty((steps, len(x)))
        for k in range(steps):
            mass = dgttrs(*factors, mass)[0]
            rows[k] = mass = np.abs(lu_solve(jumps, mass)) if jumps else mass
        return rows / rows.sum(axis=1, keepdims=True)

    plain = mass = np.bincount(x.searchsorted(starts).clip(max=len(x) - 1), minlength=len(x)) / 2
    span = times[-1] - times[0]
    up, down, rate = _chain(equation, x, times[0], times[1], span)
    # A strong drift soon carries the state away, but first it can stray against it.
    peaks = np.maximum(mass, march(mass, 1e-3 * (times[1] - times[0]), 3, 0).max(axis=0))
    masses = []
    for k, (begin, end) in enumerate(zip(times, times[1:], strict=False)):
        steps = effort * max(12 if k else 24, min(int(2 * (end - begin)), 256))
        # Coefficients are frozen for a run of steps.
        runs, steps = (2 * steps, 1) if equation.time_dependent else (1, steps)
        h = (end - begin) / (runs * steps)
        jumps = equation.jumps and lu_factor(np.eye(len(x)) - h * _jumps(equation, x, begin, end))
        for run in range(runs):
            if equation.time_dependent:
                up, down, rate = _chain(equation, x, begin + run * h, begin + (run + 1) * h, span)
            lowest = 0.0
            if rate.min() < 0:
                # Growth at negative rates would outrun the chain's heavy tail, so it is capped
                # at the lowest rate that the state reaches without it.
                plain = march(plain, h, steps, np.maximum(rate, 0), jumps)[-1]
                lowest = min(max(rate[plain >= 1e-6 * plain.max()].min(), -0.5 / h), 0)
            rows = march(mass, h, steps, np.maximum(rate, lowest), jumps)
            mass, peaks = rows[-1], np.maximum(peaks, rows.max(axis=0))
        masses.append(mass)
    return np.abs(masses), peaks


def tame(values: Any) -> Array:
    """Return finite values: a coefficient may overflow far out, where the state never goes."""
    return np.fmin(np.fmax(values, -1e100), 1e100)


def _chain(equation: Equation, x: Array, a: float, b: float, span: float) -> tuple[Array, ...]:
    """Return the rates of moving up, of moving down and of discounting, from a to b."""
    coefficients = equation.drift, equation.variance, equation.short_rate
    drift, variance, rate = (tame(time_mean(f, equation.breaks, a, b, x)) for f in coefficients)
    gaps = np.diff(x)
    left, right = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
    # Exponential fitting keeps the rates positive, and the tail against the drift right.
    flow = np.abs(drift) * np.where(drift > 0, right, left) + 1e-300
    variance = flow / np.tanh(flow / np.maximum(variance, 1e-300))
    up = np.clip((variance + drift * left) / (right * (left + right)), 0, 1e13 / span)
    down = np.clip((variance - drift * right) / (left * (left + right)), 0, 1e13 / span)
    # An end must not trap the chain's stray mass, which in the long run would outweigh the rest.
    up[0], down[-1] = max(up[:2]), max(down[-2:])
    up[-1] = down[0] = 0
    return up, down, 0 * x if equation.fitted else rate


def _jumps(equation: Equation, x: Array, begin: float, end: float) -> Array:
    """Return the transposed generator of the jumps, somewhat more frequent than in a period."""
    size, source, matrix = len(x), np.arange(len(x)), np.zeros(len(x) ** 2)
    edges = np.unique(np.clip([begin, end, *equation.breaks], begin, end))
    cuts = np.union1d(edges, np.linspace(begin, end, 9 if equation.time_dependent else 2))
    middles = (edges[1:] + edges[:-1]) / 2
    for jump in equation.jumps:
        rate = tame(time_mean(jump.intensity, cuts, begin, end, x)) + 0 * x
        flow = np.outer(jump.probabilities.clip(0), rate.clip(0, 1e8))
        sizes = np.array([tame(jump.size(t, x)) + 0 * flow for t in middles])
        largest = sizes[np.abs(sizes).max(axis=(1, 2)).argmax()]
        target = np.interp(x + largest, x, source)
        node = np.minimum(target.astype(int), size - 2)
        for row, share in (node, 1 + node - target), (node + 1, target - node):
            matrix += np.bincount((row * size + source).ravel(), (flow * share).ravel(), size**2)
        matrix[:: size + 1] -= flow.sum(axis=0)
    return matrix.reshape(size, size) * (1 + equation.time_dependent)
