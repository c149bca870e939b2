"""The grid engine against QuantLib's tree and finite differences, from a new model each time."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import QuantLib as ql
import sympy as sp

import tenorlab as tl
from benchmarks.harness import Row, best_times

RATE = 0.05
STRIKE = math.expm1(RATE)
EUROPEAN, BERMUDAN = 0.0129104837394, 0.0194674408225  # by quadrature with Gaussian kernels


def quantlib_swaption(engine: Callable[[Any], Any], dates: int) -> float:
    """Price the annual payer swap from year 1 to 6, exercisable in its first `dates` years."""
    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, days))
    # Years of 365 days and no calendar, so that every time is a whole number.
    years, calendar = [today + 365 * k for k in range(1, 7)], ql.NullCalendar()
    schedule = ql.Schedule(years, calendar, ql.Unadjusted)
    terms = ql.Period(365, ql.Days), 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, days
    index = ql.IborIndex("annual", *terms, curve)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1, schedule, STRIKE, days, schedule, index, 0, days)
    exercise = ql.BermudanExercise(years[:dates]) if dates > 1 else ql.EuropeanExercise(years[0])
    swaption = ql.Swaption(swap, exercise)
    swaption.setPricingEngine(engine(curve))
    return swaption.NPV()


def rows() -> list[Row]:
    def lognormal() -> float:
        model = tl.BlackKarasinski(tl.Curve.flat(RATE), kappa=0.1, sigma=0.2)
        return model.price(tl.Swaption(1, 6, STRIKE, tenor=1))

    def tree() -> float:
        return quantlib_swaption(
            lambda c: ql.TreeSwaptionEngine(ql.BlackKarasinski(c, 0.1, 0.2), 384), 1
        )

    def bermudan() -> float:
        model = tl.HullWhite(tl.Curve.flat(RATE), kappa=0.1, sigma=0.01)
        return model.price(tl.Swaption(1, 6, STRIKE, tenor=1, exercise=[1, 2, 3, 4, 5]))

    def differences(times: int, states: int) -> float:
        def engine(curve: Any) -> Any:
            return ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, 0.1, 0.01), times, states)

        return quantlib_swaption(engine, 5)

    def row(task: str, ours: Any, name: str, peer: Any, most: float | None, right: float) -> Row:
        our_time, peer_time = best_times(ours, peer)
        errors = abs(ours() - right), abs(peer() - right)
        return Row(task, our_time, f"QuantLib, {name}", peer_time, most, *errors)

    found = [
        row("Black-Karasinski swaption", lognormal, "tree of 384 steps", tree, 1 / 3, EUROPEAN)
    ]
    # The finer grid is where QuantLib's error falls below 1e-9.
    for times, states, most in (400, 800, 1 / 10), (1600, 3200, None):
        name, peer = f"{times} × {states} finite differences", partial(differences, times, states)
        found.append(row("Hull-White Bermudan swaption", bermudan, name, peer, most, BERMUDAN))

    r, sigma = sp.symbols("r sigma")
    dothan = tl.SDE(state=[r], drift=[0], diffusion=[[sigma * r]], short_rate=r)
    maturities = [month / 12 for month in range(1, 361)]
    (time,) = best_times(lambda: dothan.model(sigma=0.3).bond(maturities, r=0.03))
    return [*found, Row("Declared Dothan model, 360 maturities", time)]
