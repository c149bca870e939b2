"""The average over time of a mean that is known at chosen times."""

from typing import Any

import numpy as np

from tenorlab._inputs import Array
from tenorlab.numerics.quadrature import gauss_rule, octaves, subdivide


def time_average(terms: Array) -> tuple[Array, Any]:
    """Return times, and a function from rows of values at them to the averages from 0 to `terms`.

    It gives them twice: from every time and, to show the error, from every second one.
    A mean is smooth in the logarithm of time, and on a grid equal steps share one matrix.
    """
    from scipy.interpolate import make_interp_spline

    terms = np.maximum(terms, 1e-7)
    times = octaves(max(terms[0] / 2**14, 1e-8), terms[-1])

    def average(values: Any, every: int) -> Array:
        s = times[::every, None]
        area = make_interp_spline(np.log(s[:, 0]), s * values[::every], k=7, check_finite=False)
        before = s[0] * (3 * values[0] - values[16]) / 2
        return (area.antiderivative()(np.log(terms)) + before).T / terms

    return times, lambda values: np.array([average(values, 1), average(values, 2)])


def stepped_average(terms: Array, steps: Array) -> tuple[Array, Any]:
    """Return what `time_average` does, for a mean that bends at `steps`, from two Gauss rules."""
    edges = subdivide([0, *terms, *steps, *terms[0] / 4.0 ** np.arange(1, 7)], 1.0)
    rules = [gauss_rule(edges, count) for count in (6, 4)]
    times = np.union1d(*(nodes for nodes, _ in rules))

    def average(values: Array, nodes: Array, weights: Array) -> Array:
        areas = np.einsum("pn,pns->sp", weights, values[times.searchsorted(nodes)])
        return areas.cumsum(axis=1)[:, edges.searchsorted(terms) - 1] / terms

    return times, lambda values: np.array([average(np.array(values), *rule) for rule in rules])
