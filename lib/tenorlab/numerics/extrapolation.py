"""Ordinary differential equations to any precision, by Gragg-Bulirsch-Stoer extrapolation.

This is the check on `ode`, and shares nothing with it: it is explicit, and runs in mpmath.
"""

from collections.abc import Callable, Sequence
from typing import Any

import mpmath as mp

Vector = list[Any]
Slopes = Callable[[Any, Vector], Sequence[Any]]


def integrate(
    slopes: Slopes, size: int, times: Vector, digits: int, breakpoints: Vector, steady: bool
) -> tuple[list[Vector], Any]:
    """Integrate y' = slopes(t, y) from y(0) = 0 through the ascending `times`.

    Call it with a working precision well above `digits`. If `steady`, the slopes depend on
    neither t nor the last unknown, which then grows linearly once the others have stopped.
    Otherwise no step is longer than 1.

    Returns
    -------
    values : list
        y at each time that could be reached.
    end : mpf
        Where the integration stopped: before the last time if the solution is singular there.
    """
    near = mp.mpf(10) ** (2 - digits)
    t, y, step = mp.mpf(0), [mp.mpf(0)] * size, mp.mpf(1)
    values, settled = list[Vector](), False
    for stop in sorted({*times, *(point for point in breakpoints if 0 < point < times[-1])}):
        while t < stop:
            if settled:
                y, t = [*y[:-1], y[-1] + (stop - t) * slopes(t, y)[-1]], stop
                break
            length = min(step, mp.inf if steady else mp.mpf(1), stop - t)
            new, effort = _step(slopes, t, y, length, digits)
            if new is None:
                step = length / 3
                if step < mp.mpf(10) ** -14 * (t or mp.mpf(10) ** -50):
                    return values, t
                continue
            if length == step:
                step *= 2 if effort < 0.65 else 1.25 if effort < 0.9 else 1
            t, y = (stop if length == stop - t else t + length), new
            if steady:
                rates = zip(slopes(t, y)[:-1], y[:-1], strict=True)
                settled = all(abs(rate) * times[-1] <= near * abs(x) for rate, x in rates)
        values += [y] * times.count(stop)
    return values, t


def _step(slopes: Slopes, t: Any, y: Vector, length: Any, digits: int) -> tuple[Any, float]:
    """Take one step. Return the new y, or None, and the share of the stages that it took."""
    tolerance, stages = mp.mpf(10) ** -digits, digits // 2 + 2
    # The first slope is taken just inside the step, on the right side of a breakpoint.
    first = slopes(t + length * tolerance / 1000, y)
    table: list[Vector] = []
    for k in range(1, stages + 1):
        h = length / (2 * k)
        double = 2 * h
        before, now = y, [a + h * b for a, b in zip(y, first, strict=True)]
        for i in range(1, 2 * k):
            rates = slopes(t + i * h, now)
            before, now = now, [a + double * b for a, b in zip(before, rates, strict=True)]
            if not all(isinstance(a, mp.mpf) and mp.isfinite(a) for a in now):
                return None, 1.0
            if any(mp.mag(a) > max(mp.mag(b), 0) + 30 for a, b in zip(now, y, strict=True)):
                return None, 1.0
        row = [now]
        for j, above in enumerate(table, 1):
            weight = mp.mpf((k - j) ** 2) / (k**2 - (k - j) ** 2)
            row.append([a + (a - b) * weight for a, b in zip(row[-1], above, strict=True)])
        pairs = zip(row[-1], table[-1], strict=True) if k > 2 else None
        if pairs and all(abs(a - b) <= tolerance * (abs(a) + length / 10**6) for a, b in pairs):
            return row[-1], k / stages
        table = row
    return None, 1.0
