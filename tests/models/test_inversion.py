import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import tenorlab as tl
from book import jgb

CURVE = jgb.curve("2004-07-01")
r, y, t = sp.symbols("r y t", real=True)
v = sp.Symbol("v", nonnegative=True)
BDFS = {"kappa": 0.25, "lam": 0.5, "alpha": 0.76, "beta": 0.0, "gamma": 0.005}
BDFS |= {"a": 0.29, "b": 2e-5, "sigma": 0.005, "rho": -0.3}


def two_factors(drift=-r, volatility=0.01, other=-y, short_rate=r, jumps=()):
    diffusion = [[volatility, 0], [0, 0.01]]
    terms = {"diffusion": diffusion, "short_rate": short_rate, "jumps": jumps}
    return tl.SDE(state=[r, y], drift=[drift, other], **terms).model()


def test_the_extended_bdfs_model():
    model = tl.invert_yield_curve(tl.BDFS(**BDFS), CURVE, theta=0.0, v=1e-4)
    assert_allclose(model.bond([1, 10, 30]), CURVE.bond([1, 10, 30]), 1e-13)
    for option in tl.BondOption(2, 7, [0.88, 0.91]), tl.Swaption(2, 7, 0.02, 1):
        estimate = model.price(option, paths=20_000, rng=0)
        assert np.all(np.abs(model.price(option) - estimate) < 3.5 * estimate.standard_error)


def test_what_the_fit_absorbs_has_no_effect():
    option = tl.BondOption(2, 7, 0.91)
    plain = tl.invert_yield_curve(tl.BDFS(**BDFS), CURVE, theta=0.0, v=1e-4)
    moved = tl.invert_yield_curve(
        tl.BDFS(**BDFS | {"beta": 0.02}), CURVE, r=0.1, theta=0.03, v=1e-4
    )
    assert moved.price(option) == pytest.approx(plain.price(option), abs=1e-11)
    assert moved.zero_rate(0) == pytest.approx(CURVE.zero_rate(0), abs=1e-16)


def test_parameters_are_flat_so_that_they_can_be_calibrated():
    model = tl.invert_yield_curve(tl.BDFS(**BDFS), CURVE, theta=0.0, v=1e-4)
    changed = model.replace(kappa=0.4, v0=4e-4)
    assert (changed.kappa, changed.v0, changed.theta0) == (0.4, 4e-4, 0.0)
    assert changed == tl.invert_yield_curve(model.model.replace(kappa=0.4), CURVE, theta=0, v=4e-4)
    assert changed._bounds["v0"] == (0, np.inf)
    with pytest.raises(TypeError, match="no parameter kapa"):
        model.replace(kapa=1)
    with pytest.raises(ValueError, match="v=-1"):
        model.replace(v0=-1)


def test_a_sum_of_factors_is_fitted_through_the_one_that_qualifies():
    sde = tl.SDE(
        state=[v, y],
        drift=[0.01 - v, -y],
        diffusion=[[sp.sqrt(v) / 10, 0], [0, 0.01]],
        short_rate=v + y,
    )
    model = tl.invert_yield_curve(sde.model(), CURVE, v=0.02)
    assert model.sde.drift == (sde.drift[0], sp.Function("phi")(sde.time) - y)
    assert model.simulate([0], paths=1, rng=0).y[0, 0] == pytest.approx(CURVE.zero_rate(0) - 0.02)


def test_coefficients_may_depend_on_time():
    sde = tl.SDE(state=[r], drift=[t / 100 - r * t / 10], diffusion=[[0.01]], short_rate=r, time=t)
    curve = tl.Curve.from_forward(lambda T: 0.01 + 0.002 * T)
    model = tl.invert_yield_curve(sde.model(), curve)
    # The variance of the short rate at time 2 completes Hull and White's formula for phi.
    variance = 1e-4 * float(sp.Integral(sp.exp((t**2 - 4) / 10), (t, 0, 2)).evalf())
    assert model.phi(2) == pytest.approx(0.002 + 0.2 * 0.014 + variance, abs=1e-10)


@pytest.mark.parametrize(
    "build, fault",
    [
        (lambda: tl.CIR(kappa=0.3, theta=0.05, sigma=0.1), "variance of r, .*, depends on r"),
        (lambda: two_factors(drift=-r * y), "drift of r, .*, is not linear"),
        (lambda: two_factors(drift=y - r**3), "drift of r, .*, is not linear"),
        (lambda: two_factors(drift=y - r, other=r - y), "drift of y, .*, depends on r"),
        (lambda: two_factors(short_rate=sp.exp(r)), "short rate, exp"),
        (
            lambda: two_factors(jumps=[tl.Jump(intensity=r**2, size=[0.01, 0])]),
            "intensity of jump 1",
        ),
        (lambda: two_factors(jumps=[tl.Jump(intensity=1, size=[0, r])]), "size of jump 1"),
    ],
)
def test_a_broken_condition_is_named(build, fault):
    model = build()
    with pytest.raises(ValueError, match=fault):
        tl.invert_yield_curve(model, CURVE, **dict.fromkeys(model._state_bounds, 0.01))


def test_wrong_calls():
    with pytest.raises(TypeError, match="the curve comes second"):
        tl.invert_yield_curve(CURVE, two_factors())
    with pytest.raises(TypeError, match="needs the state y"):
        tl.invert_yield_curve(two_factors(), CURVE)
    with pytest.raises(TypeError, match="unknown z"):
        tl.invert_yield_curve(two_factors(), CURVE, y=0, z=0)


def test_no_fit_past_an_explosion():
    exploding = tl.BDFS(**BDFS | {"lam": -1, "a": 0.05, "sigma": 0.1, "rho": -0.9})
    model = tl.invert_yield_curve(exploding, CURVE, theta=0.0, v=1e-4)
    assert model.bond(10) == pytest.approx(CURVE.bond(10))
    with (
        pytest.warns(RuntimeWarning, match="explodes"),
        pytest.raises(ValueError, match="maturity 20"),
    ):
        model.bond([10, 20, 30])


@pytest.mark.parametrize("role", ["drift", "diffusion", "short_rate", "jumps"])
def test_a_step_at_a_threshold_breaks_the_conditions(role):
    x = sp.Symbol("x", real=True)
    step = sp.Piecewise((0.01, x > 0.03), (0.02, True))
    plain = {"state": [x], "drift": [-x], "diffusion": [[0.01]], "short_rate": x}
    stepped = {"drift": [step - x], "diffusion": [[step]], "short_rate": x + step}
    stepped["jumps"] = [tl.Jump(intensity=1, size=[step])]
    model = tl.SDE(**plain | {role: stepped[role]}).model()
    with pytest.raises(ValueError, match="no factor of the model can carry the fit"):
        tl.invert_yield_curve(model, tl.Curve.flat(0.03))


def test_a_fitted_model_is_inverted_again_or_told_why_not():
    old, new = tl.Curve.flat(0.03), tl.Curve.from_zero_rates([1, 10], [0.01, 0.04])
    model = tl.HullWhite2F(old, kappa=0.5, sigma=0.01, alpha=0.05, eta=0.004, rho=-0.3)
    cap = tl.Cap(5, 0.02)
    again = tl.invert_yield_curve(model, new)
    assert again.price(cap) == pytest.approx(model.replace(curve=new).price(cap), abs=1e-12)
    with pytest.raises(ValueError, match="the variance of r"):
        tl.invert_yield_curve(tl.BlackKarasinski(old, kappa=0.1, sigma=0.2), new)
