"""Models of the whole forward curve."""

from functools import cached_property
from typing import Any, NoReturn

import sympy as sp

from tenorlab._inputs import NONNEGATIVE, POSITIVE, vector
from tenorlab.core import Fitted, Numerical, monte_carlo
from tenorlab.methods.base import Run
from tenorlab.methods.special.hjm import CurvePaths, ForwardCurves, T, Volatilities, f, t
from tenorlab.symbolic import hjm


class HJM(Numerical, Fitted):
    r"""The framework of Heath, Jarrow and Morton (1992): today's curve and any volatilities.

    .. math:: df(t, T) = \sum_i \sigma_i(t, T) \left(\int_t^T \sigma_i(t, u)\,du\,dt + dW_i\right)

    The state is the whole curve, so future prices come from `simulate`. With volatilities that
    depend on t and T alone, steps are exact and European options are in closed form. Otherwise,
    and for Bermudans, use ``price(..., paths=, rng=)``. See the chapter "The whole curve at once".

    Parameters
    ----------
    curve : Curve
    volatilities : list
        One for each independent Wiener process. Each is a number; or a sympy expression in
        symbols named t, T, r (the short rate) and f (the forward rate f(t, T)); or a Python
        function of (t, T), which may also take `r` or `f`.
    step : float
        The longest step, in time and in maturity, if a volatility depends on `r` or `f`. Bond
        prices have no bias at any step. That of an option is in proportion to it.
    tol : float
        The absolute tolerance of closed-form prices. A warning says when it cannot be reached.

    Examples
    --------
    >>> import sympy as sp, tenorlab as tl
    >>> t, T = sp.symbols("t T")
    >>> curve = tl.Curve.flat(0.01)
    >>> model = tl.HJM(curve, volatilities=[0.02 * sp.exp(-0.03 * (T - t))])
    >>> round(model.price(tl.BondOption(1, 5, curve.bond(5) / curve.bond(1))), 8)
    0.02817777
    >>> model.simulate([1, 2], paths=100, rng=0, maturities=[2, 5, 10]).bonds.shape
    (100, 2, 3)
    """

    volatilities: Any
    step: float = 1 / 12

    _bounds = {"step": POSITIVE}
    _state_bounds = {}

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["volatilities"] = self._method.volatilities.given

    @cached_property
    def _method(self) -> ForwardCurves:
        return ForwardCurves(self.curve, Volatilities(self.volatilities), self.step, self.tol)

    @property
    def sde(self) -> NoReturn:
        raise NotImplementedError(
            "HJM has an SDE for every maturity and none for the short rate alone; see its drift"
        )

    @property
    def drift(self) -> sp.Expr:
        """The drift of f(t, T), in the symbols given. `doit()` evaluates its integrals."""
        given = (x for term in self.volatilities for x in getattr(term, "free_symbols", ()))
        own = {x.name: x for x in given}
        drift = hjm.drift(self._method.volatilities.expressions, t, T, f)
        return drift.xreplace({x: own.get(x.name, x) for x in drift.free_symbols})

    def simulate(
        self, times: Any, *, paths: int, rng: Any, maturities: Any = None, **state: Any
    ) -> CurvePaths:
        """Simulate the curve. Discounted bonds are martingales, however far apart the times.

        Parameters
        ----------
        times : array
            Ascending times at which to record the paths.
        paths : int
        rng : int or numpy.random.Generator
        maturities : array, optional
            The dates, counted from today, at which to record the curve. By default, none.

        Returns
        -------
        CurvePaths
            `.rate` and `.discount`, paths by times; `.bonds` and `.forwards`, by maturities too.
        """
        dates = vector("maturities", [] if maturities is None else maturities, NONNEGATIVE)
        run = Run.of(0.0, times, paths, rng)._replace(maturities=dates)
        return monte_carlo.simulate(self._method, run, self._checked_state(state, 0.0))

    def _repr_latex_(self) -> str:
        rows = [r"df &= \sum_i \sigma_i \left(\int_t^T \sigma_i\,du\,dt + dW_i\right)"]
        for k, term in enumerate(self._method.volatilities.expressions, 1):
            rows.append(rf"\sigma_{{{k}}} &= {sp.latex(term)}")
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"
