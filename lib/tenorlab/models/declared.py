"""The model that a user's own SDE and its parameter values make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NoReturn, Self

import sympy as sp

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, POSITIVE, REAL, Array, Bounds
from tenorlab.models.base import Model, State
from tenorlab.models.domain import check_parameters, check_state
from tenorlab.models.factors import FactorModel

if TYPE_CHECKING:
    from tenorlab.models.sde import SDE


def domain(symbol: sp.Expr) -> Bounds:
    """Return the bounds that a symbol's assumptions give."""
    low, high = POSITIVE if symbol.is_positive else NONNEGATIVE if symbol.is_nonnegative else REAL
    return low, -POSITIVE[0] if symbol.is_negative else 0.0 if symbol.is_nonpositive else high


@dataclass(frozen=True, kw_only=True, repr=False)
class Declared(Model):
    """A model made by `SDE.model`. Each parameter is an attribute. This class only simulates."""

    declaration: "SDE"
    given: tuple[tuple[str, Any], ...]

    def __post_init__(self) -> None:
        for function in self.sde.parameters:
            if not function.is_Symbol and function.args != (self.sde.time,):
                raise ValueError(
                    f"{function} must be written out before it can be priced: a Python function "
                    "can stand only for a function of time alone, declared with time="
                )
        given, names = dict(self.given), [symbol.name for symbol in self.sde.parameters]
        wrong = [f"got an unknown {name}={given[name]!r}" for name in given if name not in names]
        wrong += [f"needs a value for {name}" for name in names if name not in given]
        if wrong:
            raise TypeError(f"the model {' and '.join(wrong)}; its parameters are {names}")
        for name, symbol in zip(names, self.sde.parameters, strict=True):
            if symbol.is_Symbol or not callable(given[name]):
                given[name] = _inputs.number(name, given[name], domain(symbol))
        object.__setattr__(self, "given", tuple((name, given[name]) for name in names))
        check_parameters(self.sde, self._values())

    @property
    def sde(self) -> "SDE":
        return self.declaration

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.given)

    @cached_property
    def _bounds(self) -> Mapping[str, Bounds]:  # type: ignore[override]
        return {x.name: domain(x) for x in self.sde.parameters if x.is_Symbol}

    @cached_property
    def _state_bounds(self) -> Mapping[str, Bounds]:  # type: ignore[override]
        return {x.name: domain(x) for x in self.sde.state}

    def replace(self, **parameters: Any) -> Self:
        return replace(self, given=tuple((self.parameters | parameters).items()))

    def _values(self) -> list[Any]:
        pairs = zip(self.sde.parameters, self.given, strict=True)
        return [value if x.is_Symbol else _function_of_time(value) for x, (_, value) in pairs]

    def _check_state(self, t: float, state: State) -> None:
        check_state(self.sde, self._values(), t, state)

    def _log_bond(self, t: float, maturity: Array, state: State) -> Array:
        self._refuse()

    def _forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        self._refuse()

    def _refuse(self) -> NoReturn:
        try:
            self.sde.riccati()
        except (ValueError, NotImplementedError) as error:
            raise type(error)(
                f"{error}, so this model can only be simulated: the mean of "
                "simulate(...).discount is its bond price"
            ) from None
        raise AssertionError("an affine SDE makes a DeclaredAffine")

    def __getattr__(self, name: str) -> Any:
        given = dict(vars(self).get("given", ()))
        if name not in given:
            raise AttributeError(f"the model has no attribute or parameter {name}")
        return given[name]

    def __repr__(self) -> str:
        return f"SDE(...).model({', '.join(f'{name}={value!r}' for name, value in self.given)})"


@dataclass(frozen=True, kw_only=True, repr=False)
class DeclaredAffine(FactorModel, Declared):
    """A declared model that is affine."""


def _function_of_time(value: Any) -> Callable[[Any], Any]:
    """Let a number, or a function written for single times, take an array of them."""
    return partial(_inputs.elementwise, value) if callable(value) else lambda t: value + 0 * t
