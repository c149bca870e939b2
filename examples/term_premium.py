"""The term premium of the ten-year Japanese government bond, by month from 1990.

The arbitrage-free Nelson-Siegel model is estimated on month-end curves. Since a term premium
depends much on the model, so are two others: the same with a level that does not revert, and
Vasicek's.

Give jgbcm_all.csv or jgbcme_all.csv, from Japan's Ministry of Finance
(https://www.mof.go.jp/english/policy/jgbs/reference/interest_rate/).
"""

import argparse
from pathlib import Path

import pandas as pd
import sympy as sp

import tenorlab as tl

r, level, slope, curvature = sp.symbols("r level slope curvature", real=True)
kappa, theta, lam0, lam1 = sp.symbols("kappa theta lam0 lam1", real=True)
VASICEK = tl.SDE(
    state=[r],
    drift=[kappa * (theta - r)],
    diffusion=[[sp.Symbol("sigma", nonnegative=True)]],
    short_rate=r,
    price_of_risk=[lam0 + lam1 * r],
).model(kappa=0.15, theta=0.05, sigma=0.01, lam0=-0.15, lam1=-5)

factors = [level, slope, curvature]
speeds, means = sp.symbols("kappa_1:4", real=True), sp.symbols("theta_1:4", real=True)
NELSON_SIEGEL = tl.SDE(
    state=factors,
    drift=[0, kappa * (curvature - slope), -kappa * curvature],
    diffusion=sp.diag(*sp.symbols("sigma_1:4", nonnegative=True)),
    short_rate=level + slope,
    real_drift=[k * (m - x) for k, m, x in zip(speeds, means, factors, strict=True)],
).model(
    kappa=0.5975,
    **{"sigma_1": 0.0051, "sigma_2": 0.011, "sigma_3": 0.0264},
    **{"kappa_1": 0.0816, "kappa_2": 0.2114, "kappa_3": 1.233},
    **{"theta_1": 0.071, "theta_2": -0.0282, "theta_3": -0.0093},
)
TENORS = [1, 2, 3, 5, 7, 10, 15, 20]


def fits(yields: pd.DataFrame) -> dict[str, tl.calibration.Estimate]:
    def fit(model: object, *fixed: str) -> tl.calibration.Estimate:
        free = [name for name in model.parameters if name not in fixed]
        return tl.estimate(model, yields, free=free, noise=1e-3)

    return {
        "Nelson-Siegel": fit(NELSON_SIEGEL),
        "Level does not revert": fit(NELSON_SIEGEL.replace(kappa_1=0), "kappa_1", "theta_1"),
        "Vasicek": fit(VASICEK),
    }


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder to write to")
    parser.add_argument("file", type=Path, help="the Ministry's table of daily yields")
    options = parser.parse_args(arguments)
    daily = tl.read_yields(options.file).loc["1990":"2025", TENORS].dropna(how="all")
    found = fits(daily.groupby(daily.index.to_period("M")).tail(1))
    series, parameters = {}, {}
    for name, fit in found.items():
        error = fit.uncertainty("term_premium", sandwich=True)
        columns = {"zero_rate": fit.fitted[10], "premium": fit.term_premium[10], "error": error[10]}
        series[name] = pd.DataFrame(columns).to_period("M").round(5)
        columns = {"value": fit.parameters, "hessian": fit.standard_errors}
        parameters[name] = pd.DataFrame(columns | {"sandwich": fit.sandwich_errors})
        print(name, fit, sep="\n", end="\n\n")
    options.out.mkdir(parents=True, exist_ok=True)
    outputs = {"series": (series, "month"), "parameters": (parameters, "parameter")}
    for name, (tables, index) in outputs.items():
        table = pd.concat(tables, names=["model", index])
        table.to_csv(options.out / f"premium-{name}.csv", float_format="%.4g", lineterminator="\n")
    print(f"the monthly series is in {options.out / 'premium-series.csv'}")


if __name__ == "__main__":
    main()
