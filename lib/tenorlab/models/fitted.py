"""What the models that fit a curve share."""

import math
from dataclasses import dataclass

from tenorlab.market.curve import Curve, require_curve
from tenorlab.models.base import Model


@dataclass(frozen=True)
class Fitted(Model):
    """A model whose first argument is today's curve."""

    curve: Curve

    def __post_init__(self) -> None:
        require_curve(self.curve)
        super().__post_init__()

    @property
    def long_rate(self) -> float:
        """Today's limit of the zero rate, which is the curve's."""
        return self.curve.long_rate

    def _require_positive_forwards(self) -> None:
        if (fault := self.curve._first_at_or_below(0.0)) < math.inf:
            raise ValueError(
                f"curve={self.curve!r} cannot be fitted: in {type(self).__name__} forward rates "
                f"must be positive, and they are not from maturity {fault:.6g}. HullWhite takes "
                "negative rates"
            )
