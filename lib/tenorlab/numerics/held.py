"""Record the discretisation that an engine chooses, and use it again for a nearby problem.

A refinement loop makes a price jump, by up to its tolerance, wherever a parameter tips one of its
choices. Inside `holding`, the engines pass their meshes and the errors that steer them through
this module. The first price records those, and later ones get them back, so that they take the
same steps and differ smoothly. A record that does not suit the new problem is dropped.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tenorlab._inputs import Array


@dataclass
class Record:
    """What the engines chose with their tolerances multiplied by `factor`."""

    factor: float = 1.0
    choices: list[Any] = field(default_factory=list)
    replay: Iterator[Any] | None = None
    bias: float = 0.0


_record: ContextVar[Record | None] = ContextVar("record", default=None)


@contextmanager
def holding(record: Record) -> Iterator[None]:
    """Fill an empty record, or replay a full one, in this thread only."""
    record.replay = iter(record.choices) if record.choices else None
    token = _record.set(record)
    try:
        yield
    finally:
        _record.reset(token)


def tolerance(tol: Any) -> Any:
    """Return the tolerance to work to."""
    return tol * record.factor if (record := _record.get()) else tol


def note_bias(error: float) -> None:
    """Take note of an error in price that no tolerance would lessen."""
    if record := _record.get():
        record.bias = max(record.bias, error)


def _recalled(fresh: Any, adapt: Any) -> Any:
    """Return `adapt` of the next choice on record, or `fresh` from the first that it refuses."""
    if (record := _record.get()) is None:
        return fresh
    if record.replay is None:
        record.choices.append(fresh)
        return fresh
    old = next(record.replay, ())
    if len(old) == len(fresh) and (new := adapt(*old)):
        return new
    record.replay = iter(())
    return fresh


def error(fresh: Any, tol: Any) -> Any:
    """Return the error to steer by: the one on record, unless the true one is far worse."""

    def adapt(old: Any) -> Any:
        return np.shape(old) == np.shape(fresh) and np.all(fresh <= 10 * old + tol) and [old]

    return _recalled([fresh], adapt)[0]


def edges(fresh: Array, *anchors: float) -> Array:
    """Return the edges on record, moved with the `anchors`: the kinks and ends that they meet."""
    points = np.array([x for x in anchors if np.isfinite(x)] or [0.0])

    def adapt(old: Array, before: Array) -> Any:
        if before.size != points.size:
            return None
        order = np.argsort(before)
        moved = old + np.interp(old, before[order], (points - before)[order])
        for was, now in zip(before, points, strict=True):
            moved[old == was] = now  # to the last digit
        near = np.abs(moved[[0, -1]] - fresh[[0, -1]]).max() < np.ptp(moved) / 4
        return near and (np.diff(moved) > 0).all() and (moved, points)

    return _recalled((fresh, points), adapt)[0]
