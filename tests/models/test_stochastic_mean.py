import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tenorlab as tl
from tests.conftest import reference
from tests.models.rate_checks import assert_rates, between

CASES = reference("affine", "StochasticMeanCIR") + reference("affine", "StochasticMeanGaussian")
ROOT = tl.StochasticMeanCIR(kappa=0.25, sigma=0.15, alpha=0.76, beta=0.023, eta=0.035)
GAUSSIAN = tl.StochasticMeanGaussian(**ROOT.parameters | {"sigma": 0.046, "eta": 0.005}, rho=-0.12)
STATE = {"r": 0.1, "theta": 0.025}
TIMES = np.array([1e-6, 0.5, 7, 30])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["note"])
def test_reference_values(case):
    model = getattr(tl, case["model"])(**case["params"])
    assert_rates(model, case["log_price"], np.array(case["maturities"]), case["state"])


@settings(max_examples=20)
@given(between(0.05, 3), between(1e-9, 0.2), between(1e-3, 500), between(1e-9, 0.5), st.booleans())
def test_square_root_rates_match_the_series(kappa, sigma, alpha, eta, equal):
    alpha = kappa if equal else alpha
    model = ROOT.replace(kappa=kappa, sigma=sigma, alpha=alpha, beta=0.03 * alpha, eta=eta)
    assert_rates(model, model.series_log_bond(TIMES, digits=8, **STATE), TIMES, STATE)


@settings(max_examples=8)
@given(st.integers(1, 6), st.sampled_from([0, 1e-15, -1e-9, 1e-4]))
def test_rates_at_and_near_resonance(gap, offset):
    # Here gamma is 3/8, so the roots differ by sqrt(alpha**2 + 8 eta**2)/gamma.
    model = ROOT.replace(kappa=0.125, sigma=0.25, alpha=gap / 8 + offset, eta=gap / 8)
    assert_rates(model, model.series_log_bond(TIMES, digits=8, **STATE), TIMES, STATE)


@settings(max_examples=8)
@given(
    st.sampled_from([ROOT, GAUSSIAN]),
    st.sampled_from([0, 1e-12, 1e-7, 1e-3, -0.02]),
    st.sampled_from([0, 1e-10, 0.3]),
    st.sampled_from([0, 1e-9, 0.01]),
)
def test_rates_at_tiny_or_equal_speeds(model, kappa, excess, volatility):
    model = model.replace(kappa=kappa, alpha=kappa + excess, sigma=volatility, eta=volatility)
    assert_rates(model, model.exact_log_bond(TIMES, digits=16, **STATE), TIMES, STATE)


def test_gaussian_rates_with_a_stiff_mean():
    model = GAUSSIAN.replace(alpha=2000, beta=50, eta=2)
    riccati = model.sde.riccati()
    log_bond = riccati.log_bond.subs(riccati.solve())
    values = model.parameters | STATE
    log_bond = log_bond.subs({x: values[x.name] for x in log_bond.free_symbols - {riccati.tau}})
    times = TIMES[1:]
    assert_rates(model, [log_bond.subs(riccati.tau, T) for T in times], times, STATE)


@pytest.mark.parametrize(
    ("model", "one_factor"),
    [
        (ROOT, tl.CIR(kappa=0.25, theta=0.1, sigma=0.15)),
        (GAUSSIAN, tl.Vasicek(kappa=0.25, theta=0.1, sigma=0.046)),
    ],
)
def test_a_mean_at_rest_gives_the_one_factor_model(model, one_factor):
    rates = model.replace(eta=0, beta=0.76 * 0.025).forward_rate(TIMES, **STATE)
    np.testing.assert_allclose(rates, one_factor.forward_rate(TIMES, r=0.1), atol=1e-13, rtol=0)


@settings(max_examples=10)
@given(between(0.02, 3), between(1e-8, 0.3), between(0.02, 100), between(1e-8, 0.3))
def test_long_rates(kappa, sigma, alpha, eta):
    parameters = {"kappa": kappa, "sigma": sigma, "alpha": alpha, "eta": eta}
    B = 2 / (kappa + np.sqrt(kappa**2 + 2 * sigma**2))
    C = 2 * B / (alpha + np.sqrt(alpha**2 + 2 * eta**2 * B))
    assert ROOT.replace(**parameters).long_rate == pytest.approx(0.023 * C, rel=1e-11)
    B, C = 1 / kappa, 1 / (alpha * kappa)
    variance = (sigma * B) ** 2 + (eta * C) ** 2 - 0.24 * sigma * eta * B * C
    expected = pytest.approx(0.023 * C - variance / 2, rel=1e-11, abs=1e-12)
    assert GAUSSIAN.replace(**parameters).long_rate == expected


@pytest.mark.parametrize("model", [ROOT, GAUSSIAN])
def test_simulated_discount_is_the_price(model):
    discount = model.simulate([3], paths=4000, rng=1, **STATE).discount
    assert abs(discount.mean() - model.bond(3, **STATE)) < 4 * discount.std() / 4000**0.5
    assert pickle.loads(pickle.dumps(model)) == model


def test_bad_input():
    for name in ("sigma", "beta", "eta"):
        with pytest.raises(ValueError, match=f"{name}=-0.1"):
            ROOT.replace(**{name: -0.1})
    with pytest.raises(ValueError, match="rho=1.5"):
        GAUSSIAN.replace(rho=1.5)
    with pytest.raises(ValueError, match="theta=-0.01"):
        ROOT.bond(1, r=0.1, theta=-0.01)
    assert GAUSSIAN.bond(1, r=-0.01, theta=-0.01) > 1
