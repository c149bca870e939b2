import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tenorlab.market.instruments import Bond, BondOption, Cap, Floor, Swaption


def test_a_short_first_coupon_is_in_proportion():
    times, amounts = Bond(1.2, 0.04)._payments
    assert_allclose(times, [[0.2, 0.7, 1.2]])
    assert_allclose(amounts, [[0.008, 0.02, 1.02]])


def test_a_cap_leaves_out_its_first_period():
    options, owner = Cap([1, 1.25], 0.02)._options
    assert_allclose(options.expiry, [0.5, 0.25, 0.75])
    assert_allclose(options.times[:, 0], [1, 0.75, 1.25])
    assert owner.tolist() == [0, 1, 1]


def test_rounding_in_the_dates_adds_no_period():
    assert Cap(0.1 + 0.2, 0.02, tenor=0.1)._options[0].expiry.size == 2
    assert Swaption(0.1, 0.1 + 0.2, 0.02, tenor=0.1)._options[0].times.shape == (1, 2)


def test_exercise_between_payments_starts_the_swap_that_day():
    options, _ = Swaption(1, 3, 0.05, tenor=1, exercise=[2.01, 1])._options
    assert options.expiry.tolist() == [1, 2.01]
    assert_allclose(options.amounts, [[0.05, 1.05], [0, 1.0495]])


def test_instruments_are_values():
    strikes = np.array([0.01, 0.02])
    cap = Cap(5, strikes)
    strikes[0] = 0.03
    copy = pickle.loads(pickle.dumps(cap))
    assert copy == cap == Cap(5.0, [0.01, 0.02]) != Floor(5, [0.01, 0.02])
    assert hash(copy) == hash(cap)
    assert dataclasses.replace(cap, strike=0.01) == Cap(5, 0.01)
    with pytest.raises(ValueError, match="read-only"):
        copy.strike[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        cap.strike = 0


@pytest.mark.parametrize("build", [lambda: Cap(5, 3), lambda: Bond(5, 2.5)])
def test_percent_gets_a_warning(build):
    with pytest.warns(UserWarning, match="divide by 100"):
        build()


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: Bond(-1), "maturity=-1.0"),
        (lambda: Bond(1, frequency=0), "frequency=0.0"),
        (lambda: BondOption(5, [6, 1], 0.9), "maturity=1.0 must be at or after expiry=5.0"),
        (lambda: BondOption(1, 5, -0.9), "strike=-0.9"),
        (lambda: BondOption(1, 5, 0.9, "payer"), "'call' or 'put'"),
        (lambda: Cap(0.5, 0.01), "maturity=0.5 must be after"),
        (lambda: Cap([1, 2], [0.01, 0.02, 0.03]), "do not broadcast"),
        (lambda: Cap(30, 0.01, 1e-12)._options, "memory"),
        (lambda: Floor(5, -2), "above -1/tenor"),
        (lambda: Swaption(5, 5, 0.01), "maturity=5.0 must be after expiry=5.0"),
        (lambda: Swaption(1, 5, 0.01, kind="call"), "'payer' or 'receiver'"),
        (lambda: Swaption(1, 5, 0.01, exercise=[]), "at least one time"),
        (lambda: Swaption(1, 5, 0.01, exercise=[0.5, 2]), "exercise=0.5"),
        (lambda: Swaption(1, 5, 0.01, exercise=[1, 5]), "exercise=5.0"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("strip", [Cap, Floor])
@pytest.mark.parametrize(
    ("maturity", "tenor", "first", "count"),
    [
        (366 / 365, 0.5, 0.5 + 1 / 365, 1),
        (1 + 6.9 / 365, 0.5, 0.5 + 6.9 / 365, 1),
        (1 + 7 / 365, 0.5, 7 / 365, 2),
        (1, 0.08333333, 1 / 12, 11),
        (1, 0.08333334, 1 / 12, 11),
        (1, 1 / 365, 1 / 365, 364),
    ],
)
def test_a_stub_of_under_a_week_joins_the_first_period(strip, maturity, tenor, first, count):
    expiry = strip(maturity, 0.03, tenor)._options[0].expiry
    assert (expiry[0], expiry.size) == (pytest.approx(first, abs=1e-6), count)


def test_dates_equal_but_for_rounding_are_equal():
    late = 0.1 + 0.2
    assert Swaption(late, 2, 0.03, 1, exercise=[0.3, 1, late]).exercise == (0.3, 1)
    options, _ = BondOption([late, 0.3], [0.3, late], 0.9)._options
    assert (options.times[:, 0] == options.expiry).all()
    for empty in (
        lambda: Swaption(0.3, late, 0.03),
        lambda: Swaption(0.1, late, 0.03, exercise=[0.1, 0.3]),
        lambda: Cap(late, 0.03, 0.3),
        lambda: Cap(0.5 + 1 / 365, 0.03),
    ):
        with pytest.raises(ValueError, match="maturity=.* must be after"):
            empty()
