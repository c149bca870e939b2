"""Zero and forward rates, their limit, and European and Bermudan options.

A latency without noise is at one known point if the first stay has not ended. A mesh smears that
point over the kink of a payoff, so the smeared part of a price is replaced by the exact one.
"""

from typing import Any

import numpy as np

from tenorlab._inputs import Array, Function, Options, chunks, warn_of_tolerance
from tenorlab.numerics.pricing import gains
from tenorlab.numerics.refinement import Goal
from tenorlab.numerics.sticky.axes import Axes, Request, Resolution
from tenorlab.numerics.sticky.generator import Generator
from tenorlab.numerics.sticky.process import Process
from tenorlab.numerics.sticky.semigroup import Semigroup

MOST_LEVELS = 10
ENOUGH_NODES = 500
_INSTANT = 1e-12
_CAUSES = "a tolerance near rounding error, very little volatility and a hazard that is not smooth"


@np.errstate(all="ignore")
def _refine(axes: Axes, evaluate: Function, goal: Goal) -> Array:
    """Return the first result that is within `tol` of the one before, or the best with a warning.

    A result that has blown up agrees with no other, so it is never returned.
    """
    values, gaps, errors = list[Array](), list[float](), []
    for level in range(int(goal.tol < 3e-10), MOST_LEVELS):
        generator = Generator(axes, Resolution(level, goal.tol))
        values.append(evaluate(generator))
        if len(values) > 1:
            # Where convergence is slow, two results may agree by chance. So a sudden fall of
            # the gap has to be confirmed, and with a kink three results have to agree.
            before = gaps[-1] if gaps else np.inf if axes.kinked else 0
            gaps.append(goal.distance(values[-1], values[-2]))
            errors.append(max(gaps[-1], before / (1 if axes.kinked else 10)))
            if errors[-1] <= goal.tol:
                return values[-1]
            if len(generator.rates) > ENOUGH_NODES and len(gaps) > 1:
                break
    if min(errors) > 1e-3:
        raise ValueError(
            "these parameters cannot be priced: no two resolutions of the grid agree, as happens "
            "when the rate explodes; shorten the maturity, or simulate"
        )
    warn_of_tolerance("the sticky barrier's grid", goal.tol, min(errors), _CAUSES)
    return values[1 + np.argmin(errors)]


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
    rates = _refine(axes, evaluate, Goal(tol, weigh))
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
    return max(float(_refine(axes, evaluate, Goal(tol))), 0.0)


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
            worth, rows = _exercise(generator, flow, options, part), generator.rows(rate, latency).T
            state_prices, prices[part] = flow.apply(rows, time, transpose=True), 0
            if stay:
                smeared = stay.apply(rows[:n] * (rate == 0), time, transpose=True)
                state_prices[:n] -= smeared
                ends = generator.rows(0 * rate, latency + process.drift * time)
                gain = np.vecdot(ends[which], worth.T)
                prices[part] = smeared.sum(axis=0)[which] * np.maximum(gain, 0)
            prices[part] += np.vecdot(state_prices.T[which], generator.positive(worth).T)
        return prices

    # The caplets of a cap are added up, and so are their errors.
    return np.maximum(_refine(axes, evaluate, Goal(tol / min(len(np.unique(expiry)), 4))), 0)


def bermudan(process: Process, r: Array, z: Array, options: Options, *, tol: float) -> Array:
    """Return, for each state, the price of the right to take one of the rows, which ascend."""
    r, z = (np.ravel(x) for x in np.broadcast_arrays(r, z))
    dates = np.append(0, options.expiry)
    axes = _axes(process, r, z, options, np.diff(dates).min())

    def evaluate(generator: Generator) -> Array:
        flow, stay = _flows(generator, axes.request)
        worth, n = _exercise(generator, flow, options, slice(None)), len(generator.waiting)
        # `held` is the value of waiting at the nodes, and `prices` that along the first stay.
        held, prices = np.zeros((len(worth), 1)), np.zeros(len(r))
        for k, gap in reversed(list(enumerate(np.diff(dates)))):
            values = held + generator.positive(worth[:, [k]] - held)
            held = flow.apply(values, gap)
            rows = generator.rows(r, z + process.drift * dates[k])
            later, prices = prices, rows @ held[:, 0]
            if stay:
                gain = generator.rows(r, z + process.drift * dates[k + 1]) @ worth[:, k]
                smeared, chance = (rows[:, :n] @ stay.apply(np.c_[values[:n], np.ones(n)], gap)).T
                prices += (r == 0) * (chance * np.maximum(gain, later) - smeared)
        return prices

    return np.maximum(_refine(axes, evaluate, Goal(tol)), 0)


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
    return gains(options.take(rows)._replace(times=lives), terms, bonds)
