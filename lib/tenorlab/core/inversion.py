"""Fit any model to a curve: by a function of time in one factor's drift, or added to the rate."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import sympy as sp

from tenorlab._inputs import REAL, Bounds, number, require_type
from tenorlab.core.fitted import Shifted
from tenorlab.core.model import Model
from tenorlab.market.curve import Curve, require_curve
from tenorlab.methods.base import numbers, values_for
from tenorlab.methods.choose import shifted
from tenorlab.symbolic import Dynamics, readable
from tenorlab.symbolic.structure import obstacles, slope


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
    return FittedModel(curve, model=model, today=tuple(state.items()))


def shift_to_curve(model: Model, curve: Curve, **state: float) -> "FittedModel":
    r"""Add to a model's short rate the function of time that makes it fit a curve exactly.

    .. math:: \varphi(t) = f^*(0, t) - f(0, t)

    Here :math:`f^*` is the curve's forward rate, and :math:`f` the model's from today's state. The
    factors keep their dynamics, so any model with bond prices will do, and its options are priced
    by its own method. The shift moves a floor of the rate too.

    Parameters
    ----------
    model : Model
    curve : Curve
    **state
        Today's value of each factor.

    Returns
    -------
    FittedModel
        As from `invert_yield_curve`. Its method `phi` is the function above.

    Examples
    --------
    >>> import tenorlab as tl
    >>> cir = tl.CIR(kappa=0.3, theta=0.02, sigma=0.1)
    >>> model = tl.shift_to_curve(cir, tl.Curve.flat(0.03), r=0.02)
    >>> round(model.phi(0), 12), round(model.zero_rate(10), 12)
    (0.01, 0.03)
    """
    return FittedModel(curve, model=model, today=tuple(state.items()), inverted=False)


class FittedModel(Shifted):
    """What `invert_yield_curve` and `shift_to_curve` return. Each parameter is an attribute."""

    model: Model
    today: tuple[tuple[str, float], ...]
    inverted: bool = True

    def __post_init__(self) -> None:
        what = "a model such as Vasicek(...) or sde.model(...); the curve comes second"
        require_type("model", self.model, Model, what)
        require_curve(self.curve)
        name, today = self._carrier[0], {k: number(k, x) for k, x in self.today}
        state = self.model._checked_state({name: 1.0} | today if name else today, 0.0)
        vars(self)["today"] = tuple((k, float(x)) for k, x in state.items() if k != name)
        self._method.shift(0.0)  # a model without bond prices says so here

    @cached_property
    def _carrier(self) -> tuple[str, float]:
        return _carrier(self.model) if self.inverted else ("", 1.0)

    @cached_property
    def _method(self) -> Any:
        start = {k: np.asarray(dict(self.today).get(k, 0.0)) for k in self.model._state_bounds}
        return shifted(self.model._method, self.curve, start, *self._carrier)

    @property
    def sde(self) -> Any:
        return _extended(self.model.sde, self._carrier[0])

    def real_world(self) -> Model:
        moved = self.inverted and self.sde.real_world() is not self.sde
        if moved and self.curve._first_jump < np.inf:
            raise ValueError("a real drift cannot follow a jump in the curve; use shift_to_curve")
        return super().real_world()

    def _values(self) -> list[Any]:
        return values_for(self.sde, self.model.sde, self.model._values(), self.phi)

    @cached_property
    def _state_bounds(self) -> dict[str, Bounds]:
        bounds = self.model._state_bounds.items()
        return {name: REAL if name == self._carrier[0] else ends for name, ends in bounds}

    @property
    def _bounds(self) -> dict[str, Bounds]:
        return self.model._bounds | {self._label(k): self._state_bounds[k] for k, _ in self.today}

    def _label(self, factor: str) -> str:
        """Return the name under which a factor's value today is a parameter."""
        return f"{factor}_today" if f"{factor}0" in self.model.parameters else f"{factor}0"

    @property
    def parameters(self) -> dict[str, Any]:
        starts = {self._label(name): value for name, value in self.today}
        return {**self.model.parameters, **starts, "curve": self.curve}

    def replace(self, **parameters: Any) -> Self:
        curve = parameters.pop("curve", self.curve)
        given = ((k, parameters.pop(self._label(k), value)) for k, value in self.today)
        today = tuple((k, number(self._label(k), value)) for k, value in given)
        return replace(self, curve=curve, model=self.model.replace(**parameters), today=today)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "model" not in vars(self) or name not in self.parameters:
            raise AttributeError(f"the fitted model has no attribute or parameter {name}")
        return self.parameters[name]

    def __repr__(self) -> str:
        state = "".join(f", {name}={value!r}" for name, value in self.today)
        maker = "invert_yield_curve" if self.inverted else "shift_to_curve"
        return f"{maker}({self.model!r}, {self.curve!r}{state})"


def _carrier(model: Model) -> tuple[str, float]:
    """Find the first factor that meets the conditions, and its weight in the short rate."""
    try:
        sde = model.sde
    except NotImplementedError as error:
        raise ValueError(f"{error}, so it cannot be inverted") from None
    exact = {x: sp.Rational(value) for x, value in numbers(sde, model._values()).items()}
    faults = []
    for x in sde.state:
        # A parameter that is zero can remove a term that would break a condition.
        broken = (fault for fault, term in obstacles(sde, x) if not term.subs(exact).is_zero)
        fault = next(broken, None)
        if fault is None:
            weight = slope(sde.short_rate, x).subs(exact)
            if weight.is_number and weight.is_nonzero:
                return x.name, float(weight)
            rate = readable(sde.short_rate)
            fault = f"the short rate, {rate}, does not move with {x} at a constant rate"
        faults.append(fault)
    raise ValueError(
        f"no factor of the model can carry the fit to a curve: {'; '.join(faults)}. "
        "shift_to_curve fits any model, as CIRPlusPlus does CIR"
    )


@lru_cache(maxsize=256)
def _extended(sde: Dynamics, carrier: str) -> Dynamics:
    """Put phi(t) for the part of the carrier's drift that is free of the state, or in the rate."""
    names = (name for name in ("phi", "varphi", "phi_fit") if name not in sde._names)
    phi = sp.Function(next(names))(sde.time)
    if not carrier:
        return sde.replace(short_rate=sde.short_rate + phi)
    drift, k = list(sde.drift), [x.name for x in sde.state].index(carrier)
    drift[k] = phi + sp.expand(drift[k]).as_independent(*sde.state, as_Add=True)[1]
    return sde.replace(drift=drift)
