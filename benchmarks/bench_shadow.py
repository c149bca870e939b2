"""The Miller-Platen model against the paper's trinomial tree, and Black's against its series."""

import time

import numpy as np

import tenorlab as tl
from benchmarks.harness import Row, best_times
from book import jgb, shadow_tree
from book.shadow_expansion import Expansion

STRIKES = np.linspace(0.0025, 0.03, 10)
TREE_ERROR = 2e-7


def caplets(model: tl.MillerPlaten) -> np.ndarray:
    expiries, notionals = np.arange(1, 20)[:, None] / 2, 1 + STRIKES / 2
    return notionals * model.price(tl.BondOption(expiries, expiries + 0.5, 1 / notionals, "put"))


def surface() -> Row:
    """Time both from the curve to the prices, with the fit and the index factor included."""
    model = tl.MillerPlaten(
        jgb.curve("2004-07-01"), kappa=0.125, sigma=0.013, eta=0.015, theta0=0.15
    )
    exact = caplets(model.replace(tol=2e-9))

    def tree(per_year: int) -> tuple[float, float]:
        start = time.perf_counter()
        prices = shadow_tree.caplets(model, 10, STRIKES, per_year)
        return float(np.abs(prices - exact).max()), time.perf_counter() - start

    def ours() -> np.ndarray:
        return caplets(model.replace(tol=1e-7))

    # The error is of first order, so a short tree tells where to start looking: a little below.
    per_year = 200 * int(0.9 * 800 * tree(800)[0] / TREE_ERROR / 200)
    best = np.inf
    while True:
        best = min(best, *best_times(ours, rounds=2))
        error, seconds = tree(per_year)
        if error <= TREE_ERROR:
            break
        per_year += 200
    return Row(
        "Miller-Platen, 19 caplets by 10 strikes",
        min(best, *best_times(ours, rounds=2)),
        f"trinomial tree, {10 * per_year:,} steps",
        min(seconds, tree(per_year)[1]),
        most=0.1,
        error=float(np.abs(ours() - exact).max()),
        peer_error=error,
    )


def shadow_curve() -> Row:
    model, maturities = tl.ShadowRate(kappa=0.212, theta=0.0354, sigma=0.0283), np.arange(1, 31)

    def ours() -> np.ndarray:
        return model.replace().bond(maturities, x=-0.0512)

    def series(terms: int = 40) -> np.ndarray:
        return Expansion(model, terms).partial_sums(maturities, -0.0512)[:, -1]

    exact, (fast, slow) = series(100), best_times(ours, series)
    error, peer_error = (float(np.abs(prices() - exact).max()) for prices in (ours, series))
    name = "eigenfunction expansion, 40 terms"
    return Row("ShadowRate, 30 bonds", fast, name, slow, error=error, peer_error=peer_error)


def rows() -> list[Row]:
    return [surface(), shadow_curve()]
