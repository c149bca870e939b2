"""Estimate known models on simulated tables of yields, to test the standard errors.

Each table has twenty years of months and six tenors, with errors of 5 bp and a tenth of the yields
missing. Run it as `python -m examples.recovery`; it takes a few minutes.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import trange

import tenorlab as tl
from examples.term_premium import NELSON_SIEGEL, VASICEK

TENORS, TIMES, NOISE = [0.25, 1, 3, 5, 10, 30], np.arange(240) / 12, 5e-4


def simulate(model: Any, seed: int, times: Any = TIMES, tenors: Any = TENORS) -> pd.DataFrame:
    """Return yields with errors and gaps. After a long run-in, the first state is stationary."""
    rng, start = np.random.default_rng(seed), {x.name: 0 for x in model.sde.state}
    factors = model.real_world().simulate(times + 300, paths=1, rng=rng, **start).factors
    rates = model.zero_rate(tenors, **{name: x.T for name, x in factors.items()})
    rates += NOISE * rng.standard_normal(rates.shape)
    return pd.DataFrame(np.where(rng.random(rates.shape) < 0.1, np.nan, rates), times, tenors)


def study(model: Any, tables: int) -> pd.DataFrame:
    """Return, by seed and parameter, the truth, the estimate and its standard error."""
    truth, rows = model.parameters | {"noise": NOISE}, {}
    for seed in trange(tables, delay=3):
        fit = tl.estimate(
            model, simulate(model, seed), free=list(truth), noise=1e-3, progress=False
        )
        columns = {"truth": truth, "estimate": fit.parameters, "error": fit.standard_errors}
        rows[seed] = pd.DataFrame(columns).assign(converged=fit.converged)
    return pd.concat(rows, names=["seed", "parameter"])


def summary(fits: pd.DataFrame) -> pd.DataFrame:
    """Return each mean estimate, and the share of its 95% intervals that hold the truth."""
    covered = (fits.estimate - fits.truth).abs() < 1.96 * fits.error
    groups = fits.assign(covered=covered).groupby("parameter", sort=False)
    return groups.mean().assign(spread=groups.estimate.std())


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=200, help="how many for each model")
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder to write to")
    options = parser.parse_args(arguments)
    models = {"Vasicek": VASICEK, "Nelson-Siegel": NELSON_SIEGEL}
    fits = {name: study(model, options.tables) for name, model in models.items()}
    totals = pd.concat({name: summary(table) for name, table in fits.items()}, names=["model"])
    vasicek = fits["Vasicek"].estimate.unstack()
    speeds = (vasicek.kappa - vasicek.sigma * vasicek.lam1).rename("real_speed")
    options.out.mkdir(parents=True, exist_ok=True)
    for name, table in {"summary": totals, "speeds": speeds}.items():
        table.to_csv(options.out / f"recovery-{name}.csv", float_format="%.4g", lineterminator="\n")
    print(totals)


if __name__ == "__main__":
    main()
