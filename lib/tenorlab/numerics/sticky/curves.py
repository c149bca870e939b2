"""Zero rates, forward rates and their limit."""

from typing import Any

import numpy as np

from tenorlab._inputs import Array
from tenorlab.numerics.sticky.axes import Axes, Request
from tenorlab.numerics.sticky.generator import Generator
from tenorlab.numerics.sticky.process import Process
from tenorlab.numerics.sticky.refinement import chunks, refine
from tenorlab.numerics.sticky.semigroup import Semigroup

_INSTANT = 1e-12


def term_structure(
    process: Process, r: Array, z: Array, terms: Array, *, tol: float, forward: bool = False
) -> Array:
    """Return zero rates, or forward rates, for states and terms that broadcast.

    The bond prices are within `tol`, and the rates within 100 `tol`.
    """
    due = terms < _INSTANT
    if due.all():
        return r + 0 * terms
    times, term = np.unique(np.where(due, terms.max(), terms), return_inverse=True)
    states, state = np.unique(r + 1j * z, return_inverse=True)
    state, term = np.broadcast_arrays(state.reshape(np.shape(r + z)), term.reshape(terms.shape))
    shape, state, term = state.shape, state.ravel(), term.ravel()
    axes = Axes(process, Request(states.real, states.imag, times[0], times[-1]))

    def evaluate(generator: Generator) -> Array:
        flow, rates = Semigroup(generator.matrix, times[0]), np.empty(len(term))
        count, span = generator.resolution.panel, 4 / axes.typical
        for part in chunks(len(times)):
            found = flow.survival(generator.rates, times[part], count, span, forward)
            pairs = (part.start <= term) & (term < part.stop)
            rows, columns = state[pairs], term[pairs] - part.start
            levels = found.levels[columns]
            changes = _read(generator, states, found.changes, rows, columns)
            if found.slopes is None:
                logs = found.scales[columns] + np.where(levels, np.log1p(changes), np.log(changes))
                rates[pairs] = -logs / times[part][columns]
            else:
                slopes = _read(generator, states, found.slopes, rows, columns)
                rates[pairs] = -slopes / (levels + changes)
        return rates

    def weigh(rates: Array) -> Array:
        return np.maximum(0.01, 0 if forward else times[term] * np.exp(-times[term] * rates))

    # Rounding can leave a rate that is all but zero on the wrong side of it.
    rates = refine(axes, evaluate, tol, weigh)
    rates[rates < 1e-100] = 0
    return np.where(due, r, rates.reshape(shape))


def _read(generator: Generator, states: Array, values: Array, rows: Any, columns: Any) -> Array:
    """Return, for each pair, a column of nodal values interpolated at one of the states r + iz."""

    def at(points: Array) -> Array:
        return generator.rows(points.real, points.imag)

    if len(states) * values.shape[1] <= 4 * len(rows):
        return np.vstack([at(states[part]) @ values for part in chunks(len(states))])[rows, columns]
    parts = chunks(len(rows))
    return np.hstack([np.vecdot(at(states[rows[part]]), values.T[columns[part]]) for part in parts])


def long_rate(process: Process, *, tol: float) -> float:
    """Return the limit of the zero rate from r = z = 0: the operator's lowest eigenvalue."""
    kappa, theta, sigma = process[:3]
    # With no noise and no pull, the rate never returns: it stays where it lands, or runs away.
    adrift = not sigma and kappa <= 0 <= kappa * theta

    def evaluate(generator: Generator) -> Array:
        matrix = generator.waiting if adrift else generator.matrix
        # That eigenvalue is the nearest to any positive number, and inverting tames the stiffness.
        values = np.linalg.eigvals(np.linalg.inv(matrix - 0.01 * np.eye(len(matrix))))
        rate = -0.01 - 1 / values[np.abs(values).argmax()].real
        return np.minimum(rate, process.sizes.min()) if adrift and not kappa else rate

    axes = Axes(process, Request(np.zeros(1), np.zeros(1), shortest=1.0, longest=1e10))
    return max(float(refine(axes, evaluate, tol)), 0.0)
