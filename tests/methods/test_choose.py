"""The declaration chooses the method, and each quick method agrees with a general one."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from sympy import Piecewise, exp, sqrt, stats

import tenorlab as tl
from tenorlab.methods.affine.options import Affine
from tenorlab.methods.grid import Grid
from tenorlab.symbolic import structure
from tests.conftest import forced

x, y, t, a, b, v = sp.symbols("x y t a b v")
CURVE = tl.Curve.from_zero_rates([1, 3, 10], [0.025, 0.03, 0.036])
EUROPEAN = [tl.BondOption(1.5, 4, 0.9), tl.Cap(3, 0.04), tl.Swaption(1, 4, 0.04, kind="receiver")]
BERMUDAN = tl.Swaption(1, 4, 0.04, tenor=1, exercise=[1, 2, 3])


def one(drift, volatility, rate=x, **more):
    return tl.SDE(state=[x], drift=[drift], diffusion=[[volatility]], short_rate=rate, **more)


STEPS = Piecewise((0.3 * (0.03 - x), t < 1.7), (0.3 * (0.06 - x), True))
VASICEK, CIR, SHIFT = "Vasicek's closed form", "Cox, Ingersoll and Ross", "only shift the rate"
# Each model with its state, and words from its `method`.
SPELLINGS = {
    "unit volatility": (one(-0.3 * x, 1, a + v * x).model(a=0.05, v=0.01), -1.0, VASICEK),
    "falling rate": (one(a + b * x, -2, 0.05 - x / 200).model(a=0.1, b=0.05), 1.0, VASICEK),
    "no slope": (one(0.01 - x / 4, sqrt(1e-4 + v * x)).model(v=0), 0.03, VASICEK),
    "a + b r": (one(a + b * x, sqrt(v * x)).model(a=0.015, b=-0.3, v=0.01), 0.04, CIR),
    "displaced": (one(0.01 - x / 4, sqrt(1e-4 + x / 100), 0.002 + 0.8 * x).model(), 0.03, CIR),
    "mirrored": (one(-0.02 - x / 2, 0.1 * sqrt(-x), 0.01 - x).model(), -0.03, CIR),
    "Hull-White": (one(0.01 + exp(-t) / 99 - x / 4, 0.01, time=t).model(), 0.03, SHIFT),
    "Ho-Lee": (one(t / 5000, 0.01, time=t).model(), 0.03, SHIFT),
    "steps": (one(STEPS, 0.02, x / 2 + 0.02 + sp.sin(t) / 99, time=t).model(), 0.03, SHIFT),
    "CIR++": (one(0.01 - x / 4, 0.1 * sqrt(x), x + t / 999, time=t).model(), 0.03, SHIFT),
    "Merton": (one(a + b * x, 0.01).model(a=0.002, b=0), 0.03, "Gaussian"),
    "nearly Merton": (one(a + b * x, 0.01).model(a=0.002, b=-1e-12), 0.03, "Gaussian"),
    "dated volatility": (one(0.01 - x / 4, 0.01 + t / 500, time=t).model(), 0.03, "Gaussian"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_quick_method_is_chosen_and_agrees_with_the_general_one(name):
    model, start, words = SPELLINGS[name]
    assert words in model.method
    general, dates = forced(Affine, model), np.array([1.3, 1.3 + 1e-7, 2, 7, 30])
    for now in 0.0, 1.3:
        for call in "zero_rate", "forward_rate":
            found, expected = (getattr(m, call)(dates, t=now, x=start) for m in (model, general))
            assert_allclose(found, expected, rtol=1e-11, atol=1e-12)
        assert model.bond(7, t=now, x=start) == pytest.approx(
            general.bond(7, t=now, x=start), 1e-11
        )
    assert_allclose(model.loadings(dates)["x"], general.loadings(dates)["x"])
    for option in EUROPEAN:
        found, expected = (m.price(option, t=0.5, x=start) for m in (model, general))
        assert found == pytest.approx(expected, abs=1e-9)
    expected = forced(Grid, model).price(BERMUDAN, x=start)
    assert model.price(BERMUDAN, x=start) == pytest.approx(expected, abs=2e-8)
    estimate = model.price(EUROPEAN[2], paths=4000, rng=3, x=start)
    assert abs(estimate - model.price(EUROPEAN[2], x=start)) < 4 * estimate.standard_error
    paths = model.simulate([2], paths=3, rng=0, x=start)
    assert_allclose(model.zero_rate(2, t=2, x=paths.x), paths.rate, atol=1e-13)


def test_a_shift_is_found_in_a_model_that_is_not_affine():
    model = one(-x / 4, 0.3, 0.03 * exp(x) + t / 500, time=t).model()
    assert "grid" in model.method and "not affine" in model.method and SHIFT in model.method
    assert model.bond(5, x=0.1) == pytest.approx(forced(Grid, model).bond(5, x=0.1), abs=2e-8)


def test_all_maturities_together_agree_with_one_at_a_time():
    drift = Piecewise((0.3, t < 2.2), (0.6, True)) * (0.05 + 0.01 * sp.sin(6 * t) - x)
    jump = tl.Jump(intensity=1 + t / 9, size=[stats.Uniform("J", 0, 0.01)])
    model = one(drift, (0.1 + exp(-t) / 9) * sqrt(x), jumps=[jump], time=t).model()
    dates = [12, 0.5, 2.2, 1e-9 + 0.5, 5, 2.3]
    for call in model.zero_rate, model.forward_rate:
        alone = [call(date, t=0.5, x=0.03) for date in dates]
        assert_allclose(call(dates, t=0.5, x=0.03), alone, rtol=0, atol=1e-12)


def test_a_stiff_dated_model_is_still_solved():
    model = one(1e5 * (0.05 - x), (1 + t) * sqrt(x), time=t).model()
    assert_allclose(model.zero_rate([1, 2, 3], x=0.05), 0.05, atol=1e-9)


def test_caplets_priced_together_agree_with_each_alone():
    model = tl.StochasticMeanCIR(kappa=0.25, sigma=0.08, alpha=0.76, beta=0.01, eta=0.035)
    state, dates = {"r": 0.04, "theta": 0.012}, np.arange(1, 12) / 4
    alone = [model.price(tl.BondOption(T, T + 0.25, 1 / 1.01, "put"), **state) for T in dates]
    assert model.price(tl.Cap(3, 0.04, 0.25), **state) == pytest.approx(1.01 * sum(alone), abs=1e-8)


def test_a_model_that_is_not_affine_is_examined_once(monkeypatch):
    sde = one(a * x**3, 0.01)
    sde.model(a=-1).method  # noqa: B018
    monkeypatch.delattr(structure, "reduce_to_riccati")
    assert "not affine" in sde.model(a=-2).method


def test_a_parameter_named_tol_is_not_the_tolerance():
    def price(name):
        volatility = sp.diag(0.1 * sqrt(x), sp.Symbol(name) * sqrt(y))
        sde = tl.SDE(state=[x, y], drift=[y - x, 0.04 - y], diffusion=volatility, short_rate=x)
        model = pickle.loads(pickle.dumps(sde.model(**{name: 0.1})))
        assert getattr(model, name) == 0.1
        return model.price(tl.BondOption(1, 5, 0.85), x=0.03, y=0.04)

    assert price("tol") == pytest.approx(price("eta"), abs=1e-12)


def test_simulation_in_threads_leaves_mpmath_alone():
    model, digits = tl.CIR(kappa=0.3, theta=0.05, sigma=1e-4), mp.mp.dps

    def run(_):
        return model.simulate(np.geomspace(0.1, 5, 30), paths=2, rng=0, r=0.03).discount

    with ThreadPoolExecutor(8) as pool:
        assert all((discount == run(0)).all() for discount in pool.map(run, range(16)))
    assert mp.mp.dps == digits


def test_the_declaration_of_the_sticky_barrier_can_be_simulated():
    hazard = tl.PowerHazard(alpha=0.5)
    named = tl.StickyBarrier(kappa=0.2, theta=0.01, sigma=0.02, jump=0.005, hazard=hazard)
    values = dict(zip((x.name for x in named.sde.parameters), named._values(), strict=True))
    with pytest.warns(RuntimeWarning, match="volatility steps"):
        paths = named.sde.model(**values).simulate([1, 3], paths=4000, rng=0, r=0.01, z=0)
    assert paths.r.min() == 0
    assert paths.discount.mean(axis=0) == pytest.approx(named.bond([1, 3], r=0.01), abs=1.5e-3)
    sde = named.replace(hazard=abs).sde
    with pytest.raises(ValueError, match="write it out"):
        model = sde.model(**{x.name: values[x.name] for x in sde.parameters})
        model.simulate(1, paths=2, rng=0, r=0, z=0)


def test_the_tree_gives_its_last_forward_rate_and_cannot_be_changed():
    model = tl.BlackDermanToy(CURVE, yield_vols={2: 0.2, 3: 0.18})
    near = model.forward_rate(3 - 1e-7, t=1, node=0)
    assert model.forward_rate(3, t=1, node=0) == pytest.approx(near, abs=1e-8)
    with pytest.raises(TypeError):
        model.yield_vols[2] = 0.5
    with pytest.warns(RuntimeWarning, match="expiry=0.5.*shorten step"):
        model.price(tl.BondOption(0.5, 2, 0.96))


def test_a_function_for_a_constant_names_the_way_out():
    with pytest.raises(TypeError, match="sigma=.*invert_yield_curve"):
        tl.HullWhite(CURVE, kappa=0.1, sigma=lambda t: 0.01)


def test_a_declared_cir_shifted_to_a_curve_is_cir_plus_plus():
    named = tl.CIRPlusPlus(CURVE, kappa=0.3, theta=0.05, sigma=0.1, x0=0.02)
    model = tl.shift_to_curve(forced(Affine, SPELLINGS["a + b r"][0]), CURVE, x=0.02)
    assert_allclose(model.phi([0, 1, 5]), named.phi([0, 1, 5]), atol=1e-13)
    assert model.bond(5, t=2, x=0.04) == pytest.approx(named.bond(5, t=2, x=0.04), 1e-12)
    for option in *EUROPEAN, BERMUDAN:
        assert model.price(option) == pytest.approx(named.price(option), abs=1e-8)
    assert model.replace(x0=0.03).phi(0) == pytest.approx(named.phi(0) - 0.01)


def test_what_has_no_direct_method_names_a_call_that_works():
    state = [x, y, a]
    sde = tl.SDE(
        state=state, drift=[-x, -y, -a], diffusion=sp.eye(3), short_rate=exp(x + y + a) / 99
    )
    model, start = sde.model(), {"x": 0, "y": 0, "a": 0}
    for call in model.bond, lambda _, **state: model.price(EUROPEAN[0], **state):
        with pytest.raises(ValueError, match=r"price\(Bond\(maturity\), paths=, rng=\)"):
            call(1, **start)
    assert 0.98 < model.price(tl.Bond(1), paths=100, rng=0, **start) < 0.99
