import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tenorlab as tl
from tests.conftest import reference
from tests.models.rate_checks import assert_rates, between

CASES = reference("affine", "BDFS")
EXPLOSIVE = [case for case in CASES if "blow_up" in case]
MODEL = tl.BDFS(**CASES[0]["params"])
STATE = {"r": 0.1, "theta": 0.02, "v": 0.0008}
TIMES = np.array([1e-6, 0.5, 7, 30])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["note"])
def test_reference_values(case):
    model = tl.BDFS(**case["params"])
    assert_rates(model, case["log_price"], np.array(case["maturities"]), case["state"])


@settings(max_examples=25)
@given(
    between(0.03, 3),
    st.sampled_from([None, 1e-9, 0.76, 500]),
    between(1e-3, 20),
    between(1e-9, 0.1),
    st.floats(-1, 1).map(lambda x: round(x, 3)),
    st.floats(-1, 1).map(lambda x: round(x, 3)),
)
@pytest.mark.filterwarnings("ignore:the bond price explodes")
def test_rates_match_the_series_and_explode_with_it(kappa, alpha, a, sigma, rho, lam):
    model = MODEL.replace(kappa=kappa, alpha=alpha or kappa, a=a, sigma=sigma, rho=rho, lam=lam)
    assert_rates(model, model.series_log_bond(TIMES, digits=8, **STATE), TIMES, STATE)


@settings(max_examples=12)
@given(
    st.sampled_from([(0.25, 0.125), (0.625, 0.1875), (1.25, 0.375)]),
    st.sampled_from([0, 1e-16, -1e-12, 1e-6]),
)
def test_rates_at_and_near_roots_that_differ_by_0_1_and_2(pair, offset):
    model = MODEL.replace(kappa=0.5, lam=0, rho=0, a=pair[0] + offset, sigma=pair[1])
    assert_rates(model, model.series_log_bond(TIMES, digits=8, **STATE), TIMES, STATE)


@settings(max_examples=5)
@given(st.sampled_from([0, 1e-12, 1e-7, -0.02]), st.sampled_from([0, 1e-9, 0.003]))
def test_rates_at_tiny_kappa(kappa, sigma):
    model = MODEL.replace(kappa=kappa, sigma=sigma)
    assert_rates(model, model.exact_log_bond(TIMES, digits=16, **STATE), TIMES, STATE)


@pytest.mark.parametrize("case", EXPLOSIVE, ids=lambda case: case["note"])
def test_the_price_is_infinite_from_the_explosion_on(case):
    model, onset = tl.BDFS(**case["params"]), float(case["blow_up"])
    times = onset * np.array([0.9, 1 + 1e-9, 3, 10])
    with pytest.warns(RuntimeWarning, match=f"infinite from maturity {onset:.6g}"):
        prices = model.bond(times, **STATE)
    assert np.isfinite(prices[0]) and (prices[1:] == np.inf).all()
    assert np.isfinite(model.zero_rate(onset * (1 - 1e-9), **STATE))
    assert model.long_rate == -np.inf


def test_the_series_warns_of_an_explosion():
    with pytest.warns(RuntimeWarning, match="from maturity 13.7527"):
        logs = tl.BDFS(**EXPLOSIVE[1]["params"]).series_log_bond([13, 14], **STATE)
    assert mp.isfinite(logs[0]) and logs[1] == mp.inf


def test_long_rate():
    B, C = 4, 4 / 0.76
    g, f = 0.29 - 0.12 * 0.003 * B, 0.1 * B - B * B / 2
    D = 2 * f / (g + np.sqrt(g * g + 2 * 0.003**2 * f))
    assert MODEL.long_rate == pytest.approx(0.023 * C + 2e-4 * D - (0.005 * C) ** 2 / 2, rel=1e-12)


def test_variance_at_rest_gives_the_gaussian_model():
    model = MODEL.replace(sigma=0, b=0.29 * 0.0008, lam=0)
    gaussian = tl.StochasticMeanGaussian(
        kappa=0.25, sigma=0.0008**0.5, alpha=0.76, beta=0.023, eta=0.005, rho=0
    )
    assert_rates(model, np.log(gaussian.bond(TIMES[1:], r=0.1, theta=0.02)), TIMES[1:], STATE)


def test_simulated_discount_is_the_price():
    model = MODEL.replace(sigma=0.03, rho=-0.8)
    discount = model.simulate([3], paths=4000, rng=1, **STATE).discount
    assert abs(discount.mean() - model.bond(3, **STATE)) < 4 * discount.std() / 4000**0.5


def test_bad_input():
    for name, value in {"gamma": -1.0, "b": -1.0, "sigma": -1.0, "rho": 2.0, "a": np.nan}.items():
        with pytest.raises(ValueError, match=f"{name}={value}"):
            MODEL.replace(**{name: value})
    with pytest.raises(ValueError, match="v=-0.01"):
        MODEL.bond(1, r=0.1, theta=0.02, v=-0.01)
