"""Japan's shadow rate in a two-factor model, on exact yields and on Krippner's approximation.

The sample is the 400 month-ends up to December 2015, before the policy rate became negative. Two
more exact fits show what the result depends on: one has a lower floor, and one no long bonds.

Give jgbcm_all.csv or jgbcme_all.csv, from Japan's Ministry of Finance
(https://www.mof.go.jp/english/policy/jgbs/reference/interest_rate/).
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from scipy.special import ndtr

import tenorlab as tl

x1, x2, kappa, rho, floor = sp.symbols("x1 x2 kappa rho floor", real=True)
k1, k2, m1, m2 = sp.symbols("k1 k2 m1 m2", real=True)
START = tl.SDE(
    state=[x1, x2],
    drift=[0, -kappa * x2],
    diffusion=sp.diag(*sp.symbols("sigma1 sigma2", nonnegative=True)),
    correlation=[[1, rho], [rho, 1]],
    short_rate=sp.Max(x1 + x2, floor),
    real_drift=[k1 * (m1 - x1), k2 * (m2 - x2)],
).model(kappa=0.12, sigma1=0.018, sigma2=0.02, rho=-0.8, floor=0, k1=0.1, k2=0.1, m1=0.04, m2=-0.04)
TENORS = [1, 2, 3, 5, 7, 10, 15, 20, 30]


def krippner(model: Any, tenors: np.ndarray) -> Callable:
    """Return a function from the state to Krippner's zero rates and their gradient."""
    # Gauss panels between the tenors, in the root of the maturity, in which the forward is smooth.
    nodes, weights = np.polynomial.legendre.leggauss(10)
    ends = np.sqrt(np.union1d(0, tenors))
    half = np.diff(ends)[:, None] / 2
    root = ends[:-1, None] + half * (nodes + 1)
    tau, widths = root.ravel() ** 2, (2 * root * half * weights).ravel()
    average = widths * (tau < tenors[:, None]) / tenors[:, None]

    decay, cross = np.exp(-model.kappa * tau), model.rho * model.sigma1 * model.sigma2
    loadings, b = np.c_[np.ones_like(tau), decay], (1 - decay) / model.kappa
    convexity = (model.sigma1 * tau) ** 2 / 2 + (model.sigma2 * b) ** 2 / 2 + cross * tau * b
    omega = np.sqrt(model.sigma1**2 * tau + model.sigma2**2 * b * (1 + decay) / 2 + 2 * cross * b)
    lowest = model.floor

    def curve(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        d = (loadings @ state - convexity - lowest) / omega
        chance = ndtr(d)
        option = omega * (d * chance + np.exp(-d * d / 2) / np.sqrt(2 * np.pi))
        return lowest + average @ option, (average * chance) @ loadings

    return curve


def month_ends(file: Path) -> pd.DataFrame:
    daily = tl.read_yields(file).loc[:"2015", TENORS].dropna(how="all")
    return daily.groupby(daily.index.to_period("M")).tail(1).tail(400)


def fit(model: Any, yields: pd.DataFrame, **options: Any) -> tl.calibration.Estimate:
    """Estimate all but the floor. The factors must revert in the real world, however slowly."""
    free = [name for name in model.parameters if name != "floor"]
    bounds = {"k1": (1e-3, None), "k2": (1e-3, None)}
    return tl.estimate(model, yields, free=free, noise=1e-3, bounds=bounds, **options)


def fits(yields: pd.DataFrame) -> Iterator[tuple[str, tl.calibration.Estimate]]:
    exact = fit(START, yields)
    yield "exact", exact
    yield "Krippner", fit(exact.model, yields, formula=krippner)
    yield "lower floor", fit(exact.model.replace(floor=-1e-3), yields)
    yield "up to 10 years", fit(exact.model, yields.loc[:, :10])


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path)
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder to write to")
    options = parser.parse_args(arguments)
    series, parameters = {}, {}
    for name, found in fits(month_ends(options.file)):
        series[name] = found.filtered.assign(y10=found.fitted[10]).to_period("M").round(5)
        values = found.model.parameters | {
            "noise": found.noise,
            "log_likelihood": found.log_likelihood,
        }
        parameters[name] = pd.DataFrame({"value": values, "error": found.sandwich_errors})
        print(name, found, sep="\n", end="\n\n")
    options.out.mkdir(parents=True, exist_ok=True)
    for name, tables, index in ("states", series, "month"), ("parameters", parameters, "parameter"):
        table = pd.concat(tables, names=["fit", index])
        table.to_csv(options.out / f"exact-{name}.csv", float_format="%.7g", lineterminator="\n")
    print(f"the monthly factors are in {options.out / 'exact-states.csv'}")


if __name__ == "__main__":
    main()
