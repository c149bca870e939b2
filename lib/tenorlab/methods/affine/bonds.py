"""Bond prices exp(A - B . state), through the Riccati system."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from tenorlab._inputs import Array, gathered_warnings, warn
from tenorlab.methods.affine.exact import exact_log_bond, warn_of_explosion
from tenorlab.methods.affine.system import LONGEST_PANEL, affine_system
from tenorlab.methods.base import State
from tenorlab.methods.simulated import Simulated
from tenorlab.numerics import ode, sweep
from tenorlab.symbolic.structure import stuck_at_zero

_COLUMNS = 1024  # in one sweep, so that its arrays stay in the cache


class AffineBonds(Simulated):
    """The curve of an affine model. `Affine` adds the options."""

    def long_rate(self) -> float:
        if self.sde.time_dependent:
            raise ValueError("long_rate needs coefficients that do not depend on time")
        # Panels grow geometrically once the loadings settle, so a remote horizon is cheap.
        system = affine_system(self.sde)
        solution = system.solve(self.values, 0.0, 1e20)
        if solution.status == "singular":
            return -np.inf
        tau = solution.end * np.array([0.25, 1])
        with np.errstate(all="ignore"):
            means = solution.mean_slope(tau)
            earlier, limit = -system.slopes(tau, means * tau, self.values)[-1]
        drift = np.abs(means[:-1, 1]).max()
        if drift < 1e-7 and abs(limit - earlier) <= 1e-13 + 1e-12 * abs(limit):
            return float(limit) + 0.0
        if abs(means[-1, 1]) > 1e4 * max(drift, 1):
            return float(-np.sign(means[-1, 1]) * np.inf)
        raise ValueError(
            "long_rate depends on the state, because a factor does not revert to a mean; use "
            "zero_rate at a long maturity"
        )

    def rates(self, t: float, maturity: Array, state: State, forward: bool) -> Array:
        return self._even_if_stuck(lambda method: method._rates(t, maturity, state, forward), state)

    def exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        inputs = t, maturity, state, digits
        return list(self._even_if_stuck(lambda m: exact_log_bond(m.sde, m.values, *inputs), state))

    def _even_if_stuck(self, compute: Callable[["AffineBonds"], Any], state: State) -> Any:
        """Do not let the loading of a factor that is stuck at zero make a price explode."""
        with gathered_warnings() as said:
            results = compute(self)
        given = dict(zip(self.sde.parameters, self.values, strict=True)) if said else {}
        zero = [x for x in self.sde.state if said and (state[x.name] == 0).any()]
        if zero and (stuck := stuck_at_zero(self.sde, zero, given)):
            names, sde = stuck
            there = np.all(np.broadcast_arrays(*(state[name] == 0 for name in names)), axis=0)
            rest = compute(AffineBonds(sde, [given[x] for x in sde.parameters], self.tol))
            results, said = np.where(there, rest, results), [] if there.all() else said
        for message in said:
            warn(message)
        return results

    def _rates(self, t: float, maturity: Array, state: State, forward: bool) -> Array:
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
        system, tau = affine_system(self.sde), dates - t
        solution = system.solve(self.values, 0.0, max(float(tau.max()), 1e-9))
        beyond = tau >= solution.end if solution.status != "complete" else None
        if beyond is None:
            loadings = solution.mean_slope(tau)
        else:
            loadings = np.zeros((system.size, tau.size))
            if solution.panels:
                loadings[:, ~beyond] = solution.mean_slope(tau[~beyond])
        if forward:
            loadings = system.slopes(tau, loadings * tau, self.values)
        if beyond is not None:
            loadings[:, beyond] = self._exploded(solution, t + solution.end, 0.0)[:, None]
        return loadings

    def carry(self, t: float, dates: Array, y: Any, tol: float) -> Any:
        """Return at `t` the solutions of the Riccati system that are `y` at their own `dates`."""
        blocks, end = affine_system(self.sde).columns(self.values, len(y)), float(dates.max())
        edges = np.union1d(np.arange(t, end + 1, LONGEST_PANEL), self.events(end).clip(t))
        solved = np.empty_like(y)
        for part in np.array_split(np.argsort(dates), 1 + dates.size // _COLUMNS):
            solved[:, part] = sweep.sweep(blocks, y[:, part], dates[part], edges, tol)
        return solved

    def log_transform(self, t: float, maturity: Array, u: Any, state: State) -> Any:
        starts, follow = np.vstack([-u.T, 0 * maturity]), affine_system(self.sde).follow
        distinct, family = np.unique(starts, axis=1, return_inverse=True)
        y = None
        if max(distinct.shape[1], self.sde.time_dependent * np.unique(maturity).size) > 8:
            with suppress(ArithmeticError):
                y = self.carry(t, maturity, starts, 1e-10)
        if y is None:  # one start at a time copes with stiffness, and finds where each explodes
            y = np.empty_like(starts)
            for k, start in enumerate(distinct.T):
                rows = family.ravel() == k
                y[:, rows] = follow(self.values, t, maturity[rows], start, self.events)
        finite = np.isfinite(y).all(axis=0)
        return np.where(finite, y[-1] - (y[:-1] * list(state.values())).sum(axis=0), np.inf)

    def _dated_loadings(self, t: float, dates: Array, forward: bool) -> Array:
        """Solve for all maturities together, or one by one if the system is stiff or explodes."""
        system, values = affine_system(self.sde), self.values
        dates, position = np.unique(dates, return_inverse=True)
        loadings = system.slopes(0 * dates, np.zeros((system.size, dates.size)), values, dates)
        starts = np.vstack([np.zeros_like(loadings), *[loadings] * forward])
        later = np.flatnonzero(dates - t > 1e-100)
        if later.size > 2:
            with suppress(ArithmeticError):
                ends = self.carry(t, dates[later], starts[:, later], 1e-10)[-system.size :]
                loadings[:, later] = ends if forward else ends / (dates[later] - t)
                return loadings[:, position]
        finite, events = t, self.events(dates[-1])
        for k, date in zip(later, dates[later].tolist(), strict=True):
            solution = system.solve(values, t, date, starts[:, k], events)
            if solution.status != "complete":
                self._require_finite_coefficients(solution, date)
                onset = date
                while onset - finite > 1e-6 * onset:
                    middle = (finite + onset) / 2
                    reached = system.solve(values, t, middle, None, events).status == "complete"
                    finite, onset = (middle, onset) if reached else (finite, middle)
                loadings[:, k:] = self._exploded(solution, onset, date)[:, None]
                break
            mean, finite = solution.panels[-1][-system.size :, -1], date
            loadings[:, k] = loadings[:, k] + mean * (date - t) if forward else mean
        return loadings[:, position]

    def _require_finite_coefficients(self, solution: ode.Solution, date: float) -> None:
        """Tell a coefficient that fails from a price that explodes."""
        system, tau = affine_system(self.sde), solution.end + np.array([0, 1e-9])
        slopes = system.slopes(tau, np.zeros((system.size, 2)), self.values, date)
        if not (np.abs(slopes) < 1e12).all():
            when = f" at t={date - solution.end:.6g}" if self.sde.time_dependent else ""
            raise ValueError(f"a coefficient of the SDE is not finite{when}; check its parameters")

    def _exploded(self, solution: ode.Solution, onset: float, date: float) -> Array:
        """Warn, and return the loadings that stand for an infinite log price."""
        self._require_finite_coefficients(solution, date)
        loadings = np.zeros(len(self.sde.state) + 1)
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
