"""Closed forms and the transform, against each other and against QuantLib."""

import numpy as np
import pytest
import QuantLib as ql
import sympy as sp
import sympy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import ncx2, norm

import tenorlab as tl
from tenorlab.methods.affine.options import Affine
from tenorlab.methods.grid import Grid
from tests.conftest import forced

r, x, y, t = sp.symbols("r x y t", real=True)
SIDES = {"call": ql.Option.Call, "put": ql.Option.Put}


def at_the_money(model, expiry, maturity, **state):
    return tl.BondOption(
        expiry, maturity, model.bond(maturity, **state) / model.bond(expiry, **state)
    )


@given(st.floats(0.05, 1), st.floats(0.25, 10), st.floats(0.9, 1.1), st.sampled_from(list(SIDES)))
def test_vasicek_and_cir_agree_with_quantlib(kappa, expiry, moneyness, kind):
    pairs = [
        (tl.Vasicek(kappa=kappa, theta=0.05, sigma=0.01), ql.Vasicek(0.03, kappa, 0.05, 0.01)),
        (tl.CIR(kappa=kappa, theta=0.05, sigma=0.07), ql.CoxIngersollRoss(0.03, 0.05, kappa, 0.07)),
    ]
    for model, peer in pairs:
        strike = moneyness * at_the_money(model, expiry, expiry + 4, r=0.03).strike
        price = model.price(tl.BondOption(expiry, expiry + 4, strike, kind), r=0.03)
        expected = peer.discountBondOption(SIDES[kind], strike, expiry, expiry + 4)
        assert price == pytest.approx(expected, abs=1e-11)


def test_cir_at_a_small_volatility():
    model = tl.CIR(kappa=0.3, theta=0.05, sigma=0.01)
    assert model.price(at_the_money(model, 1, 5, r=0.05), r=0.05) == pytest.approx(
        0.00140295057, abs=5e-12
    )


@pytest.mark.parametrize("sigma, expiry", [(1e-5, 1), (1e-9, 1), (0.1, 1e-8), (0.1, 1e-13), (0, 1)])
def test_cir_tends_to_vasicek_at_the_money(sigma, expiry):
    model = tl.CIR(kappa=0.3, theta=0.05, sigma=sigma)
    loading = np.log(model.bond(4, r=0) / model.bond(4, r=1))
    deviation = loading * sigma * np.sqrt(0.05 * -np.expm1(-0.6 * expiry) / 0.6)
    expected = model.bond(expiry + 4, r=0.05) * deviation * norm.pdf(0)
    price = model.price(at_the_money(model, expiry, expiry + 4, r=0.05), r=0.05)
    assert price == pytest.approx(expected, rel=1e-6, abs=1e-15)


@pytest.mark.parametrize(
    "kappa, theta, sigma, rate",
    [
        (0.3, 0.05, 0.002, 0.03),
        (0.3, 0.05, 0.3, 0.0),
        (0, 0.05, 0.1, 0.03),
        (-0.2, -0.01, 0.1, 0.03),
    ],
)
def test_the_transform_reproduces_cir(kappa, theta, sigma, rate):
    model = tl.CIR(kappa=kappa, theta=theta, sigma=sigma)
    declared = forced(Affine, model)
    for option in tl.Swaption(1, 3, 0.04, 1), tl.BondOption(1, 4, [0.5, 0.85, 0.895, 1.2], "put"):
        assert_allclose(declared.price(option, r=rate), model.price(option, r=rate), 0, 1e-9)


@pytest.mark.parametrize("kappa", [-0.1, 0, 1e-9, 0.3, 20])
def test_a_declared_gaussian_model_reproduces_vasicek(kappa):
    model = tl.Vasicek(kappa=kappa, theta=0.0, sigma=0.01)
    options = tl.Swaption([[1], [5]], 10, [-0.01, 0.0, 0.01])
    declared = forced(Affine, model)
    assert_allclose(declared.price(options, r=0.0), model.price(options, r=0.0), 0, 1e-13)


def test_the_transform_in_two_factors_reproduces_the_gaussian_formula():
    terms = {
        "state": [x, y],
        "drift": [-x / 2, -y / 20],
        "diffusion": [[0.015, 0], [-0.007, 0.007]],
        "short_rate": x + y,
    }
    plain = tl.SDE(**terms).model()
    hidden = tl.SDE(**terms, jumps=[tl.Jump(intensity=0, size=[0.01, 0])]).model()
    for option in tl.Swaption(2, 7, [-0.005, 0.012], 1), tl.Floor(2, 0.01):
        assert_allclose(
            hidden.price(option, x=0, y=0.01), plain.price(option, x=0, y=0.01), 0, 1e-12
        )


@pytest.mark.parametrize("strike", [0.085, 0.12])
def test_a_curved_boundary_against_quadrature_over_one_of_two_cir_factors(strike):
    fast, slow = tl.CIR(kappa=0.5, theta=0.06, sigma=0.2), tl.CIR(kappa=0.02, theta=0.1, sigma=0.05)
    u, v = sp.symbols("u v", nonnegative=True)
    sde = tl.SDE(
        state=[u, v],
        drift=[0.03 - u / 2, 0.002 - v / 50],
        diffusion=[[sp.sqrt(u) / 5, 0], [0, sp.sqrt(v) / 20]],
        short_rate=u + v,
    )
    swaption = tl.Swaption(2, 22, strike, 5)
    # Given the fast factor at expiry, this is an option on a coupon bond in the slow one.
    loading = np.log(fast.bond(2, r=0) / fast.bond(2, r=1))
    scale, mean = 0.01 * loading, fast.forward_rate(2, r=0.02)
    nodes, weights = np.polynomial.legendre.leggauss(100)
    rates = 0.2 * (nodes + 1) ** 2
    weights *= 0.4 * (nodes + 1) * ncx2.pdf(rates, 3, mean / scale - 3, scale=scale)
    options = swaption._options[0].take(np.zeros(100, int))
    bonds = fast.bond(options.times, t=2, r=rates[:, None])
    given = slow._method.european(
        0.0, options._replace(amounts=options.amounts * bonds), {"r": np.array(0.03)}
    )
    expected = fast.bond(2, r=0.02) * (weights @ given)
    assert sde.model().price(swaption, u=0.02, v=0.03) == pytest.approx(expected, abs=1e-7)


def test_a_volatility_that_changes_with_time():
    volatility = sp.Piecewise((0.02, t < 0.5), (0.01, True))
    model = tl.SDE(state=[r], drift=[0], diffusion=[[volatility]], short_rate=r, time=t).model()
    deviation = 3 * np.sqrt(0.5 * 0.02**2 + 1.5 * 0.01**2)
    expected = model.bond(5, r=0.03) * (2 * norm.cdf(deviation / 2) - 1)
    assert model.price(at_the_money(model, 2, 5, r=0.03), r=0.03) == pytest.approx(
        expected, abs=1e-11
    )


@pytest.mark.parametrize("volatility, intensity", [(0.01, 2), (0.001, 1e-3), (0, 2)])
def test_jumps_against_a_poisson_mixture(volatility, intensity):
    """Without mean reversion, the count of jumps is Poisson under the forward measure too."""
    size, expiry, loading = 0.02, 0.5, 3
    model = tl.JumpAffine(
        alpha0=0, alpha1=0, beta0=volatility**2, beta1=0, jumps=[(size, intensity, 0)]
    )
    option = at_the_money(model, expiry, expiry + loading, r=0.03)
    mean = intensity * -np.expm1(-size * expiry) / size
    counts = np.arange(40)
    chances = np.exp(-mean) * np.cumprod(np.append(1, mean / counts[1:]))
    forwards = np.exp(-loading * size * counts - mean * np.expm1(-loading * size))
    deviation = loading * volatility * expiry**0.5
    calls = [ql.blackFormula(ql.Option.Call, 1, forward, deviation) for forward in forwards]
    expected = model.bond(expiry + loading, r=0.03) * (chances @ calls)
    assert model.price(option, r=0.03) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("size", [sp.stats.Exponential("J", 100), sp.stats.Normal("J", 0.01, 0.01)])
def test_random_jumps_against_the_grid_engine(size):
    jumps = [tl.Jump(intensity=0.5, size=[size])]
    model = tl.SDE(state=[r], drift=[-r / 4], diffusion=[[0.01]], jumps=jumps, short_rate=r).model()
    swaption = tl.Swaption(1, 4, 0.02, 1.5)
    expected = forced(Grid, model).price(swaption, r=0.02)
    assert model.price(swaption, r=0.02) == pytest.approx(expected, abs=2e-8)


def test_a_transform_short_of_its_tolerance_says_so():
    model = forced(Affine, tl.CIR(kappa=0.1, theta=0.01, sigma=0.5))
    strike = model.bond(1, r=1e-7)  # next to the pole of the density
    with pytest.warns(RuntimeWarning, match="good only to"):
        model.price(tl.BondOption(1, 2, strike), r=0.03)


def test_options_that_have_no_price_are_refused():
    with pytest.warns(RuntimeWarning, match="no process"):
        model = tl.CIR(kappa=-0.1, theta=0.05, sigma=0.1)
    with pytest.raises(ValueError, match="differ in sign"):
        model.price(tl.Cap(2, 0.03), r=0.03)
    v = sp.Symbol("v", nonnegative=True)
    model = tl.SDE(state=[v], drift=[0], diffusion=[[sp.sqrt(v)]], short_rate=-v).model()
    with (
        pytest.warns(RuntimeWarning, match="explodes"),
        pytest.raises(ValueError, match="maturity=5"),
    ):
        model.price(tl.BondOption(1, 5, 1), v=0.01)
