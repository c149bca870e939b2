"""Every fitted model on a curve whose forward rate jumps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tenorlab as tl

KNOTS = np.array([1, 2, 2 + 3 / 365, 3, 5])
FORWARDS = np.array([0.03, 0.045, 0.09, 0.04, 0.03])
PRICES = np.exp(-np.cumsum(np.diff(KNOTS, prepend=0) * FORWARDS))
STEPS = tl.Curve.from_discounts(KNOTS, PRICES, interpolation="flat-forward")
TIMES = np.array([0.5, 1, 1.5, 2, 2.004, 2.5, 3, 4])
CIR, INDEX = {"kappa": 0.3, "theta": 0.02, "sigma": 0.1}, {"eta": 0.015, "theta0": 0.15}
JUMPS = tl.JumpAffine(alpha0=0, alpha1=-0.3, beta0=1e-4, beta1=0, jumps=[(0.0025, 4, 0)])
MODELS = {
    "HoLee": lambda c: tl.HoLee(c, sigma=0.01),
    "HullWhite": lambda c: tl.HullWhite(c, kappa=0.1, sigma=0.01),
    "HullWhite2F": lambda c: tl.HullWhite2F(c, kappa=0.5, sigma=0.01, alpha=0.1, eta=0.005, rho=0),
    "CIRPlusPlus": lambda c: tl.CIRPlusPlus(c, **CIR, x0=0.015),
    "BlackKarasinski": lambda c: tl.BlackKarasinski(c, kappa=0.1, sigma=0.2),
    "BlackDermanToy": lambda c: tl.BlackDermanToy(c, yield_vols=[0.2] * 9, step=0.5),
    "HJM": lambda c: tl.HJM(c, volatilities=[0.01]),
    "MillerPlaten": lambda c: tl.MillerPlaten(c, kappa=0.125, sigma=0.02, **INDEX),
    "MillerPlatenCIR": lambda c: tl.MillerPlatenCIR(c, **CIR, x0=0.01, **INDEX),
    "inverted": lambda c: tl.invert_yield_curve(JUMPS, c),
    "shifted": lambda c: tl.shift_to_curve(tl.CIR(**CIR), c, r=0.01),
}
each_model = pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)


def ramps(width):
    """The continuous curve that takes each step in a short ramp, and is the same elsewhere."""
    times = np.append(KNOTS[:-1, None] + width * np.array([-2, -1, 1, 2]), 5)
    curve = tl.Curve.from_discounts(times, STEPS.bond(times))
    assert curve._first_jump == np.inf
    return curve


@each_model
def test_prices_are_the_limit_of_those_on_continuous_curves(build):
    model = build(STEPS)
    assert_allclose(model.bond(TIMES), STEPS.bond(TIMES), 0, 1e-12)
    assert_allclose(model.forward_rate(TIMES), STEPS.forward_rate(TIMES), 0, 1e-10)
    # A ramp moves the log price at its own date by a quarter of its step times the width.
    swaptions = tl.Swaption([1, 2.004, 2.5], 4.5, 0.037)
    assert_allclose(model.price(swaptions), build(ramps(1e-5)).price(swaptions), 0, 5e-7)


@each_model
def test_paths_reprice_bonds_forward_rates_and_options(build):
    model, count = build(STEPS), 20_000
    paths = model.simulate(TIMES, paths=count, rng=1)
    expected = STEPS.bond(TIMES), STEPS.bond(TIMES) * STEPS.forward_rate(TIMES)
    for sample, mean in zip([paths.discount, paths.discount * paths.rate], expected, strict=True):
        assert (np.abs(sample.mean(0) - mean) < 4 * sample.std(0) / count**0.5 + 1e-12).all()
    swaption = tl.Swaption(2, 4, 0.037)
    simulated = model.price(swaption, paths=count, rng=2)
    assert abs(simulated - model.price(swaption)) < 4 * simulated.standard_error


def test_a_drift_that_would_be_infinite_is_refused_or_reported():
    with pytest.raises(ValueError, match="jumps at maturity 1.*CIRPlusPlus"):
        tl.ExtendedCIR(STEPS, kappa=0.3, sigma=0.05)
    for name in "HullWhite", "HullWhite2F", "inverted":
        model = MODELS[name](STEPS)
        assert np.isfinite(model.phi(0.5))
        with pytest.warns(RuntimeWarning, match="jumps at maturity 1.*point mass"):
            model.phi([0.5, 1.5])
    shift = MODELS["CIRPlusPlus"](STEPS).phi([1 - 1e-9, 1])
    assert shift[1] - shift[0] == pytest.approx(0.015, abs=1e-9)


@pytest.mark.parametrize("name", ["HullWhite", "CIRPlusPlus", "inverted", "shifted"])
def test_the_transform_s_slope_at_zero_is_the_discounted_state(name):
    model, count, times = MODELS[name](STEPS), 20_000, [1.5, 2.004, 4]
    paths = model.simulate(times, paths=count, rng=1)
    (state,) = paths.factors.values()
    sample = paths.discount * state
    slopes = [model.transform([1e-8j], time).imag / 1e-8 for time in times]
    assert (np.abs(sample.mean(0) - slopes) < 4 * sample.std(0) / count**0.5).all()


@pytest.mark.parametrize("name", ["HullWhite", "CIRPlusPlus", "BlackKarasinski"])
def test_a_vega_is_the_slope_of_the_price(name):
    model, swaption = MODELS[name](STEPS), tl.Swaption(2.004, 4.5, 0.037)
    up, down = (model.replace(sigma=model.sigma * f).price(swaption) for f in (1.001, 0.999))
    slope = (up - down) / (0.002 * model.sigma)
    assert model.sensitivities(swaption)["sigma"] == pytest.approx(slope, rel=1e-4)


def test_the_lognormal_term_premium_integrates_across_the_steps():
    model = MODELS["BlackKarasinski"](STEPS)
    paths = model.simulate([4], paths=200_000, rng=1)
    areas = -np.log(paths.discount[:, 0])
    # The discount factor, whose mean is known, is a control variate for its logarithm.
    sample = (STEPS.zero_rate(4) * 4 - areas - (paths.discount[:, 0] / STEPS.bond(4) - 1)) / 4
    assert abs(model.term_premium(4) - sample.mean()) < 4 * sample.std() / len(sample) ** 0.5
