"""Models with two measures, and synthetic tables of their yields."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import sympy as sp

import tenorlab as tl

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "panels.json").read_text())

r, kappa, theta, kappa_p, theta_p, floor = sp.symbols(
    "r kappa theta kappa_p theta_p floor", real=True
)
sigma = sp.Symbol("sigma", nonnegative=True)
VASICEK = tl.SDE(
    state=[r],
    drift=[kappa * (theta - r)],
    diffusion=[[sigma]],
    short_rate=r,
    real_drift=[kappa_p * (theta_p - r)],
)
CIR = VASICEK.replace(diffusion=[[sigma * sp.sqrt(r)]])
SHADOW = VASICEK.replace(short_rate=sp.Max(r, floor))
USUAL = {"kappa": 0.15, "theta": 0.05, "sigma": 0.012, "kappa_p": 0.3, "theta_p": 0.03}

L, S, C, decay = sp.symbols("L S C decay", real=True)
speeds, levels = sp.symbols("kappa_p_1:4", real=True), sp.symbols("theta_p_1:4", real=True)
AFNS = tl.SDE(
    state=[L, S, C],
    drift=[0, decay * (C - S), -decay * C],
    diffusion=sp.diag(*sp.symbols("sigma_1:4", nonnegative=True)),
    short_rate=L + S,
    real_drift=[k * (m - x) for k, m, x in zip(speeds, levels, (L, S, C), strict=True)],
)


def named(parameters):
    """The reference file's parameters, by the names above."""
    found = {}
    for name, value in parameters.items():
        if isinstance(value, list):
            found |= {f"{name}_{k}": x for k, x in enumerate(value, 1)}
        else:
            found[{"lambda": "decay", "measurement_sd": "noise"}.get(name, name)] = value
    return found


def table_of(case):
    times = case.get("times") or case["dt"] * np.arange(len(case["yields"]))
    return pd.DataFrame(case["yields"], times, case["tenors"], dtype=float)


def simulated(model, dates, seed, noise=5e-4, tenors=(0.5, 2, 5, 10), step=1 / 12, **start):
    """A table of yields with errors, and the true factors."""
    rng, times = np.random.default_rng(seed), step * np.arange(dates)
    factors = model.real_world().simulate(times, paths=1, rng=rng, **start).factors
    rates = model.zero_rate(tenors, **{name: x.T for name, x in factors.items()})
    table = pd.DataFrame(rates + noise * rng.standard_normal(rates.shape), times, tenors)
    return table, pd.DataFrame({name: x[0] for name, x in factors.items()}, times)
