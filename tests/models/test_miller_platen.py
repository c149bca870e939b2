import pickle

import numpy as np
import pytest
from scipy.optimize import brentq

import tenorlab as tl
from book import jgb, shadow_tree
from tests.conftest import reference

YEN = jgb.curve("2004-07-01")
GAUSSIAN = tl.MillerPlaten(YEN, kappa=0.125, sigma=0.013, eta=0.015, theta0=0.15)
SLOPED = tl.Curve.from_zero_rates([1, 5, 10, 30], [0.03, 0.04, 0.05, 0.065])
ROOT_RATE = {"kappa": 0.3, "theta": 0.015, "sigma": 0.06, "x0": 0.01}
ROOT = tl.MillerPlatenCIR(SLOPED, **ROOT_RATE, eta=0.05, theta0=0.2)
INDEX = tl.MinimalMarket(eta=0.05, theta0=0.2)
BOTH = pytest.mark.parametrize(
    "model", [GAUSSIAN.replace(eta=0.05, theta0=0.2), ROOT], ids=["gaussian", "root"]
)
LOW_CURVES = {
    "2004": YEN,
    "1bp rising": tl.Curve.from_par_yields([1, 2, 5, 10], [1e-4, 3e-4, 1e-3, 4e-3]),
    "1bp flat": tl.Curve.flat(1e-4),
}


def reference_curve(f0, f1, scale):
    return tl.Curve.from_forward(lambda t: f0 + f1 * (1 - (1 + t / scale) * np.exp(-t / scale)))


def agrees(estimate, price):
    return bool(np.all(np.abs(estimate - price) < 3 * estimate.standard_error))


@pytest.mark.parametrize(
    "case",
    reference("shadow-and-lognormal", "MillerPlaten")
    + reference("shadow-and-lognormal", "MillerPlatenCIR"),
)
def test_reference_options_and_caps_are_within_tol(case):
    model = getattr(tl, case["model"])(reference_curve(**case["curve"]), **case["params"])
    bound = {"abs": model.tol + case["abs_error"], "rel": 0}
    for kind in "call", "put":
        rows = [row for row in case["bond_options"] if row["kind"] == kind]
        *terms, prices = ([r[k] for r in rows] for k in ("expiry", "maturity", "strike", "price"))
        assert model.price(tl.BondOption(*terms, kind=kind)) == pytest.approx(prices, **bound)
    *terms, prices = (
        [r[k] for r in case["caps"]] for k in ("maturity", "strike", "tenor", "price")
    )
    assert model.price(tl.Cap(*terms)) == pytest.approx(prices, **bound)


@pytest.mark.parametrize("name", LOW_CURVES)
def test_parity_and_simulation_near_zero(name):
    curve = LOW_CURVES[name]
    model, strikes = GAUSSIAN.replace(curve=curve), np.array([1e-4, 0.002, 0.01])
    end = min(10, model.horizon // 1)
    bonds = curve.bond(np.arange(1, 2 * end + 1) / 2)
    swap = bonds[0] - bonds[-1] - strikes / 2 * bonds[1:].sum()
    cap, floor = model.price(tl.Cap(end, strikes)), model.price(tl.Floor(end, strikes))
    assert cap - floor == pytest.approx(swap, abs=2e-8)
    short = tl.Cap(2.5, 1e-4)
    assert agrees(model.price(short, paths=20_000, rng=0), model.price(short))
    assert agrees(model.price(tl.Bond([1, end]), paths=10_000, rng=0), curve.bond([1, end]))


@pytest.mark.parametrize("name", LOW_CURVES)
def test_paths_give_the_curve_where_no_index_drowns_the_rate(name):
    model = GAUSSIAN.replace(curve=LOW_CURVES[name], theta0=None)
    bonds = tl.Bond([0.1, 0.5, 1, 2, 5])
    assert agrees(model.price(bonds, paths=50_000, rng=0), model.curve.bond(bonds.maturity))


def test_the_papers_tree_converges_to_the_engine():
    model, strikes = GAUSSIAN.replace(eta=0.05, theta0=0.3, curve=SLOPED), np.array([0.03, 0.05])
    expiry = np.arange(1, 10)[:, None] / 2
    puts = model.price(tl.BondOption(expiry, expiry + 0.5, 1 / (1 + strikes / 2), kind="put"))
    tree = shadow_tree.caplets(model, 5, strikes, 400)
    assert tree == pytest.approx(puts * (1 + strikes / 2), abs=4e-6)


@BOTH
def test_the_curve_is_fitted(model):
    times = np.array([0, 0.3, 1, 7, 20])
    nudged = {"x": getattr(model, "x0", 0.0) + 1e-13}  # which takes the route of any other state
    for state in {}, nudged:
        assert model.bond(times, **state) == pytest.approx(model.curve.bond(times), abs=1e-8)
        rates = model.forward_rate(times, **state)
        assert rates == pytest.approx(model.curve.forward_rate(times), abs=1e-8)
    assert model.zero_rate(0, **nudged) == pytest.approx(model.curve.zero_rate(0), abs=1e-12)


@BOTH
def test_the_index_scales_every_bond_by_its_own(model):
    ratio = model.bond(20, s=0.5) / model.bond(20)
    assert ratio == pytest.approx(INDEX.bond(20, s=0.5) / INDEX.bond(20), rel=1e-13)


@BOTH
def test_later_rates_are_consistent(model):
    state = {"t": 8, "x": 0.012, "s": 0.6}
    early, late = model.bond([13.99, 14.01], **state)
    slope = np.log(early / late) / 0.02
    assert model.forward_rate(14, **state) == pytest.approx(slope, abs=1e-6)
    for rate in model.zero_rate, model.forward_rate:
        assert rate(8, **state) == pytest.approx(0.012 + model.phi(8), abs=2e-8)


@BOTH
def test_swaptions_agree_with_simulation(model):
    receiver = tl.Swaption(8, 16, model.curve.swap_rate(8, 16), kind="receiver")
    price = model.price(receiver)
    assert agrees(model.price(receiver, paths=20_000, rng=0), price)
    payer = tl.Swaption(8, 16, receiver.strike)
    assert model.price(payer) == pytest.approx(price, abs=2e-8)
    assert price > 1.1 * model.replace(theta0=None).price(receiver)


@BOTH
def test_options_at_other_states_keep_parity(model):
    state = {"x": np.array([[0.002], [0.02]]), "s": np.array([0.4, 1.5])}
    call, put = (model.price(tl.BondOption(5, 15, 0.7, kind=k), **state) for k in ("call", "put"))
    forward = model.bond(15, **state) - 0.7 * model.bond(5, **state)
    assert call - put == pytest.approx(forward, abs=3e-8)


@BOTH
def test_paths_hold_the_factors_and_the_deflator(model):
    run = model.simulate([0, 5, 20], paths=20_000, rng=0)
    assert run.rate == pytest.approx(np.maximum(run.x + model.phi(run.times), 0), abs=2e-5)
    errors = run.discount.std(axis=0) / np.sqrt(20_000)
    assert np.all(np.abs(run.discount.mean(axis=0) - model.curve.bond(run.times)) <= 3 * errors)
    savings = run.discount[:, -1] * run.s[:, -1]
    expected = model.curve.bond(20) / INDEX.bond(20)
    assert savings.mean() == pytest.approx(expected, abs=3 * savings.std() / np.sqrt(20_000))


@BOTH
def test_without_volatility_paths_give_the_curve_at_any_step(model):
    run = model.replace(sigma=0, theta0=0).simulate([0.3, 7.1], paths=2, rng=0)
    assert run.discount[0] == pytest.approx(model.curve.bond(run.times), abs=1e-13)


@pytest.mark.parametrize("sigma", [0, 1e-9])
@BOTH
def test_without_rate_volatility_options_are_the_minimal_markets(model, sigma):
    early, late = model.curve.bond([8, 18]) / INDEX.bond([8, 18])
    expected = late * INDEX.price(tl.BondOption(8, 18, 0.6 * early / late))
    price = model.replace(sigma=sigma).price(tl.BondOption(8, 18, 0.6))
    assert price == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("kappa", [0.1, 1e-7, 0, -0.02])
def test_far_above_zero_and_without_the_index_it_is_hull_white(kappa):
    model = tl.MillerPlaten(SLOPED, kappa=kappa, sigma=0.002, eta=0.015, theta0=None)
    peer = tl.HullWhite(SLOPED, kappa=kappa, sigma=0.002)
    bermudan = tl.Swaption(1, 6, 0.045, exercise=[1, 2 + 3 / 365, 3])
    for instrument in tl.Cap(5, 0.04), bermudan:
        assert model.price(instrument) == pytest.approx(peer.price(instrument), abs=2e-8)
    later = peer.bond(9, t=2, r=0.003 + model.phi(2))
    assert model.bond(9, t=2, x=0.003) == pytest.approx(later, abs=5e-8)


def test_without_the_index_the_shift_is_that_of_cir_plus_plus_from_the_first_day():
    times, peer = [0, 0.01, 0.5, 1, 4], tl.CIRPlusPlus(SLOPED, **ROOT_RATE)
    assert ROOT.replace(theta0=None).phi(times) == pytest.approx(peer.phi(times), abs=1e-10)


def test_without_the_index_the_root_model_is_cir_plus_plus():
    model, peer = ROOT.replace(theta0=None), tl.CIRPlusPlus(SLOPED, **ROOT_RATE)
    for instrument in tl.Floor(5, 0.04), tl.Swaption(1, 6, 0.045, exercise=[1, 2, 3]):
        assert model.price(instrument) == pytest.approx(peer.price(instrument), abs=1e-14)
    assert model.sde == peer.sde and list(model.simulate(1, paths=1, rng=0).factors) == ["x"]


def test_exact_bonds():
    state = {"t": 8, "x": 0.012, "s": 0.6}
    exact = ROOT.exact_log_bond([9, 25], **state).astype(float)
    assert np.log(ROOT.bond([9, 25], **state)) == pytest.approx(exact, rel=1e-13)
    with pytest.raises(NotImplementedError, match="no exact"):
        GAUSSIAN.exact_log_bond(5)


@BOTH
def test_a_bermudan_with_the_index_is_simulated(model):
    strike = model.curve.swap_rate(1, 4)
    bermudan = tl.Swaption(1, 4, strike, exercise=[1, 2])
    with pytest.raises(NotImplementedError, match="two factors.*paths="):
        model.price(bermudan)
    # So early, the index has no effect on prices that a simulation could see.
    price = model.replace(theta0=None).price(bermudan)
    assert agrees(model.price(bermudan, paths=10_000, rng=0), price)


def test_only_the_range_that_can_be_fitted_is_offered():
    model = GAUSSIAN.replace(curve=tl.Curve.flat(0.02), eta=0.05, theta0=0.2)
    end = brentq(lambda t: INDEX.forward_rate(t) - 0.02, 1, 30)
    assert model.horizon == pytest.approx(end, abs=1e-9)
    assert model.bond(model.horizon) == pytest.approx(np.exp(-0.02 * end))
    assert model.price(tl.BondOption(10, model.horizon, 0.9)) > 0
    for request in (
        lambda: model.bond([1, 14]),
        lambda: model.price(tl.Cap(14, 0.02)),
        lambda: model.price(tl.Swaption(1, 14, 0.02, exercise=[1, 2])),
        lambda: model.simulate([14], paths=1, rng=0),
        lambda: model.phi([np.nan, 14]),
        lambda: model.long_rate,
    ):
        with pytest.raises(ValueError, match=f"from maturity {end:.6g}.*m=0.02.*theta0=None"):
            request()
    assert (GAUSSIAN.horizon, GAUSSIAN.long_rate) == (np.inf, YEN.long_rate)


def test_the_root_model_has_the_same_horizon():
    model = ROOT.replace(curve=tl.Curve.flat(0.02))
    for request in (
        lambda: model.price(tl.Cap(14, 0.02)),
        lambda: model.exact_log_bond(14),
    ):
        with pytest.raises(ValueError, match="from maturity 13.0"):
            request()


def test_a_narrow_dip_ends_the_range():
    curve = tl.Curve.from_forward(lambda t: 1e-5 * ((t - 40.3) ** 2 - 1e-4), horizon=60)
    assert GAUSSIAN.replace(curve=curve, theta0=None).horizon == pytest.approx(40.29, abs=1e-6)


@pytest.mark.parametrize("rate", [-0.005, 0])
@BOTH
def test_a_curve_that_starts_without_positive_rates_is_refused(model, rate):
    with pytest.raises(ValueError, match="from maturity 0, .* not positive"):
        model.replace(curve=tl.Curve.flat(rate))


def test_the_papers_root_model_warns_twice_and_is_priced():
    with pytest.warns(UserWarning) as caught:
        model = tl.MillerPlatenCIR(
            YEN, kappa=0.125, theta=0.036, sigma=0.095, x0=2e-4, eta=0.015, theta0=0.15
        )
    shift, feller = (str(warning.message) for warning in caught)
    assert "phi is negative" in shift and "0.009 is below sigma**2 = 0.009025" in feller
    cap = tl.Cap(5, 0.01)
    assert agrees(model.price(cap, paths=50_000, rng=0), model.price(cap))


def test_a_shift_that_turns_negative_later_warns_only_when_it_is_reached():
    model = ROOT.replace(curve=tl.Curve.flat(0.04))
    turn = brentq(model.phi, 5, 20)
    model.price(tl.Cap(turn - 0.1, 0.04))
    for request in (
        lambda: model.price(tl.Cap(turn + 0.1, 0.04)),
        lambda: model.bond(20, t=1, x=0.01, s=1),
        lambda: model.simulate([20], paths=1, rng=0),
    ):
        with pytest.warns(UserWarning, match=f"negative from t={turn:.4g}"):
            request()


def test_a_violated_feller_condition_is_simulated_without_bias():
    with pytest.warns(UserWarning, match="Feller"):
        model = ROOT.replace(kappa=0.1, theta=0.1, sigma=0.5, curve=tl.Curve.flat(0.06))
    assert agrees(model.price(tl.Bond(5), paths=50_000, rng=0), np.exp(-0.3))


def test_calibration_finds_the_volatility():
    caps = tl.Cap([1, 1.5], 0.001)
    fit = tl.calibrate(GAUSSIAN.replace(sigma=0.01), caps, GAUSSIAN.price(caps), free=["sigma"])
    assert fit.converged and fit.model.sigma == pytest.approx(0.013, rel=1e-4)


@BOTH
def test_conventions(model):
    assert model.price(tl.BondOption(0, 5, 0.5)) == pytest.approx(model.curve.bond(5) - 0.5)
    assert np.isnan(model.price(tl.Cap([2, np.nan], 0.01))).tolist() == [False, True]
    assert np.isnan(model.phi([0, np.nan])).tolist() == [False, True]
    assert model.phi([]).size == 0
    assert pickle.loads(pickle.dumps(model)) == model
    assert [x.name for x in model.sde.state] == ["x", "s"] and model.sde.covariance[0, 1] == 0
    assert r"\theta_{0} = 0.2" in model._repr_latex_()


@BOTH
def test_refusals(model):
    with pytest.raises(TypeError, match="must be a Curve"):
        model.replace(curve=0.01)
    for name, value in ("theta0", -0.1), ("sigma", -0.1), ("eta", np.inf), ("tol", 0.0):
        with pytest.raises(ValueError, match=f"{name}={value}"):
            model.replace(**{name: value})
    with pytest.raises(TypeError, match="needs the state s"):
        model.bond(5, t=1, x=0.01)
    with pytest.raises(TypeError, match="unknown s"):
        model.replace(theta0=None).bond(5, s=1)


def test_the_declaration_with_a_constant_shift_is_blacks_model():
    model = GAUSSIAN.replace(theta0=None)
    declared = model.sde.model(kappa=0.125, sigma=0.013, phi=lambda t: 0.01 + 0 * t, tol=1e-6)
    curve = tl.ShadowRate(kappa=0.125, theta=0.01, sigma=0.013)
    assert declared.bond(3, x=0.01) == pytest.approx(curve.bond(3, x=0.02), abs=1e-6)


@BOTH
def test_negative_strikes_are_never_reached(model):
    assert model.price(tl.Swaption(8, 12, -0.005, kind="receiver")) < 1e-8
    bonds = model.curve.bond(np.arange(16, 25) / 2)
    swap = bonds[0] - bonds[-1] + 0.0025 * bonds[1:].sum()
    assert model.price(tl.Swaption(8, 12, -0.005)) == pytest.approx(swap, abs=1e-8)


@pytest.mark.parametrize("x", [-0.02, 0.02])
def test_paths_give_bonds_from_another_state(x):
    model, bond = GAUSSIAN.replace(theta0=None), tl.Bond(5)
    assert agrees(model.price(bond, paths=10_000, rng=0, x=x), model.price(bond, x=x))
