"""A function of a Gaussian factor and a shift, which the grid engine fits to a curve."""

from typing import Any

import numpy as np

from tenorlab._inputs import Array, Pair
from tenorlab.methods.base import Paths, Run, State
from tenorlab.methods.grid import OnGrid
from tenorlab.numerics import GaussianRate, grid

_LONGEST_STEP = 1 / 32


class FittedGrid(OnGrid):
    """The factor follows dx = -kappa x dt + sigma dW from 0, and the rate rises with x + phi(t)."""

    description = "Spectral elements on a grid, fitted step by step: no shift of the rate fits"
    shifted = False  # whether the state gives x + phi(t), and not x

    def __init__(self, curve: Any, factor: GaussianRate, tol: float, **rate: Any) -> None:
        self.curve, self.factor, self.tol = curve, factor, tol
        self.problem = grid.Equation(
            drift=lambda t, x: -factor.kappa * x,
            variance=lambda t, x: factor.sigma**2,
            breaks=curve.knots.tolist(),
            log_discount=curve._log_bond,
            **rate,
        )
        self.fit = grid.Fit(self.problem, tol, forwards=curve._forward_rate)

    def equation(self, end: float) -> grid.Equation:
        return self.problem

    def phi(self, times: Array) -> Array:
        return self.fit.shifts(times)

    def later_rates(self, t: float, maturity: Array, x: Array, forward: bool) -> Array:
        x, maturity = np.broadcast_arrays(x, maturity)
        rates = self.fit.rates(t, x.ravel(), maturity.ravel(), forward, self.shifted)
        return rates.reshape(x.shape)


class Lognormal(FittedGrid):
    """The factor is the logarithm of the rate over a typical `level`, less the shift."""

    shifted = True

    def __init__(self, curve: Any, factor: GaussianRate, tol: float) -> None:
        self.level = level = float(curve._log_bond(30.0)) / -30
        super().__init__(curve, factor, tol, rate=lambda t, x: level * np.exp(np.minimum(x, 200)))
        self.today = {"r": curve._short_rate}

    def median(self, times: Array) -> Array:
        return self.level * np.exp(self.phi(times))

    def place(self, t: float, state: State) -> Array:
        median = self.median(np.array([t]))[0] if t else self.curve._short_rate
        return np.asarray(np.log(state["r"] / median))

    def rates(self, t: float, maturity: Array, state: State, forward: bool = False) -> Array:
        if not (t or self.place(t, state).any()):
            curve = self.curve
            return np.asarray((curve.forward_rate if forward else curve.zero_rate)(maturity))
        return self.later_rates(t, maturity, np.log(state["r"] / self.level), forward)

    def paths(self, run: Run, state: State) -> Paths:
        """Take exact steps in the logarithm, and integrate the rate relative to the forward rate.

        That ratio is smooth and is 1 without volatility, when the paths give the curve exactly.
        """
        from scipy.interpolate import CubicSpline

        forward, end = self.curve._forward_rate, max(run.times[-1], run.t + _LONGEST_STEP)
        knots = np.linspace(0, end, int(8 * end) + 8)
        offset = CubicSpline(knots, np.log(self.median(knots) / forward(knots)))
        steps = np.union1d(np.arange(run.t, end, _LONGEST_STEP), run.times)
        offsets, drops = offset(steps), -np.diff(self.curve._log_bond(steps))
        rate, discount = np.empty((2, run.times.size, run.size))
        x, integral = self.place(run.t, state), np.zeros(run.size)
        ratio = state["r"] / forward(run.t)
        for k, t in enumerate(steps):
            if k:
                x = self.factor.step(x, t - steps[k - 1], run.rng)
                before, ratio = ratio, np.exp(x + offsets[k])
                integral += drops[k - 1] / 2 * (before + ratio)
            if (due := run.times == t).any():
                rate[due], discount[due] = forward(t) * ratio, np.exp(-integral)
        return Paths(run.times, rate.T, discount.T, {"r": rate.T})


class Truncated(FittedGrid):
    """The rate is max(x + phi(t), 0)."""

    def __init__(self, curve: Any, factor: GaussianRate, tol: float) -> None:
        super().__init__(curve, factor, tol, floor=0.0)

    def rates(self, t: float, maturity: Array, state: State, forward: bool = False) -> Array:
        return self.later_rates(t, maturity, state["x"], forward)

    @property
    def rough(self) -> "Truncated":
        """A quicker copy, whose errors are still far below what a simulation can see."""
        return Truncated(self.curve, self.factor, max(self.tol, 1e-6))

    def on_paths(self, paths: Paths, k: int, maturities: Array) -> Pair:
        return FittedGrid.on_paths(self.rough, paths, k, maturities)

    def paths(self, run: Run, state: State) -> Paths:
        """Take exact steps in x, and integrate the rate's excess over its forward value.

        The excess has a mean near zero and vanishes without volatility, when paths give the curve.
        """
        times, x = run.times, state["x"]
        steps = np.union1d(np.arange(run.t, times[-1], _LONGEST_STEP), np.append(run.t, times))
        forwards, logs = self.curve._forward_rate(steps), self.curve._log_bond(steps)
        shifts = forwards.copy()  # which is right at 0
        if steps[-1]:
            shifts[steps > 0] = self.rough.phi(steps[steps > 0])
        factor, rate, discount = np.empty((3, len(times), len(x)))
        excess = integral = np.zeros(len(x))
        for k, (t, h) in enumerate(zip(steps, np.diff(steps, prepend=run.t), strict=True)):
            x = self.factor.step(x, h, run.rng)
            r = np.maximum(x + shifts[k], 0)
            before, excess = excess, r - forwards[k]
            integral = integral + h / 2 * (before + excess)
            if (due := times == t).any():
                factor[due], rate[due], discount[due] = x, r, np.exp(logs[k] - logs[0] - integral)
        return Paths(times, rate.T, discount.T, {"x": factor.T})
