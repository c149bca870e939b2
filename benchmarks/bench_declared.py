"""A user's declaration beside the named model, and the affine method beside the first release's.

The release is taken from git's history. It and this library take turns, in processes of their own.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

import tenorlab as tl
from benchmarks.harness import Row, best_times

a, b, v, kappa, sigma, t, x, r = sp.symbols("a b v kappa sigma t x r")
ROOT, RELEASE = Path(__file__).resolve().parent.parent, "d5fd92a"
MATURITIES = np.linspace(0.03, 30, 1000)
SWAPTIONS = tl.Swaption([[1], [2], [5]], np.add([[1], [2], [5]], [2, 5, 10]), 0.045, tenor=1)
INSTRUMENTS = {
    "30-year quarterly cap": tl.Cap(30, 0.045, tenor=0.25),
    "nine swaptions": SWAPTIONS,
    "Bermudan": tl.Swaption(1, 6, 0.045, tenor=1, exercise=range(1, 6)),
}


def one_factor(y: sp.Symbol, drift: Any, volatility: Any, rate: Any, **more: Any) -> tl.SDE:
    return tl.SDE(state=[y], drift=[drift], diffusion=[[volatility]], short_rate=rate, **more)


def twins() -> dict[str, list[tuple[Any, dict[str, float], list[str]]]]:
    """Each model as declared in another spelling and as named, with its state and what to fit."""
    vasicek = one_factor(x, -kappa * x, 1, a + v * x).model(kappa=0.3, a=0.05, v=0.01)
    cir = one_factor(r, a + b * r, sp.sqrt(v * r), r).model(a=0.015, b=-0.3, v=0.01)
    flat = kappa * 0.04 + sigma**2 * (1 - sp.exp(-2 * kappa * t)) / (2 * kappa)
    hull_white = one_factor(r, flat - kappa * r, sigma, r, time=t).model(kappa=0.1, sigma=0.01)
    low, both = {"r": 0.04}, ["kappa", "sigma"]
    return {
        "Vasicek": [
            (vasicek, {"x": -1.0}, ["a", "v"]),
            (tl.Vasicek(kappa=0.3, theta=0.05, sigma=0.01), low, ["theta", "sigma"]),
        ],
        "CIR": [
            (cir, low, ["a", "v"]),
            (tl.CIR(kappa=0.3, theta=0.05, sigma=0.1), low, ["theta", "sigma"]),
        ],
        "Hull-White": [
            (hull_white, low, both),
            (tl.HullWhite(tl.Curve.flat(0.04), kappa=0.1, sigma=0.01), {}, both),
        ],
    }


def tasks(model: Any, state: dict[str, float], free: list[str]) -> dict[str, Callable[[], Any]]:
    start = model.replace(**{name: 1.2 * getattr(model, name) for name in free})
    quotes = model.price(SWAPTIONS, **state)

    def fit() -> Any:
        found = tl.calibrate(start, SWAPTIONS, quotes, free=free, state=state)
        return found.model.price(SWAPTIONS, **state)

    return {
        "one bond": partial(model.bond, 10.0, **state),
        "1,000 bonds": partial(model.bond, MATURITIES, **state),
        **{name: partial(model.price, thing, **state) for name, thing in INSTRUMENTS.items()},
        "calibration": fit,
    }


def general_models() -> dict[str, tuple[Any, dict[str, float]]]:
    jumps = [(0.005, 1, 0), (-0.003, 1, 0)]
    mean = {"kappa": 0.25, "alpha": 0.76, "beta": 0.01}
    bdfs = tl.BDFS(lam=-0.1, gamma=0.005, a=0.29, b=2e-4, sigma=0.003, rho=-0.12, **mean)
    return {
        "jumps": (
            tl.JumpAffine(alpha0=0.012, alpha1=-0.3, beta0=1e-4, beta1=0, jumps=jumps),
            {"r": 0.04},
        ),
        "two factors": (
            tl.StochasticMeanCIR(sigma=0.08, eta=0.035, **mean),
            {"r": 0.04, "theta": 0.012},
        ),
        "three factors": (bdfs, {"r": 0.04, "theta": 0.012, "v": 5e-4}),
    }


def seasonal() -> Any:
    drift = kappa * (0.05 + 0.01 * sp.sin(2 * sp.pi * t) - r)
    volatility = sigma * (1 + sp.exp(-t / 5)) * sp.sqrt(r)
    return one_factor(r, drift, volatility, r, time=t).model(kappa=0.3, sigma=0.05)


def general_tasks() -> dict[str, tuple[float, list[float]]]:
    """Return the time and the result of each task, in whichever library is on the path."""
    cap, model = tl.Cap(10, 0.045, tenor=0.25), seasonal()
    calls = {
        f"Ten-year quarterly cap, {name}": partial(affine.price, cap, **state)
        for name, (affine, state) in general_models().items()
    }
    calls["A new seasonal CIR model and 1,000 bonds"] = lambda: model.replace().bond(
        MATURITIES, r=0.04
    )
    return {task: (best_times(f, rounds=2)[0], np.ravel(f()).tolist()) for task, f in calls.items()}


def in_turns(rounds: int = 3) -> list[dict[str, Any]]:
    """Return the best of `general_tasks` in this library, and in the release."""

    def run(root: Path | str) -> dict[str, Any]:
        command, path = [sys.executable, "-m", __name__], {"PYTHONPATH": f"{root}/lib"}
        return json.loads(subprocess.check_output(command, cwd=ROOT, env=os.environ | path))

    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "lib"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        sides = zip(*([run(ROOT), run(folder)] for _ in range(rounds)), strict=True)
        return [{task: min(x[task] for x in runs) for task in runs[0]} for runs in sides]


def rows() -> list[Row]:
    found = []
    for name, (declared, named) in twins().items():
        for (task, ours), peer in zip(
            tasks(*declared).items(), tasks(*named).values(), strict=True
        ):
            mine, theirs = best_times(ours, peer, rounds=5)
            gap = float(np.max(np.abs(ours() - peer())))
            found.append(Row(f"Declared {name}: {task}", mine, "named", theirs, 2, gap))
    now, before = in_turns()
    for task, (mine, values) in now.items():
        gap = float(np.abs(np.subtract(values, before[task][1])).max())
        found.append(Row(task, mine, "the first release", before[task][0], 0.05, gap))
    return found


if __name__ == "__main__":
    print(json.dumps(general_tasks()))
