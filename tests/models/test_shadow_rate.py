import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import tenorlab as tl
from book.shadow_expansion import Expansion
from book.shadow_tree import Tree
from tests.conftest import reference

MODEL = tl.ShadowRate(kappa=0.212, theta=0.0354, sigma=0.0283)


@pytest.mark.parametrize("case", reference("shadow-and-lognormal", "ShadowRate"))
def test_reference_bonds(case):
    prices = tl.ShadowRate(**case["params"]).bond(case["maturities"], **case["state"])
    assert prices == pytest.approx(case["price"], abs=1e-8 + case["abs_error"], rel=0)


@settings(max_examples=10)
@given(
    kappa=st.floats(0.15, 1),
    theta=st.floats(-0.01, 0.05),
    sigma=st.floats(0.015, 0.04),
    floor=st.floats(-0.01, 0.005),
    x=st.floats(-0.03, 0.05),
)
def test_the_eigenfunction_expansion_agrees(kappa, theta, sigma, floor, x):
    model = tl.ShadowRate(kappa=kappa, theta=theta, sigma=sigma, floor=floor)
    expansion, maturities = Expansion(model, 50), np.array([2, 7, 30])
    prices = model.bond(maturities, x=x)
    assert prices == pytest.approx(expansion.partial_sums(maturities, x)[:, -1], abs=1e-8, rel=0)
    assert model.long_rate == pytest.approx(expansion.rates[0], abs=1e-8)
    early, late = (expansion.partial_sums(maturities + h, x)[:, -1] for h in (-1e-3, 1e-3))
    slopes = np.log(early / late) / 2e-3
    assert model.forward_rate(maturities, x=x) == pytest.approx(slopes, abs=2e-8)


def test_the_tree_converges_at_first_order():
    trees = (Tree(0.212, 0.0283, -0.0512, n, 5, inflow=0.212 * 0.0354) for n in (25, 100))
    coarse, fine = (tree.last_bond - MODEL.bond(5, x=-0.0512) for tree in trees)
    assert coarse / fine == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize(
    ("kappa", "price"), [(1e-7, 0.753268571711967), (0, 0.753268656454657)], ids=["tiny", "zero"]
)
def test_a_floor_out_of_reach_leaves_vasicek(kappa, price):
    model = tl.ShadowRate(kappa=kappa, theta=0.05, sigma=0.01, floor=-1)
    assert model.bond(10, x=0.03) == pytest.approx(price, abs=1e-8)


@pytest.mark.parametrize(
    "instrument",
    [
        tl.BondOption(1, 5, 0.87),
        tl.Floor(5, 0.03),
        tl.Swaption(1, 6, 0.035),
        tl.Swaption(1, 6, 0.035, exercise=[1, 2 + 3 / 365, 3]),
    ],
)
def test_options_far_above_the_floor_are_vasiceks(instrument):
    parameters = {"kappa": 0.3, "theta": 0.05, "sigma": 0.01}
    price = tl.ShadowRate(**parameters, floor=-0.1).price(instrument, x=0.03)
    assert price == pytest.approx(tl.Vasicek(**parameters).price(instrument, r=0.03), abs=1e-8)


def test_moving_the_floor_with_everything_else_moves_every_yield():
    lower = MODEL.replace(theta=MODEL.theta - 0.005, floor=-0.005)
    rates = MODEL.zero_rate([0, 1, 10], x=-0.01)
    assert lower.zero_rate([0, 1, 10], x=-0.015) == pytest.approx(rates - 0.005, abs=1e-8)
    assert rates[0] == 0


def test_no_rate_falls_below_the_floor():
    model = MODEL.replace(floor=-0.005)
    floors = model.price(tl.Floor(5, [-0.0051, 0]), x=-0.02)
    assert floors[0] < 1e-8 < 1e-3 < floors[1]
    assert model.price(tl.Swaption(1, 6, -0.004, kind="receiver"), x=-0.1) >= 0


@pytest.mark.parametrize("sigma", [0, 1e-9])
def test_without_volatility_the_rate_follows_its_drift(sigma):
    model = tl.ShadowRate(kappa=0.3, theta=0.05, sigma=sigma)
    area = quad(lambda t: 0.05 - 0.07 * np.exp(-0.3 * t), np.log(0.07 / 0.05) / 0.3, 10)[0]
    assert model.bond(10, x=-0.02) == pytest.approx(np.exp(-area), abs=1e-8)


def test_a_very_long_yield_tends_to_the_long_rate():
    near, far = MODEL.zero_rate([1000, 2000], x=0.03)
    assert 2 * far - near == pytest.approx(MODEL.long_rate, abs=3e-8)


@pytest.mark.parametrize(
    ("changes", "rate"),
    [
        ({"kappa": 0}, -0.001),
        ({"kappa": -0.05}, -0.001),
        ({"sigma": 0}, 0.0354),
        ({"sigma": 0, "theta": -0.02}, -0.001),
        # The floor is a wall through the middle of the well, which leaves its first odd state.
        ({"kappa": 1e-7}, -0.001 + 1e-7),
        ({"sigma": 1e-3}, 0.0354 - (1e-3 / 0.212) ** 2 / 2),
    ],
)
def test_long_rate_at_the_edges(changes, rate):
    assert MODEL.replace(floor=-0.001, **changes).long_rate == pytest.approx(rate, abs=1e-8)


def test_simulation_agrees():
    for instrument in tl.Bond(5), tl.Cap(2, 0.005):
        estimate = MODEL.price(instrument, paths=10_000, rng=0, x=-0.01)
        assert abs(estimate - MODEL.price(instrument, x=-0.01)) < 3 * estimate.standard_error


def test_conventions():
    prices = MODEL.bond([1, np.nan, 5], x=[[-0.01], [np.nan]])
    assert np.isnan(prices).tolist() == [[False, True, False], [True] * 3]
    assert MODEL.bond(7, t=2, x=-0.01) == pytest.approx(prices[0, 2], abs=1e-8)
    assert MODEL.price(tl.BondOption(0, 5, 0.8), x=-0.01) == pytest.approx(prices[0, 2] - 0.8)
    assert pickle.loads(pickle.dumps(MODEL)) == MODEL
    assert r"\max" in MODEL._repr_latex_()


def test_refusals():
    with pytest.raises(ValueError, match="sigma=-0.01"):
        MODEL.replace(sigma=-0.01)
    with pytest.raises(ValueError, match="floor=nan"):
        MODEL.replace(floor=np.nan)
    with pytest.raises(TypeError, match="needs the state x"):
        MODEL.bond(1, r=0.01)
    with pytest.raises(ValueError, match="depends on the state"):
        _ = MODEL.replace(kappa=0, sigma=0).long_rate
    with pytest.raises(NotImplementedError, match="no exact"):
        MODEL.exact_log_bond(1, x=0)
