"""Options in any affine model: in closed form if it is Gaussian, else by transform or on a grid."""

from contextlib import suppress
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Options, Pair, chunks, warn
from tenorlab.methods.affine.bonds import AffineBonds
from tenorlab.methods.base import SIMULATE, State
from tenorlab.methods.plane import grid_for
from tenorlab.numerics import held, sweep
from tenorlab.numerics.fourier import LogTransform, moments, transform_options
from tenorlab.numerics.gaussian_bermudan import gaussian_bermudan
from tenorlab.numerics.gaussian_options import gaussian_options
from tenorlab.numerics.grid.equation import DomainError
from tenorlab.numerics.paths import gaussian_transition, matrix_root

# The tolerance for swaptions with several factors, whose exercise boundary is not quite a plane.
_CURVED_TOL = 1e-5
_TOL = 1e-7  # on the last terms of a panel, which far exceed the error of its integral


class Affine(AffineBonds):
    name = "The Riccati system by collocation, and options by Fourier transform"
    reason = "the model is affine"

    def bermudan(self, t: float, options: Options, state: State) -> Array:
        if grid := grid_for(self):
            return grid.bermudan(t, options, state)
        return super().bermudan(t, options, state)

    def european(self, t: float, options: Options, state: State) -> Array:
        if self.system.laws and (grid := grid_for(self)):
            # The transform needs a quadrature over the jump's size at every frequency, so the grid
            # is far quicker. But it refuses a jump that leaves the domain.
            with suppress(DomainError):
                return grid.european(t, options, state)
        return self.by_transform(t, options, state)

    def by_transform(self, t: float, options: Options, state: State) -> Array:
        """Price the rows in batches, each of which shares its solutions of the Riccati system."""
        (values, strikes), slopes = self.finite_values(t, options, state), self.slopes(options)
        # Options that differ only in their strike and size are one problem, unless the exercise
        # boundary is curved. The unit is the value of the last payment.
        size, curved = values[:, -1], min(slopes.shape[1:]) > 1
        terms = np.column_stack(np.broadcast_arrays(options.expiry, *state.values()))
        shape = options.times, options.amounts / options.amounts[:, -1:], curved * strikes / size
        table = np.column_stack([terms, *shape])
        _, first, problem = np.unique(table, axis=0, return_index=True, return_inverse=True)
        order, (prices, errors) = np.argsort(problem := problem.ravel()), np.empty((2, size.size))
        batch = problem[order] // max(64 // slopes.shape[1], 1) + np.arange(size.size) // 256
        for rows in np.split(order, np.flatnonzero(np.diff(batch)) + 1):
            own, which = np.unique(first[problem[rows]], return_inverse=True)
            prices[rows], errors[rows] = size[rows] * transform_options(
                self.forward_law(t, terms[own, 0], terms[own, 1:]),
                values[own] / size[own, None],
                slopes[own],
                which,
                strikes[rows] / size[rows],
                options.sign,
                self.tol / size[rows],
            )
        if not errors.max() <= max(self.tol, curved * _CURVED_TOL):
            warn(f"the transform's prices are good only to about {errors.max():.0e}; {SIMULATE}")
        return prices

    def finite_values(self, t: float, options: Options, state: State) -> Pair:
        """Return `present_values`, unless a payment's has exploded."""
        values, strikes = self.present_values(t, options, state)
        if not np.isfinite(values).all():
            raise ValueError(
                f"maturity={options.times[~np.isfinite(values)].min():g} is past the maturity at "
                "which the bond price explodes, so an option on it has no price; shorten it"
            )
        return values, strikes

    def slopes(self, options: Options) -> Array:
        """Return the loadings B at expiry: rows by payments by factors."""
        tau = options.times - options.expiry[:, None]
        if not self.sde.time_dependent:
            # Lives that differ by rounding get the very same loadings, and so share a transform.
            lives, life = np.unique(tau.round(13), return_inverse=True)
            return (self.loadings(0.0, lives)[:-1] * lives).T[life.reshape(tau.shape)]
        table = np.empty((len(self.sde.state), *tau.shape))
        for expiry, rows, own in options.by_expiry():
            table[:, rows] = self.loadings(expiry, own.times)[:-1]
        return np.moveaxis(table * tau, 0, -1)

    def forward_law(self, t: float, expiry: Array, x: Array) -> LogTransform:
        """Return the transform of the state at each `expiry`, under that date's forward measure.

        `x` has a row of factors at `t` for each.
        """

        def solve(b: Any, k: Any) -> Any:
            # The bond, from b = 0, is solved for in the same steps, so that their error cancels.
            try:
                logs = self.log_means(t, expiry[k], x[k], np.hstack([0 * b[:, :1], b]))
            except ArithmeticError:
                raise ArithmeticError(
                    f"the transform of the state at expiry={expiry.max():g} cannot be computed, as "
                    f"when a jump can make a variance or an intensity negative; {SIMULATE}"
                ) from None
            return logs[:, 1:] - logs[:, :1]

        return lambda b, k: np.hstack([solve(b[:, part], k) for part in chunks(len(b[0]), 512)])

    def log_means(self, t: float, dates: Array, x: Array, b: Any) -> Any:
        """Return log E exp(-integral of r - b . state at the date), dates by points.

        It solves the Riccati system from the start b (Duffie, Pan and Singleton, 2000).
        """
        starts: Any = np.concatenate([b, 0 * b[..., :1]], axis=-1).swapaxes(1, 2)
        tol = held.tolerance(_TOL)
        if self.sde.time_dependent:
            y = self.carry(t, dates.repeat(b.shape[1]), np.hstack(starts), tol)
            y = y.reshape(-1, *b.shape[:2]).swapaxes(0, 1)
        else:
            # Dates with the same starts are stops on the way of one solution.
            keys: dict[bytes, int] = {}
            firsts = [keys.setdefault(row.tobytes(), k) for k, row in enumerate(starts)]
            distinct, family = np.unique(firsts, return_inverse=True)
            terms, stop = np.unique(dates - t, return_inverse=True)
            blocks = self.columns(starts.shape[1])
            y = sweep.march(blocks, np.hstack(starts[distinct]), 0.0, terms[-1], tol, terms)[0]
            y = y.reshape(*y.shape[:2], len(distinct), -1)[stop, :, family]
        return y[:, -1] - np.einsum("pd,pdk->pk", x, y[:, :-1])


class Gaussian(Affine):
    name = "The Riccati system by collocation, and options in closed form"
    reason = "the factors are Gaussian"

    def european(self, t: float, options: Options, state: State) -> Array:
        values, strikes = self.finite_values(t, options, state)
        dates, date = np.unique(options.expiry, return_inverse=True)
        if self.sde.time_dependent:
            origins = np.zeros((dates.size, len(state)))
            roots = moments(self.forward_law(t, dates, origins), origins.shape, signal=1)[1]
        else:
            drift, _, covariance = self.table()
            laws = (gaussian_transition(drift[:, :-1], covariance[..., -1], s) for s in dates - t)
            roots = matrix_root(np.array([spread for _, spread in laws]))
        return gaussian_options(values, strikes, self.slopes(options) @ roots[date], options.sign)

    def bermudan(self, t: float, options: Options, state: State) -> Array:
        single = len(state) == 1 and self.sde.time_dependent
        prices = self._by_quadrature(t, options, state) if single else None
        return super().bermudan(t, options, state) if prices is None else prices

    def _by_quadrature(self, t: float, options: Options, state: State) -> Array | None:
        (x,), dates = state.values(), np.column_stack([options.times, options.expiry])
        values, strikes = self.finite_values(t, options, dict.fromkeys(state, np.array(x.mean())))
        ones = np.ones((len(dates), 1))
        laws = (self.forward_law(t, options.expiry, k * ones) for k in (0, 1))
        (mean, roots), (moved, _) = (moments(law, ones.shape, signal=1) for law in laws)
        decays = (moved - mean).ravel()
        durations = self.loadings(t, dates.ravel())[0].reshape(dates.shape) * (dates - t)
        turn = np.sign(last := durations.flat[dates.argmax()])
        slopes = turn * (last - durations)
        if decays.min() < 0.1 or slopes.min() < 0:  # strong reversion costs these their digits
            return None
        variances = (roots.ravel() / decays) ** 2
        payments = options.sign * np.column_stack([values, -strikes])
        return gaussian_bermudan(payments, slopes, variances, turn * (x - x.mean()), abs(last))
