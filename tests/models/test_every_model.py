"""The conventions that hold for every model: named, inverted and declared."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from sympy import stats

import tenorlab as tl

CURVE = tl.Curve.from_zero_rates([0.5, 2, 5, 10], [0.031, 0.034, 0.039, 0.043])
x, t, T, kappa = sp.symbols("x t T kappa", real=True)
r, sigma = sp.symbols("r sigma", nonnegative=True)
GAUSSIAN, ROOT = {"kappa": 0.37, "sigma": 0.013}, {"kappa": 0.37, "sigma": 0.07}
MEAN, INDEX = {"alpha": 0.2, "beta": 0.003}, {"eta": 0.02, "theta0": 0.2}
R, X, R_THETA = {"r": 0.027}, {"x": 0.027}, {"r": 0.027, "theta": 0.015}


def declared(**changes):
    plain = {"state": [x], "drift": [kappa * (0.04 - x)], "diffusion": [[sigma]], "short_rate": x}
    return tl.SDE(**plain | changes).model(**GAUSSIAN)


# Each model with its state, made on first use.
MODELS = {
    "Vasicek": lambda: (tl.Vasicek(theta=0.045, **GAUSSIAN), R),
    "CIR": lambda: (tl.CIR(theta=0.045, **ROOT), R),
    "JumpAffine": lambda: (
        tl.JumpAffine(alpha0=0.012, alpha1=-0.37, beta0=1e-4, beta1=1e-3, jumps=[(0.004, 1.2, 3)]),
        R,
    ),
    "StochasticMeanCIR": lambda: (tl.StochasticMeanCIR(eta=0.05, **MEAN, **ROOT), R_THETA),
    "StochasticMeanGaussian": lambda: (
        tl.StochasticMeanGaussian(eta=0.008, rho=0.3, **MEAN, **GAUSSIAN),
        R_THETA,
    ),
    "BDFS": lambda: (
        tl.BDFS(lam=0.2, gamma=0.008, a=0.9, b=1.5e-4, rho=0.3, **MEAN, **GAUSSIAN),
        R_THETA | {"v": 1e-4},
    ),
    "QuasiCIR": lambda: (tl.QuasiCIR(theta=0.045, alpha=0.001, **ROOT), R),
    "HoLee": lambda: (tl.HoLee(CURVE, sigma=0.009), {}),
    "HullWhite": lambda: (tl.HullWhite(CURVE, **GAUSSIAN), {}),
    "HullWhite2F": lambda: (tl.HullWhite2F(CURVE, alpha=0.06, eta=0.004, rho=-0.4, **GAUSSIAN), {}),
    "ExtendedCIR": lambda: (tl.ExtendedCIR(CURVE, **ROOT), {}),
    "jamshidian": lambda: (tl.ExtendedCIR.jamshidian(CURVE, sigma=0.07, delta=2), {}),
    "CIRPlusPlus": lambda: (tl.CIRPlusPlus(CURVE, theta=0.025, x0=0.02, **ROOT), {}),
    "BlackKarasinski": lambda: (tl.BlackKarasinski(CURVE, kappa=0.37, sigma=0.3), {}),
    "BlackDermanToy": lambda: (tl.BlackDermanToy(CURVE, yield_vols=0.15), {}),
    "HJM": lambda: (tl.HJM(CURVE, volatilities=[0.006, 0.01 * sp.exp(t - T)]), {}),
    "StickyBarrier": lambda: (
        tl.StickyBarrier(theta=0.03, jump=0.005, hazard=tl.PowerHazard(alpha=0.4), **GAUSSIAN),
        {"r": 0.012},
    ),
    "ShadowRate": lambda: (tl.ShadowRate(theta=0.035, **GAUSSIAN), {"x": 0.004}),
    "MinimalMarket": lambda: (tl.MinimalMarket(eta=0.05, theta0=0.6), {"s": 1.0}),
    "MillerPlaten": lambda: (tl.MillerPlaten(CURVE, **GAUSSIAN, **INDEX), {}),
    "no index": lambda: (tl.MillerPlaten(CURVE, eta=0.02, theta0=None, **GAUSSIAN), {}),
    "MillerPlatenCIR": lambda: (
        tl.MillerPlatenCIR(CURVE, theta=0.012, x0=0.01, **ROOT, **INDEX),
        {},
    ),
    "inverted BDFS": lambda: (tl.invert_yield_curve(made("BDFS")[0], CURVE, **made("BDFS")[1]), {}),
    "inverted jumps": lambda: (tl.invert_yield_curve(made("random jumps")[0], CURVE), {}),
    "coupled": lambda: (
        declared(
            state=[x, r],
            drift=[kappa * (r - x), 0.016 - 0.4 * r],
            diffusion=sp.diag(sigma, 0.07 * sp.sqrt(r)),
        ),
        X | R,
    ),
    "time-dependent": lambda: (declared(diffusion=[[sigma * (1 + t / 10)]], time=t), X),
    "random jumps": lambda: (
        declared(jumps=[tl.Jump(intensity=0.7, size=[stats.Normal("J", 0.002, 0.004)])]),
        X,
    ),
    "not affine": lambda: (declared(short_rate=x + 5 * x**2), X),
}


@cache
def made(name):
    return MODELS[name]()


def every_model(*but):
    return pytest.mark.parametrize("name", [name for name in MODELS if name not in but])


@every_model()
def test_the_curve_broadcasts_like_a_ufunc(name):
    model, state = made(name)
    table = pd.DataFrame({"a": [3, None], "b": [0.0, 3.0]}).convert_dtypes()
    short = model.forward_rate(0, **state)
    for method, at_zero in (model.bond, 1), (model.zero_rate, short), (model.forward_rate, short):
        one = method(3, **state)
        assert type(one) is float
        assert_allclose(method(table, **state), [[one, at_zero], [np.nan, one]], atol=1e-7)
        assert method([], **state).shape == (0,)
    for factor, value in state.items():
        found = model.bond([[3], [0]], **state | {factor: [value, np.nan]})
        assert_allclose(found, [[model.bond(3, **state), np.nan], [1, np.nan]], atol=1e-8)
    early, late = np.log(model.bond([2.999, 3.001], **state))
    assert model.forward_rate(3, **state) == pytest.approx((early - late) / 0.002, abs=1e-6)


@every_model()
def test_a_used_model_is_still_a_value(name):
    model, state = made(name)
    price = model.bond(3, **state)
    for copy in pickle.loads(pickle.dumps(model)), model.replace(**model.parameters):
        assert copy == model and hash(copy) == hash(model)
        assert copy.bond(3, **state) == price
    with pytest.raises(AttributeError):
        model.sigma = 1
    assert all(f"{k}={x!r}" in repr(model) for k, x in model.parameters.items() if k == "sigma")
    assert model._repr_latex_().startswith("$$")


@every_model()
def test_bad_input_is_named(name):
    model, state = made(name)
    with pytest.raises(ValueError, match="maturity=-1.0"):
        model.bond(-1, **state)
    with pytest.raises(ValueError, match="maturity=1.0 must be at or after t=2.0"):
        model.bond(1, t=2, **state)
    with pytest.raises(TypeError, match="unknown q=1"):
        model.bond(1, q=1, **state)
    for parameter in (k for k, value in model.parameters.items() if isinstance(value, float)):
        with pytest.raises(ValueError, match=f"{parameter}=nan"):
            model.replace(**{parameter: np.nan})
    if "sigma" in model.parameters:
        with pytest.raises(ValueError, match="sigma=-0.01"):
            model.replace(sigma=-0.01)


@every_model("QuasiCIR")
def test_a_simulation_too_large_is_refused(name):
    model, state = made(name)
    for times, paths in (1, 10**12), (1e12, 1):
        with pytest.raises(ValueError, match="memory"):
            model.simulate(times, paths=paths, rng=0, **state)


@every_model("QuasiCIR", "HJM")
def test_paths_start_today_and_hold_the_state_of_a_future_price(name):
    model, state = made(name)
    run = model.simulate([0, 1.3], paths=3, rng=1, **state)
    assert run.rate.shape == run.discount.shape == (3, 2) and (run.discount[:, 0] == 1).all()
    assert_allclose(run.rate[:, 0], model.zero_rate(0, **state), atol=1e-7)
    later = {factor: path[:, 1] for factor, path in run.factors.items()}
    assert_allclose(model.zero_rate(1.3, t=1.3, **later), run.rate[:, 1], atol=2e-6)


@every_model("QuasiCIR")
def test_options_agree_with_intrinsic_value_parity_and_simulation(name):
    model, state = made(name)
    start, middle, end = model.bond([1.01, 2, 3], **state)
    today = model.price(tl.BondOption(0, 3, [0.5, 1, np.nan]), **state)
    assert_allclose(today, [end - 0.5, 0, np.nan], atol=1e-8)
    annuity = 0.99 * middle + end
    strike = (start - end) / annuity - 0.002
    payer, receiver = (tl.Swaption(1.01, 3, strike, 1, kind) for kind in ("payer", "receiver"))
    price = model.price(payer, **state)
    assert price - model.price(receiver, **state) == pytest.approx(0.002 * annuity, abs=3e-8)
    estimate = model.price(payer, paths=2000, rng=5, **state)
    assert abs(estimate - price) < 3.5 * estimate.standard_error


@every_model("QuasiCIR", "MinimalMarket", "JumpAffine", "BlackDermanToy", "HJM", "ExtendedCIR")
def test_prices_are_continuous_at_no_volatility_and_no_mean_reversion(name):
    model, state = made(name)
    # Without mean reversion this model warns that the Feller condition fails.
    edges = {"sigma"} if name == "MillerPlatenCIR" else {"sigma", "kappa"}
    for edge in sorted(edges & model.parameters.keys()):
        zero, tiny = (model.replace(**{edge: value}).bond(3, **state) for value in (0, 1e-9))
        assert zero == pytest.approx(tiny, abs=2e-8)


@every_model("QuasiCIR", "HJM")
def test_a_later_price_agrees_with_later_bonds_and_paths(name):
    model, state = made(name)
    run = model.simulate([1.25], paths=2, rng=2, **state)
    later = {factor: path[:, 0] for factor, path in run.factors.items()}
    bond, swaption = tl.Bond(3, 0.04, 1), tl.Swaption(2, 4, 0.04, 1)
    flows = [0.04, 1.04] @ model.bond([[2], [3]], t=1.25, **later)
    assert_allclose(model.price(bond, t=1.25, **later), flows, atol=1e-8)
    # Paths that start later, from one of those states, check the direct method there.
    one = {factor: values[0] for factor, values in later.items()}
    estimate = model.price(swaption, t=1.25, paths=2000, rng=4, **one)
    assert abs(estimate - model.price(swaption, t=1.25, **one)) < 4 * estimate.standard_error + 1e-6


@every_model("QuasiCIR")
def test_any_model_can_be_shifted_to_a_curve(name):
    model, state = made(name)
    curve = tl.Curve.from_zero_rates([1, 4], [0.05, 0.045])
    fitted = tl.shift_to_curve(model, curve, **state)
    assert_allclose(fitted.bond([1, 3]), curve.bond([1, 3]), atol=1e-8)
    assert pickle.loads(pickle.dumps(fitted)) == fitted and model.method in fitted.method
    option = tl.BondOption(2, 3, curve.bond(3) / curve.bond(2))
    estimate = fitted.price(option, paths=1000, rng=6)
    assert abs(estimate - fitted.price(option)) < 4 * estimate.standard_error
