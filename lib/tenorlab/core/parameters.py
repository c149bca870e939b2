"""The numbers inside a model, by dotted names such as ``hazard.beta`` or ``jumps.0.1``."""

import dataclasses
import math
from typing import Any

from tenorlab._inputs import REAL, Bounds

# The size of a rate, for a parameter that starts at zero and so shows no size of its own.
TYPICAL = 0.01


def _parts(owner: Any) -> dict[str, Any]:
    if hasattr(owner, "_state_bounds"):  # a model
        # These two are settings, unless a declaration has a parameter of that name.
        settings = {"curve", "tol"} - owner._bounds.keys()
        return {name: x for name, x in owner.parameters.items() if name not in settings}
    if dataclasses.is_dataclass(owner):
        return {field.name: getattr(owner, field.name) for field in dataclasses.fields(owner)}
    return {str(k): part for k, part in enumerate(owner)} if type(owner) is tuple else {}


def numbers_in(owner: Any) -> dict[str, tuple[Any, Bounds]]:
    """Return every number inside a model by its dotted name, with its natural bounds."""
    natural = getattr(owner, "_bounds", {})
    found: dict[str, tuple[Any, Bounds]] = {}
    for name, part in _parts(owner).items():
        if isinstance(part, int | float) and math.isfinite(part):
            found[name] = part, natural.get(name, REAL)
        else:
            found |= {f"{name}.{inner}": entry for inner, entry in numbers_in(part).items()}
    return found


def replaced(owner: Any, changes: dict[str, Any]) -> Any:
    """Make all changes at once, since a rule may tie one parameter to another."""
    is_model = hasattr(owner, "_state_bounds")
    if is_model and "." not in "".join(changes):  # the usual step of a fit, which must be quick
        return owner.replace(**changes)
    parts, direct = _parts(owner), dict[str, Any]()
    nested: dict[str, dict[str, Any]] = {}
    for name, value in changes.items():
        head, dot, rest = (name, "", "") if name in parts else name.partition(".")
        (nested.setdefault(head, {}) if dot else direct)[rest or head] = value
    direct |= {head: replaced(parts[head], inner) for head, inner in nested.items()}
    if is_model:
        return owner.replace(**direct)
    if type(owner) is tuple:
        return tuple((parts | direct).values())
    return dataclasses.replace(owner, **direct)


def moved(model: Any, state: dict[str, Any], changes: dict[str, Any]) -> tuple[Any, Any]:
    """Return the model and the state after changes to the numbers of either."""
    own = {name: x for name, x in changes.items() if name not in model._state_bounds}
    factors = {name: x for name, x in changes.items() if name not in own}
    return replaced(model, own) if own else model, state | factors
