"""What the models that fit a curve share."""

import math
from dataclasses import field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from tenorlab import _inputs
from tenorlab.core.factors import FactorModel
from tenorlab.market.curve import Curve, require_curve
from tenorlab.methods.choose import fit


class Fitted(FactorModel):
    """A model whose first argument is today's curve."""

    curve: Curve = field(kw_only=False)

    # A model whose short rate cannot be negative may refuse a curve, and does so when it is made.
    _positive: ClassVar = False

    def __post_init__(self) -> None:
        require_curve(self.curve)
        super().__post_init__()
        if self._positive:
            if (fault := self.curve._first_at_or_below(0.0)) < math.inf:
                raise ValueError(
                    f"curve={self.curve!r} cannot be fitted: in {type(self).__name__} forward "
                    f"rates must be positive, and they are not from maturity {fault:.6g}. "
                    "HullWhite takes negative rates"
                )
            _ = self._method  # which has checks of its own

    @property
    def long_rate(self) -> float:
        """Today's limit of the zero rate, which is the curve's."""
        return self.curve.long_rate


class Shifted(Fitted):
    """A model in whose `sde` the curve determines one function of time, `phi`.

    If it only shifts the rate, the method follows. A factor x starts at the field x0, or at zero.
    """

    @cached_property
    def _method(self) -> Any:
        today = {name: getattr(self, f"{name}0", 0.0) for name in self._state_bounds}
        return fit(self.sde, self._values(), self.curve, today)

    def phi(self, t: Any) -> Any:
        """Return the function of time in `sde` that makes the model fit the curve."""
        values, jump = _inputs.at_times(self._method.phi, t), self.curve._first_jump
        if getattr(self._method, "carrier", "") and (np.asarray(t, float) >= jump).any():
            _inputs.warn(
                f"the forward rate jumps at maturity {jump:.6g}, where the drift has a point mass "
                "that phi cannot show. The model's own prices and paths include it"
            )
        return values
