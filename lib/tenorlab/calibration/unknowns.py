"""The numbers that a fit may move: their names, bounds and starting points."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Bounds, count, gathered_warnings, number, require, require_type
from tenorlab.core import Model
from tenorlab.core.parameters import TYPICAL, moved, numbers_in, replaced

Named = dict[str, Any]


class Unknowns:
    """Maps a vector to a model and its state."""

    def __init__(self, model: Any, free: Any, state: Any, bounds: Any) -> None:
        require_type("model", model, Model, "a model, with the parameters to start from")
        self.model, self.state = model, as_dict("state", state)
        self.names = list(free) if isinstance(free, Iterable) and type(free) is not str else [free]
        known = numbers_in(model)
        defaults = model._default_state(0.0)
        for name, natural in model._state_bounds.items():
            known[name] = self.state.get(name, defaults.get(name)), natural
        if isinstance(free, Mapping) or not all(isinstance(name, str) for name in self.names):
            raise TypeError(f"free={free!r} must be a list of names, from {list(known)}")
        if not self.names or len(set(self.names)) < len(self.names):
            raise ValueError(f"free={free!r} must name at least one of {list(known)}, each once")
        for name in self.names:
            if name not in known:
                raise ValueError(f"free has {name!r}, but the model's numbers are {list(known)}")
            if known[name][0] is None:
                raise ValueError(f"free has {name!r}, so it needs a start: state={{{name!r}: ...}}")
        model._checked_state(self.state, 0.0)
        self.start = np.array([number(name, known[name][0]) for name in self.names])

        given = self._by_name("bounds", as_dict("bounds", bounds))
        limits = [narrowed(name, known[name][1], given.get(name)) for name in self.names]
        self.low, self.high = np.array(limits).T
        for k, name in enumerate(self.names):
            if self.low[k] == -np.inf and self.start[k] >= 0 and self._objects_below_zero(name):
                self.low[k] = 0.0 if self.high[k] > 0 else -np.inf

    def at(self, values: Array) -> tuple[Model, Named]:
        """Return the model and the state that hold these values."""
        return moved(self.model, self.state, dict(zip(self.names, values.tolist(), strict=True)))

    def starts(self, starts: Any) -> list[Array]:
        """Return the starting points, the model's own first."""
        if isinstance(starts, Sequence) and all(isinstance(start, Mapping) for start in starts):
            own = dict(zip(self.names, self.start, strict=True))
            points = [own, *(own | self._by_name("starts", start) for start in starts)]
            return [np.array([number(*item) for item in p.items()]) for p in points]
        what = "a count, or a list such as [{'kappa': 0.5}]"
        require_type("starts", starts, numbers.Integral, what)
        if count("starts", starts) == 1:
            return [self.start]
        from scipy.stats import qmc

        # A fixed low-discrepancy sequence covers the box evenly, and needs no seed from the caller.
        spread = qmc.Halton(len(self.names), seed=0).random(int(starts) - 1)
        points = np.where(self.start, self.start, TYPICAL) * 10 ** (2 * spread - 1)
        for k in np.flatnonzero(np.isfinite(self.high - self.low)):
            points[:, k] = self.low[k] + spread[:, k] * (self.high[k] - self.low[k])
        return [self.start, *points]

    def _objects_below_zero(self, name: str) -> bool:
        """Find a bound that rests on another parameter, as CIR's on theta does on kappa."""

        def objects(value: float) -> bool:
            try:
                with gathered_warnings() as said:
                    replaced(self.model, {name: value})
            except ValueError:
                return True
            return bool(said)

        return name not in self.model._state_bounds and objects(-1e-6) and not objects(1e-6)

    def _by_name(self, argument: str, given: Mapping[str, Any]) -> Named:
        if stray := [name for name in given if name not in self.names]:
            raise ValueError(f"{argument} has {stray[0]!r}, which is not in free={self.names}")
        return dict(given)


def as_dict(name: str, value: Any) -> Named:
    """Check the argument "state" or "bounds", for which None is an empty dict."""
    example = "{'r': 0.03}" if name == "state" else "{'kappa': (0, 1)}"
    require_type(name, value, Mapping | None, f"a dict, such as {example}")
    return dict(value or {})


def narrowed(name: str, natural: Bounds, given: Any) -> Bounds:
    if given is None:
        return natural
    try:
        low, high = (end if x is None else float(x) for x, end in zip(given, natural, strict=True))
    except (TypeError, ValueError):
        raise TypeError(f"bounds[{name!r}]={given!r} must be a pair (low, high)") from None
    low, high = max(low, natural[0]), min(high, natural[1])
    rule = f"have low < high, within the natural bounds {natural}; to fix it, leave it out of free"
    require(low < high, f"bounds[{name!r}]", given, rule)
    return low, high
