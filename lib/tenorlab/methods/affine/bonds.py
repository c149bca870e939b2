"""Bond prices exp(A - B . state), through the Riccati system."""

from contextlib import suppress
from typing import Any

import numpy as np

from tenorlab._inputs import Array, gathered_warnings, warn
from tenorlab.methods.affine.exact import exact_log_bond, warn_of_explosion
from tenorlab.methods.affine.system import Solver
from tenorlab.methods.base import State, numbers, values_for
from tenorlab.numerics import ode
from tenorlab.symbolic.structure import stuck_at_zero


class AffineBonds(Solver):
    """The curve of an affine model. `Affine` adds the options."""

    def long_rate(self) -> float:
        if self.sde.time_dependent:
            raise ValueError("long_rate needs coefficients that do not depend on time")
        # Panels grow geometrically once the loadings settle, so a remote horizon is cheap.
        solution = self.solve(0.0, 1e20)
        if solution.status == "singular":
            return -np.inf
        tau = solution.end * np.array([0.25, 1])
        with np.errstate(all="ignore"):
            means = solution.mean_slope(tau)
            earlier, limit = -self.derivatives(tau, means * tau)[-1]
        drift = np.abs(means[:-1, 1]).max()
        if drift < 1e-7 and abs(limit - earlier) <= 1e-13 + 1e-12 * abs(limit):
            return float(limit) + 0.0
        if abs(means[-1, 1]) > 1e4 * max(drift, 1):
            return float(-np.sign(means[-1, 1]) * np.inf)
        raise ValueError(
            "long_rate depends on the state, because a factor does not revert to a mean; use "
            "zero_rate at a long maturity"
        )

    def rates(self, t: float, maturity: Array, state: State, forward: bool = False) -> Array:
        return self._even_if_stuck(AffineBonds._rates, t, maturity, state, forward)

    def exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        return self._even_if_stuck(exact_log_bond, t, maturity, state, digits)

    def _even_if_stuck(self, hook: Any, t: float, maturity: Array, state: State, how: Any) -> Any:
        """Do not let the loading of a factor that is stuck at zero make a price explode."""
        with gathered_warnings() as said:
            results = hook(self, t, maturity, state, how)
        zero = [x for x in self.sde.state if said and (state[x.name] == 0).any()]
        if zero and (stuck := stuck_at_zero(self.sde, zero, numbers(self.sde, self.values))):
            names, sde = stuck
            there = np.all(np.broadcast_arrays(*(state[name] == 0 for name in names)), axis=0)
            other = AffineBonds(sde, values_for(sde, self.sde, self.values), self.tol)
            rest = hook(other, t, maturity, state, how)
            results, said = np.where(there, rest, results), [] if there.all() else said
        for message in said:
            warn(message)
        return results

    def _rates(self, t: float, maturity: Array, state: State, forward: bool = False) -> Array:
        loadings = self.loadings(t, maturity, forward)
        terms = [b * x for b, x in zip(loadings, state.values(), strict=False)]
        rates = sum(terms, -loadings[-1])
        if np.abs(loadings).max() > 1e4:
            size = sum(map(np.abs, terms), np.abs(loadings[-1]))
            if np.any((size > 1e4 * (1 + np.abs(rates))) & np.isfinite(rates)):
                warn(
                    "the terms of the affine rate are huge and cancel, so digits are lost; "
                    "exact_log_bond keeps them"
                )
        return rates

    def loadings(self, t: float, maturity: Array, forward: bool = False) -> Array:
        solve = self._dated_loadings if self.sde.time_dependent else self._steady_loadings
        return solve(t, maturity.ravel(), forward).reshape(-1, *maturity.shape)

    def _steady_loadings(self, t: float, dates: Array, forward: bool) -> Array:
        tau = dates - t
        solution = self.solve(0.0, max(float(tau.max()), 1e-9))
        complete, loadings = solution.status == "complete", np.zeros((self.system.size, tau.size))
        if solution.panels:
            loadings = solution.mean_slope(tau if complete else tau.clip(max=solution.end))
        if forward:
            loadings = self.derivatives(tau, loadings * tau)
        if not complete:
            loadings[:, tau >= solution.end] = self._exploded(solution, t + solution.end, 0.0)
        return loadings

    def log_transform(self, t: float, maturity: Array, u: Any, state: State) -> Any:
        starts = np.vstack([-u.T, 0 * maturity])
        distinct, family = np.unique(starts, axis=1, return_inverse=True)
        y = None
        if max(distinct.shape[1], self.sde.time_dependent * np.unique(maturity).size) > 8:
            with suppress(ArithmeticError):
                y = self.carry(t, maturity, starts, 1e-10)
        if y is None:  # one start at a time copes with stiffness, and finds where each explodes
            y = np.empty_like(starts)
            for k, start in enumerate(distinct.T):
                rows = family.ravel() == k
                y[:, rows] = self.follow(t, maturity[rows], start)
        finite = np.isfinite(y).all(axis=0)
        return np.where(finite, y[-1] - (y[:-1] * list(state.values())).sum(axis=0), np.inf)

    def _dated_loadings(self, t: float, dates: Array, forward: bool) -> Array:
        """Solve for all maturities together, or one by one if the system is stiff or explodes."""
        dates, position = np.unique(dates, return_inverse=True)
        size = self.system.size
        loadings = self.derivatives(0 * dates, np.zeros((size, dates.size)), dates)
        starts = np.vstack([np.zeros_like(loadings), *[loadings] * forward])
        later = np.flatnonzero(dates - t > 1e-100)
        if later.size > 2:
            with suppress(ArithmeticError):
                ends = self.carry(t, dates[later], starts[:, later], 1e-10)[-size:]
                loadings[:, later] = ends if forward else ends / (dates[later] - t)
                return loadings[:, position]
        finite, _ = t, self.events(dates[-1])  # which one search then finds for all dates
        for k, date in zip(later, dates[later].tolist(), strict=True):
            solution = self.solve(t, date, starts[:, k])
            if solution.status != "complete":
                self._require_finite_coefficients(solution, date)
                onset = date
                while onset - finite > 1e-6 * onset:
                    middle = (finite + onset) / 2
                    reached = self.solve(t, middle).status == "complete"
                    finite, onset = (middle, onset) if reached else (finite, middle)
                loadings[:, k:] = self._exploded(solution, onset, date)
                break
            mean, finite = solution.panels[-1][-size:, -1], date
            loadings[:, k] = loadings[:, k] + mean * (date - t) if forward else mean
        return loadings[:, position]

    def _require_finite_coefficients(self, solution: ode.Solution, date: float) -> None:
        """Tell a coefficient that fails from a price that explodes."""
        tau, origin = solution.end + np.array([0, 1e-9]), np.zeros((self.system.size, 2))
        if not (np.abs(self.derivatives(tau, origin, date)) < 1e12).all():
            when = f" at t={date - solution.end:.6g}" if self.sde.time_dependent else ""
            raise ValueError(f"a coefficient of the SDE is not finite{when}; check its parameters")

    def _exploded(self, solution: ode.Solution, onset: float, date: float) -> Array:
        """Warn, and return the column of loadings that stands for an infinite log price."""
        self._require_finite_coefficients(solution, date)
        loadings = np.zeros((self.system.size, 1))
        if solution.status == "singular":
            warn_of_explosion(onset)
            loadings[-1] = np.inf
        else:
            warn(f"the log price leaves the range of a float at maturity {onset:.6g}")
            *slopes, level = solution.panels[-1][: len(loadings), -1]
            # Unless A dominates, the state decides between zero and infinity.
            dominates = abs(level) > 1e4 * np.abs(slopes).max()
            loadings[-1] = np.sign(level) * np.inf if dominates else np.nan
        return loadings
