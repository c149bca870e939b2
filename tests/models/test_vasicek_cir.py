"""Bond prices of the two classic models, against their textbook formulas at 400 digits."""

import warnings

import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

import tenorlab as tl
from tenorlab.methods.affine.options import Affine
from tests.conftest import forced, reference

MATURITIES = np.array([1e-8, 1e-4, 0.1, 1, 7, 30, 100, 600, 2000])


def textbook(model, tau, r):
    """The log price. A zero parameter is moved off its removable singularity."""
    k, th = mp.mpf(model.kappa) or mp.mpf("1e-80"), mp.mpf(model.theta)
    s = mp.mpf(model.sigma)
    if isinstance(model, tl.Vasicek) or not s:
        b = (1 - mp.exp(-k * tau)) / k
        return (th - s**2 / (2 * k**2)) * (b - tau) - s**2 * b**2 / (4 * k) - b * r
    g = mp.sqrt(k**2 + 2 * s**2)
    d = (g + k) * (mp.exp(g * tau) - 1) + 2 * g
    level = 2 * k * th / s**2 * (mp.log(2 * g / d) + (g + k) * tau / 2)
    return level - 2 * (mp.exp(g * tau) - 1) / d * r


def expected_rates(model, maturities, r):
    with mp.workdps(400):
        h = mp.mpf("1e-40")
        pairs = [(textbook(model, mp.mpf(T), r), textbook(model, T + h, r), T) for T in maturities]
        return np.array([[-a / T, (a - b) / h] for a, b, T in pairs], dtype=float).T


def magnitudes(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


KAPPA = st.just(0.0) | magnitudes(-14, 2) | magnitudes(-14, 0).map(lambda x: -x)
SIGMA = st.just(0.0) | magnitudes(-12, 0)
LEVEL = st.sampled_from([0.0, 0.05]) | st.floats(1e-6, 0.2)


@st.composite
def models(draw):
    name, kappa, theta, r = draw(
        st.tuples(st.sampled_from(["Vasicek", "CIR"]), KAPPA, LEVEL, LEVEL)
    )
    if draw(st.booleans()) and (name == "Vasicek" or kappa <= 0):
        theta = -theta
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the drift at r=0")
        return getattr(tl, name)(kappa=kappa, theta=theta, sigma=draw(SIGMA)), r


@settings(max_examples=400)
@given(models())
def test_formula_is_accurate_at_any_parameters(case):
    model, r = case
    maturities = MATURITIES[-model.kappa * MATURITIES < 300]  # beyond, a Gaussian rate overflows
    zero, forward = expected_rates(model, maturities, r)
    np.testing.assert_allclose(model.zero_rate(maturities, r=r), zero, atol=1e-12, rtol=1e-11)
    np.testing.assert_allclose(model.forward_rate(maturities, r=r), forward, atol=1e-12, rtol=1e-11)


@settings(max_examples=100)
@given(models())
def test_riccati_engine_is_accurate_at_any_parameters(case):
    model, r = case
    # At r = theta the growing terms of A - B r cancel, and the engine says so; see below.
    maturities = MATURITIES[-model.kappa * MATURITIES < (5 if r == model.theta else 100)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the drift at r=0")
        derived = forced(Affine, model)
    zero, _ = expected_rates(model, maturities, r)
    np.testing.assert_allclose(derived.zero_rate(maturities, r=r), zero, atol=1e-12, rtol=1e-11)


def test_engine_warns_where_its_terms_cancel_and_mpmath_adds_digits():
    model = tl.Vasicek(kappa=-0.5, theta=0.05, sigma=0)
    assert model.zero_rate(100, r=0.05) == 0.05
    with pytest.warns(RuntimeWarning, match="cancel"):
        forced(Affine, model).zero_rate(60, r=0.05)
    with mp.workdps(40):
        assert abs(model.exact_log_bond(60, r=0.05, digits=20) + 60 * mp.mpf(0.05)) < 1e-19


def test_cir_with_negative_mean_reversion_never_overflows():
    model = tl.CIR(kappa=-1, theta=-0.02, sigma=0.1)
    zero, forward = expected_rates(model, MATURITIES, 0.03)
    np.testing.assert_allclose(model.zero_rate(MATURITIES, r=0.03), zero, rtol=1e-13)
    assert model.long_rate == pytest.approx(forward[-1], rel=1e-13)


@pytest.mark.parametrize("case", reference("affine", "Vasicek") + reference("affine", "CIR"))
def test_reference_values(case):
    model, maturities = getattr(tl, case["model"])(**case["params"]), case["maturities"]
    expected = -np.array(case["log_price"], dtype=float) / maturities
    rates = model.zero_rate(maturities, **case["state"])
    np.testing.assert_allclose(rates, expected, atol=1e-12, rtol=1e-11)
    with mp.workdps(60):
        for exact, T in zip(
            model.exact_log_bond(maturities, **case["state"]), maturities, strict=True
        ):
            with mp.workdps(400):
                assert abs(exact / textbook(model, mp.mpf(T), case["state"]["r"]) - 1) < 1e-30


@pytest.mark.parametrize(
    ("model", "maturity", "price"),
    [
        (tl.Vasicek(kappa=1e-7, theta=0.05, sigma=0.01), 10, 0.753268571711967),
        (tl.Vasicek(kappa=0, theta=0.05, sigma=0.01), 10, 0.753268656454657),
        (tl.CIR(kappa=0.3, theta=0.05, sigma=1e-9), 10, 0.646195964084698),
        (tl.CIR(kappa=0.5, theta=0.05, sigma=0.1), 2000, 2.64158154560083e-43),
        (tl.CIR(kappa=0.3, theta=0.05, sigma=0.3), 10, 0.697621993148598),
    ],
)
def test_inputs_on_which_the_textbook_formulas_fail(model, maturity, price):
    assert model.bond(maturity, r=0.03) == pytest.approx(price, rel=1e-13, abs=0)


def test_agrees_with_quantlib_at_ordinary_parameters():
    peers = {
        tl.Vasicek: ql.Vasicek(0.03, 0.3, 0.05, 0.1),
        tl.CIR: ql.CoxIngersollRoss(0.03, 0.05, 0.3, 0.1),
    }
    for family, peer in peers.items():
        price = family(kappa=0.3, theta=0.05, sigma=0.1).bond(10, r=0.03)
        assert price == pytest.approx(peer.discountBond(0, 10, 0.03), abs=1e-14)


@pytest.mark.parametrize("family", [tl.Vasicek, tl.CIR])
@pytest.mark.parametrize("sigma", [0, 0.05])
def test_long_rate_is_the_limit(family, sigma):
    model = family(kappa=0.3, theta=0.05, sigma=sigma)
    limit = expected_rates(model, [2000], 0.03)[1, 0]
    assert model.long_rate == pytest.approx(limit, abs=1e-15)
    assert forced(Affine, model).long_rate == pytest.approx(limit, abs=1e-14)


def test_long_rate_without_mean_reversion():
    model = tl.Vasicek(kappa=0, theta=0.05, sigma=0.01)
    assert model.long_rate == forced(Affine, model).long_rate == -np.inf
    with pytest.raises(ValueError, match="depends on the state"):
        _ = model.replace(sigma=0).long_rate


@pytest.mark.parametrize("family", [tl.Vasicek, tl.CIR])
def test_long_arrays_and_scalars_give_the_same_prices(family):
    model, rng = family(kappa=0.3, theta=0.05, sigma=0.1), np.random.default_rng(0)
    maturity, r = rng.uniform(0, 30, (3, 7000)), rng.uniform(0, 0.1, (3, 7000))
    prices = model.bond(maturity, r=r)
    for index in [(0, 0), (1, 1192), (2, 6999)]:
        assert prices[index] == pytest.approx(
            model.bond(float(maturity[index]), r=r[index]), rel=1e-15
        )
    assert model.bond(maturity, r=r[2, 6999])[2, 6999] == prices[2, 6999]


def test_cir_says_when_its_drift_leaves_the_half_line():
    with pytest.raises(ValueError, match="theta=-0.01"):
        tl.CIR(kappa=0.3, theta=-0.01, sigma=0.1)
    with pytest.warns(RuntimeWarning, match="no process"):
        model = tl.CIR(kappa=-0.3, theta=0.01, sigma=0.1)
    with pytest.raises(ValueError, match="must not be negative"):
        model.simulate([1], paths=2, rng=0, r=0.03)
