"""Fitting Hull-White to swaptions, and reading a long history of yields."""

import datetime
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

import tenorlab as tl
from benchmarks.harness import Row, best_times

RATE, KAPPA, SIGMA = 0.03, 0.08, 0.012
START = {"kappa": 0.1, "sigma": 0.01}  # QuantLib's default
EXPIRIES, LENGTH = np.arange(1, 11), 5
TENORS = [*range(1, 11), 15, 20, 25, 30, 40]


def hull_white() -> Row:
    """Both libraries fit the same ten at-the-money swaptions, from the same start."""
    curve = tl.Curve.flat(RATE)
    swaptions = tl.Swaption(EXPIRIES, EXPIRIES + LENGTH, np.expm1(RATE), tenor=1)
    prices = tl.HullWhite(curve, kappa=KAPPA, sigma=SIGMA).price(swaptions)

    def ours() -> list[float]:
        fit = tl.calibrate(tl.HullWhite(curve, **START), swaptions, prices, free=list(START))
        return list(fit.parameters.values())

    # No holidays and 30/360 make every period a whole year, as it is here.
    today, days, year = ql.Date(15, 1, 2025), ql.Thirty360(ql.Thirty360.BondBasis), ql.Period("1Y")
    ql.Settings.instance().evaluationDate = today
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, days))
    index = ql.IborIndex(
        "Annual", year, 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, days, flat
    )
    model = ql.HullWhite(flat, *START.values())
    helpers = []
    for expiry, volatility in zip(
        EXPIRIES.tolist(), tl.implied_volatility(swaptions, prices, curve), strict=True
    ):
        # The helper counts a volatility's time in years of 365 days.
        years = (today + year * expiry - today) / 365
        quote = ql.QuoteHandle(ql.SimpleQuote(volatility * (expiry / years) ** 0.5))
        terms = year * expiry, year * LENGTH, quote, index, year, days, days, flat
        helpers.append(ql.SwaptionHelper(*terms, ql.BlackCalibrationHelper.PriceError))
        helpers[-1].setPricingEngine(ql.JamshidianSwaptionEngine(model))

    def peer() -> list[float]:
        model.setParams(ql.Array(list(START.values())))
        model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(500, 50, 1e-8, 1e-8, 1e-8))
        return list(model.params())

    mine, theirs = best_times(ours, peer, rounds=15)
    error, peer_error = (
        float(np.abs(np.subtract(f(), [KAPPA, SIGMA])).max()) for f in (ours, peer)
    )
    task = "Hull-White fitted to 10 swaptions (error in the parameters)"
    return Row(task, mine, "QuantLib", theirs, most=1, error=error, peer_error=peer_error)


def write_history(path: Path, count: int) -> None:
    """Write made-up yields in the layout of Japan's Ministry of Finance, era dates included."""
    rng = np.random.default_rng(0)
    yields = rng.uniform(-0.3, 12, (count, len(TENORS))).round(3)
    lines = ["国債金利情報" + "," * len(TENORS) + "(単位 : %)"]
    lines.append(",".join(["基準日", *(f"{tenor}年" for tenor in TENORS)]))
    for k, row in enumerate(yields.tolist()):
        day = datetime.date(1989, 1, 8) + datetime.timedelta(k)
        year = f"H{day.year - 1988}" if day.year < 2088 else day.year  # an era year has two digits
        last = "-" if k % 2 else row[-1]
        lines.append(",".join(map(str, [f"{year}.{day.month}.{day.day}", *row[:-1], last])))
    path.write_text("\n".join(lines), encoding="cp932")


def peak_memory(path: Path, read: Callable[[Path], object] = tl.read_yields) -> int:
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def reading() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        short, long = Path(folder, "short.csv"), Path(folder, "long.csv")
        write_history(short, 13_000)
        write_history(long, 130_000)
        once, tenfold = best_times(
            lambda: tl.read_yields(short), lambda: tl.read_yields(long), rounds=2
        )
        small, large = peak_memory(short), peak_memory(long)
    return [
        Row("Read 13,000 dates of 15 yields", once, most=1),
        Row("Read 130,000 dates", tenfold, "ten times 13,000", 10 * once, most=1.5),
        Row("Peak memory, 130,000 dates", large, "ten times 13,000", 10 * small, 1.5, unit="B"),
    ]


def wide_file() -> list[Row]:
    """A numeric CSV of 80,000 dates by 120 tenors, with 120,000 different numbers."""
    yields = np.random.default_rng(0).uniform(0, 8, (1_000, 120)).round(6)
    bodies = [",".join(map(str, row)) for row in yields.tolist()]
    days = np.datetime64("1800-01-01") + np.arange(80_000)
    lines = ["Date," + ",".join(f"{3 * k}M" for k in range(1, 121))]
    lines += [f"{day},{bodies[k % 1_000]}" for k, day in enumerate(days)]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "wide.csv")).write_text("\n".join(lines))
        ours, peer = best_times(lambda: tl.read_yields(path), lambda: pd.read_csv(path), rounds=4)
        memory, peer_memory = peak_memory(path), peak_memory(path, pd.read_csv)
    return [
        Row("Read 80,000 dates of 120 yields", ours, "pandas", peer, most=5),
        Row("Peak memory, 80,000 dates of 120", memory, "pandas", peer_memory, 5, unit="B"),
    ]


def rows() -> list[Row]:
    return [hull_white(), *reading(), *wide_file()]
