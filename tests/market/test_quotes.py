import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from book import jgb
from tenorlab.market.curve import Curve
from tenorlab.market.instruments import Bond, BondOption, Cap, Floor, Swaption
from tenorlab.market.quotes import implied_volatility, price_from_volatility

CURVE = jgb.curve("2004-07-01")
QUOTES = [("black", 0, 0.6), ("black", 0.02, 0.2), ("normal", 0, 0.007)]


def peer(kind, shift, call, strike, forward, deviation, annuity):
    side = ql.Option.Call if call else ql.Option.Put
    if kind == "normal":
        return ql.bachelierBlackFormula(side, strike, forward, deviation, annuity)
    return ql.blackFormula(side, strike, forward, deviation, annuity, shift)


@pytest.mark.parametrize("kind, shift, volatility", QUOTES)
@pytest.mark.parametrize("call", [True, False])
def test_prices_agree_with_quantlib(kind, shift, volatility, call):
    def check(instrument, expected):
        price = price_from_volatility(instrument, volatility, CURVE, kind, shift=shift)
        assert price == pytest.approx(expected, abs=1e-15)

    def option(strike, forward, expiry, annuity):
        return peer(kind, shift, call, strike, forward, volatility * expiry**0.5, annuity)

    bond = CURVE.bond
    annuity = 0.5 * bond(np.arange(2.5, 7.1, 0.5)).sum()
    check(
        Swaption(2, 7, 0.015, kind="payer" if call else "receiver"),
        option(0.015, (bond(2) - bond(7)) / annuity, 2, annuity),
    )
    check(
        (Cap if call else Floor)(4, 0.01),
        sum(
            option(0.01, 2 * (bond(t) / bond(t + 0.5) - 1), t, bond(t + 0.5) / 2)
            for t in np.arange(0.5, 4, 0.5)
        ),
    )
    check(
        BondOption(2, 7, 0.91, "call" if call else "put"),
        option(0.91, bond(7) / bond(2), 2, bond(2)),
    )


@pytest.mark.parametrize("kind, shift, volatility", QUOTES)
@pytest.mark.parametrize(
    "instrument",
    [
        Cap([2, 5, 30], [[0.004], [0.02]]),
        Swaption([1, 2, 5], 10, [[0.02], [0.04]], kind="receiver"),
    ],
)
def test_round_trip_broadcasts(instrument, kind, shift, volatility):
    quotes = volatility * np.array([0.5, 1, 3])[:, None, None]
    prices = price_from_volatility(instrument, quotes, CURVE, kind, shift=shift)
    assert prices.shape == (3, 2, 3)
    assert_allclose(
        prices[1], price_from_volatility(instrument, volatility, CURVE, kind, shift=shift)
    )
    found = implied_volatility(instrument, prices, CURVE, kind, shift=shift)
    assert_allclose(found, np.broadcast_to(quotes, found.shape), 1e-9)


def test_a_tiny_price_out_of_the_money_keeps_its_volatility():
    cap = Cap(1, 0.03)
    price = price_from_volatility(cap, 0.4, CURVE)
    assert 0 < price < 1e-40
    assert implied_volatility(cap, price, CURVE) == pytest.approx(0.4, rel=1e-10)


def test_intrinsic_value_and_nan():
    swaption = Swaption([1, 0, np.nan, 1], 6, 0.001)
    prices = price_from_volatility(swaption, [0, 0.2, 0.2, np.nan], CURVE)
    assert_allclose(implied_volatility(swaption, prices, CURVE), [0, 0, np.nan, np.nan])
    assert np.isnan(price_from_volatility(Cap([2, np.nan], 0.01), 0.2, CURVE)).tolist() == [0, 1]


def test_a_price_that_no_volatility_gives():
    with pytest.raises(ValueError, match="intrinsic value"):
        implied_volatility(Cap(5, 0.001), 1e-6, CURVE)
    with pytest.warns(RuntimeWarning, match="1 of 2"):
        found = implied_volatility(Cap(5, 0.01), [0.02, 0.5], CURVE)
    assert np.isnan(found).tolist() == [False, True]


@pytest.mark.parametrize(
    "arguments, error, message",
    [
        ((Cap(5, 0.01), 0.2, Curve.flat(-0.005)), ValueError, "shift above 0.00499"),
        ((Cap(5, -0.001), 0.2, CURVE), ValueError, "strike"),
        ((Cap(5, 0.01), -0.2, CURVE), ValueError, "volatility=-0.2"),
        ((Cap(5, 0.01), 0.2, CURVE, "bachelier"), ValueError, "'black' or 'normal'"),
        ((Cap(5, 0.01), 0.2, 0.03), TypeError, "must be a Curve"),
        ((Bond(5), 0.2, CURVE), TypeError, "instrument"),
        ((Swaption(1, 5, 0.01, exercise=[1, 2]), 0.2, CURVE), ValueError, "Bermudan"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        price_from_volatility(*arguments)


def test_a_stub_does_not_stand_in_for_the_fixed_period():
    caps = Cap([366 / 365, 1], 0.03, tenor=[0.5, 0.08333333])
    prices = price_from_volatility(caps, 0.2, Curve.flat(0.04))
    start, end = np.exp(-0.04 * (366 / 365 - 0.5)), np.exp(-0.04 * 366 / 365)
    deviation = 0.2 * (366 / 365 - 0.5) ** 0.5
    caplet = ql.blackFormula(ql.Option.Call, 0.03, 2 * (start / end - 1), deviation, end / 2)
    assert prices[0] == pytest.approx(caplet, abs=1e-14)
    assert prices[1] == pytest.approx(0.009069544, abs=1e-9)


def test_a_strike_of_zero_has_a_black_price():
    floating = CURVE.bond(0.5) - CURVE.bond(5)
    prices = price_from_volatility(Cap(5, 0.0), [0, 0.2, 3], CURVE)
    assert prices == pytest.approx([floating] * 3, abs=1e-15)
    assert price_from_volatility(Floor(5, -0.01), 0.2, CURVE, shift=0.01) == 0
    assert implied_volatility(Cap(5, 0.0), floating, CURVE) == 0
