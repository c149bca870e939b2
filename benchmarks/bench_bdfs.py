"""A new BDFS model and its curve, against scipy's DOP853 on the same Riccati system.

The maturities are the same in each call, as in a fit, so their interpolation weights are reused.
"""

import numpy as np
from scipy.integrate import solve_ivp

import tenorlab as tl
from benchmarks.harness import Row, best_times

PARAMETERS = {"kappa": 0.25, "lam": -0.1, "alpha": 0.76, "beta": 0.023, "gamma": 0.005}
PARAMETERS |= {"a": 0.29, "b": 0.0002, "sigma": 0.003, "rho": -0.12}
STATE = {"r": 0.1, "theta": 0.02, "v": 0.0008}
MATURITIES = np.arange(1, 361) / 12


def ours() -> np.ndarray:
    return tl.BDFS(**PARAMETERS).zero_rate(MATURITIES, **STATE)


def dop853() -> np.ndarray:
    kappa, lam, alpha, beta, gamma, a, b, sigma, rho = PARAMETERS.values()

    def slopes(_: float, y: np.ndarray) -> list[float]:
        B, C, D, _A = y.tolist()
        return [
            1 - kappa * B,
            B - alpha * C,
            -(a + rho * sigma * B + sigma * sigma * D / 2) * D - (lam + B / 2) * B,
            (gamma * gamma * C / 2 - beta) * C - b * D,
        ]

    span = (0, MATURITIES[-1])
    B, C, D, A = solve_ivp(
        slopes, span, np.zeros(4), "DOP853", MATURITIES, rtol=1e-12, atol=1e-14
    ).y
    return (B * STATE["r"] + C * STATE["theta"] + D * STATE["v"] - A) / MATURITIES


def rows() -> list[Row]:
    checked = slice(0, None, 12)
    logs = tl.BDFS(**PARAMETERS).series_log_bond(MATURITIES[checked], **STATE)
    exact = -logs.astype(float) / MATURITIES[checked]
    error, peer_error = (float(np.abs(f()[checked] - exact).max()) for f in (ours, dop853))
    time, peer = best_times(ours, dop853)
    task = "A new BDFS model and its zero rates at 360 maturities"
    return [Row(task, time, "scipy DOP853, rtol 1e-12", peer, 1 / 20, error, peer_error)]
