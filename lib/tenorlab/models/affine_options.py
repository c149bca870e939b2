"""European options in any affine model: in closed form if it is Gaussian, else by transform."""

from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from tenorlab._inputs import Array, warn
from tenorlab.market.instruments import Options
from tenorlab.models.affine_system import LONGEST_PANEL
from tenorlab.models.base import State
from tenorlab.models.coefficients import coefficients
from tenorlab.models.pricing import present_values
from tenorlab.numerics.fourier import LogTransform, moments, transform_options
from tenorlab.numerics.gaussian_options import gaussian_options
from tenorlab.numerics.paths import gaussian_transition, matrix_root

if TYPE_CHECKING:
    from tenorlab.models.affine import AffineModel

# The tolerance for swaptions with several factors, whose exercise boundary is not quite a plane.
_CURVED_TOL = 1e-5
_WAY_OUT = "price(..., paths=, rng=) simulates instead, and gives a standard error"


def european(model: "AffineModel", options: Options, state: State) -> Array:
    """Price the rows of `options`, as `Model._european` does."""
    values, strikes = present_values(model, options, state)
    if not np.isfinite(values).all():
        raise ValueError(
            f"maturity={options.times[~np.isfinite(values)].min():g} is past the maturity at "
            "which the bond price explodes, so an option on it has no price; shorten it"
        )
    sde, n = model.sde, len(state)
    if not (sde.jumps or sde.time_dependent):
        table = coefficients(sde).affine(0.0, np.zeros(n), model._values())[..., 0]
        covariance = table[n + 1 :].reshape(n, n, n + 1)
        if not covariance[..., :n].any():
            tau = options.times - options.expiry[:, None]
            slopes = np.moveaxis(model._rate_loadings(0.0, tau)[:-1] * tau, 0, -1)
            dates, date = np.unique(options.expiry, return_inverse=True)
            spread = [gaussian_transition(table[:n, :n], covariance[..., n], t)[1] for t in dates]
            loadings = slopes @ matrix_root(np.array(spread))[date]
            return gaussian_options(values, strikes, loadings, options.sign)
    return _by_transform(model, options, state)


def _by_transform(model: "AffineModel", options: Options, state: State) -> Array:
    tol = getattr(model, "tol", 1e-8)
    prices, worst = np.empty(options.expiry.size), 0.0
    starts = np.column_stack(np.broadcast_arrays(options.expiry, *state.values()))
    for start, rows in _groups(starts):
        expiry = float(start[0])
        transform, discount = _forward_law(model, expiry, start[1:])
        law = moments(transform, len(state))
        # Options that differ only in their strike and size share one transform.
        last = options.amounts[rows, -1:]
        for bond, same in _groups(np.hstack([options.times[rows], options.amounts[rows] / last])):
            times, amounts = np.split(bond, 2)
            times, amounts = times[amounts != 0], amounts[amounts != 0]
            loadings = model._rate_loadings(expiry, times) * (times - expiry)
            weights, slopes = amounts * np.exp(loadings[-1]), loadings[:-1].T
            # Where the boundary is curved, each strike has its own tangent plane.
            for part in np.array_split(same, same.size if min(slopes.shape) > 1 else 1):
                size = last[part, 0]
                strikes = options.strike[rows[part]] / size
                scale = discount * size
                means, error = transform_options(
                    transform, law, weights, slopes, strikes, options.sign, tol / scale.max()
                )
                prices[rows[part]], worst = scale * means, max(worst, error * scale.max())
    if not worst <= (_CURVED_TOL if min(len(state), options.times.shape[1]) > 1 else tol):
        warn(f"the transform's prices are good only to about {worst:.0e}; {_WAY_OUT}")
    return prices


def _groups(table: Array) -> list[tuple[Array, Any]]:
    """Return each distinct row of a table, with the places where it occurs."""
    rows, which = np.unique(table, axis=0, return_inverse=True)
    return [(row, np.flatnonzero(which == k)) for k, row in enumerate(rows)]


def _forward_law(model: "AffineModel", expiry: float, start: Array) -> tuple[LogTransform, float]:
    """Return the state's transform at `expiry` under that forward measure, and the bond price.

    The transform solves the Riccati system from a complex start (Duffie, Pan and Singleton, 2000).
    Thousands of starts are wanted at once, which suits an explicit method better than collocation.
    """
    from scipy.integrate import DOP853

    system, values = model._system, model._values()
    kinks = {expiry - t for t in coefficients(model.sde).breakpoints(values) if 0 < t < expiry}
    edges = sorted({0.0, expiry, *kinks})
    longest = LONGEST_PANEL / 8 if model.sde.time_dependent else np.inf
    function, arguments = system._slopes, system._arguments(values, expiry)

    def slopes(low: float, high: float, tau: float, y: Any) -> Any:
        inside = np.float64(min(max(tau, low + 1e-13), high - 1e-13))  # on this side of a kink
        out = np.empty((system.size, y.size // system.size), complex)
        for k, row in enumerate(function(inside, y.reshape(out.shape), *arguments)):
            out[k] = row
        return out.ravel()

    def solve(b: Any) -> Any:
        # The bond price, from b = 0, is solved for in the same steps, so that their error cancels.
        y: Any = np.zeros((system.size, b.size // start.size + 1), complex)
        y[:-1, :-1] = b.reshape(-1, start.size).T
        for left, right in pairwise(edges):
            piece = partial(slopes, left, right)
            with np.errstate(all="ignore"):
                solver = DOP853(piece, left, y.ravel(), right, longest, rtol=1e-10, atol=1e-11)
                for _ in range(20_000):
                    if solver.step() or solver.status != "running":
                        break
            if solver.status != "finished":
                raise ArithmeticError(
                    f"the transform of the state at expiry={expiry:g} cannot be computed, as "
                    f"when a jump can make a variance or an intensity negative; {_WAY_OUT}"
                )
            y = solver.y.reshape(y.shape)
        logs = y[-1] - start @ y[:-1]
        return (logs[:-1] - logs[-1]).reshape(b.shape[:-1])

    def transform(b: Any) -> Any:
        # Parts bound the memory, which a quadrature over a jump's size multiplies.
        parts = np.array_split(b, min(1 + b.size // 8192, b.shape[-2]), axis=-2)
        return np.concatenate([solve(part) for part in parts], axis=-1)

    state = dict(zip(model._state_bounds, start[:, None], strict=True))
    return transform, float(model._bond(0.0, np.array([expiry]), state)[0])
