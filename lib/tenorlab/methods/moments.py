"""Expectations under a model's own law: its moments, and the average of its short rate.

They are exact for a polynomial model. A Gaussian model's rate may be any function of one linear
form of the factors. Any other model needs one factor, and is solved on the grid.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import sympy as sp

from tenorlab._inputs import Array, Pair, warn
from tenorlab.methods.base import Values
from tenorlab.methods.coefficients import coefficients, distribution
from tenorlab.methods.fitted import FittedShift
from tenorlab.methods.grid import Grid
from tenorlab.methods.special.fitted_grid import Lognormal
from tenorlab.numerics import gauss_rule, grid, subdivide
from tenorlab.numerics.averages import stepped_average, time_average
from tenorlab.numerics.moments import Polynomial, normal_rule, squares, with_one
from tenorlab.symbolic import Dynamics, once
from tenorlab.symbolic.events import smooth_slope
from tenorlab.symbolic.moments import linear_form, local_moments, quadratic_form


@once
def _code(sde: Dynamics) -> dict[str, Callable[[], Any]]:
    """Return, for each table that the SDE has, a function that compiles it once."""
    drift, spread = local_moments(sde)
    slopes = [sp.powsimp(smooth_slope(term, x)) for term in drift for x in sde.state]
    tables = {"local": [*drift, *slopes, *spread], "short": [sde.short_rate]}
    with suppress(NotImplementedError):
        forms = [quadratic_form(term, sde, 1) for term in drift]
        tables["polynomial"] = sp.flatten(forms + [quadratic_form(term, sde) for term in spread])
        tables["rate"] = quadratic_form(sde.short_rate, sde)
    gaussian = "polynomial" in tables and not (sde.jumps or sp.Tuple(*spread).has(*sde.state))
    if gaussian and "rate" not in tables and (form := linear_form(sde)):
        tables["form"] = form
    compiled = partial(coefficients(sde).compile, extra=[law.value for law in sde.laws])
    return {name: cache(partial(compiled, terms)) for name, terms in tables.items()}


class Motion(Grid):
    """An SDE at given values of its parameters. States have the factors along their last axis."""

    def __init__(self, sde: Dynamics, values: Values, tol: float) -> None:
        super().__init__(sde, values, tol)
        self.laws = [distribution(law, sde, tuple(values)) for law in sde.laws]
        self.code, self.n = _code(sde), len(sde.state)
        self.exact = "polynomial" in self.code

    @np.errstate(all="ignore")
    def _table(self, name: str, t: Any, x: Any = None) -> Array:
        state = np.zeros(self.n) if x is None else x
        return self.code[name]()(np.float64(t), [*state, *self.laws], self.values)

    def polynomial(self, t: float = 0.0, near: Any = None) -> Polynomial:
        """Return the coefficients. Those of another model are its linearisation `near` a state."""
        n, size = self.n, self.n + 1
        drift, spread = np.zeros((size, size)), np.zeros((size, size, size**2))
        if self.exact:
            table = self._table("polynomial", t).reshape(-1, size**2)
            drift[:n] = table[:n, -size:] * np.append(np.full(n, 2), 1)
            spread[:n, :n] = table[n:].reshape(n, n, -1)
        else:
            table = self._table("local", t, near).reshape(-1, n)
            drift[:n] = np.column_stack([table[1:size], table[0] - table[1:size] @ near])
            spread[:n, :n, -1] = table[size:]
        if not np.isfinite(table).all():
            raise ValueError(f"the factors have no finite variance at t={t:g}; check the model")
        rate = self._table("rate", t)[:, 0] if "rate" in self.code else np.zeros(size**2)
        return Polynomial(drift, spread.reshape(size**2, -1), rate)

    def _steps(self, t: float, lengths: Array) -> tuple[Array, Array, Array]:
        """Return `Polynomial.steps` from time t, for ascending lengths."""
        first = self.polynomial(t)
        if not self.sde.time_dependent:
            return first.steps(lengths)
        from scipy.integrate import solve_ivp

        ends = np.unique(np.r_[0, lengths, self.events(t + lengths[-1]) - t].clip(0))
        flows = [np.eye(len(first.system()))]

        def slope(s: float, y: Array) -> Array:
            return (self.polynomial(t + s).system() @ y.reshape(flows[0].shape)).ravel()

        for span in zip(ends, ends[1:], strict=False):
            run = solve_ivp(slope, span, flows[-1].ravel(), "DOP853", rtol=1e-12, atol=1e-16)
            flows.append(run.y[:, -1].reshape(flows[0].shape) * (1 if run.success else np.nan))
        return first.read(np.array(flows)[ends.searchsorted(lengths)])

    def moments(self, times: Array, x: Array) -> Pair:
        """Return the mean and the covariance for each pair of a time and a state at time 0."""
        dates, date = np.unique(times, return_inverse=True)
        if self.exact:
            means, spreads, _ = self._steps(0.0, dates)
            mean = np.einsum("pij,pj->pi", means[date], with_one(x))
            return mean, np.einsum("pijk,pk->pij", spreads[date], squares(x))
        points, point = np.unique(x[:, 0], return_inverse=True)

        def evaluate(lattice: grid.Lattice) -> Array:
            powers = (lattice.x[:, None] - points.mean()) ** [1, 2]
            mean, square = np.array([lattice.today(t, powers) for t in dates]).T[:, point, date]
            return np.array([mean + points.mean(), np.sqrt(np.abs(square - mean**2)) * (times > 0)])

        mean, deviation = self._undiscounted(0.0, points, dates, evaluate)
        return mean[:, None], deviation[:, None, None] ** 2

    def average_rate(self, t: float, terms: Array, x: Array) -> Array:
        """Return the mean short rate over ascending positive terms from t, as states by terms."""
        if "rate" in self.code:
            return squares(x) @ self._steps(t, terms)[2].T / terms
        steps = self.events(t + terms[-1]) - t
        steps = steps[steps > 0]
        times, average = stepped_average(terms, steps) if steps.size else time_average(terms)

        def evaluate(lattice: grid.Lattice) -> Array:
            rates = self._table("short", t + times[:, None], [lattice.x])[0]
            return average([*map(lattice.today, t + times, rates + 0 * times[:, None])])

        if "form" in self.code:
            means, spreads, _ = self._steps(t, times)
            laws = zip(t + times, with_one(x) @ means.mT, spreads[..., -1], strict=True)
            fine, coarse = average([self._normal_mean(*law) for law in laws])
        else:
            fine, coarse = self._undiscounted(t, x[:, 0], t + times, evaluate)
        if (error := np.abs(fine - coarse).max() / 4) > max(self.tol, 1e-7):
            warn(f"the short rate is so rough in time that its mean may be wrong by {error:.0e}")
        return fine

    def _normal_mean(self, t: float, means: Array, covariance: Array) -> Array:
        weights, kinks = np.split(self._table("form", t)[:, 0], [self.n])
        y, masses = normal_rule(kinks, means @ weights, weights @ covariance @ weights)
        states = np.multiply.outer(weights / (weights @ weights), y)
        return (self._table("short", t, states)[0] * masses).sum(axis=(0, 2))

    def _undiscounted(self, t: float, states: Array, dates: Array, evaluate: Any) -> Array:
        if self.n > 1:
            raise NotImplementedError(
                "with several factors, this expectation needs a polynomial model; "
                "simulate(...) gives paths from which to estimate it"
            )
        dates = np.append(dates, max(dates[-1], t + 1e-3))
        own, first = self.equation(dates[-1]), max(dates[dates > t].min(), t + 1e-3)
        free = replace(own, rate=lambda t, x: 0.0, floor=-np.inf, kinks=own.fixed_kinks)
        return grid.solve(free, states, dates, evaluate, tol=self.tol, start=t, sharpest=first)[0]


class _Shifted:
    """A fit to a curve moves means only. Its SDE would miss a jump in the forward rate."""

    def __init__(self, method: FittedShift, tol: float) -> None:
        base = getattr(method.base, "general", method.base)
        self.method, self.base = method, motion(base, tol)
        self.carrier = np.array([name == method.carrier for name in method.start])

    def moments(self, times: Array, x: Array) -> Pair:
        mean, covariance = self.base.moments(times, x - self.carrier * self.method.carried(0.0))
        return mean + np.outer(self.method.carried(times), self.carrier), covariance

    def average_rate(self, t: float, terms: Array, x: Array) -> Array:
        own = self.base.average_rate(t, terms, x - self.carrier * self.method.carried(t))
        return own - np.log(self.method.scales(t, t + terms)) / terms


class _Lognormal:
    """Black and Karasinski's rate is its median times the exponential of a Gaussian factor."""

    def __init__(self, method: Lognormal) -> None:
        self.method = method

    def moments(self, times: Array, x: Array, t: float = 0.0) -> Pair:
        factor, start = self.method.factor, self.method.place(t, {"r": x[..., 0]})
        variance, decay = factor.variance(times), factor.loading(times)[1]
        mean = self.method.median(t + times) * np.exp(start * decay + variance / 2)
        return mean[..., None], (mean**2 * np.expm1(variance))[..., None, None]

    def average_rate(self, t: float, terms: Array, x: Array) -> Array:
        knots = (self.method.curve.knots - t).clip(0, terms[-1])
        edges = subdivide([0, *terms, *knots], 1.0)
        times, weights = gauss_rule(edges, 6)
        means = self.moments(times.ravel(), x[:, None], t)[0].reshape(-1, *times.shape)
        areas = (means * weights).sum(axis=2).cumsum(axis=1)
        return areas[:, edges.searchsorted(terms) - 1] / terms


def motion(method: Any, tol: float, sde: Any = None, values: Values = ()) -> Any:
    """Return what gives the `moments` and the `average_rate` of a method, or else of an SDE."""
    if isinstance(method, Lognormal):
        return _Lognormal(method)
    if isinstance(method, FittedShift):
        return _Shifted(method, tol)
    return Motion(sde, values, tol) if sde else Motion(method.sde, method.values, tol)
