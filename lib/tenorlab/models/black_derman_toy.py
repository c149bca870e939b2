"""The binomial model of Black, Derman and Toy."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from tenorlab._inputs import NONNEGATIVE, POSITIVE, Array, FrozenMapping, number, require, vector
from tenorlab.core import Fitted
from tenorlab.methods.special.tree import Tree

_Pairs = dict  # the name under which the first release pickled a mapping of volatilities


class BlackDermanToy(Fitted):
    r"""The lognormal tree of Black, Derman and Toy (1990), fitted to yields and their volatilities.

    .. math:: R_{ij} = U_i \exp\left(\sigma_i \sqrt{\Delta}\,(2j - i)\right)

    This is the rate for step i after j moves up, compounded once a step. Each move has the
    probability 1/2. :math:`U_i` and :math:`\sigma_i` fit the bond that matures after i + 1 steps
    and the volatility of its yield, :math:`\ln(y_{up}/y_{down})/(2\sqrt{\Delta})` over the first
    step. Within a step all nodes accrue the same share of their interest, chosen to fit the curve
    there too, so any date is priced as given. Rates move only between steps: an option needs
    `step` to be short beside its expiry.

    A future price takes `t` and the state `node`, the number of moves up so far. See the chapter
    "Lognormal rates".

    Parameters
    ----------
    curve : Curve
        Today's curve. Its forward rates must be positive.
    yield_vols : list, mapping, float or callable
        A list is for the maturities of 2, 3, ... steps; the one-step yield has no volatility.
        A mapping {maturity: volatility} is linear between its maturities and flat before the
        first. Either ends the tree at its last maturity. With one number, or a function of the
        maturity, the tree grows as far as a call needs.
    step : float
        The time between moves, in years.

    Examples
    --------
    >>> import tenorlab as tl
    >>> curve = tl.Curve.from_discounts([1, 2, 3], [1.10**-1, 1.11**-2, 1.12**-3])
    >>> model = tl.BlackDermanToy(curve, yield_vols=[0.19, 0.18])
    >>> [(100 * rates).round(2).tolist() for rates in model.tree(3)]
    [[10.0], [9.79, 14.32], [9.76, 13.77, 19.42]]
    >>> model.bond(3, t=1, node=[0, 1]).round(4)
    array([0.8152, 0.7507])
    """

    yield_vols: Any
    step: float = 1.0

    _bounds = {"step": POSITIVE}
    _state_bounds = {"node": NONNEGATIVE}

    _positive = True

    def __post_init__(self) -> None:
        given = self.yield_vols
        if isinstance(given, Mapping) or hasattr(given, "to_dict"):  # a pandas Series too
            names = "a maturity of yield_vols", "yield_vols[{}]"
            given = FrozenMapping(given, names, NONNEGATIVE)
        elif not callable(given):
            values = vector("yield_vols", given, NONNEGATIVE).tolist()
            given = tuple(values) if np.ndim(given) else values[0]
        require(given not in ((), {}), "yield_vols", self.yield_vols, "hold a volatility")
        vars(self)["yield_vols"] = given
        super().__post_init__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @cached_property
    def _method(self) -> Tree:
        return Tree(self.curve, self.yield_vols, self.step)

    @property
    def sde(self) -> NoReturn:
        raise NotImplementedError(
            "BlackDermanToy is a binomial tree and has no SDE; BlackKarasinski is its relative in "
            "continuous time"
        )

    def tree(self, maturity: float) -> list[Array]:
        """Return the rates of each step up to `maturity`, lowest first, compounded once a step."""
        return self._method.tree(number("maturity", maturity, NONNEGATIVE))

    def _repr_latex_(self) -> str:
        rates = r"R_{ij} = U_i\, e^{\sigma_i \sqrt{\Delta}\,(2j - i)}"
        return rf"$${rates}, \quad \Delta = {self.step:.6g}$$"
