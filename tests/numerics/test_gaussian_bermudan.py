"""Vasicek's quadrature against the grid engine, and against a plain convolution."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import tenorlab as tl
from tenorlab.methods.grid import Grid
from tests.conftest import forced


@settings(max_examples=25)
@given(
    kappa=st.sampled_from([-0.03, 0, 1e-8, 0.1, 2]),
    sigma=st.sampled_from([1e-4, 0.01, 0.03]),
    strike=st.floats(-0.01, 0.08),
    kind=st.sampled_from(["payer", "receiver"]),
    exercise=st.sampled_from([[1, 2, 3], [0.3, 0.55, 7], list(np.arange(1, 20) / 2)]),
)
def test_agrees_with_the_grid(kappa, sigma, strike, kind, exercise):
    model = tl.Vasicek(kappa=kappa, theta=0.04, sigma=sigma)
    swaption = tl.Swaption(exercise[0], 10, strike, kind=kind, exercise=exercise)
    on_grid = forced(Grid, model.sde.model(**model.parameters, tol=1e-9)).price(swaption, r=0.03)
    assert model.price(swaption, r=0.03) == pytest.approx(on_grid, abs=1e-9)


def test_reference_value_and_several_states():
    model = tl.HullWhite(tl.Curve.flat(0.05), kappa=0.1, sigma=0.01)
    swaption = tl.Swaption(1, 6, np.expm1(0.05), tenor=1, exercise=[1, 2, 3, 4, 5])
    assert model.price(swaption) == pytest.approx(0.0194674408225, abs=1e-12)
    model, rates = tl.Vasicek(kappa=0.1, theta=0.05, sigma=0.01), [-0.05, 0.05, 0.2]
    one_by_one = [model.price(swaption, r=r) for r in rates]
    np.testing.assert_allclose(model.price(swaption, r=rates), one_by_one, rtol=0, atol=1e-12)


def by_convolution(log_bonds, kappa, strike, sign, points=3):
    """Roll back in the coordinate z, in which deflated bonds are exponential martingales.

    The swap is annual, the volatility 1%, and the nodes `points` to the least step's deviation.
    """
    years = np.arange(len(log_bonds))
    loadings = -np.expm1(-kappa * years) / kappa
    loadings -= loadings[-1] / 2  # which keeps the exponentials within range
    variances = 1e-4 * np.expm1(2 * kappa * years) / (2 * kappa)
    steps = np.sqrt(np.diff(variances))
    h = steps[-2] / points
    half = int((8 * variances[-1] ** 0.5 + loadings[-1] * variances[-1]) / h)
    z, value, coupons = h * np.arange(-half, half + 1), 0, np.zeros(len(years))
    coupons[-1] = 1
    for k in years[-2:0:-1]:
        coupons[k + 1] += strike
        logs = log_bonds[k:] - loadings[k:] * (z[:, None] + loadings[k:] * variances[k] / 2)
        value = np.maximum(value, sign * np.exp(logs) @ np.append(1, -coupons[k + 1 :]))
        reach = min(int(steps[k - 1] * (9 + loadings[-1] * steps[k - 1]) / h), half)
        kernel = np.exp(-((h * np.arange(-reach, reach + 1) / steps[k - 1]) ** 2) / 2)
        value = np.convolve(value, kernel / kernel.sum(), "same")
    return value[half]


@pytest.mark.parametrize(
    ("fitted", "kappa", "end", "kind"),
    [
        (True, -0.1, 30, "payer"),
        (True, -0.1, 30, "receiver"),
        (True, -0.5, 10, "payer"),
        (False, -0.1, 30, "payer"),
        (False, -0.1, 30, "receiver"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_long_dates_under_negative_mean_reversion(fitted, kappa, end, kind):
    model = tl.Vasicek(kappa=kappa, theta=0.04, sigma=0.01)
    if fitted:
        model = tl.HullWhite(tl.Curve.flat(0.04), kappa=kappa, sigma=0.01)
    swaption = tl.Swaption(1, end, 0.04, tenor=1, kind=kind, exercise=range(1, end))
    logs = np.log(model.bond(np.arange(end + 1), r=0.04))
    expected = by_convolution(logs, kappa, 0.04, 1 if kind == "payer" else -1, points=12)
    # The convolution does not cut at the exercise boundary, so it is of second order.
    assert model.price(swaption, r=0.04) == pytest.approx(expected, rel=2e-6)


@pytest.mark.filterwarnings("error")
def test_coefficients_that_depend_on_time():
    x, t = sp.symbols("x t", real=True)

    def declared(drift, step, rate):
        volatility = sp.Piecewise((0.01, t < step), (0.02, True))
        return tl.SDE(state=[x], drift=[drift], diffusion=[[volatility]], short_rate=rate, time=t)

    long = tl.Swaption(1, 30, 0.04, tenor=1, exercise=range(1, 30))
    exact = tl.Vasicek(kappa=-0.1, theta=0.04, sigma=0.01).price(long, r=[0.03, 0.04])
    mirrored = declared(0.1 * (0.04 + x), 100, -x).model()
    assert mirrored.price(long, x=[-0.03, -0.04]) == pytest.approx(exact, abs=1e-9)
    model = declared(0.05 * (1 + sp.cos(t)) * (0.04 - x), 3.3, x * (1 + t / 20)).model()
    short = tl.Swaption(1, 8, 0.04, tenor=1, exercise=range(1, 8))
    on_grid = forced(Grid, model).price(short, x=0.03, t=0.5)
    assert model.price(short, x=0.03, t=0.5) == pytest.approx(on_grid, abs=1e-8)
