"""What must hold of `price` in every model."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tenorlab as tl
from book import jgb
from tests.conftest import peak_memory

CURVE, NEGATIVE = jgb.curve("2004-07-01"), tl.Curve.flat(-0.005)
TWO = {"kappa": 0.5, "sigma": 0.01, "alpha": 0.05, "eta": 0.004, "rho": -0.3}
JUMPS = tl.JumpAffine(alpha0=0.009, alpha1=-0.3, beta0=1e-4, beta1=0, jumps=[(0.005, 1, 0)])
CASES = {
    "Vasicek": (tl.Vasicek(kappa=0.3, theta=0.02, sigma=0.01), {"r": -0.005}),
    "CIR": (tl.CIR(kappa=0.1, theta=0.1, sigma=0.5), {"r": 0.03}),
    "JumpAffine": (JUMPS, {"r": 0.01}),
    "HoLee": (tl.HoLee(NEGATIVE, sigma=0.005), {}),
    "HullWhite": (tl.HullWhite(CURVE, kappa=-0.05, sigma=0.005), {}),
    "HullWhite2F": (tl.HullWhite2F(NEGATIVE, **TWO), {}),
    "CIRPlusPlus": (tl.CIRPlusPlus(CURVE, kappa=0.3, theta=0.02, sigma=0.15, x0=0.01), {}),
    "inverted": (tl.invert_yield_curve(JUMPS, CURVE), {}),
}
every_model = pytest.mark.parametrize("model, state", CASES.values(), ids=CASES)
VASICEK = CASES["Vasicek"][0]


@every_model
def test_parity(model, state):
    def price(instrument):
        return model.price(instrument, **state)

    strikes, bonds = np.array([-0.008, 0.02]), model.bond([0.5, 1, 1.5, 2], **state)
    swap = bonds[0] - bonds[-1] - strikes * bonds[1:].sum() / 2
    assert_allclose(price(tl.Cap(2, strikes)) - price(tl.Floor(2, strikes)), swap, 0, 1e-11)
    payer, receiver = (price(tl.Swaption(0.5, 2, strikes, kind=k)) for k in ("payer", "receiver"))
    assert_allclose(payer - receiver, swap, 0, 1e-11)
    call, put = (price(tl.BondOption(1, 2, 0.99, kind)) for kind in ("call", "put"))
    assert call - put == pytest.approx(bonds[3] - 0.99 * bonds[1], abs=1e-11)
    assert price(tl.Bond(2, 0.04)) == pytest.approx(0.02 * bonds.sum() + bonds[3], abs=1e-14)


@every_model
def test_simulation_agrees_within_its_standard_error(model, state):
    for instrument in tl.Bond(2, 0.03), tl.Floor(2, 0.01), tl.Swaption(1.3, 6, [-0.004, 0.015]):
        estimate = model.price(instrument, paths=10_000, rng=1, **state)
        error = np.abs(estimate - model.price(instrument, **state))
        assert np.all(error <= 3.5 * estimate.standard_error + 1e-7)
        assert np.all(estimate.standard_error < 2e-3)


@every_model
def test_an_option_whose_outcome_is_certain_has_its_intrinsic_value(model, state):
    one, five = model.bond([1, 5], **state)
    options = tl.BondOption([0, 0, 1, 1, 1e-14], [5, 5, 5, 1, 5], [0.5, 2, 0, 0.75, 0.5])
    assert_allclose(
        model.price(options, **state), [five - 0.5, 0, five, one / 4, five - 0.5], 0, 1e-12
    )
    receiver = model.price(tl.Swaption(0, 5, 0.2, kind="receiver"), **state)
    assert receiver == pytest.approx(model.price(tl.Bond(5, 0.2), **state) - 1, abs=1e-14)


@pytest.mark.parametrize("name", ["Vasicek", "CIR", "JumpAffine", "HullWhite"])
@pytest.mark.parametrize("kind", [tl.Bond, tl.Cap, lambda *terms: tl.Swaption(0.5, *terms)])
def test_fields_and_state_broadcast_with_nan_in_its_place_only(name, kind):
    model, maturities, rates = CASES[name][0], [1, np.nan, 1.5], np.array([0.01, 0.03, np.nan])
    prices = model.price(kind(maturities, 0.02), r=rates[:, None])
    expected = [[model.price(kind(T, 0.02), r=r) for T in maturities] for r in rates]
    assert all(type(x) is float for row in expected for x in row)
    assert np.isnan(prices).sum() == 5
    assert_allclose(prices, expected, 0, 1e-12)
    assert model.price(kind([], 0.02), r=0.01).shape == (0,)


def test_a_surface_of_caps_is_its_caps():
    maturities, strikes, tenors = np.array([[2], [3.2]]), [0, np.nan, 0.02], [0.25, 0.5, 1]
    surface = VASICEK.price(tl.Cap(maturities, strikes, tenors), r=0.01)
    expected = [
        [
            VASICEK.price(tl.Cap(T, K, tenor), r=0.01)
            for K, tenor in zip(strikes, tenors, strict=True)
        ]
        for T in maturities[:, 0]
    ]
    assert_allclose(surface, expected, 1e-14)


@pytest.mark.parametrize("name", ["Vasicek", "CIR", "HoLee", "CIRPlusPlus", "inverted"])
def test_a_bermudan_lies_between_its_best_european_and_their_sum(name):
    model, state = CASES[name]
    strike = 0.0 if name == "HoLee" else 0.015
    europeans = model.price(tl.Swaption([1, 2, 3], 4, strike, 1), **state)
    bermudan = tl.Swaption(1, 4, strike, 1, exercise=[1, 2, 3])
    price = model.price(bermudan, **state)
    assert europeans.max() + 1e-5 < price < europeans.sum()
    estimate = model.price(bermudan, paths=10_000, rng=2, **state)
    assert abs(estimate - price) < 3.5 * estimate.standard_error


def test_exercise_dates_are_used_as_given():
    def price(*exercise):
        return VASICEK.price(tl.Swaption(0, 6, 0.015, 1, exercise=exercise), r=0.01)

    assert price(1.01) == pytest.approx(
        VASICEK.price(tl.Swaption(1.01, 6, 0.015, 1), r=0.01), 1e-14
    )
    on, soon, later = (price(1, 2 + days / 365) for days in (0, 3, 6))
    assert abs(soon - on) > 1e-6
    assert later - soon == pytest.approx(soon - on, rel=0.05)


def test_bermudans_broadcast_and_may_be_exercised_today():
    swaption = tl.Swaption(0, 4, [[0.0], [0.2], [np.nan]], 1, "receiver", exercise=[0, 1, 2])
    prices = VASICEK.price(swaption, r=[0.0, 0.02])
    later = tl.Swaption(0, 4, 0.0, 1, "receiver", exercise=[1, 2])
    assert prices[0, 1] == pytest.approx(VASICEK.price(later, r=0.02), abs=1e-8)
    assert_allclose(prices[1], VASICEK.price(tl.Bond(4, 0.2, 1), r=[0.0, 0.02]) - 1, 1e-13)
    assert np.isnan(prices[2]).all()


def test_a_bermudan_in_two_factors_on_the_grid_and_by_simulation():
    model = tl.HullWhite2F(tl.Curve.flat(0.05), kappa=0.1, sigma=0.01, alpha=1, eta=1e-6, rho=0)
    swaption = tl.Swaption(1, 6, math.expm1(0.05), 1, exercise=range(1, 6))
    assert model.price(swaption) == pytest.approx(0.0194674408225, abs=1e-7)
    estimate = model.price(swaption, paths=50_000, rng=0)
    assert abs(estimate - 0.0194674408225) < 3 * estimate.standard_error < 3e-4


def test_the_exercise_rule_compares_values_on_the_day():
    """Waiting pays here, but only when the later gain is not discounted twice."""
    model = tl.HullWhite(
        tl.Curve.from_zero_rates([5, 6, 9], [0.2, 0.195, 0.22]), kappa=0.1, sigma=0.001
    )
    swaption = tl.Swaption(5, 9, 0.22, 1, exercise=[5, 6])
    estimate = model.price(swaption, paths=2000, rng=0)
    assert abs(estimate - model.price(swaption)) < 3.5 * estimate.standard_error


def test_the_standard_error_is_the_spread_between_seeds():
    runs = [VASICEK.price(tl.Cap(3, 0.0), paths=200, rng=seed, r=0.0) for seed in range(80)]
    assert np.std(runs) == pytest.approx(np.mean([run.standard_error for run in runs]), rel=0.2)


def test_estimates_behave_as_numbers():
    prices = VASICEK.price(tl.Cap(3, [[0.0], [np.nan]]), paths=500, rng=0, r=[0.0, 0.05])
    assert np.isnan(prices).tolist() == np.isnan(prices.standard_error).tolist() == [[0, 0], [1, 1]]
    assert prices[0, 1] > 2 * prices[0, 0]
    assert prices[0, 1].standard_error == prices.standard_error[0, 1]
    assert type(2 * prices) is np.ndarray
    for estimate in prices, prices[0, 0]:
        copy = pickle.loads(pickle.dumps(estimate))
        assert_allclose(copy.standard_error, estimate.standard_error)
        assert "±" in repr(copy)


@pytest.mark.parametrize(
    "instrument, keywords, error, message",
    [
        ([tl.Bond(1)], {"r": 0.0}, TypeError, "arrays as fields"),
        (tl.Swaption(1, 100, 0.01, 1e-3), {"r": np.zeros(10**6)}, ValueError, "memory"),
        (tl.Bond(1), {}, TypeError, "needs the state r"),
        (tl.Bond([1, 2]), {"r": [0, 0, 0]}, ValueError, "do not broadcast"),
        (tl.Bond(1), {"r": 0.0, "paths": 10}, TypeError, "rng=None"),
        (tl.Bond(1), {"r": 0.0, "rng": 0}, TypeError, "paths=None"),
        (tl.Bond(1), {"r": 0.0, "paths": 1, "rng": 0}, ValueError, "at least 2"),
        (tl.Bond(1), {"r": 0.0, "paths": 10**13, "rng": 0}, ValueError, "memory"),
    ],
)
def test_bad_input_is_named(instrument, keywords, error, message):
    with pytest.raises(error, match=message):
        VASICEK.price(instrument, **keywords)


def test_a_simulated_option_is_refused_only_if_its_bonds_do_not_fit(machine):
    model, swaption = CASES["CIR"][0], tl.Swaption(1, 26, 0.02, tenor=0.25)

    def price():
        return model.price(swaption, r=0.02, paths=2000, rng=0)

    machine(peak_memory(price))
    with pytest.raises(ValueError, match="simulated bond prices.*use fewer paths"):
        price()
    machine(8 * 2000 * 100 * 4.5 / 0.8)  # four copies of the bonds fit in the usable share
    assert price() > 0
