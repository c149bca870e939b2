"""Bermudan options on a Gaussian state, by quadrature with its exact transition density.

There is no time stepping between exercise dates. Gauss-Legendre panels are as narrow as the
densities on either side of a date demand and are cut at the exercise boundary, so each integrand
is smooth and the result is good to about 1e-12.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from tenorlab._inputs import Array
from tenorlab.numerics.quadrature import gauss_rule

_PANEL = 5.0  # standard deviations, over which 16 nodes integrate a normal density to rounding
_MOST_PANELS = 80


def gaussian_bermudan(
    start: Array,
    step: Callable[[int, Array], tuple[Array, Array]],
    deviations: Array,
    widths: Array,
    spans: Array,
    exercise: Callable[[int, Array], Array],
) -> Array | None:
    """Return the value today from each of `start`, or None if that would take too many nodes.

    Parameters
    ----------
    step : callable
        For the date k and states at the date before, the discount factor between the two and the
        mean of the state at k under its forward measure.
    deviations : array
        The standard deviation of each such step.
    widths, spans : array
        For each date, the width of the narrowest feature of the integrand, and the lowest and the
        highest state that matter.
    exercise : callable
        What exercise is worth at the date k, by state.
    """
    panels = np.ceil((spans[:, 1] - spans[:, 0]) / (_PANEL * widths))
    if not panels.max() <= _MOST_PANELS or start.size > 10_000 or not deviations.min() > 1e-7:
        return None

    def expectation(k: int, nodes: Array, masses: Array, x: Array) -> Array:
        discount, mean = step(k, x)
        scale = np.sqrt(0.5) / deviations[k]
        z = np.subtract.outer(mean * scale, nodes * scale)
        density = np.exp(-np.minimum(z * z, 700))  # exp is slow where it underflows
        return discount * (density @ masses) * (scale / np.sqrt(np.pi))

    held: Callable[[Array], Array] = np.zeros_like
    for k in reversed(range(len(deviations))):
        edges = np.linspace(spans[k, 0], spans[k, 1], int(panels[k]) + 1)
        cuts = _crossings(partial(exercise, k), held, gauss_rule(edges)[0].ravel()[::4])
        nodes, weights = map(np.ravel, gauss_rule(np.sort(np.append(edges, cuts))))
        masses = weights * np.maximum(exercise(k, nodes), held(nodes))
        held = partial(expectation, k, nodes, masses)
    return held(start)


def _crossings(
    first: Callable[[Array], Array], second: Callable[[Array], Array], x: Array
) -> list[float]:
    """Return where two smooth functions cross. An error here costs the price only its square."""
    above, found = first(x) > second(x), []
    for i in np.flatnonzero(above[1:] != above[:-1]):
        near = np.linspace(x[i], x[i + 1], 64)
        gap = first(near) - second(near)
        j = int(np.argmax((gap[1:] > 0) != (gap[:-1] > 0)))
        if gap[j] != gap[j + 1]:
            found.append(near[j] + (near[j + 1] - near[j]) * gap[j] / (gap[j] - gap[j + 1]))
    return found
