"""The likelihood and the fit of a three-factor Nelson-Siegel model, against statsmodels."""

import itertools
import time
import tracemalloc
import warnings
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel

import tenorlab as tl
from benchmarks.harness import Row, best_times
from examples.recovery import NOISE, simulate
from examples.term_premium import NELSON_SIEGEL

TENORS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
DAY = 1 / 252
# In the order of ByHand's parameters.
NAMES = ["kappa", *(f"{name}_{k}" for name in ("sigma", "kappa", "theta") for k in (1, 2, 3))]
TRUTH = {name: NELSON_SIEGEL.parameters[name] for name in NAMES}


class ByHand(MLEModel):
    """The same model in statsmodels, from Christensen, Diebold and Rudebusch's closed forms."""

    def __init__(self, table: pd.DataFrame) -> None:
        super().__init__(table.to_numpy(), k_states=3, initialization="stationary")
        self["selection"] = np.eye(3)
        self.ssm.tolerance = 0  # its switch to a steady state would cost digits

    def transform_params(self, unconstrained: Any) -> Any:
        return np.r_[
            np.exp(unconstrained[:7]), unconstrained[7:10] / 100, np.exp(unconstrained[10])
        ]

    def untransform_params(self, constrained: Any) -> Any:
        return np.r_[np.log(constrained[:7]), constrained[7:10] * 100, np.log(constrained[10])]

    def update(self, params: Any, **options: Any) -> None:
        params = super().update(params, **options)
        decay, sigma, kappa, theta, noise = params[0], *params[1:10].reshape(3, 3), params[10]
        u = decay * TENORS
        fall = np.exp(-u)
        once, twice = (1 - fall) / u, (1 - fall**2) / u
        bend = 1 / 2 + fall - (u + 3) * fall**2 / 4 - 2 * once + 5 * twice / 8
        convexity = np.array([u**2 / 6, 1 / 2 - once + twice / 4, bend]) / decay**2
        self["design"] = np.column_stack([np.ones(u.size), once, once - fall])
        self["obs_intercept"] = -(sigma**2) @ convexity
        self["obs_cov"] = noise**2 * np.eye(u.size)
        flow = np.exp(-kappa * DAY)
        self["transition"], self["state_intercept"] = np.diag(flow), theta * (1 - flow)
        self["state_cov"] = np.diag(sigma**2 * (1 - flow**2) / (2 * kappa))


def likelihood(model: Any, table: pd.DataFrame) -> Row:
    """Each call has new parameters, and ours reads the table anew."""
    peer, decays = ByHand(table), itertools.count(0.5, 1e-4)

    def ours(decay: float | None = None) -> float:
        changed = model.replace(kappa=decay or next(decays))
        return tl.filter_yields(changed, table, noise=NOISE).log_likelihood

    def theirs(decay: float | None = None) -> float:
        return peer.loglike(np.array([*(TRUTH | {"kappa": decay or next(decays)}).values(), NOISE]))

    mine, others = best_times(ours, theirs)
    task = f"Likelihood on {len(table):,} dates (error: the gap between the two)"
    return Row(task, mine, "statsmodels", others, most=1 / 3, error=abs(ours(0.6) - theirs(0.6)))


def fit(model: Any, table: pd.DataFrame, most: float | None) -> Row:
    """Both start a fifth above the truth, and give standard errors."""
    start = {name: 1.2 * value for name, value in TRUTH.items()}
    clock = time.process_time()
    found = tl.estimate(
        model.replace(**start), table, free=list(start), noise=1.2 * NOISE, progress=False
    )
    mine = time.process_time() - clock
    with warnings.catch_warnings(action="ignore"):
        values = np.array([*start.values(), 1.2 * NOISE])
        peer = ByHand(table).fit(values, method="bfgs", maxiter=500, disp=False)
    others, best = time.process_time() - clock - mine, max(found.log_likelihood, peer.llf)
    task = f"Fit of 11 parameters on {len(table):,} dates (error: below the higher maximum)"
    gaps = best - found.log_likelihood, best - peer.llf
    return Row(task, mine, "statsmodels, BFGS", others, most, *gaps)


def growth(model: Any, short: pd.DataFrame, long: pd.DataFrame) -> list[Row]:
    def peak(table: pd.DataFrame) -> float:
        tracemalloc.start()
        tl.filter_yields(model, table, noise=NOISE)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    calls = (lambda t=table: tl.filter_yields(model, t, noise=NOISE) for table in (long, short))
    slow, quick = best_times(*calls)
    task, peer = f"Likelihood on {len(long):,} dates", f"Ours on {len(short):,}"
    return [
        Row(task, slow, peer, quick, most=15),
        Row(f"{task}, peak memory", peak(long), peer, peak(short), most=11, unit="B"),
    ]


def rows() -> list[Row]:
    model = NELSON_SIEGEL
    long = simulate(model, 0, DAY * np.arange(80_000), TENORS)
    short = long.iloc[:8_000]
    return [
        likelihood(model, short),
        fit(model, short, most=1 / 10),
        fit(model, short.iloc[:400], most=None),
        *growth(model, short, long),
    ]
