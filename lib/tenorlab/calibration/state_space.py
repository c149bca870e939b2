"""A model as a state-space system on a table of yields, and the filters that suit it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Pair
from tenorlab.calibration.observations import Observations
from tenorlab.core import Model
from tenorlab.methods.affine.bonds import AffineBonds
from tenorlab.methods.coefficients import coefficients
from tenorlab.methods.moments import Motion
from tenorlab.numerics import kalman, matrix_root
from tenorlab.numerics.grid.boundary import find_end
from tenorlab.numerics.moments import squares, with_one

YieldMap = Callable[[Array], Pair]  # from a state to the yields and their gradient


class System:
    """The yields as a function of the state, and the state's steps under the real-world measure."""

    def __init__(self, model: Model, noise: Array, data: Observations) -> None:
        self.model, self.data, self.noise = model, data, noise + 0 * data.tenors
        real = model.sde.real_world()
        self.motion = motion = Motion(real, model._given(real), model._tol)
        low, self.high = np.array(list(model._state_bounds.values())).T
        self.low = np.fmax(low, coefficients(real).floors(motion.values, np.zeros(1))[:, 0])
        process = motion.polynomial(near=None if motion.exact else self._rest())
        self.start = process.stationary()
        if self.start.covariance.diagonal().min() < -1e-20:
            raise ValueError("the real-world drift takes a factor out of its domain")
        means, spreads, _ = process.steps(np.append(data.lengths, 1.0))
        self.means, self.spreads = means[:-1], spreads[:-1]
        self.yearly = np.sqrt(np.abs(spreads[-1] @ squares(self.start.mean)).diagonal())
        self.gaussian = motion.exact and not process.spread[:, :-1].any()
        self.affine = data.formula is None and isinstance(model._method, AffineBonds)
        if self.affine:
            *slopes, level = model._method.loadings(0.0, data.tenors)
            self.table = np.column_stack([*slopes, -level])
            if not np.isfinite(level).all():
                raise ValueError("the model's bond prices explode before the longest tenor")
        else:
            if motion.n == 1:
                self._narrow()
            self.curve = data.formula(model, data.tenors) if data.formula else self._yield_map()

    def _typical(self) -> Array:
        """Return a state of the size of the yields, well inside the bounds."""
        return np.clip(np.nanmean(self.data.rates), self.low + 1e-3, self.high - 1e-3)

    @np.errstate(all="ignore")  # the search goes beyond the ends
    def _narrow(self) -> None:
        """Draw in the bounds of one factor to ends that no assumption states, such as a ceiling."""
        # The centre of a diffuse start is arbitrary, and may lie outside the domain.
        (x,) = self._typical() if self.start.diffuse else self.start.mean
        equation, period = self.motion.equation(1.0), np.array([0.0, 1.0])
        low, high = (find_end(equation, x, side, period) for side in (0, 1))
        self.low, self.high = np.fmax(self.low, low), np.fmin(self.high, high)

    def _rest(self) -> Array:
        """Return the state at which the real-world drift vanishes, by Newton's method."""
        x = self._typical()
        for _ in range(40):
            drift = self.motion.polynomial(near=x).drift[:-1]
            step = np.linalg.lstsq(drift[:, :-1], drift @ with_one(x))[0]
            x = np.clip(x - step, (x + self.low) / 2, (x + self.high) / 2)
        return x

    def guess(self, rate: float) -> Array:
        """Return a state near the stationary mean at which the short rate is about `rate`."""
        shifts = np.sinh(np.linspace(-8, 8, 2001))
        x = self.inside(self.start.mean + np.outer(shifts, self.yearly))
        with np.errstate(all="ignore"):
            rates = coefficients(self.motion.sde).short_rate(0.0, x.T, self.motion.values)[0]
        return x[np.nanargmin(np.abs(rates - rate) + 1e-6 * np.abs(shifts))]

    def inside(self, x: Array) -> Array:
        return x.clip(self.low + 1e-9, self.high - 1e-9)

    def _yield_map(self) -> YieldMap:
        data = self.data
        if data.region is None:
            self.cover(np.array([self.guess(f(data.rates)) for f in (np.nanmin, np.nanmax)]), 3)
        region = self.inside(data.region)
        if hook := getattr(self.model._method, "yield_map", None):
            return hook(data.tenors, region, like=data.like)
        from scipy.interpolate import CubicSpline

        # The model has one factor, or else it refuses here. Beyond the region yields are linear.
        x = np.linspace(region.min(), region.max(), 160)
        spline = CubicSpline(x, self.exact_rates(x[:, None].repeat(self.motion.n, 1)))

        def curve(state: Array) -> Pair:
            slopes = spline(near := min(max(state[0], x[0]), x[-1]), 1)
            return spline(near) + slopes * (state[0] - near), slopes[:, None]

        return curve

    def cover(self, states: Array, deviations: float = 1) -> None:
        """Let the region hold these states, with a margin in deviations of a year's step."""
        margin = np.diag(deviations * self.yearly + 0.05 * np.ptp(states, axis=0) + 1e-6)
        self.data.region = np.vstack([states + shift for shift in [*margin, *-margin]])
        self.data.like = None

    def exact_rates(self, x: Array) -> Array:
        state = dict(zip(self.model._state_bounds, x.T[..., None], strict=True))
        return self.model.zero_rate(self.data.tenors, **state)

    def zero_rates(self, x: Array) -> Array:
        """Return the yields that the filter sees at each state."""
        if self.affine:
            return with_one(x) @ self.table.T
        return np.array([self.curve(state)[0] for state in x])

    def term_premia(self, x: Array) -> Array:
        terms, term = np.unique(self.data.tenors, return_inverse=True)
        states = x if "rate" in self.motion.code else self.inside(x)
        return self.zero_rates(x) - self.motion.average_rate(0.0, terms, states)[:, term]

    def redundancy(self) -> Array:
        """Return about the share of each tenor's error that shows in its residual."""
        loadings = self.table[:, :-1] / self.noise[:, None]
        prior = loadings @ self.spreads[:1, ..., -1].sum(axis=0) @ loadings.T
        return np.linalg.inv(prior + np.eye(len(prior))).diagonal()

    def banded(self, most: float) -> kalman.Terms | None:
        """Return the likelihood by the fast route, if it magnifies rounding by less than `most`."""
        if self.affine and self.gaussian and self.noise.min() > 1e-9:
            steps = self.start, self.means, self.spreads[..., -1], self.data.kind
            with suppress(np.linalg.LinAlgError):
                terms, loss = kalman.banded(self.data.rates, self.noise, self.table, *steps)
                return terms if loss < most else None
        return None


class Filter:
    """The filter date by date, run for several systems on one table at once."""

    def __init__(self, systems: Sequence[System]) -> None:
        self.systems, self.first, self.data = systems, systems[0], systems[0].data
        self.means, self.spreads, self.low, noise = (
            np.array([getattr(system, name) for system in systems])
            for name in ("means", "spreads", "low", "noise")
        )
        self.tables = np.array([system.table for system in systems if system.affine])
        self.gaussian = all(system.gaussian for system in systems)
        self.roots = matrix_root(self.spreads[..., -1])
        # A diffuse start is a normal law so wide that its centre does not matter.
        self.width = 1e5 * (self.first.yearly.max() or 1e-2)
        rates = self.data.rates
        guess = self.first.guess(rates[np.isfinite(rates)][0])
        mean, covariance, flat, _ = map(np.array, zip(*(x.start for x in systems), strict=True))
        root = np.concatenate([matrix_root(covariance), self.width * flat], axis=2)
        start, rounds = (mean + flat @ guess, root, guess + 0 * mean), 1 if self.first.affine else 3
        self.run = kalman.sequential(rates, noise, self._observe, rounds, start, self.predict)

    def _observe(self, x: Array) -> Any:
        if self.first.affine:
            return (self.tables @ with_one(x)[..., None])[..., 0], self.tables[..., :-1]
        pairs = (system.curve(state) for system, state in zip(self.systems, x, strict=True))
        return map(np.array, zip(*pairs, strict=True))

    def predict(self, t: int, x: Array) -> tuple[Array, Array, Array]:
        k = self.data.kind[t]
        means, spreads, root = self.means[:, k], self.spreads[:, k], self.roots[:, k]
        if not self.first.motion.exact:
            pairs = zip(self.systems, x, strict=True)
            local = (system.motion.polynomial(near=system.inside(state)) for system, state in pairs)
            steps = [process.steps(self.data.lengths[k : k + 1])[:2] for process in local]
            means, spreads = map(np.concatenate, zip(*steps, strict=True))
        if not self.gaussian:
            # The mean goes on from the filtered state as it is; a variance needs it in its domain.
            near = squares(x.clip(self.low, self.first.high))
            root = matrix_root(np.einsum("sijk,sk->sij", spreads, near))
        return (means @ with_one(x)[..., None])[..., 0], means[..., :-1], root

    def terms(self, k: int = 0) -> kalman.Terms:
        """Return the likelihood of one of the systems."""
        diffuse = self.systems[k].start.diffuse
        logs = np.append(self.run.logs[:, k], -diffuse * np.log(self.width))
        return kalman.Terms(self.run.errors[:, k].ravel(), logs, np.ones(logs.size), diffuse)


def settle(system: System, afresh: bool) -> Filter:
    """Run the filter, again and again until its states lie in the region that was solved for."""
    data, found = system.data, Filter([system])
    for attempt in range(0 if system.affine or data.formula else 8):
        data.like, x = data.like or system.curve, system.inside(found.run.means[:, 0])
        held = (data.region.min(axis=0) <= x) & (x <= data.region.max(axis=0))
        if held.all() and not (afresh and attempt == 0):
            break
        system.cover(x)
        found = Filter([system := System(system.model, system.noise, data)])
    return found
