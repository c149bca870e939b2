"""Models of the whole forward curve."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import Array
from tenorlab.market.curve import Curve
from tenorlab.market.instruments import Options
from tenorlab.methods.base import Method, Paths, Run, State
from tenorlab.methods.special.volatilities import Volatilities
from tenorlab.numerics import forward_curves
from tenorlab.numerics.gaussian_options import gaussian_options
from tenorlab.numerics.quadrature import subdivide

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


class ForwardCurves(Method):
    description = "Today's curve and the volatilities, because the state is the whole curve"

    def __init__(self, curve: Curve, volatilities: Volatilities, step: float, tol: float) -> None:
        self.curve, self._volatilities, self.step, self.tol = curve, volatilities, step, tol

    def default_state(self, t: float) -> dict[str, float]:
        if t:
            raise ValueError(
                f"t={t!r} must be 0, because the state of HJM is a whole curve; for future prices "
                "use simulate(..., maturities=).bonds"
            )
        return {}

    def log_bond(self, t: float, maturity: Array, state: State) -> Array:
        return self.curve._log_bond(maturity)

    def forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        return self.curve._forward_rate(maturity)

    def exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        return [self.curve._exactly(date)[0] for date in maturity]

    def european(self, t: float, options: Options, state: State) -> Array:
        volatility = self._volatilities
        if volatility.random:
            raise NotImplementedError(
                "HJM has no formula for options when a volatility depends on r or f; "
                "price(..., paths=, rng=) simulates them, and gives a standard error"
            )
        values, strikes = self.present_values(t, options, state)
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

    def paths(self, run: Run, state: State) -> CurvePaths:
        times, paths, rng = run.times, run.count, run.rng
        maturities = np.empty(0) if run.maturities is None else run.maturities
        volatility, end = self._volatilities, times[-1]
        steps = (end + maturities.max(initial=0)) / self.step if volatility.random else end
        floats = (steps + times.size + maturities.size) * (4 + 4 * len(volatility.given))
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

    def on_paths(self, paths: Any, k: int, maturities: Array) -> tuple[Array, Array]:
        """Sum up the curve, for an exercise rule, by the short rate and two of the bonds."""
        bonds = paths.bonds[:, k, np.searchsorted(paths.maturities, maturities)]
        return bonds, np.column_stack([paths.rate[:, k], bonds.mean(axis=1), bonds[:, -1]])
