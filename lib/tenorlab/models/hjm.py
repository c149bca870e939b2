"""Models of the whole forward curve."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import sympy as sp

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, POSITIVE, Array
from tenorlab.market.instruments import Options
from tenorlab.models.base import State
from tenorlab.models.fitted import Fitted
from tenorlab.models.pricing import present_values
from tenorlab.models.simulation import Paths
from tenorlab.models.volatilities import T, Volatilities, f, t
from tenorlab.numerics import forward_curves
from tenorlab.numerics.gaussian_options import gaussian_options
from tenorlab.numerics.volterra import subdivide
from tenorlab.symbolic import hjm

_PATH_TOL = 1e-6  # in a deviation: far below what any number of paths can detect


@dataclass(frozen=True, eq=False)
class CurvePaths(Paths):
    """Paths of the short rate, the discount factor and the curve.

    Attributes
    ----------
    maturities : array
        The dates along the last axis of the next two.
    bonds, forwards : array
        P(t, T) and f(t, T), paths by times by maturities. They are NaN once T has passed.
    """

    maturities: Array
    bonds: Array = field(repr=False)
    forwards: Array = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class HJM(Fitted):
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
    tol: float = 1e-8

    def __post_init__(self) -> None:
        super().__post_init__()
        fields = vars(self)
        fields["volatilities"] = self._volatilities.given
        for name in "step", "tol":
            fields[name] = _inputs.number(name, fields[name], POSITIVE)

    @cached_property
    def _volatilities(self) -> Volatilities:
        return Volatilities(self.volatilities)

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
        drift = hjm.drift(self._volatilities.expressions, t, T, f)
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
        self._checked_state(state, 0.0)
        grid = _inputs.time_grid(times)
        dates = [] if maturities is None else maturities
        dates = np.array(_inputs.array("maturities", dates, NONNEGATIVE, nan=False), ndmin=1)
        if dates.ndim > 1:
            raise ValueError(f"maturities of shape {dates.shape} must be one list")
        paths, rng = _inputs.count("paths", paths), _inputs.generator(rng)
        return self._simulate_for(grid, dates, paths, rng, {})

    def _simulate_for(
        self, times: Array, maturities: Array, paths: int, rng: np.random.Generator, state: State
    ) -> CurvePaths:
        volatility, end = self._volatilities, times[-1]
        steps = (end + maturities.max(initial=0)) / self.step if volatility.random else end
        floats = (steps + times.size + maturities.size) * (4 + 4 * len(self.volatilities))
        floats += 2 * times.size * (maturities.size + 1)
        request = f"paths={paths} at {times.size} times and {maturities.size} maturities"
        _inputs.require_memory(paths * floats, request, "simulate fewer paths at a time")

        cuts = np.append(volatility.breaks, np.arange(end))
        dates = np.concatenate([[0.0], times, cuts[(cuts > 0) & (cuts < end)]])
        if volatility.random:
            dates = subdivide(np.append(dates, maturities), self.step)
        stops, dates = np.unique(dates[dates <= end]), np.union1d(dates, maturities)
        logs = np.repeat(self.curve._log_bond(dates)[:, None], paths, axis=1)
        forwards = np.repeat(self.curve._forward_rate(dates)[:, None], paths, axis=1)
        rate, discount = np.empty((2, times.size, paths))
        bonds, curves = np.full((2, times.size, maturities.size, paths), np.nan)
        for before, now in zip(np.append(0.0, stops), stops, strict=False):
            k = np.searchsorted(dates, now)
            if now and volatility.random:
                alive = np.s_[k - 1 :]
                forward_curves.frozen_move(
                    volatility, logs[alive], forwards[alive], dates[alive], rng
                )
            elif now:
                tol = max(self.tol, _PATH_TOL)
                step = forward_curves.gaussian_step(
                    volatility, before, dates[k:], volatility.breaks, tol
                )
                forward_curves.gaussian_move(logs[k:], forwards[k:], step, rng)
            for column in np.flatnonzero(times == now):
                rate[column], discount[column] = forwards[k], np.exp(logs[k])
                rows = np.searchsorted(dates, maturities[maturities >= now])
                bonds[column, maturities >= now] = np.exp(logs[rows] - logs[k])
                curves[column, maturities >= now] = forwards[rows]
        bonds, curves = np.moveaxis(bonds, -1, 0), np.moveaxis(curves, -1, 0)
        return CurvePaths(times, rate.T, discount.T, {"r": rate.T}, maturities, bonds, curves)

    def _on_paths(self, run: Any, k: int, maturities: Array) -> tuple[Array, Array]:
        """Sum up the curve, for an exercise rule, by the short rate and two of the bonds."""
        bonds = run.bonds[:, k, np.searchsorted(run.maturities, maturities)]
        return bonds, np.column_stack([run.rate[:, k], bonds.mean(axis=1), bonds[:, -1]])

    def _checked_state(self, given: Any, t: float) -> State:
        if t:
            raise ValueError(
                f"t={t!r} must be 0, because the state of HJM is a whole curve; for future prices "
                "use simulate(..., maturities=).bonds"
            )
        return super()._checked_state(given, t)

    def _log_bond(self, t: float, maturity: Array, state: State) -> Array:
        return self.curve._log_bond(maturity)

    def _forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        return self.curve._forward_rate(maturity)

    def _exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        return [self.curve._exactly(date)[0] for date in maturity]

    def _european(self, options: Options, state: State) -> Array:
        volatility = self._volatilities
        if volatility.random:
            raise NotImplementedError(
                "HJM has no formula for options when a volatility depends on r or f; "
                "price(..., paths=, rng=) simulates them, and gives a standard error"
            )
        values, strikes = present_values(self, options, state)
        prices = np.empty(strikes.size)
        for expiry in np.unique(options.expiry):
            rows = options.expiry == expiry
            dates, column = np.unique(options.times[rows], return_inverse=True)
            loadings = forward_curves.option_loadings(
                volatility, expiry, dates, volatility.breaks, self.tol
            )
            prices[rows] = gaussian_options(
                values[rows], strikes[rows], loadings[column], options.sign
            )
        return prices

    def _repr_latex_(self) -> str:
        rows = [r"df &= \sum_i \sigma_i \left(\int_t^T \sigma_i\,du\,dt + dW_i\right)"]
        for k, term in enumerate(self._volatilities.expressions, 1):
            rows.append(rf"\sigma_{{{k}}} &= {sp.latex(term)}")
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"
