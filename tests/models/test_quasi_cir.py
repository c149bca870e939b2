import pickle

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import tenorlab as tl
from tenorlab.methods.special.quasi import alpha_bounds
from tests.conftest import reference
from tests.models.rate_checks import assert_rates, between

MODEL = tl.QuasiCIR(kappa=0.25, theta=0.05, sigma=0.0008**0.5, alpha=0.01)
TIMES = np.array([1e-8, 0.1, 1, 4, 10, 30, 100, 2000])


def printed_prices(model, tau, r):
    """The CIR price and the perturbation, by the essay's (9), (10), (16) and (17)."""
    a, b, variance = mp.mpf(model.kappa), model.theta, mp.mpf(model.sigma) ** 2
    gamma = mp.sqrt(a * a + 2 * variance)
    growth, rise, power = mp.expm1(gamma * tau), mp.exp((a + gamma) * tau / 2), 2 * a * b / variance
    bottom = (a + gamma) * growth + 2 * gamma
    D = 2 / (a + gamma) + 2 * gamma / (variance * growth)
    price = (2 * gamma * rise / bottom) ** power * mp.exp(-2 * growth / bottom * r)
    return price, (rise / growth) ** power * mp.exp(-D * r)


def least(function):
    """The least value over maturities, by ever finer grids in the logarithm."""
    low, high, points = mp.mpf(-12), mp.mpf(16), 57
    for _ in range(16):
        grid = mp.linspace(low, high, points)
        value, best = min((function(mp.exp(x)), x) for x in grid)
        low, high, points = best - (grid[1] - low), best + (grid[1] - low), 7
    return float(value)


@pytest.mark.parametrize("case", reference("affine", "QuasiCIR"), ids=lambda case: case["note"])
def test_reference_values(case):
    model, times = tl.QuasiCIR(**case["params"]), np.array(case["maturities"])
    expected = -np.array(case["log_price"], dtype=float) / times
    np.testing.assert_allclose(
        model.zero_rate(times, **case["state"]), expected, atol=1e-15, rtol=1e-13
    )
    bounds = np.array(case["alpha_bounds"], dtype=float)
    np.testing.assert_allclose(model.alpha_bounds(**case["state"]), bounds, rtol=1e-11)
    with mp.workdps(30):
        exact = model.exact_log_bond(times, **case["state"])
        assert all(
            abs(x / mp.mpf(y) - 1) < 1e-24 for x, y in zip(exact, case["log_price"], strict=True)
        )


SPEEDS = st.one_of(between(0.01, 50), st.sampled_from([0.0, 1e-9, -0.05]))


@given(SPEEDS, between(1e-4, 1), between(0.005, 0.2), st.sampled_from([-0.9, -0.1, 0.1, 0.9]))
def test_rates_match_mpmath(kappa, sigma, r, share):
    model = tl.QuasiCIR(kappa=kappa, theta=np.copysign(0.05, kappa), sigma=sigma, alpha=0)
    bound = model.alpha_bounds(r=r)[share > 0]
    model = model.replace(alpha=abs(share) * np.clip(bound, -1e300, 1e300))
    assert_rates(model, model.exact_log_bond(TIMES, digits=17, r=r), TIMES, {"r": r})


@settings(max_examples=25)
@given(SPEEDS, between(0.002, 1), between(1e-3, 0.2))
def test_bounds_match_a_search_in_mpmath(kappa, sigma, r):
    model = tl.QuasiCIR(kappa=kappa, theta=np.copysign(0.05, kappa), sigma=sigma, alpha=0)

    def room(tau, above):
        price, perturbation = printed_prices(model, tau, r)
        return (1 - price if above else price) / perturbation

    with mp.workdps(40):
        expected = [-least(lambda tau: room(tau, False)), least(lambda tau: room(tau, True))]
    np.testing.assert_allclose(model.alpha_bounds(r=r), expected, rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize("alpha", [-0.2, 0, 0.04])
def test_forward_rates_and_prices(alpha):
    model = MODEL.replace(alpha=alpha)

    def price(tau):
        return mp.fdot(printed_prices(model, tau, 0.035), (1, alpha))

    with mp.workdps(40):
        prices = [float(price(T)) for T in TIMES]
        forwards = [float(-mp.diff(price, T) / price(T)) for T in TIMES]
    np.testing.assert_allclose(model.bond(TIMES + 2, t=2, r=0.035), prices, rtol=1e-13)
    np.testing.assert_allclose(model.forward_rate(TIMES, r=0.035), forwards, rtol=1e-12)
    assert model.bond(0, r=0.035) == 1 and model.exact_log_bond(0, r=0.035) == 0
    assert model.zero_rate(0, r=0.035) == model.forward_rate(0, r=0.035) == pytest.approx(0.035)
    assert model.long_rate == pytest.approx(forwards[-1], rel=1e-14)


@pytest.mark.parametrize(("alpha", "fault"), [(0.047, "above 1"), (-0.229, "negative")])
def test_alpha_outside_the_bounds_warns_with_them(alpha, fault):
    model, times = MODEL.replace(alpha=alpha), np.linspace(0, 30, 3001)[:, None]
    message = rf"bounds \(-0.228943, 0.0469413\) at r=0.035.*{fault}"
    with pytest.warns(RuntimeWarning, match=message):
        prices = model.bond(times, r=[0.06, np.nan, 0.035])
    assert ((prices[:, 2] < 0) | (prices[:, 2] > 1)).any() and np.isnan(prices[:, 1]).all()
    assert (np.abs(model.replace(alpha=0.998 * alpha).bond(times, r=0.035) - 0.5) <= 0.5).all()


@pytest.mark.filterwarnings("ignore:alpha=.*is outside the bounds")
def test_far_outside_the_bounds():
    model = MODEL.replace(alpha=-1)
    with mp.workdps(30):
        expected = float(mp.fdot(printed_prices(model, 6, 0.035), (1, -1)))
    assert model.bond(6, r=0.035) == pytest.approx(expected, rel=1e-13) and expected < 0
    assert np.isnan([model.zero_rate(6, r=0.035), model.forward_rate(6, r=0.035)]).all()
    assert mp.isnan(model.exact_log_bond(6, r=0.035))
    model = MODEL.replace(sigma=0.002)
    assert model.bond(2, r=0.02) == np.inf
    expected = -float(model.exact_log_bond(2, r=0.02)) / 2
    assert model.zero_rate(2, r=0.02) == pytest.approx(expected, rel=1e-13)


def test_bounds_broadcast():
    low, high = MODEL.alpha_bounds(r=[[0.035, np.nan, 0.06]])
    assert low.shape == (1, 3) and np.isnan(high[0, 1])
    assert (low[0, 2], high[0, 2]) == MODEL.alpha_bounds(r=0.06)


def test_what_needs_an_expectation_is_refused():
    for option in (
        tl.BondOption(1, 5, 0.8),
        tl.Cap(5, 0.04),
        tl.Floor(5, 0.04),
        tl.Swaption(1, 5, 0.04),
    ):
        with pytest.raises(NotImplementedError, match="admit arbitrage.*use CIR"):
            MODEL.price(option, r=0.04)
    with pytest.raises(NotImplementedError, match="admit arbitrage"):
        MODEL.price(tl.Bond(5), paths=10, rng=0, r=0.04)
    with pytest.raises(NotImplementedError, match="admit arbitrage"):
        MODEL.simulate([1], paths=10, rng=0, r=0.04)
    assert MODEL.price(tl.Bond(5), r=0.04) == pytest.approx(MODEL.bond(5, r=0.04), rel=1e-15)


def test_bad_input():
    with pytest.raises(ValueError, match="sigma=0 must be positive.*use CIR"):
        MODEL.replace(sigma=0)
    with pytest.raises(ValueError, match="theta=-0.01"):
        MODEL.replace(theta=-0.01)
    with pytest.raises(ValueError, match="r=0.0 must be finite and positive"):
        MODEL.bond(1, r=0)
    with pytest.warns(RuntimeWarning, match="no process has these dynamics"):
        outward = MODEL.replace(kappa=-0.1)
    with pytest.raises(ValueError, match="must not differ in sign"):
        outward.alpha_bounds(r=0.03)


def test_it_pickles_and_shows_alpha():
    assert pickle.loads(pickle.dumps(MODEL)).bond(5, r=0.04) == MODEL.bond(5, r=0.04)
    assert r"\alpha = 0.01" in MODEL._repr_latex_()


def test_the_search_for_the_upper_bound_places_the_maturity_to_nine_digits(monkeypatch):
    # A smooth minimum hides the last of them in rounding, so the same search gets corners too.
    search, misses = optimize.minimize_scalar, []

    def also_on_corners(function, **settings):
        for corner in np.linspace(-1e-3, 1e-3, 200):
            found = search(lambda x, corner=corner: abs(x - corner) ** 0.5, **settings)
            misses.append(abs(found.x - corner))
        return search(function, **settings)

    monkeypatch.setattr(optimize, "minimize_scalar", also_on_corners)
    alpha_bounds.__wrapped__(0.25, 0.05, 0.03, 0.035)
    assert max(misses) < 4e-10
