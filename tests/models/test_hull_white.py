import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tenorlab as tl
from book import jgb

CURVE = jgb.curve("2004-07-01")
DAYS = ql.SimpleDayCounter()


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), rate, DAYS))


def peer_swaption(curve, expiry, maturity, strike, engine):
    """An annual payer swaption whose year fractions are whole numbers."""
    calendar, year = ql.NullCalendar(), ql.Period(1, ql.Years)
    start, end = (curve.referenceDate() + year * n for n in (expiry, maturity))
    index = ql.IborIndex("", year, 0, ql.USDCurrency(), calendar, ql.Unadjusted, False, DAYS, curve)
    dates = ql.MakeSchedule(start, end, year, calendar=calendar, convention=ql.Unadjusted)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1, dates, strike, DAYS, dates, index, 0, DAYS)
    swaption = ql.Swaption(swap, ql.EuropeanExercise(start))
    swaption.setPricingEngine(engine)
    return swaption.NPV()


@pytest.fixture(autouse=True)
def fixed_date():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2020)
        yield


def test_published_values():
    curve = tl.Curve.flat(0.01)
    option = tl.BondOption(1, 5, curve.bond(5) / curve.bond(1))
    assert tl.HullWhite(curve, kappa=0.03, sigma=0.02).price(option) == pytest.approx(
        0.02817777, abs=5e-9
    )
    model, strike = tl.HullWhite(tl.Curve.flat(0.05), kappa=0.1, sigma=0.01), math.expm1(0.05)
    assert model.price(tl.Swaption(1, 6, strike, 1)) == pytest.approx(0.0130223542610, abs=1e-13)
    bermudan = tl.Swaption(1, 6, strike, 1, exercise=range(1, 6))
    assert model.price(bermudan) == pytest.approx(0.0194674408225, abs=1e-8)


@given(st.floats(0.01, 1), st.floats(0.001, 0.03), st.floats(0.1, 10), st.floats(0.7, 1.1))
def test_bonds_and_their_options_agree_with_quantlib(kappa, sigma, expiry, strike):
    model = tl.HullWhite(tl.Curve.flat(0.03), kappa=kappa, sigma=sigma)
    peer = ql.HullWhite(flat(0.03), kappa, sigma)
    expected = peer.discountBondOption(ql.Option.Put, strike, expiry, expiry + 3)
    assert model.price(tl.BondOption(expiry, expiry + 3, strike, "put")) == pytest.approx(
        expected, abs=1e-13
    )
    assert model.bond(12, t=expiry, r=0.05) == pytest.approx(
        peer.discountBond(expiry, 12, 0.05), 1e-10
    )


@pytest.mark.parametrize("rate, strike", [(0.03, 0.035), (-0.005, 0.001), (-0.005, -0.005)])
def test_swaptions_agree_with_quantlib(rate, strike):
    curve, swaption = flat(rate), tl.Swaption(2, 9, strike, 1)
    model = tl.HullWhite(tl.Curve.flat(rate), kappa=0.1, sigma=0.01)
    engine = ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.1, 0.01))
    # QuantLib finds the exercise boundary to 1e-8.
    assert model.price(swaption) == pytest.approx(
        peer_swaption(curve, 2, 9, strike, engine), abs=2e-8
    )


@pytest.mark.parametrize("rho", [-1, -0.3, 0.8])
@pytest.mark.parametrize("rate", [0.03, -0.005])
def test_two_factors_agree_with_quantlibs_g2(rate, rho):
    kappa, sigma, alpha, eta = 0.5, 0.01, 0.05, 0.004
    model = tl.HullWhite2F(
        tl.Curve.flat(rate), kappa=kappa, sigma=sigma, alpha=alpha, eta=eta, rho=rho
    )
    slow = eta / (kappa - alpha)
    fast = math.sqrt(sigma**2 + slow**2 - 2 * rho * sigma * slow)
    curve = flat(rate)
    peer = ql.G2(curve, kappa, fast, alpha, slow, max((sigma * rho - slow) / fast, -1))
    strike = math.exp(-4 * rate)
    expected = peer.discountBondOption(ql.Option.Call, strike, 2, 6)
    assert model.price(tl.BondOption(2, 6, strike)) == pytest.approx(expected, abs=1e-13)
    expected = peer_swaption(curve, 2, 9, rate + 0.002, ql.G2SwaptionEngine(peer, 9, 400))
    assert model.price(tl.Swaption(2, 9, rate + 0.002, 1)) == pytest.approx(expected, abs=1e-9)


def test_two_equal_speeds_are_no_special_case():
    def price(alpha):
        model = tl.HullWhite2F(CURVE, kappa=0.2, sigma=0.01, alpha=alpha, eta=0.004, rho=0.3)
        return model.price(tl.Swaption(2, 9, 0.02))

    assert price(0.2) == pytest.approx((price(0.2 - 1e-6) + price(0.2 + 1e-6)) / 2, abs=1e-12)


@pytest.mark.parametrize("kappa", [-0.1, 0, 1e-8, 0.3])
def test_the_formulas_are_those_of_the_general_inversion(kappa):
    named = tl.HullWhite(CURVE, kappa=kappa, sigma=0.01) if kappa else tl.HoLee(CURVE, sigma=0.01)
    general = tl.invert_yield_curve(tl.Vasicek(kappa=kappa, theta=0.04, sigma=0.01), CURVE)
    times = np.array([2.5, 3, 12, 30])
    assert_allclose(named.phi(times), general.phi(times), 0, 1e-11)
    for method in "bond", "zero_rate", "forward_rate":
        for t in 0.0, 2.5:
            ours, theirs = (getattr(m, method)(times, t=t, r=0.02) for m in (named, general))
            assert_allclose(ours, theirs, 1e-12)
    for option in tl.Swaption(2, 9, [-0.001, 0.02]), tl.Cap(9, 0.01):
        assert_allclose(named.price(option), general.price(option), 0, 1e-14)


def test_a_remote_maturity_stays_on_the_curve():
    model = tl.HullWhite(CURVE, kappa=-0.5, sigma=0.01)
    assert model.zero_rate(2000) == CURVE.zero_rate(2000)
