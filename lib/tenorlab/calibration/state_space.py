"""A model as a state-space system on a table of yields, and the filters that suit it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tenorlab._inputs import Array
from tenorlab.calibration.observations import Observations
from tenorlab.core.model import Model
from tenorlab.methods.affine.bonds import AffineBonds
from tenorlab.methods.coefficients import coefficients
from tenorlab.methods.moments import Motion
from tenorlab.numerics import kalman
from tenorlab.numerics.moments import squares, with_one
from tenorlab.numerics.paths import matrix_root

YieldMap = Callable[[Array], tuple[Array, Array]]  # from a state to the yields and their gradient


@dataclass(eq=False)
class Setting:
    """What the systems of one fit share. Yields that are not affine are solved for on `region`."""

    data: Observations
    formula: Callable[[Model, Array], YieldMap] | None
    region: Any = None
    like: Any = field(default=None, init=False)  # an earlier map, whose grid is to be kept

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"like": None}


class System:
    """The yields as a function of the state, and the state's steps under the real-world measure."""

    def __init__(self, model: Model, noise: Array, setting: Setting) -> None:
        self.model, self.setting, data = model, setting, setting.data
        self.noise = noise + 0 * data.tenors
        real = model.sde.real_world()
        self.motion = motion = Motion(real, [*model._given(real).values()], model._tol)
        low, self.high = np.array(list(model._state_bounds.values())).T
        self.low = np.fmax(low, coefficients(real).floors(motion.values, np.zeros(1))[:, 0])
        process = motion.polynomial() if motion.exact else motion.polynomial(near=self._rest())
        self.start = kalman.Start(*process.stationary())
        if self.start.covariance.diagonal().min() < -1e-20:
            raise ValueError(
                "the real-world drift takes a factor to where its variance is negative"
            )
        means, spreads, _ = process.steps(np.append(data.lengths, 1.0))
        self.steps, self.yearly = (means[:-1], spreads[:-1]), spreads[-1] @ squares(self.start.mean)
        self.gaussian = motion.exact and not process.spread[:, :-1].any()
        self.affine = setting.formula is None and isinstance(model._method, AffineBonds)
        if self.affine:
            self.table = model._method.loadings(0.0, data.tenors).T * np.append(
                np.ones(motion.n), -1
            )
            if not np.isfinite(self.table).all():
                raise ValueError("the model's bond prices explode before the longest tenor")
        else:
            self.curve = self._yield_map()

    def _rest(self) -> Array:
        """Return the state at which the real-world drift vanishes, by Newton's method."""
        x = np.clip(np.nanmean(self.setting.data.rates), self.low + 1e-3, self.high - 1e-3)
        for _ in range(50):
            drift = self.motion.polynomial(near=x).drift[:-1]
            step = np.linalg.lstsq(drift[:, :-1], drift @ with_one(x))[0]
            x = np.clip(x - step, (x + self.low) / 2, (x + self.high) / 2)
            if np.abs(step).max() < 1e-14:
                break
        return x

    def guess(self, rate: float) -> Array:
        """Return a state near the stationary mean at which the short rate is about `rate`."""
        shifts = np.linspace(-30, 30, 601)
        x = self.inside(self.start.mean + np.outer(shifts, np.sqrt(self.yearly.diagonal())))
        rates = coefficients(self.motion.sde).short_rate(0.0, x.T, self.motion.values)[0]
        return x[np.nanargmin(np.abs(rates - rate) + 1e-6 * np.abs(shifts))]

    def inside(self, x: Array) -> Array:
        return x.clip(self.low, self.high)

    def _yield_map(self) -> YieldMap:
        setting, tenors, rates = self.setting, self.setting.data.tenors, self.setting.data.rates
        if setting.formula:
            return setting.formula(self.model, tenors)
        if setting.region is None:
            self.cover(np.array([self.guess(np.nanmin(rates)), self.guess(np.nanmax(rates))]), 3)
        if hook := getattr(self.model._method, "yield_map", None):
            return hook(tenors, self.inside(setting.region), like=setting.like)
        return _spline(self.model, tenors, self.inside(setting.region))

    def cover(self, states: Array, deviations: float = 1) -> None:
        """Let the region hold these states, with a margin in deviations of a year's step."""
        margin = np.diag(
            deviations * np.sqrt(self.yearly.diagonal()) + 0.05 * np.ptp(states, axis=0)
        )
        self.setting.region = np.vstack([states + shift for shift in [*margin, *-margin]])
        self.setting.like = None

    def zero_rates(self, x: Array) -> Array:
        """Return the yields that the filter sees at each state."""
        return (
            with_one(x) @ self.table.T if self.affine else np.array([self.curve(p)[0] for p in x])
        )

    def term_premia(self, x: Array) -> Array:
        terms, term = np.unique(self.setting.data.tenors, return_inverse=True)
        states = x if self.motion.exact else self.inside(x)
        return self.zero_rates(x) - self.motion.average_rate(0.0, terms, states)[:, term]

    def redundancy(self) -> Array:
        """Return about the share of each tenor's error that shows in its residual."""
        loadings = self.table[:, :-1] / self.noise[:, None]
        prior = loadings @ self.steps[1][..., -1].mean(axis=0) @ loadings.T
        return np.linalg.inv(prior + np.eye(len(prior))).diagonal()

    def banded(self, most: float) -> kalman.Terms | None:
        """Return the likelihood by the fast route, if it magnifies rounding by less than `most`."""
        if self.affine and self.gaussian and self.noise.min() > 1e-9:
            data, steps = self.setting.data, (self.steps[0], self.steps[1][..., -1])
            with suppress(np.linalg.LinAlgError):
                terms, loss = kalman.banded(
                    data.rates, self.noise, self.table, self.start, steps, data.kind
                )
                return terms if loss < most else None
        return None


def _spline(model: Model, tenors: Array, region: Array) -> YieldMap:
    """Interpolate a model's yields from one call on a box of states, and go on linearly outside."""
    from scipy.interpolate import NdBSpline, make_interp_spline

    low, high, n = region.min(axis=0), region.max(axis=0), region.shape[1]
    low, high = low + 1e-6 * (high - low), high - 1e-6 * (high - low)
    axes = np.linspace(low, high, max(round(160 ** (1 / n**0.5)), 4) if n < 3 else 6).T
    states = dict(zip(model._state_bounds, np.ix_(*axes, tenors), strict=False))
    values, knots = model.zero_rate(tenors, **states), list[Array]()
    for k, axis in enumerate(axes):
        spline = make_interp_spline(axis, values, axis=k)
        values, knots = np.moveaxis(spline.c, 0, k), [*knots, spline.t]
    surface, orders = NdBSpline(tuple(knots), values, 3), np.eye(n, dtype=int)

    def curve(x: Array) -> tuple[Array, Array]:
        near = x.clip(low, high)
        slopes = np.array([surface(near, nu=order) for order in orders]).T
        return surface(near) + slopes @ (x - near), slopes

    return curve


class Filter:
    """The filter date by date, run for several systems of one setting at once."""

    def __init__(self, systems: Sequence[System]) -> None:
        self.systems, self.first, self.data = systems, systems[0], systems[0].setting.data
        steps = zip(*(system.steps for system in systems), strict=True)
        self.means, self.spreads = (np.stack(part, axis=1) for part in steps)
        self.roots = (
            matrix_root(self.spreads[..., -1]) if all(s.gaussian for s in systems) else None
        )
        self.low = np.array([system.low for system in systems])
        self.tables = np.array([system.table for system in systems if system.affine])
        # A diffuse start is a normal law so wide that its centre does not matter.
        self.width = 1e5 * np.sqrt(self.first.yearly.diagonal().max() or 1e-4)
        rate = self.data.rates[np.isfinite(self.data.rates)][0]
        starts = [self._start(system, self.first.guess(rate)) for system in systems]
        self.run = kalman.sequential(
            self.data.rates,
            np.array([system.noise for system in systems]),
            self._observe,
            1 if self.first.affine else 3,
            tuple(map(np.array, zip(*starts, strict=True))),  # type: ignore[arg-type]
            self.predict,
        )

    def _start(self, system: System, guess: Array) -> tuple[Array, Array]:
        mean, covariance, diffuse = system.start
        flat = diffuse @ diffuse.T
        return mean + flat @ guess, np.hstack([matrix_root(covariance), self.width * flat])

    def _observe(self, x: Array) -> tuple[Array, Array]:
        if self.first.affine:
            return (self.tables @ with_one(x)[..., None])[..., 0], self.tables[..., :-1]
        curves, slopes = zip(
            *(s.curve(p) for s, p in zip(self.systems, x, strict=True)), strict=True
        )
        return np.array(curves), np.array(slopes)

    def predict(self, t: int, x: Array) -> tuple[Array, Array, Array]:
        # The mean goes on from the filtered state as it is, but a variance needs it in its domain.
        k, near = (
            self.data.kind[t],
            x if self.roots is not None else x.clip(self.low, self.first.high),
        )
        means, spreads = self.means[k], self.spreads[k]
        if not self.first.motion.exact:
            near = np.maximum(near, self.low + 1e-8)
            local = (s.motion.polynomial(near=p) for s, p in zip(self.systems, near, strict=True))
            steps = [process.steps(self.data.lengths[k : k + 1])[:2] for process in local]
            means, spreads = map(np.concatenate, zip(*steps, strict=True))
        if self.roots is None:
            root = matrix_root(np.einsum("sijk,sk->sij", spreads, squares(near)))
        else:
            root = self.roots[k]
        return (means @ with_one(x)[..., None])[..., 0], means[..., :-1], root

    def terms(self, k: int = 0) -> kalman.Terms:
        """Return the likelihood of one of the systems."""
        errors, logs = self.run.errors[:, k].ravel(), self.run.logs[:, k].ravel()
        diffuse = self.systems[k].start.diffuse.shape[1]
        logs = np.append(logs, -diffuse * np.log(self.width))
        return kalman.Terms(errors, logs, np.append(np.ones(errors.size), 1), diffuse)


def settle(
    model: Model, noise: Array, setting: Setting, afresh: bool, fast: Any = bool
) -> tuple[System, kalman.Terms, Any]:
    """Return the system, its likelihood and any filtered states, on a region that holds them."""
    for attempt in range(8):
        system = System(model, noise, setting)
        if (terms := system.banded(1e8)) and fast(system):
            return system, terms, None
        run = Filter([system])
        if system.affine or setting.formula:
            break
        setting.like, states = setting.like or system.curve, system.inside(run.run.means[:, 0])
        held = (setting.region.min(axis=0) <= states) & (states <= setting.region.max(axis=0))
        if held.all() and not (afresh and attempt == 0) or attempt == 7:
            break
        system.cover(states)
    return system, run.terms(), run.run.means[:, 0]
