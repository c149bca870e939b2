"""Shift, twist and butterfly: the principal components of monthly changes in yields.

Give any files that tenorlab.read_yields reads, with at least three tenors and three years of
dates. Two long histories are:

    jgbcm_all.csv, from Japan's Ministry of Finance
        (https://www.mof.go.jp/english/policy/jgbs/reference/interest_rate/)
    the euro area's AAA spot rates, from the ECB Data Portal
        (https://data.ecb.europa.eu, dataset YC)
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import tenorlab as tl

NAMES = ["shift", "twist", "butterfly"]


def components(yields: pd.DataFrame) -> pd.DataFrame:
    """Each component's share of the variance in percent, and its loading on each tenor.

    A tenor that is missing at more than a tenth of the month-ends is left out.
    """
    month_ends = yields.resample("ME").last()
    changes = month_ends.loc[:, month_ends.isna().mean() <= 0.1].diff().dropna()
    if len(changes) < 35 or changes.shape[1] < 3:
        raise ValueError(
            f"it takes three tenors and three years, and there are {changes.shape[1]} tenors "
            f"and {len(changes)} monthly changes"
        )
    variances, vectors = np.linalg.eigh(changes.cov())
    loadings = vectors.T[::-1][:3]
    # An eigenvector has no sign of its own; let each raise the longest yield.
    table = pd.DataFrame(loadings * np.sign(loadings[:, -1:]), NAMES, changes.columns)
    table = table.rename_axis("component").stack().rename("loading").reset_index("tenor")
    table["share"] = pd.Series(100 * variances[::-1][:3] / variances.sum(), NAMES)
    return table.assign(first=f"{changes.index[0]:%Y-%m}", last=f"{changes.index[-1]:%Y-%m}")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--names", nargs="+", help="a name for each file")
    parser.add_argument("--start", default="1990", help="first year or date (default 1990)")
    parser.add_argument("--end", default=None, help="last year or date")
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder to write to")
    options = parser.parse_args(arguments)
    names = options.names or [path.name for path in options.files]
    if len(set(names)) != len(options.files):
        parser.error("give each file a name of its own with --names")
    results = {
        name: components(tl.read_yields(path).loc[options.start : options.end])
        for name, path in zip(names, options.files, strict=True)
    }
    table = pd.concat(results, names=["market"])
    options.out.mkdir(parents=True, exist_ok=True)
    table.round(4).to_csv(options.out / "principal-components.csv", lineterminator="\n")
    print("Share of variance (%)")
    print(table.share.groupby(level=[0, 1], sort=False).first().unstack()[NAMES].round(1))


if __name__ == "__main__":
    main()
