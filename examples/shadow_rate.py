"""A monthly Japanese shadow rate from 1995 to 2013, from government bond yields.

Black's model is fitted to every month-end curve at once: one kappa, theta and sigma for the whole
period, and a shadow rate for each month. It is done a second time with sigma held at 1%, since how
far below zero the shadow rate lies depends much on the volatility.

Give jgbcm_all.csv or jgbcme_all.csv, from Japan's Ministry of Finance
(https://www.mof.go.jp/english/policy/jgbs/reference/interest_rate/).
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

import tenorlab as tl

STATES = np.linspace(-0.1, 0.06, 161)


def month_end_zero_rates(par_yields: pd.DataFrame) -> pd.DataFrame:
    """Bootstrap the last curve of each month, and return its zero rates at 1 to 10 years."""
    quoted = par_yields.dropna(how="all")
    ends, years = quoted.groupby(quoted.index.to_period("M")).tail(1), np.arange(1.0, 11)
    rates = [
        tl.Curve.from_par_yields(row.index, row).zero_rate(years) for _, row in ends.iterrows()
    ]
    return pd.DataFrame(rates, ends.index.to_period("M").rename("month"), years)


def best_states(model: tl.ShadowRate, rates: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the shadow rate that fits each month best, and the errors that it leaves."""
    # One solution of the pricing equation gives the curve from every state.
    on_grid = model.zero_rate(rates.columns, x=STATES[:, None])
    curves, market = CubicSpline(STATES, on_grid), rates.to_numpy()
    x = STATES[np.square(on_grid[:, None] - market).sum(axis=2).argmin(axis=0)]
    for _ in range(20):  # Gauss-Newton, for all months at once
        slopes = curves(x, 1)
        step = np.vecdot(slopes, curves(x) - market) / np.vecdot(slopes, slopes)
        x = np.clip(x - step, STATES[0], STATES[-1])
    return x, curves(x) - market


def fit(rates: pd.DataFrame, sigma: float | None) -> tuple[tl.ShadowRate, pd.DataFrame]:
    """Return the model, and by month the shadow rate and the RMS error. None frees sigma."""

    # The drift at zero, kappa * theta, stays finite as kappa passes through zero.
    def model(values: np.ndarray) -> tl.ShadowRate:
        kappa, drift, volatility = [*values, sigma][:3]
        return tl.ShadowRate(kappa=kappa, theta=drift / kappa, sigma=abs(volatility))

    start = [-0.1, 0.002] if sigma else [-0.1, 0.002, 0.03]
    found = least_squares(
        lambda values: 1e4 * best_states(model(values), rates)[1].ravel(),
        start,
        x_scale=np.abs(start),
        diff_step=1e-5,
    )
    x, errors = best_states(model(found.x), rates)
    if not found.success or np.isin(x, STATES[[0, -1]]).any():
        raise ValueError("the fit did not converge, or a shadow rate lies outside STATES")
    series = {"shadow_rate": x, "rms": np.sqrt(np.mean(errors**2, axis=1))}
    return model(found.x), pd.DataFrame(series, rates.index)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path)
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder to write to")
    options = parser.parse_args(arguments)
    rates = month_end_zero_rates(tl.read_yields(options.file).loc["1995":"2013"])
    if len(rates) < 12:
        parser.error(f"the file has only {len(rates)} months from 1995 to 2013")
    series, rows = {}, {}
    for name, sigma in {"free": None, "sigma 1%": 0.01}.items():
        model, series[name] = fit(rates, sigma)
        rms = np.sqrt(np.mean(series[name].rms ** 2))
        rows[name] = {"kappa": model.kappa, "theta": model.theta, "sigma": model.sigma, "rms": rms}
    parameters = pd.DataFrame(rows).T.rename_axis("fit")
    options.out.mkdir(parents=True, exist_ok=True)
    outputs = {"rate": pd.concat(series, names=["fit"]), "parameters": parameters}
    for name, table in outputs.items():
        table.to_csv(options.out / f"shadow-{name}.csv", float_format="%.5f", lineterminator="\n")
    print(parameters.round(4))
    print(f"the monthly series is in {options.out / 'shadow-rate.csv'}")


if __name__ == "__main__":
    main()
