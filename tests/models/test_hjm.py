import math
import pickle

import numpy as np
import pytest
import sympy as sp

import tenorlab as tl

t, T, r, f = sp.symbols("t T r f")
SLOPED = tl.Curve.from_par_yields([1, 2, 5, 10], [0.01, 0.018, 0.03, 0.033])
TWO = [0.008 * sp.exp(-0.05 * (T - t)), 0.02 * (T - t - 1) * sp.exp(-0.8 * (T - t))]


def agrees(values, expected):
    error = np.abs(values.mean(axis=0) - expected)
    return (error < 4 * values.std(axis=0) / len(values) ** 0.5 + 1e-13).all()


@pytest.mark.parametrize("kappa", [0, 1e-7, 0.1, -0.05, 20])
@pytest.mark.parametrize("curve", [SLOPED, tl.Curve.flat(-0.005)])
def test_an_exponential_volatility_is_hull_white(curve, kappa):
    model = tl.HJM(curve, volatilities=[lambda t, T: 0.01 * np.exp(-kappa * (T - t))])
    peer = tl.HullWhite(curve, kappa=kappa, sigma=0.01)
    strike = curve.swap_rate(2, 7) + np.array([-0.002, 0, np.nan])
    for instrument in tl.Swaption([[0], [2.01]], 7, strike), tl.Floor(4, strike), tl.Bond(5, 0.03):
        assert model.price(instrument) == pytest.approx(
            peer.price(instrument), abs=1e-9, nan_ok=True
        )


def test_two_factors_are_the_two_factor_model():
    kappa, alpha, sigma, eta, rho = 0.5, 0.05, 0.01, 0.004, -0.3
    fast, slow = sp.exp(-kappa * (T - t)), sp.exp(-alpha * (T - t))
    hump = eta * (slow - fast) / (kappa - alpha)
    model = tl.HJM(SLOPED, volatilities=[sigma * fast + rho * hump, (1 - rho**2) ** 0.5 * hump])
    peer = tl.HullWhite2F(SLOPED, kappa=kappa, sigma=sigma, alpha=alpha, eta=eta, rho=rho)
    swaption = tl.Swaption(2, 9, 0.04)
    assert model.price(swaption) == pytest.approx(peer.price(swaption), abs=1e-10)


def test_a_volatility_that_jumps():
    option, level = tl.BondOption(2, 5, 0.9), math.sqrt((0.7 * 0.02**2 + 1.3 * 0.01**2) / 2)
    expected = tl.HoLee(SLOPED, sigma=level).price(option)
    declared = tl.HJM(SLOPED, volatilities=sp.Piecewise((0.02, t < 0.7), (0.01, True)))
    assert declared.price(option) == pytest.approx(expected, abs=1e-12)
    hidden = tl.HJM(SLOPED, volatilities=lambda t, T: np.where(t < 0.7, 0.02, 0.01))
    assert hidden.price(option) == pytest.approx(expected, abs=1e-12)
    with pytest.warns(RuntimeWarning, match="miss tol"):
        tl.HJM(SLOPED, volatilities=lambda t, T: np.where(T - t < 0.7, 0.02, 0.01)).price(option)


@pytest.mark.parametrize(
    "volatilities", [[5 * v for v in TWO], [0.2 * sp.sqrt(r), 0.01], [0.4 * sp.Min(f, 0.2)]]
)
def test_discounted_bonds_are_martingales_on_long_steps(volatilities):
    model = tl.HJM(SLOPED, volatilities=volatilities, step=2.5)
    run = model.simulate([0, 2.5, 5], paths=100_000, rng=4, maturities=[10, 5, 3])
    weighted = run.discount[..., None] * run.bonds
    assert agrees(weighted[..., :2], SLOPED.bond([10, 5]))
    assert agrees((weighted * run.forwards)[..., 0], SLOPED.bond(10) * SLOPED.forward_rate(10))
    assert agrees(run.discount, SLOPED.bond(run.times))
    assert agrees(run.discount * run.rate, SLOPED.bond(run.times) * SLOPED.forward_rate(run.times))
    assert np.isnan(run.bonds[:, 2, 2]).all()
    assert (run.bonds[:, 2, 1] == 1).all()


def test_gaussian_steps_have_the_exact_law():
    model = tl.HJM(SLOPED, volatilities=0.02 * sp.exp(-0.3 * (T - t)))
    run = model.simulate([0.6, 4], paths=50_000, rng=5, maturities=[9])
    peer = tl.HullWhite(SLOPED, kappa=0.3, sigma=0.02)
    assert run.bonds[:, 1, 0] == pytest.approx(peer.bond(9, t=4, r=run.r[:, 1]), rel=1e-9)
    vasicek = tl.Vasicek(kappa=0.3, theta=0, sigma=0.02)
    variance = 2 * np.log(vasicek.bond(run.times, r=0.0))
    assert np.log(run.discount).var(axis=0) == pytest.approx(variance, rel=0.025)


def test_simulated_prices():
    model = tl.HJM(SLOPED, volatilities=TWO)
    for instrument in tl.Swaption(2, 7, 0.035), tl.Cap(3, 0.02), tl.Bond(4, 0.03):
        estimate = model.price(instrument, paths=20_000, rng=6)
        assert abs(estimate - model.price(instrument)) < 4 * estimate.standard_error
    bermudan = tl.Swaption(1, 6, 0.035, tenor=1, exercise=[1, 2.01, 3, 4, 5])
    estimate = tl.HJM(SLOPED, volatilities=0.01).price(bermudan, paths=20_000, rng=7)
    assert (
        abs(estimate - tl.HoLee(SLOPED, sigma=0.01).price(bermudan)) < 4 * estimate.standard_error
    )


def test_the_volatility_of_cir_gives_the_extended_cir_model():
    root = math.hypot(0.4, 2**0.5 * 0.15)
    growth = sp.exp(root * (T - t))
    slope = 4 * root**2 * growth / ((root + 0.4) * (growth - 1) + 2 * root) ** 2
    option = tl.BondOption(2, 4, 0.93)
    estimate = tl.HJM(SLOPED, volatilities=0.15 * sp.sqrt(r) * slope).price(
        option, paths=20_000, rng=8
    )
    exact = tl.ExtendedCIR(SLOPED, kappa=0.4, sigma=0.15).price(option)
    assert abs(estimate - exact) < 4 * estimate.standard_error


def test_a_first_step_sees_todays_forward_rates():
    line = tl.Curve.from_forward(lambda T: 0.02 + 0.001 * T)
    runs = [
        tl.HJM(line, volatilities=volatility, step=0.5).simulate(
            [0.5], paths=3, rng=0, maturities=9
        )
        for volatility in (0.2 * f, lambda t, T, r: 0.2 * line.forward_rate(T))
    ]
    assert runs[0].forwards == pytest.approx(runs[1].forwards, abs=1e-6)
    assert runs[0].bonds == pytest.approx(runs[1].bonds, abs=1e-10)


def test_a_frozen_step_is_of_second_order_in_time_and_maturity():
    # This volatility names r and does not use it, so the closed form applies.
    def variance(step):
        model = tl.HJM(SLOPED, volatilities=lambda t, T, r: 0.01 * np.exp(t - T), step=step)
        run = model.simulate([2], paths=1, rng=Silent(), maturities=[4])
        return 2 * np.log(SLOPED.bond(4) / run.discount[0, 0] / run.bonds[0, 0, 0])

    class Silent(np.random.Generator):
        def __init__(self):
            super().__init__(np.random.PCG64(0))

        def standard_normal(self, size):
            return np.zeros(size)

    exact = 1e-4 * (2 - 2 * (np.exp(-2) - np.exp(-4)) + (np.exp(-4) - np.exp(-8)) / 2)
    assert (variance(0.25) - exact) / (variance(0.125) - exact) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("volatility", [0, lambda t, T, f: 0 * f])
def test_without_volatility_paths_are_the_curve(volatility):
    times = [0.3, 0.3, 7.7]
    run = tl.HJM(SLOPED, volatilities=volatility).simulate(times, paths=2, rng=0, maturities=9)
    assert run.discount[1] == pytest.approx(SLOPED.bond(times), rel=1e-14)
    assert run.rate[1] == pytest.approx(SLOPED.forward_rate(times), rel=1e-14)
    assert run.bonds[1, :, 0] == pytest.approx(SLOPED.bond(9) / SLOPED.bond(times), rel=1e-14)


def test_the_rest_of_the_interface():
    model = tl.HJM(SLOPED, volatilities=[T - t, 2])
    assert sp.expand(model.drift.doit() - (T - t) ** 3 / 2 - 4.0 * (T - t)) == 0
    assert pickle.loads(pickle.dumps(model)).drift == model.drift
    assert hash(model.replace(step=1 / 12)) == hash(model)
    assert model.zero_rate([0, 7]) == pytest.approx(SLOPED.zero_rate([0, 7]))
    assert float(model.exact_log_bond(7)) == pytest.approx(np.log(SLOPED.bond(7)))
    assert model.long_rate == SLOPED.long_rate
    assert r"\sigma_{2} &= 2" in model._repr_latex_()
    scalar = model.replace(volatilities=lambda t, T: 0.02 * math.exp(-0.03 * (T - t)))
    option = tl.BondOption(1, 5, math.exp(-0.04))
    assert scalar.replace(curve=tl.Curve.flat(0.01)).price(option) == pytest.approx(
        0.02817777, abs=1e-8
    )


def model(volatilities):
    return tl.HJM(SLOPED, volatilities=volatilities)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: model([]), ValueError, "one for each"),
        (lambda: model([-0.01]), ValueError, "not negative"),
        (lambda: model("0.01"), TypeError, "real number"),
        (lambda: model(sp.Symbol("sigma") * T), ValueError, "holds sigma"),
        (lambda: model(lambda tau: tau), TypeError, "time and the maturity"),
        (lambda: model(sp.sqrt(3 - T)).price(tl.BondOption(1, 5, 0.9)), ValueError, "finite.*T=3"),
        (lambda: model(0.1 * f).price(tl.Cap(5, 0.03)), NotImplementedError, "paths="),
        (lambda: model(9 * f).simulate([9], paths=50, rng=0), ArithmeticError, "exploded"),
        (lambda: model(0.01).bond(5, t=1, r=0.03), ValueError, "whole curve"),
        (lambda: model(0.01).simulate([1], paths=1, rng=0, r=0.03), TypeError, "no state"),
        (lambda: model(0.01).simulate([2, 1], paths=1, rng=0), ValueError, "ascending"),
        (lambda: model(0.01).simulate([1], paths=10**12, rng=0), ValueError, "memory"),
        (lambda: model(0.01).sde, NotImplementedError, "every maturity"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()
