import pickle

import numpy as np
import pytest
import QuantLib as ql
import sympy as sp

import tenorlab as tl
from tests.conftest import reference

FLAT = tl.Curve.flat(0.05)
STEEP = tl.Curve.from_par_yields([1, 2, 5, 10, 20], [0.00048, 0.00099, 0.00559, 0.0137, 0.02])
MODEL = tl.BlackKarasinski(STEEP, kappa=0.1, sigma=0.5)
STRIKE = np.expm1(0.05)


@pytest.mark.parametrize("case", reference("shadow-and-lognormal", "BlackKarasinski"))
def test_reference_prices(case):
    f0, f1, scale = case["curve"].values()
    curve = tl.Curve.from_forward(lambda t: f0 + f1 * (1 - (1 + t / scale) * np.exp(-t / scale)))
    model = tl.BlackKarasinski(curve, **case["params"])
    for kind, terms in (tl.BondOption, case["bond_options"]), (tl.Cap, case["caps"]):
        for row in terms:
            contract = kind(**{key: value for key, value in row.items() if key != "price"})
            assert model.price(contract) == pytest.approx(row["price"], abs=1e-9)


def test_the_published_swaption():
    model = tl.BlackKarasinski(FLAT, kappa=0.1, sigma=0.2)
    assert model.price(tl.Swaption(1, 6, STRIKE, tenor=1)) == pytest.approx(
        0.0129104837394, abs=1e-10
    )


@pytest.mark.parametrize("dates", [1, 5])
def test_against_the_tree_of_quantlib(dates):
    from benchmarks.bench_engine import quantlib_swaption

    model = tl.BlackKarasinski(FLAT, kappa=0.1, sigma=0.2)
    ours = model.price(tl.Swaption(1, 6, STRIKE, tenor=1, exercise=range(1, dates + 1)))
    tree = quantlib_swaption(
        lambda c: ql.TreeSwaptionEngine(ql.BlackKarasinski(c, 0.1, 0.2), 384), dates
    )
    assert ours == pytest.approx(tree, abs=3e-5)  # the tree's own error is 1.5e-5


def test_the_declaration_fitted_to_its_own_curve():
    """With a constant xi the declaration needs no fit, so it checks every part of the fit."""
    free = MODEL.sde.model(kappa=0.2, sigma=0.4, xi=0.2 * np.log(0.05))
    z = sp.Symbol("z")
    drift = 0.2 * (np.log(0.05) - z)
    steady = tl.SDE(state=[z], drift=[drift], diffusion=[[0.4]], short_rate=sp.exp(z)).model()
    forward = np.polynomial.Chebyshev.interpolate(
        lambda t: steady.forward_rate(t, z=-4), 24, [0, 8]
    )
    fitted = tl.BlackKarasinski(tl.Curve.from_forward(forward, horizon=8), kappa=0.2, sigma=0.4)
    times = np.array([0, 1, np.nan, 7])
    medians = 0.05 * (np.exp(-4) / 0.05) ** np.exp(-0.2 * times)
    assert fitted.median_rate(times) == pytest.approx(medians, abs=1e-8, nan_ok=True)
    ends, rates = [2, 2.5, 7], np.array([[0.005], [0.08]])
    for method in "bond", "zero_rate", "forward_rate":
        found, right = (getattr(m, method)(ends, t=2, r=rates) for m in (fitted, free))
        assert found == pytest.approx(right, abs=1e-8)
    for contract in (
        tl.Swaption(1, 6, 0.04, exercise=[1, 2 + 3 / 365, 4.3]),
        tl.Cap(3, 0.03),
        tl.Bond(5),
    ):
        right = steady.price(contract, z=[-4, -3])
        assert fitted.price(contract) == pytest.approx(right[0], abs=1e-8)
        assert fitted.price(contract, r=np.exp([-4, -3])) == pytest.approx(right, abs=1e-8)


@pytest.mark.parametrize(
    ("kappa", "sigma"), [(0.1, 0.5), (0, 1), (-0.05, 0.3), (3, 1), (1e-7, 1e-9)]
)
def test_parity_on_a_steep_curve(kappa, sigma):
    model = MODEL.replace(kappa=kappa, sigma=sigma)
    ends = np.arange(1, 10.1, 0.5)
    swap = STEEP.bond(0.5) - STEEP.bond(10) - 0.005 * STEEP.bond(ends).sum()
    assert model.price(tl.Cap(10, 0.01)) - model.price(tl.Floor(10, 0.01)) == pytest.approx(
        swap, abs=1e-8
    )


def test_today_is_the_curve():
    ends = [0, 0.3, 7, 50]
    for method in "bond", "zero_rate", "forward_rate":
        assert getattr(MODEL, method)(ends) == pytest.approx(
            getattr(STEEP, method)(ends), rel=1e-14
        )
    assert MODEL.long_rate == STEEP.long_rate
    assert MODEL.price(tl.BondOption(0, 5, 0.9)) == pytest.approx(STEEP.bond(5) - 0.9, abs=1e-15)
    assert pickle.loads(pickle.dumps(MODEL)) == MODEL
    assert r"\xi" in MODEL._repr_latex_()


@pytest.mark.parametrize("times", [[0, 10], [0.013, 0.013, 3.7], [0]])
def test_without_volatility_paths_are_the_curve(times):
    paths = MODEL.replace(sigma=0).simulate(times, paths=2, rng=0)
    assert paths.discount[1] == pytest.approx(STEEP.bond(times), abs=1e-12)
    assert paths.r[1] == pytest.approx(STEEP.forward_rate(times), abs=1e-12)


def test_without_volatility_options_are_intrinsic():
    intrinsic = STEEP.bond(5) - 0.9 * STEEP.bond(2)
    prices = MODEL.replace(sigma=0).price(tl.BondOption(2, 5, [0.9, 1]))
    assert prices == pytest.approx([intrinsic, 0], abs=1e-11)


@pytest.mark.parametrize("state", [{}, {"r": 0.001}])
def test_simulation_agrees_with_the_grid(state):
    paths = MODEL.simulate([5, 10], paths=20_000, rng=1, **state)
    put = np.maximum(0.9 - MODEL.bond(10, t=5, r=paths.r[:, 0]), 0) * paths.discount[:, 0]
    right = MODEL.price(tl.BondOption(5, 10, 0.9, kind="put"), **state), MODEL.bond(10, **state)
    for draws, price in zip((put, paths.discount[:, 1]), right, strict=True):
        assert abs(draws.mean() - price) < 3.5 * draws.std() / np.sqrt(len(draws))


def test_simulated_steps_have_the_exact_law():
    model = MODEL.replace(kappa=8)
    logs = np.log(model.simulate([0.5], paths=20_000, rng=2).r / model.median_rate(0.5))
    assert logs.std() == pytest.approx(0.5 * np.sqrt(-np.expm1(-8) / 16), rel=0.02)
    assert abs(logs.mean()) < 3.5 * logs.std() / np.sqrt(logs.size)


def test_a_path_that_starts_off_the_curve_is_integrated_to_second_order():
    model = tl.BlackKarasinski(FLAT, kappa=0.3, sigma=0)
    discount = model.simulate([5], paths=1, rng=0, r=0.1).discount[0, 0]
    assert discount == pytest.approx(model.bond(5, r=0.1), abs=2e-6)


def test_bad_input():
    with pytest.raises(ValueError, match="must be positive, and they are not from maturity 0"):
        tl.BlackKarasinski(tl.Curve.flat(-0.005), kappa=0.1, sigma=0.2)
    with pytest.raises(ValueError, match="not from maturity 5"):
        MODEL.replace(curve=tl.Curve.from_forward(lambda t: 0.01 - 0.002 * t, horizon=8))
    with pytest.raises(ValueError, match="sigma=-0.2"):
        MODEL.replace(sigma=-0.2)
    with pytest.raises(ValueError, match="r=0.0 must be finite and positive"):
        MODEL.bond(5, t=1, r=0)
    with pytest.raises(TypeError, match="needs the state r"):
        MODEL.bond(5, t=1)
    with pytest.warns(RuntimeWarning, match="could not reach tol=1e-18"):
        MODEL.replace(tol=1e-18).price(tl.BondOption(0.5, 1, 0.9997))
