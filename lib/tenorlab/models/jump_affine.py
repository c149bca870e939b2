"""The general one-factor affine model with jumps."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import sympy as sp

from tenorlab._inputs import REAL, number
from tenorlab.core import SDE, FactorModel
from tenorlab.methods.domain import check_parameters
from tenorlab.symbolic import Jump

_FIELDS = ("size", "delta0", "delta1")


def _symbols(j: int) -> tuple[str, str, str]:
    return f"gamma_{j}", f"delta0_{j}", f"delta1_{j}"


@cache
def _declaration(count: int) -> SDE:
    r, alpha0, alpha1, beta0, beta1 = sp.symbols("r alpha0 alpha1 beta0 beta1", real=True)
    jumps = [sp.symbols(_symbols(j + 1), real=True) for j in range(count)]
    return SDE(
        state=[r],
        drift=[alpha0 + alpha1 * r],
        diffusion=[[sp.sqrt(beta0 + beta1 * r)]],
        jumps=[Jump(intensity=delta0 + delta1 * r, size=[size]) for size, delta0, delta1 in jumps],
        short_rate=r,
    )


class JumpAffine(FactorModel):
    r"""The affine short rate of Hyll's first essay, with constant coefficients and the state `r`.

    .. math::
        dr = (\alpha_0 + \alpha_1 r)\,dt + \sqrt{\beta_0 + \beta_1 r}\,dW + \sum_j J_j\,dN_j

    The counting process :math:`N_j` has intensity :math:`\delta_{0j} + \delta_{1j} r`. The state
    must make the variance and each intensity non-negative. Prices take them as affine at every
    rate, so they are expectations only if no jump can leave that range. See the chapter "When is
    a term structure affine?".

    Parameters
    ----------
    alpha0, alpha1 : float
        The drift at zero, and its slope: minus the speed of mean reversion.
    beta0, beta1 : float
        The variance at zero, and its slope.
    jumps : list of (size, delta0, delta1)
        The size of each kind of jump, its intensity at zero, and the intensity's slope.

    Examples
    --------
    >>> import tenorlab as tl
    >>> moves = [(0.0025, 4, 0), (-0.0025, 3, 0)]
    >>> model = tl.JumpAffine(alpha0=0.015, alpha1=-0.3, beta0=1e-4, beta1=0, jumps=moves)
    >>> round(model.zero_rate(2000, r=0.04), 8)
    0.05750626
    """

    alpha0: float
    alpha1: float
    beta0: float
    beta1: float
    jumps: Sequence[tuple[float, float, float]] = ()

    _bounds = dict.fromkeys(("alpha0", "alpha1", "beta0", "beta1"), REAL)

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            rows = ([j[k] for k in _FIELDS] if isinstance(j, Mapping) else j for j in self.jumps)
            named = [list(zip(_FIELDS, row, strict=True)) for row in rows]
        except (KeyError, TypeError, ValueError):
            rule = "must be a list of (size, delta0, delta1)"
            raise TypeError(f"jumps={self.jumps!r} {rule}") from None
        jumps = tuple(tuple(number(f"a jump's {name}", x) for name, x in row) for row in named)
        object.__setattr__(self, "jumps", jumps)
        lines = [("beta", self.beta0, self.beta1), *(("delta", a, b) for _, a, b in jumps)]
        for name, level, slope in lines:
            if level < 0 and slope == 0:
                raise ValueError(f"{name}0={level!r} must not be negative when {name}1 is 0")
        check_parameters(self.sde, self._values())

    @property
    def sde(self) -> SDE:
        return _declaration(len(self.jumps))

    def _values(self) -> list[Any]:
        values = self.parameters
        for j, jump in enumerate(self.jumps, 1):
            values.update(zip(_symbols(j), jump, strict=True))
        return [values[symbol.name] for symbol in self.sde.parameters]
