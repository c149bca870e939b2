import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import kstest, ncx2

import tenorlab as tl
from tests.conftest import reference

MODEL = tl.MinimalMarket(eta=0.05, theta0=0.2)


def law(t, s=1.0):
    """The law of MODEL's index at time t, from scipy."""
    clock = 0.2**2 * np.expm1(0.05 * t) / (4 * 0.05)
    return ncx2(4, s / clock, scale=clock)


@pytest.mark.parametrize("case", reference("shadow-and-lognormal", "MinimalMarket"))
def test_reference_curve(case):
    model = tl.MinimalMarket(**case["params"])
    assert model.bond(case["maturities"]) == pytest.approx(case["price"], abs=1e-14, rel=0)
    assert model.forward_rate(case["maturities"]) == pytest.approx(
        case["forward"], rel=1e-12, abs=0
    )


@given(
    eta=st.sampled_from([0, 1e-12, 1e-7]) | st.floats(-0.1, 0.5),
    theta0=st.floats(0.1, 1),
    t=st.floats(0, 20),
    term=st.floats(0.5, 2000),
    s=st.floats(1e-6, 5),
)
def test_the_fast_formula_is_the_derived_one(eta, theta0, t, term, s):
    model = tl.MinimalMarket(eta=eta, theta0=theta0)
    exact = float(model.exact_log_bond(t + term, t=t, s=s))
    assert model.zero_rate(t + term, t=t, s=s) == pytest.approx(
        -exact / term, rel=1e-11, abs=1e-200
    )


@pytest.mark.parametrize("eta", [0.05, -0.03])
def test_the_derivation_gives_the_density_the_bond_and_the_forward_rate(eta):
    model, steps = MODEL.replace(eta=eta), MODEL.derivation()
    values = {"eta": eta, "theta0": 0.2, "t": 3, "T": 20, "s": 0.7, "y": 1.3}

    def number(term):
        return float(term.subs({x: values[x.name] for x in term.free_symbols}))

    values["c"] = clock = number(steps.clock)
    term, (k, _, _) = steps.density.args
    density = number(sp.Add(*(term.subs(k, n) for n in range(25))))
    assert density == pytest.approx(ncx2.pdf(1.3, 4, 0.7 / clock, scale=clock), rel=1e-12)
    assert number(steps.bond) == pytest.approx(model.bond(20, t=3, s=0.7), rel=1e-13)
    assert number(steps.forward) == pytest.approx(model.forward_rate(20, t=3, s=0.7), rel=1e-13)


def test_exact_prices_keep_their_digits_at_both_ends():
    with mp.workdps(400):
        for maturity in 1, 5000:
            z = 2 * mp.mpf(0.05) / mp.mpf(0.2) ** 2 / mp.expm1(mp.mpf(0.05) * maturity)
            ratio = MODEL.exact_log_bond(maturity, digits=40) / mp.log(1 - mp.exp(-z))
            assert abs(ratio - 1) < 1e-40
    assert MODEL.exact_log_bond(0) == 0


@pytest.mark.parametrize("s", [1, 0.3])
@pytest.mark.parametrize(("expiry", "strike"), [(0.25, 0.77), (5, 0.8), (12, 0.99), (12, 1.01)])
@pytest.mark.parametrize(("kind", "sign"), [("call", 1), ("put", -1)])
def test_bond_options_are_means_over_the_real_world_law(s, expiry, strike, kind, sign):
    rate, density = 2 * 0.05 / 0.2**2 / (np.exp(0.05 * 20) - np.exp(0.05 * expiry)), law(expiry, s)
    kink = -np.log(1 - strike) / rate if strike < 1 else 20
    ends = (kink, 20) if sign > 0 else (0, kink)

    def payoff(y):
        return sign * (1 - np.exp(-rate * y) - strike) * s / y * density.pdf(y)

    price = MODEL.price(tl.BondOption(expiry, 20, strike, kind=kind), s=s)
    assert price == pytest.approx(quad(payoff, *ends, points=[s], epsabs=1e-13)[0], abs=2e-12)


def test_parity_holds_with_fair_bonds():
    payer, receiver = (
        MODEL.price(tl.Swaption(10, 20, 0.02, kind=k)) for k in ("payer", "receiver")
    )
    bonds = MODEL.bond(np.arange(20, 41) / 2)
    swap = bonds[0] - bonds[-1] - 0.01 * bonds[1:].sum()
    assert payer - receiver == pytest.approx(swap, abs=1e-12)
    assert min(payer, receiver) > 0.01


def test_simulation_is_exact_at_any_step():
    run = MODEL.simulate([0, 1, 1, 25], paths=20_000, rng=0, s=0.5)
    assert (run.s[:, 0] == 0.5).all() and (run.s[:, 1] == run.s[:, 2]).all() and not run.rate.any()
    assert kstest(run.s[:, 1], law(1, 0.5).cdf).pvalue > 0.01
    assert kstest(run.s[:, 3], law(25, 0.5).cdf).pvalue > 0.01
    assert (run.discount == 0.5 / run.s).all()


@pytest.mark.parametrize("instrument", [tl.Bond(25), tl.Swaption(10, 20, 0.02, kind="receiver")])
def test_simulated_prices_agree(instrument):
    estimate = MODEL.price(instrument, paths=100_000, rng=0)
    assert abs(estimate - MODEL.price(instrument)) < 3 * estimate.standard_error


def test_a_simulated_cap_sees_the_rare_paths_that_give_it_its_value():
    # Of 20,000 real-world paths, only a few would have an index small enough to pay.
    cap = tl.Cap(8, 0.02)
    estimate, price = MODEL.price(cap, paths=20_000, rng=0, s=0.7), MODEL.price(cap, s=0.7)
    assert abs(estimate - price) < 3 * estimate.standard_error < 0.2 * price


def test_edges():
    still = MODEL.replace(theta0=0)
    assert (still.bond(30), still.forward_rate(30), still.long_rate) == (1, 0, 0)
    assert still.price(tl.BondOption(1, 5, 0.9)) == pytest.approx(0.1)
    assert (still.simulate([1, 5], paths=2, rng=0).discount == 1).all()
    assert MODEL.bond(0) == 1 and MODEL.zero_rate(0) == 0 == MODEL.forward_rate(0)
    assert MODEL.price(tl.BondOption(0, 20, 0.7)) == MODEL.bond(20) - 0.7
    for eta in 0.05, 0, -0.05:
        model = MODEL.replace(eta=eta)
        assert model.zero_rate(1e9) == pytest.approx(model.long_rate, abs=1e-7)
        assert model.forward_rate(1e9) == pytest.approx(model.long_rate, abs=1e-7)
    assert np.isnan(MODEL.bond([1, np.nan], s=[[1], [np.nan]])).sum() == 3
    assert pickle.loads(pickle.dumps(MODEL)) == MODEL
    assert r"\eta = 0.05" in MODEL._repr_latex_()


def test_refusals():
    with pytest.raises(ValueError, match="theta0=-0.2"):
        MODEL.replace(theta0=-0.2)
    with pytest.raises(ValueError, match="s=0.0"):
        MODEL.bond(1, s=0)
    with pytest.raises(TypeError, match="needs the state s"):
        MODEL.bond(5, t=1)
    with pytest.raises(NotImplementedError, match="paths="):
        MODEL.price(tl.Swaption(5, 20, 0.02, exercise=[5, 10]))


def test_a_simulated_bond_is_drawn_with_bounded_weights():
    model, bond = tl.MinimalMarket(eta=0.05, theta0=0.4), tl.Bond(20, coupon=0.02, frequency=0.2)
    estimates = [model.price(bond, paths=200, rng=seed) for seed in range(40)]
    scores = [(estimate - model.price(bond)) / estimate.standard_error for estimate in estimates]
    assert np.abs(scores).max() < 3.5
    errors = [estimate.standard_error for estimate in estimates]
    assert max(errors) < 1.5 * min(errors)  # with an infinite variance they would scatter widely
