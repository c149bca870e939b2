"""Filter a table of yields through a model, and estimate the model by maximum likelihood."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, Array
from tenorlab.calibration.filtered import Estimate, Filtered
from tenorlab.calibration.observations import Observations
from tenorlab.calibration.state_space import Filter, Setting, System, settle
from tenorlab.calibration.unknowns import Unknowns, _mapping, _narrowed, gathered_warnings
from tenorlab.core.model import Model
from tenorlab.numerics.kalman import Terms
from tenorlab.numerics.scoring import maximise

LEAST_NOISE = 1e-6
_REFUSALS = (ValueError, ArithmeticError)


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
    setting = _setting(model, yields, formula)
    return Filtered(**_results(model, setting.data.noise(noise), setting))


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

    setting, most = _setting(model, yields, formula), _inputs.count("max_steps", max_steps)
    noise = setting.data.noise(noise)
    with tqdm(desc="estimate", unit=" steps", delay=3, leave=False, disable=not progress) as bar:
        # From a poor start, one tenor's error can fall to zero and trap the search.
        for start in [noise.mean()] * (noise.size > 1 and not np.ptp(noise)) + [None]:
            f = _Likelihood(model, free, bounds, noise if start is None else start, setting)
            found = maximise(f, f.start, most, bar.update)
            model, fitted = f.at(found.x)
            noise = fitted + 0 * noise

    model.real_world()  # which warns if the estimates make the two measures differ too much
    names, values = np.array(f.names), f.values(found.x)
    at_bounds = tuple(names[(found.x <= f.low) | (found.x >= f.high)].tolist())
    undetermined = tuple(names[found.undetermined].tolist())
    faults = [f"did not converge: {found.failure}"] * bool(found.failure)
    faults += [f"ended on a bound of {', '.join(at_bounds)}"] * bool(at_bounds)
    loose = (
        f"found that the yields cannot tell apart, or do not determine, {', '.join(undetermined)}"
    )
    if message := "; it ".join(faults + [loose] * bool(undetermined)):
        _inputs.warn(f"the search {message}")
    return Estimate(
        **_results(model, noise, setting),
        parameters=dict(zip(f.names, values.tolist(), strict=True)),
        converged=not found.failure,
        at_bounds=at_bounds,
        undetermined=undetermined,
        message=message or "converged",
        _steps=(f.values(found.x + found.steps) - f.values(found.x - found.steps)) / 2,
        _inverse=found.inverse,
        _neighbours=[f.at(x) for x in found.x + np.vstack([found.steps, -found.steps])],
    )


def _setting(model: Any, yields: Any, formula: Any) -> Setting:
    if not isinstance(model, Model):
        raise TypeError(f"model={model!r} must be a model, such as sde.model(...) gives")
    if (
        "curve" in model.parameters
        or model.sde.time_dependent
        or model.sde.real_world().time_dependent
    ):
        raise ValueError(
            "model is fitted to a curve or depends on time, so it describes one date only; a "
            "table needs a model such as Vasicek, whose coefficients are constant"
        )
    return Setting(Observations(yields), formula)


def _results(model: Model, noise: Array, setting: Setting) -> dict[str, Any]:
    """Return the fields of a `Filtered`, and give the warnings that its model calls for."""
    try:
        system, terms, states = settle(model, noise, setting, afresh=setting.like is None)
    except np.linalg.LinAlgError:
        system = None
    if (
        system is None
        or ((noise == 0) * np.isfinite(setting.data.rates)).sum(axis=1).max() > system.motion.n
    ):
        raise ValueError(f"noise={noise} is zero for more yields than the factors can fit exactly")
    if states is not None and not (system.affine or setting.formula):
        x = system.inside(states[:: len(states) // 100 + 1])
        exact = model.zero_rate(
            setting.data.tenors, **dict(zip(model._state_bounds, x.T[..., None], strict=True))
        )
        if (gap := np.abs(system.zero_rates(x) - exact).max()) > max(1e-5, noise.min() / 20):
            _inputs.warn(f"the yields that the filter interpolates are wrong by up to {gap:.1e}")
    value = float(terms.total - setting.data.count * np.log(2 * np.pi) / 2)
    return {
        "model": model,
        "noise": _inputs.result(noise),
        "log_likelihood": value,
        "_setting": setting,
    }


class _Likelihood:
    """The likelihood as a function of the free parameters and the variances of the errors.

    Unlike a deviation, a variance keeps its effect as it goes to zero.
    """

    def __init__(
        self, model: Model, free: Any, bounds: Any, noise: Array, setting: Setting
    ) -> None:
        bounds = {"noise": (LEAST_NOISE, None), **_mapping("bounds", bounds, "{'kappa': (0, 1)}")}
        limits = np.array(_narrowed("noise", NONNEGATIVE, bounds.pop("noise")))
        if isinstance(free, list | tuple):
            free = [name for name in free if name != "noise"]
        for name in model._state_bounds:
            if name == free or isinstance(free, list) and name in free:
                raise ValueError(f"free has the factor {name!r}, which is filtered; leave it out")
        unknowns = Unknowns(model, free, dict.fromkeys(model._state_bounds, np.nan), bounds)
        self.unknowns, self.setting, self.shape = unknowns, setting, noise.shape
        each = [f"noise[{tenor:g}]" for tenor in setting.data.tenors]
        self.names, self.count = (
            unknowns.names + (each if noise.ndim else ["noise"]),
            len(unknowns.names),
        )
        self.low = np.append(unknowns.low, np.full(noise.size, limits[0] ** 2))
        self.high = np.append(unknowns.high, np.full(noise.size, limits[1] ** 2))
        start = np.append(unknowns.start, noise**2)
        # A start on a bound moves a little inside: at zero volatility, for one, there is no slope.
        margin = np.minimum(np.maximum(0.1 * np.abs(start), 1e-3), 0.1 * (self.high - self.low))
        margin[self.count :] = np.minimum(margin[self.count :], 1e-8)
        start = np.where(start >= self.high, self.high - margin, start)
        self.start = np.where(start <= self.low, self.low + margin, start)

    def values(self, x: Array) -> Array:
        return np.concatenate([x[..., : self.count], np.sqrt(x[..., self.count :])], axis=-1)

    def at(self, x: Array) -> tuple[Model, Array]:
        with gathered_warnings() as said:
            model = self.unknowns.at(x[: self.count])[0]
        if said:
            raise ValueError(said[0])
        return model, np.sqrt(x[self.count :]).reshape(self.shape)

    def settle(self, x: Array, afresh: bool) -> Terms:
        with gathered_warnings(), np.errstate(all="ignore"):
            # The banded route overstates the information on an error that is tiny, which would slow
            # the search. The error of a tenor that is at its bound no longer matters.
            moving = (x > self.low)[self.count :]
            terms = settle(*self.at(x), self.setting, afresh, lambda s: self._fast(s, moving))[1]
        self.banded = terms.errors.size > self.setting.data.rates.size
        return terms

    def _fast(self, system: System, moving: Any) -> bool:
        shares = system.redundancy()
        return bool(((shares if self.shape else shares.mean()) > 0.05 * moving).all())

    def __call__(self, points: Iterable[Array]) -> Iterator[Terms | None]:
        points = iter(points)
        while batch := list(itertools.islice(points, 1 if self.banded else 24)):
            with gathered_warnings(), np.errstate(all="ignore"):
                found = self._evaluate(batch)
            yield from (terms if terms and np.isfinite(terms.total) else None for terms in found)

    def _evaluate(self, points: list[Array]) -> list[Terms | None]:
        try:
            systems = [System(*self.at(x), self.setting) for x in points]
            if self.banded and (terms := systems[0].banded(1e10)):
                return [terms]
            return list(map(Filter(systems).terms, range(len(systems))))
        except _REFUSALS:
            return [None] if len(points) == 1 else [self._evaluate([x])[0] for x in points]
