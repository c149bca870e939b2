"""The inversion of the yield curve by Björk and Hyll: a function of time in one factor's drift."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import sympy as sp

from tenorlab import _inputs
from tenorlab._inputs import REAL, Array, Bounds
from tenorlab.market.curve import Curve, require_curve
from tenorlab.models.base import Model, State
from tenorlab.models.coefficients import coefficients
from tenorlab.models.sde import SDE
from tenorlab.models.shifted import Shifted

# The one-sided difference of sixth order, which at a kink gives the slope from the right.
_STENCIL = np.array([-49 / 20, 6, -15 / 2, 20 / 3, -15 / 4, 6 / 5, -1 / 6])


def invert_yield_curve(model: Model, curve: Curve, **state: float) -> "FittedModel":
    r"""Extend a model so that it fits a curve exactly.

    The model needs a factor X that enters the short rate linearly and has the drift
    :math:`b - aX - c(t, Y)`, while nothing else depends on it: no volatility, no jump and no
    other factor's drift. That is checked on `model.sde`. The constant b is then replaced by

    .. math:: \varphi(t) = f^*_T(0,t) - f^0_T(0,t) + a\,(f^*(0,t) - f^0(0,t)),

    where :math:`f^*` is the curve's forward rate and :math:`f^0` the model's with b = 0. Bonds
    and options are priced in the original model, with each payment rescaled. See the chapter
    "Inverting the yield curve".

    Parameters
    ----------
    model : Model
    curve : Curve
    **state
        Today's value of each factor. That of X may be left out and has no effect, since X must
        start where the short rate is the curve's.

    Returns
    -------
    FittedModel
        It needs no state today. Its parameters are those of `model` and the other factors'
        values today, named as in `v0`. Its method `phi` is the function above.

    Examples
    --------
    >>> import tenorlab as tl
    >>> curve = tl.Curve.from_zero_rates([1, 10], [0.01, 0.03])
    >>> jumps = [(0.0025, 4, 0), (-0.0025, 3, 0)]
    >>> model = tl.JumpAffine(alpha0=0, alpha1=-0.3, beta0=1e-4, beta1=0, jumps=jumps)
    >>> tl.invert_yield_curve(model, curve).zero_rate([1, 10]).round(12)
    array([0.01, 0.03])
    """
    if not isinstance(model, Model):
        raise TypeError(
            f"model={model!r} must be a model with its parameters, such as Vasicek(...) or "
            "sde.model(...); the curve comes second"
        )
    today = {name: _inputs.number(name, value) for name, value in state.items()}
    return FittedModel(curve, model=model, today=tuple(today.items()))


@dataclass(frozen=True)
class Inverted(Shifted):
    """A shifted model whose shift is carried by one factor, through a term phi(t) in its drift."""

    @property
    def sde(self) -> SDE:
        return _extended(self._base.sde, *self._carried)

    def _phi(self, t: Array) -> Array:
        ((name, multiple),) = self._carried.items()
        base, k = self._base, list(self._start).index(name)
        table = coefficients(base.sde).affine(t, np.zeros(len(self._start)), base._values())
        level, reversion = table[k, -1], -table[k, k]
        step = 2e-3 / max(1.0, np.abs(table[: len(self._start), :-1]).max())
        nearby = base._forward_rate(0.0, t[:, None] + step * np.arange(7), self._start)
        slope = self.curve._forward_slope(t) - (nearby - nearby[:, :1]) @ _STENCIL / step
        return level + multiple * (slope + reversion * self._shift(t))


@dataclass(frozen=True, kw_only=True, repr=False)
class FittedModel(Inverted):
    """What `invert_yield_curve` returns. Each parameter is an attribute."""

    model: Model
    today: tuple[tuple[str, float], ...]

    def __post_init__(self) -> None:
        require_curve(self.curve)
        (name,) = self._carried
        state = self.model._checked_state({name: 1.0} | dict(self.today), 0.0)
        others = tuple((k, float(x)) for k, x in state.items() if k != name)
        object.__setattr__(self, "today", others)
        self._shift(0.0)  # a model without bond prices says so here

    @property
    def _base(self) -> Model:
        return self.model

    @cached_property
    def _start(self) -> State:
        return {k: np.asarray(dict(self.today).get(k, 0.0)) for k in self.model._state_bounds}

    @cached_property
    def _carried(self) -> Mapping[str, float]:
        return _carrier(self.model)

    @cached_property
    def _state_bounds(self) -> Mapping[str, Bounds]:  # type: ignore[override]
        return {**self.model._state_bounds, **dict.fromkeys(self._carried, REAL)}

    @cached_property
    def _bounds(self) -> Mapping[str, Bounds]:  # type: ignore[override]
        starts = {self._label(k): self._state_bounds[k] for k, _ in self.today}
        return {**self.model._bounds, **starts}

    def _label(self, factor: str) -> str:
        """Return the name under which a factor's value today is a parameter."""
        return f"{factor}_today" if f"{factor}0" in self.model.parameters else f"{factor}0"

    @property
    def parameters(self) -> dict[str, Any]:
        starts = {self._label(name): value for name, value in self.today}
        return {**self.model.parameters, **starts, "curve": self.curve}

    def replace(self, **parameters: Any) -> Self:
        curve = parameters.pop("curve", self.curve)
        today = tuple(
            (k, _inputs.number(self._label(k), parameters.pop(self._label(k), value)))
            for k, value in self.today
        )
        return replace(self, curve=curve, model=self.model.replace(**parameters), today=today)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "model" not in vars(self) or name not in self.parameters:
            raise AttributeError(f"the fitted model has no attribute or parameter {name}")
        return self.parameters[name]

    def __repr__(self) -> str:
        state = "".join(f", {name}={value!r}" for name, value in self.today)
        return f"invert_yield_curve({self.model!r}, {self.curve!r}{state})"


def _carrier(model: Model) -> dict[str, float]:
    """Find the first factor that meets the conditions, and its change per unit of short rate."""
    try:
        sde = model.sde
    except NotImplementedError as error:
        raise ValueError(f"{error}, so it cannot be inverted") from None
    pairs = zip(sde.parameters, model._values(), strict=True)
    numbers = {symbol: sp.Rational(value) for symbol, value in pairs if isinstance(value, float)}
    faults = []
    for x in sde.state:
        # A parameter that is zero can remove a term that would break a condition.
        broken = (fault for fault, term in _conditions(sde, x) if not term.subs(numbers).is_zero)
        fault = next(broken, None)
        if fault is None:
            weight = _slope(sde.short_rate, x).subs(numbers)
            if weight.is_number and weight.is_nonzero:
                return {x.name: 1 / float(weight)}
            fault = f"the short rate, {sde.short_rate}, does not move with {x} at a constant rate"
        faults.append(fault)
    raise ValueError(
        f"no factor of the model can carry the fit to a curve: {'; '.join(faults)}. "
        "CIRPlusPlus, ExtendedCIR and BlackKarasinski fit a curve in other ways"
    )


@lru_cache(maxsize=256)
def _conditions(sde: SDE, x: sp.Symbol) -> list[tuple[str, sp.Expr]]:
    """Return what must vanish for `x` to carry the fit, and the fault if it does not."""
    own = sde.drift[sde.state.index(x)]
    drifts = zip(sde.state, sde.drift, strict=True)
    terms = [(f"drift of {y}", drift) for y, drift in drifts if y != x]
    for i, y in enumerate(sde.state):
        for j, z in enumerate(sde.state[: i + 1]):
            role = f"variance of {y}" if i == j else f"covariance of {z} and {y}"
            terms.append((role, sde.covariance[i, j]))
    for k, jump in enumerate(sde.jumps, 1):
        terms += [(f"intensity of jump {k}", jump.intensity)]
        terms += [(f"size of jump {k}", move) for move in jump.moves]
    conditions = [(f"the {role}, {term}, depends on {x}", _slope(term, x)) for role, term in terms]
    linear = f"the drift of {x}, {own}, is not linear in {x} with a slope free of the state"
    conditions += [(linear, _slope(_slope(own, x), y)) for y in sde.state]
    return [(fault, term) for fault, term in conditions if term != 0]


def _slope(term: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Return a difference quotient, which unlike a derivative sees a step at a threshold."""
    step = sp.Dummy(positive=True)
    return sp.expand((term.subs(x, x + step) - term) / step)


@lru_cache(maxsize=256)
def _extended(sde: SDE, name: str) -> SDE:
    """Put phi(t) for the part of one factor's drift that is free of the state."""
    taken = {x.name for x in (*sde.parameters, *sde.state)}
    phi = sp.Function(next(n for n in ("phi", "varphi", "phi_fit") if n not in taken))(sde.time)
    drift = [
        phi + sp.expand(mu).as_independent(*sde.state, as_Add=True)[1] if x.name == name else mu
        for x, mu in zip(sde.state, sde.drift, strict=True)
    ]
    return SDE(**sde.__getstate__() | {"drift": drift})
