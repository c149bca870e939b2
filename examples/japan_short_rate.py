"""Tables 1 to 4 and Figures 1 to 4 of Kabanov, Kijima and Rinaz (2006), on public data.

Yen LIBOR is not freely available, so the monthly overnight call rate stands in for it. Download
these as CSV from FRED (https://fred.stlouisfed.org), by their series names:

    --call       IRSTCI01JPM156N, the call rate (OECD); it may come in several files
    --discount   INTDSRJPM193N, the Bank of Japan's discount rate (IMF)
    --yen        DEXJPUS, yen per dollar (Federal Reserve Board)

and from the Statistics Bureau of Japan (https://www.e-stat.go.jp):

    --cpi        zmi2020s.csv, the monthly consumer price index by subgroup, on the 2020 base

The paper does not say which price index it uses. Its Table 1 matches the index less fresh food, so
that is used here, and the table is written for the all-items index too.
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.dates import YearLocator
from matplotlib.figure import Figure

import tenorlab as tl
from tenorlab import plots

START, SPLIT, END = "1989-11-01", "1995-07-06", "2004-04-30"
ALL_ITEMS, LESS_FRESH_FOOD = 1, 2  # columns of the price file


def monthly_rate(*paths: Path) -> pd.Series:
    """Join files of one overnight rate, in percent by month."""
    rates = pd.concat(tl.read_yields(path, tenors={"column 2": 0})[0] for path in paths)
    return 100 * rates.groupby(rates.index.to_period("M")).mean()


def consumer_prices(path: Path, column: int) -> pd.Series:
    """One index of the file, with January 2000 at 100 as in the paper."""
    table = pd.read_csv(path, encoding="cp932", usecols=[0, column], header=None, dtype=str)
    table = table[table[0].str.fullmatch(r"\d{6}")]
    months = pd.to_datetime(table[0], format="%Y%m").dt.to_period("M")
    index = table[column].astype(float).set_axis(months)
    return 100 * index / index["2000-01"]


def daily_table(call: list[Path], discount: Path, yen: Path, prices: pd.Series) -> pd.DataFrame:
    """The paper's six series on each day with an exchange rate; monthly ones hold all month."""
    exchange = pd.read_csv(yen, index_col=0, parse_dates=True, na_values=".").iloc[:, 0]
    exchange = exchange.sort_index()[START:END].dropna()
    monthly = {
        "CBRATE": monthly_rate(discount),
        "CPI": prices,
        "INFMONTH": (prices / prices.shift(1)) ** 12 - 1,
        "INFYEAR": prices / prices.shift(12) - 1,
        "CALL": monthly_rate(*call),
    }
    table = pd.DataFrame(monthly).reindex(exchange.index.to_period("M")).set_axis(exchange.index)
    table.insert(1, "FXRATE", exchange)
    covered = table.dropna().index.to_period("M")
    if (gaps := pd.period_range(START, END, freq="M").difference(covered)).size:
        raise ValueError(f"the files must cover {START} to {END}, but one lacks {gaps[0]}")
    return table


def tables(daily: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The paper's four tables, and each year's range as a summary of its figures."""
    summary = daily.describe().loc[["min", "25%", "50%", "mean", "75%", "max"]]
    early = daily.index <= SPLIT
    periods = {"whole": daily, "early": daily[early], "late": daily[~early]}
    correlations = pd.concat({name: part.corr() for name, part in periods.items()})
    years = daily.groupby(daily.index.year).agg(["min", "max"]).stack(future_stack=True)
    return {
        "japan-summary": summary.rename_axis("statistic"),
        "japan-correlations": correlations.rename_axis(["period", "series"]),
        "japan-years": years.rename_axis(["year", "statistic"]),
    }


def figures(daily: pd.DataFrame) -> dict[str, Figure]:
    contents = [
        ("Rate (%)", 1, {"CALL": "Call rate", "CBRATE": "Discount rate"}),
        ("Yen per dollar", 1, {"FXRATE": ""}),
        ("Prices (Jan. 2000 = 100)", 1, {"CPI": ""}),
        ("Inflation (% a year)", 100, {"INFMONTH": "Over a month", "INFYEAR": "Over a year"}),
    ]
    drawn = {}
    for number, (label, scale, series) in enumerate(contents, 1):
        drawn[f"japan-figure-{number}"], ax = plots.figure(x="Year", y=label, figsize=(5.6, 3))
        for name, legend in series.items():
            ax.plot(daily.index, scale * daily[name], label=legend, linewidth=1.2)
        ax.xaxis.set_major_locator(YearLocator(5))
        ax.axvline(pd.Timestamp(SPLIT), color="grey", linestyle=":")
        if len(series) > 1:
            ax.legend(frameon=False, fontsize=10.5, loc="upper right")
    return drawn


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--call", type=Path, nargs="+", required=True)
    for name in "--discount", "--yen", "--cpi":
        parser.add_argument(name, type=Path, required=True)
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder to write to")
    options = parser.parse_args(arguments)
    daily, all_items = (
        daily_table(options.call, options.discount, options.yen, consumer_prices(options.cpi, k))
        for k in (LESS_FRESH_FOOD, ALL_ITEMS)
    )
    results = tables(daily) | {"japan-summary-all-items": tables(all_items)["japan-summary"]}
    options.out.mkdir(parents=True, exist_ok=True)
    for name, table in results.items():
        table.round(4).to_csv(options.out / f"{name}.csv", lineterminator="\n")
        if name in ("japan-summary", "japan-correlations"):
            print(table.round(3), end="\n\n")
    for name, figure in figures(daily).items():
        figure.savefig(options.out / f"{name}.png", dpi=110, metadata={"Software": None})
    print(f"{len(daily):,} days; tables and figures are in {options.out}")


if __name__ == "__main__":
    main()
