import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tenorlab as tl
from tenorlab.methods.grid import OnGrid

SLOPED = tl.Curve.from_par_yields([1, 2, 5, 10], [0.01, 0.018, 0.03, 0.033])
FALLING = tl.Curve.from_forward(lambda T: np.interp(T, [0, 10 / 3, 5], [0.05, 0.06, 0.01]))


def extended(curve=SLOPED, sigma=0.1):
    return tl.ExtendedCIR(curve, kappa=0.4, sigma=sigma)


def jamshidian(curve=SLOPED, sigma=0.1):
    return tl.ExtendedCIR.jamshidian(curve, sigma=sigma, delta=0.8)


both = pytest.mark.parametrize("make", [extended, jamshidian])


def on_the_cir_curve(kappa, theta, sigma, r):
    cir = tl.CIR(kappa=kappa, theta=theta, sigma=sigma)
    curve = tl.Curve.from_forward(lambda T: cir.forward_rate(T, r=r))
    tractable = tl.ExtendedCIR.jamshidian(curve, sigma=sigma, delta=kappa * theta / sigma**2)
    return cir, curve, (tl.ExtendedCIR(curve, kappa=kappa, sigma=sigma), tractable)


@pytest.mark.parametrize(
    "parameters",
    [(0.3, 0.05, 0.1), (0.3, 0.05, 1e-9), (0.3, 0.05, 0.3), (1e-3, 5, 0.1), (-0.05, -0.05, 0.1)],
)
def test_on_the_curve_of_cir_it_is_cir(parameters):
    cir, curve, models = on_the_cir_curve(*parameters, r=0.03)
    dates = [3, 3 + 1e-9, 3.001, 10, 200]
    swaption = tl.Swaption(2, 7, curve.swap_rate(2, 7))
    for model in models:
        for call in "zero_rate", "forward_rate":
            rates = getattr(model, call)(dates, t=3, r=0.07)
            assert rates == pytest.approx(getattr(cir, call)(dates, t=3, r=0.07), abs=1e-11)
        expected = cir.price(swaption, r=[0.03, 0.04])
        assert model.price(swaption, r=[0.03, 0.04]) == pytest.approx(expected, abs=1e-8)


def test_the_reference_option_and_a_bermudan():
    cir, curve, models = on_the_cir_curve(0.3, 0.05, 0.01, r=0.05)
    option = tl.BondOption(1, 5, curve.bond(5) / curve.bond(1))
    bermudan = tl.Swaption(1, 4, 0.051, tenor=1, exercise=[1, 2.01, 3])
    for model in models:
        assert model.price(option) == pytest.approx(0.00140295057, abs=1e-8)
        assert model.price(bermudan) == pytest.approx(cir.price(bermudan, r=0.05), abs=1e-8)
        assert model.price(tl.BondOption(0, 5, 0.7)) == pytest.approx(curve.bond(5) - 0.7)


@both
def test_the_fitted_coefficient_gives_the_bonds_through_the_riccati_system(make):
    model = make()
    level = model.phi if make is extended else lambda t: model.delta * model.sigma**2
    speed = model.kappa if make is jamshidian else lambda t: model.kappa

    def slopes(t, y):
        return [speed(t) * y[0] + model.sigma**2 * y[0] ** 2 / 2 - 1, level(t) * y[0]]

    y = [0, 0]
    for late, early in (6, 5), (5, 2), (2, 1.5), (1.5, 1), (1, 0):
        y = solve_ivp(slopes, (late - 1e-13, early), y, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
        assert model.bond(6, t=early, r=0.02) == pytest.approx(np.exp(y[1] - 0.02 * y[0]), 1e-10)
    assert np.exp(y[1] - SLOPED.forward_rate(0) * y[0]) == pytest.approx(SLOPED.bond(6), 1e-10)
    assert model.bond([0, 0.3, 7, 2000]) == pytest.approx(SLOPED.bond([0, 0.3, 7, 2000]), 1e-12)


@pytest.mark.parametrize("kappa", [0, 1e-7, 30])
def test_extreme_speeds(kappa):
    cir = tl.CIR(kappa=kappa, theta=0.05, sigma=0.1)
    # A constant drift of 0.01 adds its integral against the slope of the loading.
    curve = tl.Curve.from_forward(
        lambda T: cir.forward_rate(T, r=0.03) + cir._method.rate.loading(T)[0] / 100
    )
    model = tl.ExtendedCIR(curve, kappa=kappa, sigma=0.1)
    assert model.phi([0, 1, 7.7]) == pytest.approx(0.01 + 0.05 * kappa, abs=1e-10)


def test_the_closed_form_agrees_with_the_grid():
    model, floor = jamshidian(), tl.Floor(3, 0.02, tenor=1)
    r = np.asarray(SLOPED.forward_rate(0))
    on_the_grid = OnGrid.european(model._method, 0.0, floor._options[0], {"r": r}).sum()
    assert model.price(floor) == pytest.approx(on_the_grid, abs=1e-8)


@both
@pytest.mark.parametrize("sigma", [0.1, 0.5])
def test_simulation_agrees_with_prices(make, sigma):
    model, paths = make(sigma=sigma), 20_000
    run = model.simulate([0, 0.5, 3], paths=paths, rng=3)
    later = model.bond(8, t=3, r=run.r[:, -1])
    payoff = run.discount[:, -1] * np.maximum(later - 0.8, 0)
    for values, expected in (
        (run.discount, SLOPED.bond(run.times)),
        (run.discount * run.rate, SLOPED.bond(run.times) * SLOPED.forward_rate(run.times)),
        (payoff, model.price(tl.BondOption(3, 8, 0.8))),
    ):
        error = np.abs(values.mean(axis=0) - expected)
        assert (error < 4 * values.std(axis=0) / paths**0.5 + 1e-12).all()


def test_the_reference_bonds():
    _, _, models = on_the_cir_curve(0.5, 0.05, 0.1, r=0.03)
    for model in models:
        assert model.bond(2001, t=1, r=0.03) == pytest.approx(2.64158154560083e-43, 1e-9, 0)
    cir, _, models = on_the_cir_curve(0.1, 0.1, 0.5, r=0.03)
    for model in models:
        discount = model.simulate(np.arange(1, 37) / 12, paths=10_000, rng=9).discount[:, -1]
        assert abs(discount.mean() - cir.bond(3, r=0.03)) < 4 * discount.std() / 100


@both
@pytest.mark.parametrize("sigma", [0, 1e-12])
def test_without_volatility_it_is_the_curve(make, sigma):
    model, times = make(sigma=sigma), [0.3, 0.3, 2.7]
    run = model.simulate(times, paths=2, rng=0)
    assert run.discount[1] == pytest.approx(SLOPED.bond(times), abs=1e-11)
    assert run.rate[1] == pytest.approx(SLOPED.forward_rate(times), abs=1e-11)
    swaps = [
        SLOPED.bond(k) - SLOPED.bond(4) - 0.03 * SLOPED.bond(range(k + 1, 5)).sum() for k in (1, 2)
    ]
    assert model.price(tl.Swaption(2, 4, 0.03, tenor=1)) == pytest.approx(swaps[1], abs=1e-8)
    bermudan = tl.Swaption(1, 4, 0.03, tenor=1, exercise=[1, 2])
    assert model.price(bermudan) == pytest.approx(max(swaps), abs=1e-8)


def test_a_negative_drift_ends_the_model():
    model = extended(FALLING)
    assert model.lifetime == pytest.approx(10 / 3)
    assert model.phi(3.3) > 0 > model.phi(3.4)
    assert np.isnan(model.phi(np.nan))
    assert model.price(tl.BondOption(1, 3, 0.9)) > 0
    with pytest.warns(RuntimeWarning, match="negative at r=0 from maturity 3.333"):
        assert model.bond(10) == pytest.approx(FALLING.bond(10))
    for call in (
        lambda: model.simulate([4], paths=1, rng=0),
        lambda: model.bond(6, t=4, r=0.01),
        lambda: model.price(tl.Cap(5, 0.03)),
        lambda: model.price(tl.Swaption(1, 5, 0.03, exercise=[1, 4])),
    ):
        with pytest.raises(ValueError, match="too late.*from maturity 3.333"):
            call()
    assert model.replace(kappa=5).lifetime == model.replace(sigma=0).lifetime == np.inf
    assert jamshidian(FALLING).price(tl.Cap(5, 0.03)) > 0


@both
def test_curves_that_cannot_be_fitted(make):
    with pytest.raises(ValueError, match="must be positive.*from maturity 0"):
        make(tl.Curve.flat(-0.005))
    with pytest.raises(ValueError, match="jumps at maturity 2.3"):
        make(tl.Curve.from_forward(lambda T: 0.02 + 0.01 * (T > 2.3)))
    with pytest.raises(ValueError, match="sigma=-0.1"):
        make(sigma=-0.1)


@both
def test_the_rest_of_the_interface(make):
    model = make()
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model
    assert copy.bond(5, t=1, r=0.02) == model.bond(5, t=1, r=0.02)
    assert model.long_rate == SLOPED.long_rate
    assert r"\sqrt{r}" in model._repr_latex_()
    assert float(mp.exp(model.exact_log_bond(7))) == pytest.approx(model.bond(7), 1e-14)
    with pytest.raises(NotImplementedError, match="only today's curve"):
        model.exact_log_bond(7, t=1, r=0.02)
    declared = model.sde.model(**{x.name: getattr(model, x.name) for x in model.sde.parameters})
    assert declared.bond(0.8, r=0.02) == pytest.approx(model.bond(0.8, r=0.02), 1e-10)


@pytest.mark.parametrize("kind", ["zero", "forward"])
def test_on_the_cir_curve_the_loadings_and_the_implied_state_are_those_of_cir(kind):
    cir, _, models = on_the_cir_curve(0.4, 0.05, 0.1, 0.03)
    rate = getattr(cir, f"{kind}_rate")(5, r=0.07)
    for model in models:
        loading = model.loadings(5, kind=kind)["r"]
        assert loading == pytest.approx(cir.loadings(5, kind=kind)["r"], abs=1e-7)
        assert model.implied_state([5], [rate], kind=kind)["r"] == pytest.approx(0.07, abs=1e-7)
