"""The sticky barrier: a curve against the paper's fixed point, and the fits of its Table 5."""

import time

import numpy as np

import tenorlab as tl
from benchmarks.harness import Row, best_times
from book import jgb
from book.sticky_paper import fixed_point

MONTHS = np.arange(1, 361) / 12
QUARTERS = np.arange(1, 41) / 4
FREE = ["theta", "sigma", "kappa", "hazard.beta", "hazard.gamma"]
STARTS = [(0.5, 0.02, 0.2, 0.05, 2), (0.03, 0.2, 0.2, 0.05, 2), (0.03, 0.02, 0.2, 1, 1)]


def _model(theta: float, sigma: float, kappa: float, **hazard: float) -> tl.StickyBarrier:
    return tl.StickyBarrier(
        kappa=kappa, theta=theta, sigma=sigma, jump=0.005, hazard=tl.PowerHazard(**hazard)
    )


def _curve(name: str, **hazard: float) -> Row:
    """Time a new model of the paper's section 5, with its check at two resolutions."""

    def ours() -> np.ndarray:
        return _model(0.03, 0.02, 0.2, **hazard).bond(MONTHS, r=0)

    def paper() -> np.ndarray:
        return np.exp(-MONTHS * fixed_point(_model(0.03, 0.02, 0.2, **hazard))[1][-1])

    exact = _model(0.03, 0.02, 0.2, **hazard).replace(tol=1e-12).bond(MONTHS, r=0)
    errors = [float(np.abs(method() - exact).max()) for method in (ours, paper)]
    quick, slow = best_times(ours, paper, rounds=15)
    task = f"A new model and 360 monthly bonds, {name} hazard"
    return Row(task, quick, "the paper's fixed point", slow, 1 / 15, *errors)


def _fit(number: int, theta: float, sigma: float, kappa: float, beta: float, gamma: float) -> Row:
    curve, model = jgb.curve("2001-05-02"), _model(theta, sigma, kappa, beta=beta, gamma=gamma)
    bonds, prices = tl.Bond(QUARTERS), curve.bond(QUARTERS)
    start = time.perf_counter()
    fit = tl.calibrate(model, bonds, prices, free=FREE, state={"r": 0}, errors="yield")
    seconds = time.perf_counter() - start
    gaps = fit.model.zero_rate(QUARTERS, r=0) - curve.zero_rate(QUARTERS)
    if (rms := float(np.sqrt(np.mean(gaps**2)))) > 1.5e-4:
        raise RuntimeError(f"the fit from start {number} misses the curve by {1e4 * rms:.2f} bp")
    task = f"Fit to 40 yields from start {number} of Table 5 (error: RMS yield)"
    return Row(task, seconds, most=15, error=rms)


def rows() -> list[Row]:
    curves = [_curve("constant", alpha=0.5), _curve("linear", beta=0.025, gamma=2)]
    return curves + [_fit(number, *start) for number, start in enumerate(STARTS, 1)]
