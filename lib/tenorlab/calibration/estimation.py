"""Filter a table of yields through a model, and estimate the model by maximum likelihood."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tenorlab._inputs import NONNEGATIVE, Array, count, gathered_warnings, result, warn
from tenorlab.calibration.filtered import Estimate, Filtered
from tenorlab.calibration.observations import Observations
from tenorlab.calibration.solver import inward
from tenorlab.calibration.state_space import Filter, System, settle
from tenorlab.calibration.unknowns import Unknowns, as_dict, narrowed
from tenorlab.core import Model
from tenorlab.numerics.kalman import Terms
from tenorlab.numerics.scoring import maximise

LEAST_NOISE = 1e-6


def filter_yields(model: Model, yields: Any, *, noise: Any, formula: Any = None) -> Filtered:
    """Return the likelihood of a table of yields, and the factors and term premia behind it.

    The factors move under the real-world measure, and each yield is the model's zero rate plus an
    independent error. A Gaussian model gets the exact Kalman filter. Another affine model gets the
    quasi-likelihood with exact moments, and the rest an iterated extended filter on exact yields.
    The first state has its stationary law, and a diffuse one in any direction that has none. See
    the chapter "What does the curve expect?".

    Parameters
    ----------
    model : Model
        One whose coefficients do not depend on time.
    yields : pandas.DataFrame
        Decimals, with tenors in years as columns, and dates or times in years as the index. NaN is
        a missing yield. Par yields from `read_yields` are converted to zero rates.
    noise : float or array_like
        The standard deviation of a measurement error: one number, or one for each tenor.
    formula : callable, optional
        To use an approximation in place of the model's own yields. ``formula(model, tenors)``
        returns a function from a vector of the factors to the zero rates and their gradient, which
        has a row for each tenor.

    Returns
    -------
    Filtered

    Examples
    --------
    >>> import pandas as pd, tenorlab as tl
    >>> table = pd.DataFrame({1: [0.031, None], 10: [0.039, 0.041]}, index=[0.0, 0.25])
    >>> model = tl.Vasicek(kappa=0.2, theta=0.05, sigma=0.01)
    >>> tl.filter_yields(model, table, noise=1e-3).filtered.round(4)
               r
    0.00  0.0285
    0.25  0.0302
    """
    data = Observations(model, yields, formula)
    return _filtered(model, data.noise(noise), data)


def estimate(
    model: Model,
    yields: Any,
    *,
    free: Sequence[str] | str,
    noise: Any,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    formula: Any = None,
    max_steps: int = 200,
    progress: bool = True,
) -> Estimate:
    """Maximise the likelihood of `filter_yields` over some parameters and the noise.

    The search is local. It warns, with the names at fault, if it does not converge, ends on a
    bound or finds parameters that the yields cannot tell apart.

    Parameters
    ----------
    model : Model
        Its parameters are the start.
    yields, formula
        As in `filter_yields`.
    free : list of str
        The parameters to estimate.
    noise : float or array_like
        The start of one common deviation of the measurement errors, or of one for each tenor.
    bounds : dict, optional
        ``(low, high)`` by name, with None for no bound. "noise" is at least 1e-6 by default.
    max_steps : int
        The most steps that the search may take.
    progress : bool
        Whether to count the steps on the screen, once a fit has taken three seconds.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import numpy as np, pandas as pd, tenorlab as tl
    >>> truth, times = tl.Vasicek(kappa=0.2, theta=0.05, sigma=0.01), np.arange(240) / 12
    >>> r = truth.simulate(times, paths=1, rng=0, r=0.05).r.T
    >>> errors = np.random.default_rng(1).normal(0, 5e-4, (240, 3))
    >>> table = pd.DataFrame(truth.zero_rate([1, 5, 10], r=r) + errors, times, [1, 5, 10])
    >>> fit = tl.estimate(truth.replace(kappa=0.5), table, free=["kappa", "sigma"], noise=1e-3)
    >>> round(fit.model.kappa, 2), round(fit.model.sigma, 3), round(fit.noise, 4)
    (0.2, 0.011, 0.0005)
    """
    from tqdm import tqdm

    data, most = Observations(model, yields, formula), count("max_steps", max_steps)
    noise = data.noise(noise)
    with tqdm(desc="estimate", unit=" steps", delay=3, leave=False, disable=not progress) as bar:
        # From a poor start, one tenor's error can fall to zero and trap the search. So equal
        # starts are first fitted as one.
        for common in [True, False] if noise.size > 1 and not np.ptp(noise) else [False]:
            f = _Likelihood(model, free, bounds, noise.mean() if common else noise, data)
            found = maximise(f, f.start, most, bar.update)
            model, fitted = f.at(found.x)
            noise = fitted + 0 * noise

    model.real_world()  # which warns if the estimates make the two measures differ too much
    at_bounds = tuple(itertools.compress(f.names, (found.x <= f.low) | (found.x >= f.high)))
    loose = tuple(itertools.compress(f.names, found.undetermined))
    faults = {
        "did not converge:": found.failure,
        "ended on a bound of": ", ".join(at_bounds),
        "found that the yields cannot tell apart, or do not determine,": ", ".join(loose),
    }
    if message := "; it ".join(f"{fault} {what}" for fault, what in faults.items() if what):
        warn(f"the search {message}")
    return Estimate(
        **vars(_filtered(model, noise, data)),
        parameters=dict(zip(f.names, f.values(found.x).tolist(), strict=True)),
        converged=not found.failure,
        at_bounds=at_bounds,
        undetermined=loose,
        message=message or "converged",
        _steps=(f.values(found.x + found.steps) - f.values(found.x - found.steps)) / 2,
        _inverse=found.inverse,
        _neighbours=[f.at(x) for x in found.x + np.vstack([found.steps, -found.steps])],
    )


def _filtered(model: Model, noise: Array, data: Observations) -> Filtered:
    """Find the likelihood, and give the warnings that the model calls for."""
    system = System(model, noise, data)
    if not (terms := system.banded(1e8)):
        exact = (np.isfinite(data.rates) & (noise == 0)).sum(axis=1).max()
        if exact > np.count_nonzero(system.yearly):
            raise ValueError(f"noise={noise} is zero for more yields than the factors can fit")
        found = settle(system, afresh=data.like is None)
        terms, system = found.terms(), found.first
        if not (system.affine or data.formula):
            x = system.inside(found.run.means[:: len(data.rates) // 100 + 1, 0])
            gap = np.abs(system.zero_rates(x) - system.exact_rates(x)).max()
            if gap > max(1e-5, noise.min() / 20):
                warn(f"the yields that the filter interpolates are wrong by {gap:.1e}")
    value = float(terms.total - data.count * np.log(2 * np.pi) / 2)
    return Filtered(model=model, noise=result(noise), log_likelihood=value, _data=data)


class _Likelihood:
    """The likelihood as a function of the free parameters and the variances of the errors.

    Unlike a deviation, a variance keeps its effect as it goes to zero.
    """

    def __init__(self, model: Any, free: Any, bounds: Any, noise: Any, data: Observations) -> None:
        bounds = {"noise": (LEAST_NOISE, None), **as_dict("bounds", bounds)}
        low, high = np.square(narrowed("noise", NONNEGATIVE, bounds.pop("noise")))
        listed = isinstance(free, Iterable) and not isinstance(free, str | Mapping)
        free = [name for name in (free if listed else [free]) if name != "noise"]
        if factors := [name for name in model._state_bounds if name in free]:
            raise ValueError(f"free has the factor {factors[0]!r}, which is filtered; leave it out")
        own = Unknowns(model, free, dict.fromkeys(model._state_bounds, np.nan), bounds)
        self.unknowns, self.data, self.shape, self.count = own, data, noise.shape, len(free)
        self.names = free + ([f"noise[{x:g}]" for x in data.tenors] if noise.ndim else ["noise"])
        self.low = np.append(own.low, np.full(noise.size, low))
        self.high = np.append(own.high, np.full(noise.size, high))
        self.start = np.append(inward(own.start, own.low, own.high), np.clip(noise**2, low, high))
        # The search keeps away from what the model warns of, unless it starts there.
        with gathered_warnings() as self.lenient:
            own.at(self.start[: self.count])

    def values(self, x: Array) -> Array:
        return np.concatenate([x[..., : self.count], np.sqrt(x[..., self.count :])], axis=-1)

    def at(self, x: Array) -> tuple[Model, Array]:
        with gathered_warnings() as said:
            model = self.unknowns.at(x[: self.count])[0]
        if said and not self.lenient:
            raise ValueError(said[0])
        return model, np.sqrt(x[self.count :]).reshape(self.shape)

    def settle(self, x: Array, afresh: bool) -> Terms:
        with gathered_warnings(), np.errstate(all="ignore"):
            system = System(*self.at(x), self.data)
            if terms := system.banded(1e8):
                # That route overstates the information on a tiny error, which would slow the
                # search, unless the error has reached its bound.
                shares = system.redundancy() if self.shape else system.redundancy().mean()
                self.banded = (shares > 0.05 * (x > self.low)[self.count :]).all()
                if self.banded:
                    return terms
            self.banded = False
            return settle(system, afresh).terms()

    def __call__(self, points: Iterable[Array]) -> Iterator[Terms | None]:
        points = iter(points)
        while batch := list(itertools.islice(points, 1 if self.banded else 24)):
            with gathered_warnings(), np.errstate(all="ignore"):
                found = self._evaluate(batch)
            yield from (terms if terms and np.isfinite(terms.total) else None for terms in found)

    def _evaluate(self, points: list[Array]) -> list[Terms | None]:
        try:
            systems = [System(*self.at(x), self.data) for x in points]
            if self.banded and (terms := systems[0].banded(1e10)):
                return [terms]
            return list(map(Filter(systems).terms, range(len(systems))))
        except (ValueError, ArithmeticError):
            return [None] if len(points) == 1 else [self._evaluate([x])[0] for x in points]
