"""Fit a model to each date of a table of yields."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import suppress
from typing import Any

import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, Array, gathered_warnings
from tenorlab.calibration.fit import calibrate
from tenorlab.calibration.unknowns import Named, Unknowns, as_dict
from tenorlab.core import Model
from tenorlab.market import Bond
from tenorlab.market.conventions import unpack


def calibrate_panel(
    model: Model,
    yields: Any,
    *,
    free: Sequence[str] | str,
    state: Mapping[str, Any] | None = None,
    kind: str | None = None,
    compounding: float | None = None,
    frequency: float | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    errors: str = "yield",
    weights: Any = None,
    starts: int | Sequence[Mapping[str, float]] = 1,
    max_steps: int = 500,
    executor: Executor | None = None,
    progress: bool = True,
) -> Any:
    """Fit a model to each date of a table of yields.

    Every date starts from `model` and `state`, so the result does not depend on the order of the
    dates or on where they run. A date that fails is reported in its row, and the others go on.

    Parameters
    ----------
    model : Model
        One that is not built on a curve, as those match any curve whatever their parameters.
    yields : pandas.DataFrame
        Decimals, with a row for each date and the tenors in years as columns, as `read_yields`
        gives. NaN is a missing quote.
    free, bounds, starts, max_steps
        As in `calibrate`.
    state : dict, optional
        As in `calibrate`. A value may be a pandas Series by date, such as an observed short rate.
    kind : {"zero", "par"}, optional
        Zero rates or par yields. By default ``yields.attrs["kind"]``, which `read_yields` sets.
        If it could not tell, they count as zero rates, with a warning; so does a table that you
        built yourself, without one.
    compounding : float, optional
        How many times a year the yields are compounded, with ``inf`` for continuously. By default
        ``yields.attrs["compounding"]``, and failing that continuously for zero rates.
    frequency : float, optional
        Coupons a year, for par yields. By default their compounding, and failing that 2.
    errors : {"yield", "price"}
        What to compare.
    weights : array_like, optional
        One for each tenor.
    executor : concurrent.futures.Executor, optional
        Where to run the dates: a process pool, say, or ``client.get_executor()`` of a Dask
        cluster. It is left open.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    pandas.DataFrame
        By date: each name in `free`, its standard error as ``<name>_se``, and ``rms``,
        ``converged``, ``at_bounds`` and ``message``. A failed date has NaN, and the cause as its
        message. A model's warning about a fitted date is in its message too.

    Examples
    --------
    >>> import pandas as pd, tenorlab as tl
    >>> table = pd.DataFrame({1: [0.02, None], 5: [0.03, None], 10: [0.035, 0.04]})
    >>> model = tl.Vasicek(kappa=0.3, theta=0.04, sigma=0.01)
    >>> fits = tl.calibrate_panel(model, table, free=["theta", "r"], state={"r": 0}, progress=False)
    >>> fits[["theta", "r", "converged"]].round(4)
        theta       r  converged
    0  0.0444  0.0163       True
    1     NaN     NaN      False
    """
    import pandas as pd
    from tqdm import tqdm

    if "curve" in getattr(model, "parameters", ()):
        raise ValueError(
            f"model is a {type(model).__name__}, which matches any curve whatever its parameters; "
            "build it on each date's Curve, and calibrate it to options"
        )
    what = "a concurrent.futures.Executor; for Dask, pass client.get_executor()"
    _inputs.require_type("executor", executor, Executor | None, what)
    tenors, quotes, coupons = unpack(yields, kind, compounding, frequency)
    _inputs.require_choice("errors", errors, "yield", "price")
    if weights is not None:
        weights = _inputs.array("weights", weights, NONNEGATIVE, nan=False)
        rule = "have one entry for each tenor"
        _inputs.require(weights.shape == tenors.shape, "weights", weights, rule)

    state = as_dict("state", state)
    series = {
        name: value.reindex(yields.index).to_numpy(dtype=float, na_value=np.nan)
        for name, value in state.items()
        if isinstance(value, pd.Series)
    }
    states = [state | {name: x[k] for name, x in series.items()} for k in range(len(quotes))]

    # A wrong call fails on every date, so it raises here and now. One good date clears it.
    for dated in states if series else ():
        with suppress(ValueError):
            unknowns = Unknowns(model, free, _numbers(dated), bounds)
            break
    else:
        unknowns = Unknowns(model, free, _numbers(state | dict.fromkeys(series, 0.0)), bounds)
    unknowns.starts(starts)
    options = {"free": unknowns.names, "bounds": bounds, "errors": errors, "weights": weights}
    options |= {"starts": starts, "max_steps": _inputs.count("max_steps", max_steps)}

    tasks = [(model, tenors, coupons, options, *date) for date in zip(quotes, states, strict=True)]
    bar = tqdm(_run(tasks, executor), total=len(tasks), unit="date", disable=not progress)
    rows = dict(iter(bar))
    numbers = [*unknowns.names, *(f"{name}_se" for name in unknowns.names), "rms"]
    columns = [*numbers, "converged", "at_bounds", "message"]
    table = pd.DataFrame([rows[k] for k in range(len(tasks))], yields.index, columns)
    return table.astype(dict.fromkeys(numbers, float) | {"converged": bool})


def _numbers(state: Named) -> Named:
    return {name: _inputs.number(f"state[{name!r}]", value) for name, value in state.items()}


def _run(tasks: list[Any], executor: Executor | None) -> Iterator[tuple[int, Named]]:
    """Yield each task's position and row as it finishes."""
    if executor is None:
        yield from ((k, _fit_date(*task)) for k, task in enumerate(tasks))
        return
    try:  # only the executor knows what it can send: threads pickle nothing, and Dask lambdas
        executor.submit(len, tasks[:1]).result()
    except Exception as error:
        raise TypeError(
            f"the executor cannot take the model ({type(error).__name__}: {error}). A process "
            "pool must pickle it: replace a lambda or a local function by one defined in a module "
            "that the workers can import, or leave out executor="
        ) from error
    futures = {}
    try:
        for k, task in enumerate(tasks):
            futures[executor.submit(_fit_date, *task)] = k
        for future in as_completed(futures):
            lost = future.exception()  # of the executor itself, such as a lost worker
            yield futures[future], future.result() if lost is None else _failed(lost)
    finally:
        for future in futures:  # after an interrupt, the executor must not work through the rest
            future.cancel()


def _fit_date(
    model: Model, tenors: Array, coupons: float | None, options: Named, quotes: Array, state: Named
) -> Named:
    try:
        with gathered_warnings() as said, np.errstate(all="ignore"):
            _inputs.array("yields", quotes)
            state = {name: _inputs.number(name, value) for name, value in state.items()}
            if coupons is None:
                bonds, prices = Bond(tenors), np.exp(-quotes * tenors)
            else:
                bonds, prices = Bond(tenors, quotes, coupons), np.ones(tenors.size)
            fit = calibrate(model, bonds, prices, state=state, **options)
    except Exception as error:  # a user's own function may raise anything
        return _failed(error)
    return {
        **fit.parameters,
        **{f"{name}_se": error for name, error in fit.standard_errors.items()},
        "rms": fit.rms,
        "converged": fit.converged,
        "at_bounds": ", ".join(fit.at_bounds),
        "message": "; ".join([fit.message, *dict.fromkeys(said)]),
    }


def _failed(error: BaseException) -> Named:
    return {"converged": False, "at_bounds": "", "message": f"{type(error).__name__}: {error}"}
