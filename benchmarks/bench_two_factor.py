"""The two-factor grid beside finite differences: ours for a shadow rate, QuantLib's for G2++."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql
import sympy as sp

import tenorlab as tl
from benchmarks import adi
from benchmarks.harness import Row, best_times
from examples.exact_shadow_rate import START, TENORS, fit, krippner

A, B, SIGMA, ETA, RHO, RATE = 0.5, 0.05, 0.012, 0.009, -0.7, 0.05


def _once(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def shadow_curve() -> Row:
    """The peer would need hours to match our error, so it is allowed a much larger one."""
    model, years, state = START, np.arange(1, 31), {"x1": 0.02, "x2": -0.03}

    def ours() -> np.ndarray:
        return model.replace(tol=1e-5).zero_rate(years, **state)

    dynamics = (0, model.kappa), (0, 0), (model.sigma1, model.sigma2), model.rho
    theirs, slow = _once(
        lambda: adi.zero_rates(
            *dynamics, lambda x, y: np.maximum(x + y, 0), state.values(), 30, 450, 18
        )
    )
    exact = model.replace(tol=1e-8).zero_rate(years, **state)
    error, peer_error = (float(np.abs(rates - exact).max()) for rates in (ours(), theirs))
    task, name = "A new two-factor shadow model and 30 zero rates", "ADI, 450 by 450, 540 steps"
    return Row(task, *best_times(ours), name, slow, 0.02, error, peer_error)


def _quantlib(steps: int, nodes: int) -> float:
    today, count, calendar = (
        ql.Settings.instance().evaluationDate,
        ql.Actual365Fixed(),
        ql.NullCalendar(),
    )
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, count))
    dates = [today + 365 * year for year in range(2, 8)]
    index = ql.IborIndex(
        "",
        ql.Period(365, ql.Days),
        0,
        ql.EURCurrency(),
        calendar,
        ql.Unadjusted,
        False,
        count,
        curve,
    )
    schedule = ql.Schedule(dates)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1, schedule, RATE, count, schedule, index, 0, count)
    swaption = ql.Swaption(swap, ql.BermudanExercise(dates[:-1]))
    model = ql.G2(curve, A, SIGMA, B, ETA, RHO)
    swaption.setPricingEngine(ql.FdG2SwaptionEngine(model, steps, nodes, nodes))
    return swaption.NPV()


def bermudans() -> list[Row]:
    x, y, a = sp.symbols("x y a", real=True)
    sde = tl.SDE(
        state=[x, y],
        drift=[-a * x, -B * y],
        diffusion=sp.diag(SIGMA, ETA),
        correlation=[[1, RHO], [RHO, 1]],
        short_rate=x + y,
    )
    curve = tl.Curve.from_zero_rates([1, 10], [RATE, RATE])
    swaption = tl.Swaption(2, 7, RATE, tenor=1, exercise=[2, 3, 4, 5, 6])

    def ours(tol: float) -> float:
        return tl.shift_to_curve(sde.model(a=A, tol=tol), curve, x=0, y=0).price(swaption)

    def row(tol: float, most: float | None) -> Row:
        task, (fast,) = (
            f"G2++ Bermudan swaption, tol={tol:g}",
            best_times(lambda: ours(tol), rounds=3),
        )
        name = "QuantLib, 200 by 200, 200 steps"
        return Row(task, fast, name, slow, most, abs(ours(tol) - exact), abs(theirs - exact))

    exact, (theirs, slow) = ours(2e-9), _once(lambda: _quantlib(200, 200))
    return [row(1e-5, 0.1), row(1e-7, None)]


def estimation() -> Row:
    """The panel is simulated, since the published yields are not ours to ship."""
    times, rng = np.arange(400) / 12, np.random.default_rng(0)
    paths = START.real_world().simulate(times, paths=1, rng=rng, x1=0.06, x2=-0.02)
    rates = START.zero_rate(TENORS, x1=paths.x1.T, x2=paths.x2.T)
    table = pd.DataFrame(rates + rng.normal(0, 1e-3, rates.shape), times, TENORS)
    exact, approximate = (
        _once(lambda formula=formula: fit(START, table, formula=formula, progress=False))[1]
        for formula in (None, krippner)
    )
    task = "Estimating a two-factor shadow model on 400 months, with exact yields"
    return Row(task, exact, "the same filter on Krippner's formula", approximate, 3)


def rows() -> list[Row]:
    return [shadow_curve(), *bermudans(), estimation()]
