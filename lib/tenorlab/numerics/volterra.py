"""Volterra equations of the first kind with a convolution kernel.

The unknown is a polynomial on each panel, free to jump between panels, and the equation is
imposed at Radau points. Those include the panel's right end, which is what makes collocation
stable for an equation of the first kind (Brunner, 2004). Nothing is differentiated.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Legendre, Polynomial, legendre
from scipy.special import roots_jacobi

from tenorlab._inputs import Array, Function
from tenorlab.numerics.quadrature import gauss_rule, subdivide, unit_rule

_MOST_PANELS = 50_000
_MOST_HALVINGS = 1000


def solve(
    kernel: Function,
    right: Function,
    end: float,
    *,
    knots: Iterable[float] = (),
    longest: float = 1.0,
    memory: float = np.inf,
    order: int = 12,
    tol: float = 1e-12,
) -> Any:
    """Return the u on [0, end] for which the integral of kernel(t - s) u(s) to t is right(t).

    Parameters
    ----------
    kernel : callable
        Smooth, and not zero at 0. Like `right`, it takes and returns a vector.
    right : callable
        Continuous, and zero at 0. Where it has a kink, u has a jump.
    knots : iterable of floats
        The kinks of `right`. One that is left out is found by halving, at a cost.
    longest : float
        The longest panel. The kernel must be smooth on this scale: 4/a suits exp(-a t).
    memory : float
        The lag beyond which the kernel is negligible.
    order : int
        The number of unknowns on a panel, and the order of convergence.
    tol : float
        A panel is halved until the error of u, times its length, is within this.

    Returns
    -------
    scipy.interpolate.PPoly
        It is continuous from the right, and NaN outside [0, end].

    Examples
    --------
    >>> u = solve(lambda lag: np.exp(-lag), lambda t: t, 5.0)
    >>> print(f"{u(2.0):.10f}")
    3.0000000000
    """
    from scipy.interpolate import PPoly

    nodes, weights = unit_rule()
    points, partial, at_nodes, to_powers = _tables(order)
    if end > longest * _MOST_PANELS:
        raise ValueError(f"the kernel varies within {longest:g}, too fast to follow to t={end:g}")
    pending = subdivide([0.0, end, *(k for k in knots if 0 < k < end)], longest)[:0:-1].tolist()
    edges, pieces = [0.0], []
    # Earlier nodes are kept by age: the rounding of a late date would look like a jump.
    ages, masses = np.zeros((2, 1))
    most = len(pending) + _MOST_HALVINGS
    while pending:
        start = edges[-1]
        width = pending[-1] - start
        offsets = width * points
        history = _table(kernel, offsets[:, None] + ages) @ masses
        lags = np.outer(offsets, 1 - nodes)
        matrix = np.einsum("iq,iqk->ik", _table(kernel, lags), partial)
        series = np.linalg.solve(matrix, right(start + offsets) - history)
        error = np.abs(series[-2:]).sum() / (1 + np.abs(history).max())
        finest = width < 1e-12 * (1 + start)
        if not error <= (max(tol, 1e-9) if finest else tol):
            if finest or not np.isfinite(error) or len(edges) + len(pending) > most:
                raise ValueError(
                    f"the integral equation has no bounded solution past t={start:.6g}, where "
                    "its right-hand side jumps, is rough or is not finite"
                )
            pending.append(start + width / 2)
            continue
        recent = ages < memory
        ages = np.append(ages[recent] + width, width * (1 - nodes))
        masses = np.append(masses[recent], weights * (at_nodes @ series))
        pieces.append((to_powers @ series / width ** np.arange(1, order + 1))[::-1])
        edges.append(pending.pop())
    return PPoly(np.transpose(pieces), edges, extrapolate=False)


def convolve(kernel: Function, u: Any, start: float, stop: float, at: Any) -> Array:
    """Return the integral of kernel(at - s) u(s) from `start` to `stop`, for each of `at`.

    The kernel must be smooth on the scale of the panels of `u`.
    """
    inside = u.x[(start < u.x) & (u.x < stop)]
    times, weights = gauss_rule(np.concatenate([[start], inside, [stop]]))
    masses, times = (weights * u(times)).ravel(), times.ravel()
    blocks = np.array_split(np.ravel(at), np.size(at) * times.size // 2**18 + 1)
    values = [_table(kernel, block[:, None] - times) @ masses for block in blocks]
    return np.concatenate(values).reshape(np.shape(at))


def _table(kernel: Function, lags: Array) -> Array:
    return np.reshape(kernel(lags.ravel()), lags.shape)


@cache
def _tables(order: int) -> tuple[Array, Array, Any, Array]:
    """Tabulate the Legendre polynomials of the unit panel.

    Returns the Radau points, the polynomials times the weights of a rule up to each point, their
    values at the whole panel's nodes, and their coefficients in powers.
    """
    nodes, weights = unit_rule()
    points = np.append((roots_jacobi(order - 1, 1, 0)[0] + 1) / 2, 1)
    values = legendre.legvander(2 * np.outer(points, nodes) - 1, order - 1)
    to_powers = np.zeros((order, order))
    for k in range(order):
        to_powers[: k + 1, k] = Legendre.basis(k, domain=[0, 1]).convert(kind=Polynomial).coef
    partial = values * np.outer(points, weights)[..., None]
    return points, partial, legendre.legvander(2 * nodes - 1, order - 1), to_powers
