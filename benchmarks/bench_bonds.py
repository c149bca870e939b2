"""Vasicek and CIR bonds, against the textbook numpy expression and QuantLib."""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

import tenorlab as tl
from benchmarks.harness import Row, best_times

KAPPA, THETA, RATE = 0.3, 0.05, 0.03


def textbook_vasicek(tau: Any, r: Any, sigma: float) -> Any:
    b = (1 - np.exp(-KAPPA * tau)) / KAPPA
    level = (THETA - sigma**2 / (2 * KAPPA**2)) * (b - tau) - sigma**2 / (4 * KAPPA) * b**2
    return np.exp(level - b * r)


def textbook_cir(tau: Any, r: Any, sigma: float) -> Any:
    g = np.sqrt(KAPPA**2 + 2 * sigma**2)
    growth = np.exp(g * tau) - 1
    below = (g + KAPPA) * growth + 2 * g
    level = 2 * KAPPA * THETA / sigma**2 * (np.log(2 * g / below) + (g + KAPPA) / 2 * tau)
    return np.exp(level - 2 * growth / below * r)


def _bonds(model: Any, textbook: Callable[..., Any], peer: Any) -> list[Row]:
    name, rng = type(model).__name__, np.random.default_rng(0)
    tau, r = rng.uniform(0.01, 30, 10**6), rng.uniform(0, 0.1, 10**6)
    pairs = list(zip(tau[:20_000].tolist(), r[:20_000].tolist(), strict=True))
    ours, plain, loop, one, peer_one = best_times(
        lambda: model.bond(tau, r=r),
        lambda: textbook(tau, r, model.sigma),
        lambda: [peer.discountBond(0, maturity, rate) for maturity, rate in pairs],
        lambda: model.bond(10.0, r=RATE),
        lambda: peer.discountBond(0, 10.0, RATE),
    )
    exact = np.exp(model.exact_log_bond(tau[:20], r=r[:20]).astype(float))
    error, plain_error, peer_error = (
        float(np.abs(prices - exact).max())
        for prices in (
            model.bond(tau[:20], r=r[:20]),
            textbook(tau[:20], r[:20], model.sigma),
            [peer.discountBond(0, *pair) for pair in pairs[:20]],
        )
    )
    million = f"A million {name} bonds"
    return [
        Row(million, ours, "textbook numpy", plain, 1.5, error, plain_error),
        Row(million, ours, "QuantLib, 50 × 20,000 calls", 50 * loop, None, error, peer_error),
        Row(f"One {name} bond", one, "QuantLib", peer_one, 5, error, peer_error),
    ]


def _scaling(task: str, run: Callable[[int], object], usual: int) -> list[Row]:
    """Compare ten times the usual size with the usual size. Linear growth is a ratio of 10."""
    large, small = best_times(lambda: run(10 * usual), lambda: run(usual), rounds=3)
    peaks = []
    for size in (10 * usual, usual):
        tracemalloc.start()
        run(size)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    label = f"{10 * usual:,} {task}"
    return [
        Row(label, large, "a tenth as many", small, 13),
        Row(f"{label}, peak memory", peaks[0], "a tenth as many", peaks[1], 11, unit="B"),
    ]


def _first_price() -> None:
    code = "import tenorlab as tl; tl.CIR(kappa=0.3, theta=0.05, sigma=0.1).bond(10, r=0.03)"
    subprocess.run([sys.executable, "-c", code], check=True)


def rows() -> list[Row]:
    vasicek = tl.Vasicek(kappa=KAPPA, theta=THETA, sigma=0.01)
    cir = tl.CIR(kappa=KAPPA, theta=THETA, sigma=0.1)
    jumps = tl.JumpAffine(alpha0=0.015, alpha1=-0.3, beta0=0, beta1=0.01, jumps=[(0.01, 0.5, 10)])
    months = np.arange(1, 121) / 12
    return [
        *_bonds(vasicek, textbook_vasicek, ql.Vasicek(RATE, KAPPA, THETA, vasicek.sigma)),
        *_bonds(cir, textbook_cir, ql.CoxIngersollRoss(RATE, THETA, KAPPA, cir.sigma)),
        Row(
            "Import and a first price, in a new process",
            *best_times(_first_price, rounds=2),
            most=2,
        ),
        *_scaling(
            "JumpAffine maturities", lambda n: jumps.bond(np.linspace(0, 30, n), r=RATE), 3600
        ),
        *_scaling(
            "CIR paths of 120 steps", lambda n: cir.simulate(months, paths=n, rng=0, r=RATE), 10_000
        ),
    ]
