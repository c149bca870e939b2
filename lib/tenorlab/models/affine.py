"""Models whose bond price is exp(A - B . state), priced through their Riccati system."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import mpmath as mp
import numpy as np

from tenorlab._inputs import Array, warn
from tenorlab.market.instruments import Options
from tenorlab.models import affine_options
from tenorlab.models.affine_system import AffineSystem, affine_system
from tenorlab.models.base import Model, State
from tenorlab.numerics.ode import Solution


@dataclass(frozen=True, kw_only=True, repr=False)
class AffineModel(Model):
    """A model that needs only its `sde`: everything else is derived from the Riccati system."""

    @property
    def _system(self) -> AffineSystem:
        return affine_system(self.sde)

    @property
    def source(self) -> str:
        """The generated numpy code of the Riccati system's slopes and their Jacobian."""
        return self._system.source

    @property
    def long_rate(self) -> float:
        """The limit of the zero rate as the maturity grows, or -inf if prices explode."""
        if self.sde.time_dependent:
            raise ValueError("long_rate needs coefficients that do not depend on time")
        # Panels grow geometrically once the loadings settle, so a remote horizon is cheap.
        solution = self._system.solve(self._values(), 0.0, 1e20)
        if solution.status == "singular":
            return -np.inf
        tau = solution.end * np.array([0.25, 1])
        means = solution.mean_slope(tau)
        drift, (earlier, limit) = np.abs(means[:-1, 1]).max(), -self._slopes(tau, means)[-1]
        if drift < 1e-7 and abs(limit - earlier) <= 1e-13 + 1e-12 * abs(limit):
            return float(limit) + 0.0
        if abs(means[-1, 1]) > 1e4 * max(drift, 1):
            return float(-np.sign(means[-1, 1]) * np.inf)
        raise ValueError(
            "long_rate depends on the state, because a factor does not revert to a mean; use "
            "zero_rate at a long maturity"
        )

    def _slopes(self, tau: Array, means: Array) -> Array:
        return self._system.slopes(tau, means * tau, self._values())

    def _log_bond(self, t: float, maturity: Array, state: State) -> Array:
        return -(maturity - t) * self._zero_rate(t, maturity, state)

    def _zero_rate(self, t: float, maturity: Array, state: State) -> Array:
        return self._combine(self._rate_loadings(t, maturity), state)

    def _forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        return self._combine(self._rate_loadings(t, maturity, forward=True), state)

    def _european(self, options: Options, state: State) -> Array:
        if len(state) == 1 and self._system.laws:
            from tenorlab.models.one_factor import european  # which builds on this module

            # The transform needs a quadrature over the jump's size at every frequency, so the grid
            # is far quicker. But it refuses a jump that leaves the domain.
            with suppress(ValueError):
                return european(self, options, state)
        return affine_options.european(self, options, state)

    def _bermudan(self, options: Options, state: State) -> Array:
        if len(state) > 1:
            return super()._bermudan(options, state)
        from tenorlab.models.one_factor import bermudan  # which builds on this module

        return bermudan(self, options, state)

    def _combine(self, loadings: Array, state: State) -> Array:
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

    def _rate_loadings(self, t: float, maturity: Array, forward: bool = False) -> Array:
        """Return (B, A)/tau, or their derivative in the maturity, along a new first axis.

        Where the price has exploded, the B are 0 and A is infinite.
        """
        dates = maturity.ravel()
        if self.sde.time_dependent:
            loadings = self._dated_loadings(t, dates, forward)
        else:
            tau = dates - t
            solution = self._system.solve(self._values(), 0.0, max(float(tau.max()), 1e-9))
            beyond = tau >= solution.end if solution.status != "complete" else None
            if beyond is None:
                loadings = solution.mean_slope(tau)
            else:
                loadings = np.zeros((self._system.size, tau.size))
                if solution.panels:
                    loadings[:, ~beyond] = solution.mean_slope(tau[~beyond])
            if forward:
                loadings = self._slopes(tau, loadings)
            if beyond is not None:
                loadings[:, beyond] = self._exploded(solution, t + solution.end, 0.0)[:, None]
        return loadings.reshape(-1, *maturity.shape)

    def _dated_loadings(self, t: float, dates: Array, forward: bool) -> Array:
        """Solve once for each maturity, as coefficients that depend on time demand."""
        system, values = self._system, self._values()
        unique, position = np.unique(dates, return_inverse=True)
        loadings, finite = np.empty((system.size, unique.size)), t
        for k, date in enumerate(unique.tolist()):
            first = system.slopes(np.zeros(1), np.zeros((system.size, 1)), values, date)[:, 0]
            if date - t < 1e-100:
                loadings[:, k] = first
                continue
            solution = system.solve(values, t, date, np.r_[0 * first, first] if forward else None)
            if solution.status != "complete":
                self._require_finite_coefficients(solution, date)
                onset = date
                while onset - finite > 1e-6 * onset:
                    middle = (finite + onset) / 2
                    reached = system.solve(values, t, middle).status == "complete"
                    finite, onset = (middle, onset) if reached else (finite, middle)
                loadings[:, k:] = self._exploded(solution, onset, date)[:, None]
                break
            last, finite = solution.panels[-1][:, -1], date
            loadings[:, k] = first + last[system.size :] * (date - t) if forward else last
        return loadings[:, position]

    def _require_finite_coefficients(self, solution: Solution, date: float) -> None:
        """Tell a coefficient that fails from a price that explodes."""
        tau = solution.end + np.array([0, 1e-9])
        slopes = self._system.slopes(tau, np.zeros((self._system.size, 2)), self._values(), date)
        if not (np.abs(slopes) < 1e12).all():
            when = f" at t={date - solution.end:.6g}" if self.sde.time_dependent else ""
            raise ValueError(f"a coefficient of the SDE is not finite{when}; check {self!r}")

    def _exploded(self, solution: Solution, onset: float, date: float) -> Array:
        """Warn, and return the loadings that stand for an infinite log price."""
        self._require_finite_coefficients(solution, date)
        loadings = np.zeros(self._system.size)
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

    def _exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        dates, working = sorted(set(maturity.tolist())), digits + 5
        while True:
            with mp.workdps(2 * working + 10):  # extrapolation and small jumps both cancel
                solved = self._solve_exactly(t, dates, working)
                logs, lost = [], 0
                for date, *factors in zip(maturity.tolist(), *state.values(), strict=True):
                    *loadings, level = solved.get(date, [mp.inf])
                    terms = [
                        level,
                        *(-b * float(x) for b, x in zip(loadings, factors, strict=False)),
                    ]
                    logs.append(mp.fsum(terms))
                    if loadings and logs[-1]:
                        lost = max(lost, int(mp.log10(max(map(abs, terms)) / abs(logs[-1]))))
            if working >= digits + lost + 3:
                return logs
            working = digits + lost + 5

    def _solve_exactly(self, t: float, dates: list[float], digits: int) -> dict[float, list[Any]]:
        solved: dict[float, list[Any]] = {}
        for group in [[date] for date in dates] if self.sde.time_dependent else [dates]:
            unknowns, end = self._system.solve_exactly(self._values(), t, group, digits)
            solved.update(zip(group, unknowns, strict=False))
            if len(unknowns) < len(group):
                warn_of_explosion(group[0] if self.sde.time_dependent else t + float(end))
                break
        return solved


def warn_of_explosion(maturity: float) -> None:
    warn(f"the bond price explodes: it is infinite from maturity {maturity:.6g} on")
