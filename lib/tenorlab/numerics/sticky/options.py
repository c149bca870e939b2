"""European and Bermudan options.

A latency without noise is at one known point if the first stay has not ended. A mesh smears that
point over the kink of a payoff, so the smeared part of a price is replaced by the exact one.
"""

import numpy as np

from tenorlab._inputs import Array
from tenorlab.numerics.grid.prices import Options, flows
from tenorlab.numerics.sticky.axes import Axes, Request
from tenorlab.numerics.sticky.generator import Generator
from tenorlab.numerics.sticky.process import Process
from tenorlab.numerics.sticky.refinement import chunks, refine
from tenorlab.numerics.sticky.semigroup import Semigroup


def european(process: Process, r: Array, z: Array, options: Options, *, tol: float) -> Array:
    """Return the price of each row of `options`, from one state or from a state for each."""
    r, z, expiry = np.broadcast_arrays(r, z, options.expiry)
    axes = _axes(process, r, z, options, expiry.min())

    def evaluate(generator: Generator) -> Array:
        flow, stay = _flows(generator, axes.request)
        prices, n = np.empty(len(expiry)), len(generator.waiting)
        for part in chunks(len(expiry)):
            starts, which = np.unique(np.c_[r, z, expiry][part], axis=0, return_inverse=True)
            (rate, latency, time), which = starts.T, which.ravel()
            gains, rows = _exercise(generator, flow, options, part), generator.rows(rate, latency).T
            state_prices, prices[part] = flow.apply(rows, time, transpose=True), 0
            if stay:
                smeared = stay.apply(rows[:n] * (rate == 0), time, transpose=True)
                state_prices[:n] -= smeared
                ends = generator.rows(0 * rate, latency + process.drift * time)
                gain = np.vecdot(ends[which], gains.T)
                prices[part] = smeared.sum(axis=0)[which] * np.maximum(gain, 0)
            prices[part] += np.vecdot(state_prices.T[which], generator.positive(gains).T)
        return prices

    # The caplets of a cap are added up, and so are their errors.
    return np.maximum(refine(axes, evaluate, tol / min(len(np.unique(expiry)), 4)), 0)


def bermudan(process: Process, r: Array, z: Array, options: Options, *, tol: float) -> Array:
    """Return, for each state, the price of the right to take one of the rows, which ascend."""
    r, z = (np.ravel(x) for x in np.broadcast_arrays(r, z))
    dates = np.append(0, options.expiry)
    axes = _axes(process, r, z, options, np.diff(dates).min())

    def evaluate(generator: Generator) -> Array:
        flow, stay = _flows(generator, axes.request)
        gains, n = _exercise(generator, flow, options, slice(None)), len(generator.waiting)
        # `held` is the value of waiting at the nodes, and `prices` that along the first stay.
        held, prices = np.zeros((len(gains), 1)), np.zeros(len(r))
        for k, gap in reversed(list(enumerate(np.diff(dates)))):
            values = held + generator.positive(gains[:, [k]] - held)
            held = flow.apply(values, gap)
            rows = generator.rows(r, z + process.drift * dates[k])
            later, prices = prices, rows @ held[:, 0]
            if stay:
                gain = generator.rows(r, z + process.drift * dates[k + 1]) @ gains[:, k]
                smeared, chance = (rows[:, :n] @ stay.apply(np.c_[values[:n], np.ones(n)], gap)).T
                prices += (r == 0) * (chance * np.maximum(gain, later) - smeared)
        return prices

    return np.maximum(refine(axes, evaluate, tol), 0)


def _axes(process: Process, r: Array, z: Array, options: Options, smoothing: float) -> Axes:
    """Return axes for payoffs whose kinks have at least the time `smoothing` to spread."""
    lives = options.times - options.expiry[:, None]
    shortest, expiries = min(smoothing, lives[lives > 0].min()), (smoothing, options.expiry.max())
    return Axes(process, Request(r, z, shortest, options.times.max(), expiries))


def _flows(generator: Generator, request: Request) -> tuple[Semigroup, Semigroup | None]:
    """Return the semigroup of the process and, if its law is a point, that of the first stay."""
    flow = Semigroup(generator.matrix, request.shortest)
    if generator.process.vol or request.r.all():
        return flow, None
    return flow, Semigroup(generator.waiting, request.shortest)


def _exercise(generator: Generator, flow: Semigroup, options: Options, rows: slice) -> Array:
    """Return what exercise is worth at the nodes, a column for each row."""
    lives = (options.times[rows] - options.expiry[rows, None]).round(13)
    terms = np.unique(lives)
    bonds = flow.apply(np.ones((len(generator.rates), len(terms))), terms)
    return options.sign * (
        bonds @ flows(terms, lives, options.amounts[rows]) - options.strike[rows]
    )
