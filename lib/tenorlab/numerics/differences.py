"""The slope at zero of a function that is smooth, though perhaps on one side only."""

from itertools import islice
from typing import Any

import numpy as np

from tenorlab._inputs import REAL, Array, Function, Pair

Points = list[tuple[Any, Array]]  # each is a move, and the value there

_WINDOW, _MOST_HALVINGS = 6, 9


def slope(
    function: Function, centre: Array, steps: list[Any], aim: Function, room: tuple[Any, Any] = REAL
) -> tuple[Array, Array, Points]:
    """Extrapolate difference quotients to a step of zero, until the error is within `aim(slope)`.

    `function(move)` is None where it has no value, and an entry of a move turns back rather than
    leave its `room`. Each of `steps` is halved for as long as that helps. Returns the slope, its
    error, which a kink at zero makes large, and the nearest two points that it rests on.

    Examples
    --------
    >>> found = slope(lambda x: np.exp(x) if x > 0 else None, np.ones(()), [0.1], lambda s: 1e-10)
    >>> print(f"{found[0]:.10f}")
    1.0000000000
    """
    best, least, nearest = centre * np.nan, np.where(np.isfinite(centre), np.inf, 0), Points()
    unsettled = least > 0
    for step in steps:
        points, before, setbacks = Points(), least + np.inf, 0
        for halvings in range(_MOST_HALVINGS):
            moves = (step / 2**halvings * share for share in (1, -1, 0.7, -0.7))
            moves = (np.where((x < room[0]) | (x > room[1]), -0.85 * x, x) for x in moves)
            points += islice(((x, y) for x in moves if (y := function(x)) is not None), 2)
            if len(points := points[-_WINDOW:]) < 4:
                continue
            value, rounding = _extrapolated(points, centre)
            error = np.abs(value - _extrapolated(points[1:], centre)[0]) + rounding
            nearest = points[-2:] if (unsettled & (error < least)).any() else nearest
            best, least = np.where(error < least, value, best), np.fmin(error, least)
            if not (unsettled := least > np.nan_to_num(aim(best))).any():
                return best, least, nearest
            # Once noise has taken over, halving only magnifies it.
            setbacks, before = setbacks + int((error >= before)[unsettled].all()), error
            if setbacks > 1:
                break
    return best, least, nearest


def _extrapolated(points: Points, centre: Array) -> Pair:
    """Return the slope of the polynomial through the centre and the points, and its rounding."""
    moves = [move for move, _ in points]
    weights = [np.prod([x / (x - y) for x in moves if x is not y], axis=0) / y for y in moves]
    value: Any = sum(w * (y - centre) for w, (_, y) in zip(weights, points, strict=True))
    return value, 2e-16 * np.abs(weights).sum(axis=0) * (np.abs(centre) + 0.01)
