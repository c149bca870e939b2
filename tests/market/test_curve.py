import dataclasses
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

from book import jgb
from tenorlab.market.curve import Curve
from tests.conftest import peak_memory

GRID = np.linspace(0, 45, 2701)


def par_bond(curve, maturity, coupon, frequency=2):
    dates = np.arange(maturity, 1e-9, -1 / frequency)[::-1]
    return coupon * np.diff(dates, prepend=0) @ curve.bond(dates) + curve.bond(maturity)


@pytest.mark.parametrize("date", jgb.PERCENT)
def test_yen_curves_reprice_with_positive_continuous_forwards(date):
    curve = jgb.curve(date)
    for maturity, coupon in zip(jgb.MATURITIES, jgb.par_yields(date), strict=True):
        if not np.isnan(coupon):
            assert par_bond(curve, maturity, coupon) == pytest.approx(1, abs=1e-14)
            assert curve.swap_rate(0, maturity) == pytest.approx(coupon, abs=1e-15)
    assert curve.forward_rate(GRID).min() > 2e-4
    assert_allclose(
        curve.forward_rate(curve.knots - 1e-11), curve.forward_rate(curve.knots), 0, 1e-12
    )


@pytest.mark.parametrize("frequency", [1, 2, 12])
def test_par_yields_with_bills_stubs_and_both_signs(frequency):
    maturities = [1 / 12, 0.25, 0.8, 1.7, 3, 7.3, 30]
    yields = [-0.006, -0.007, -0.004, 0.0, 0.001, 0.012, 0.02]
    curve = Curve.from_par_yields(maturities, yields, frequency)
    prices = [par_bond(curve, *quote, frequency) for quote in zip(maturities, yields, strict=True)]
    assert_allclose(prices, 1, 1e-14)


@pytest.mark.filterwarnings("ignore:the quotes at maturities")
@given(st.lists(st.tuples(st.floats(0.01, 10), st.floats(1e-6, 0.2)), min_size=1, max_size=12))
def test_falling_prices_give_strictly_positive_forwards(pieces):
    widths, rates = np.transpose(pieces)
    maturities, prices = widths.cumsum(), np.exp(-(widths * rates).cumsum())
    curve = Curve.from_discounts(maturities, prices)
    assert_allclose(curve.bond(maturities), prices, 1e-14)
    assert curve.forward_rate(np.linspace(0, 1.1 * maturities[-1], 5000)).min() > 0
    assert curve._first_at_or_below(0) == math.inf


def test_rates_and_slope_are_derivatives_of_the_price():
    curve, times, h = jgb.curve("2004-07-01"), np.arange(0.3, 35), 1e-5
    rise = np.log(curve.bond(times - h) / curve.bond(times + h)) / (2 * h)
    bend = (curve.forward_rate(times + h) - curve.forward_rate(times - h)) / (2 * h)
    assert_allclose(curve.forward_rate(times), rise, 0, 1e-10)
    assert_allclose(curve.forward_slope(times), bend, 0, 1e-10)
    assert_allclose(curve.zero_rate(times), -np.log(curve.bond(times)) / times, 1e-11)
    assert_allclose(curve.zero_rate([0, 1e-320, 1e-12]), curve.forward_rate(0), 1e-12)


def test_a_straight_forward_curve_is_recovered_between_inner_quotes():
    maturities, times = np.array([1, 1.5, 3, 7, 8, 12]), np.linspace(1, 8)
    curve = Curve.from_zero_rates(maturities, 0.02 + 0.001 * maturities)
    assert_allclose(curve.forward_rate(times), 0.02 + 0.002 * times, 1e-13)


def test_the_forward_rate_is_level_at_both_ends_and_beyond():
    curve = jgb.curve("2001-05-02")
    assert_allclose(curve.forward_rate([30, 50, 1e4]), curve.long_rate, 1e-15)
    assert_allclose(curve.forward_slope([0, 30 - 1e-9, 31]), 0, atol=1e-12)


def test_order_gaps_repeats_and_pandas_do_not_matter():
    plain = Curve.from_zero_rates([1, 2, 5], [-0.01, 0.0, 0.02])
    row = pd.Series([0.02, np.nan, -0.01, 0.0], index=[5, 3, 1, 2])
    assert Curve.from_zero_rates(row.index, row) == plain
    assert Curve.from_zero_rates([2, 9, 5, 1, 2], [0.0, None, 0.02, -0.01, 0.0]) == plain
    assert Curve.from_discounts([0, 1], [1, 0.9]) == Curve.from_discounts(1, 0.9)
    assert plain != Curve.flat(0.02)


@pytest.mark.parametrize(
    "forward, knots",
    [
        (lambda t: 0.01 + 0.03 * (1 - (1 + t / 3) * np.exp(-t / 3)), []),
        (lambda t: 0.02 + 0.01 * math.sin(3 * t), [256]),
        (lambda t: 0.01 if t < 1.3 else 0.02 + 0.001 * min(t, 7.77), [1.3, 7.77]),
        (lambda t: 0.03, []),
    ],
)
def test_a_forward_function_is_followed_to_rounding(forward, knots):
    curve, times = Curve.from_forward(forward), np.arange(0.05, 40, 0.37)
    assert_allclose(curve.forward_rate(times), [forward(t) for t in times], 0, 2e-14)
    integral = quad(forward, 0, 12, points=[1.3, 7.77], epsabs=1e-14, limit=200)[0]
    assert curve.bond(12) == pytest.approx(math.exp(-integral), abs=1e-12)
    assert curve.knots.tolist() == knots
    assert pickle.loads(pickle.dumps(curve)) == curve


def test_a_noisy_forward_function_is_reported():
    with pytest.warns(RuntimeWarning, match="too rough"):
        Curve.from_forward(lambda t: 0.02 + 1e-6 * np.sin(1e9 * t))


def test_scalars_give_floats_and_nan_stays_in_place():
    curve = Curve.flat(-0.005)
    for method in curve.bond, curve.zero_rate, curve.forward_rate, curve.forward_slope:
        assert type(method(2)) is float
        assert np.isnan(method([[1, np.nan]])).tolist() == [[False, True]]
    assert curve.bond(10) == pytest.approx(math.exp(0.05), rel=1e-15)
    assert curve.swap_rate(1, [6, np.nan], 1)[0] == pytest.approx(math.expm1(-0.005), rel=1e-13)


def test_a_curve_cannot_be_changed():
    curve = pickle.loads(pickle.dumps(jgb.curve("2004-07-01")))
    assert hash(curve) == hash(jgb.curve("2004-07-01"))
    with pytest.raises(dataclasses.FrozenInstanceError):
        curve.knots = None
    with pytest.raises(ValueError, match="read-only"):
        curve.knots[0] = 2


def test_where_the_forward_rate_first_falls_to_a_level():
    assert Curve.flat(-0.005)._first_at_or_below(0) == 0
    falling = Curve.from_forward(lambda t: 0.02 - 0.003 * t, horizon=10)
    assert falling._first_at_or_below(0) == pytest.approx(20 / 3)


@pytest.mark.parametrize(
    "build",
    [
        lambda: Curve.flat(3),
        lambda: Curve.from_zero_rates([1, 10], [0.048, 1.37]),
        lambda: Curve.from_par_yields([1, 2], [-0.3, -0.25]),
        lambda: Curve.from_forward(lambda t: 2.5),
        lambda: Curve.from_discounts([1, 2], [99, 97]),
    ],
)
def test_percent_gets_a_warning(build):
    with pytest.warns(UserWarning, match="divide by 100"):
        build()


@pytest.mark.parametrize(
    "build, error, message",
    [
        (lambda: Curve([1], [0.01]), TypeError, "from_zero_rates"),
        (lambda: Curve.flat(math.nan), ValueError, "rate=nan"),
        (lambda: Curve.flat(0.01).bond(-1), ValueError, "maturity=-1"),
        (lambda: Curve.flat(0.01).swap_rate(2, 1), ValueError, "maturity=1.0 must be after"),
        (lambda: Curve.from_zero_rates([1, 2], [0.01]), ValueError, "one length"),
        (lambda: Curve.from_zero_rates([1, 1], [0.01, 0.02]), ValueError, "comes twice"),
        (lambda: Curve.from_zero_rates([1], [math.nan]), ValueError, "must hold a quote"),
        (lambda: Curve.from_zero_rates([0, 1], [0.01, 0.01]), ValueError, "1/365"),
        (lambda: Curve.from_discounts([1], [0]), ValueError, "prices=0.0"),
        (lambda: Curve.from_par_yields([10, 11, 12], [0, 0.3, 0]), ValueError, "maturity 11"),
        (lambda: Curve.from_forward(0.03), TypeError, "Curve.flat"),
        (lambda: Curve.from_forward(lambda t: np.sqrt(9 - t)), ValueError, "not finite"),
    ],
)
def test_bad_input_is_named(build, error, message):
    with pytest.raises(error, match=message):
        build()


def test_every_month_end_since_1990_bootstraps(data):
    table = pd.read_csv(
        data / "mof_jgbcme_all.csv", skiprows=1, na_values="-", index_col=0, parse_dates=True
    ).loc["1990":]
    maturities = np.array([float(name[:-1]) for name in table])
    rows = table.groupby(table.index.to_period("M")).tail(1).to_numpy() / 100
    assert len(rows) > 400
    for row in rows:
        quoted = ~np.isnan(row)
        curve = Curve.from_par_yields(maturities, row)
        assert_allclose(curve.swap_rate(0, maturities[quoted]), row[quoted], 0, 1e-14)


def test_a_long_array_gets_the_values_of_short_ones():
    times = np.random.default_rng(0).permutation(np.append(np.arange(0, 50, 0.01), np.nan))
    for curve in jgb.curve("2004-07-01"), Curve.flat(0.02):
        parts = [curve.bond(part) for part in np.array_split(times, 10)]
        assert_allclose(curve.bond(times), np.concatenate(parts), 1e-15)


CLOSE = [1, 2, 5, 5 + 1 / 365, 10], [0.04, 0.04, 0.04, 0.0401, 0.04]
SLOPED = CLOSE[0], [0.02, 0.025, 0.035, 0.0351, 0.04]
LAST = [1, 2, 5, 5.5], [0.04, 0.04, 0.04, 0.0425]


def year_end_turn(*ends):
    """A forward rate of 4%, and of 5% for three days from 0.75 years on."""
    times = np.array([*ends, 0.75, 0.75 + 3 / 365, 1, 2])
    return times, 0.04 + 0.01 * np.clip(times - 0.75, 0, 3 / 365) / times


@pytest.mark.parametrize(
    ("quotes", "named"),
    [
        (CLOSE, "5 and 5.00274"),
        (SLOPED, "5 and 5.00274"),
        (LAST, "5 and 5.5"),
        *((year_end_turn(*ends), "0.75 and 0.758219") for ends in ([], [0.25, 0.5], [2 / 3])),
    ],
)
def test_a_swing_is_reported_and_flat_forwards_have_none(quotes, named):
    with pytest.warns(UserWarning, match=f'maturities {named} .*interpolation="flat-forward"'):
        Curve.from_zero_rates(*quotes)
    times, rates = map(np.array, quotes)
    curve = Curve.from_zero_rates(times, rates, interpolation="flat-forward")
    grid = np.linspace(0, times[-1], 999)
    expected = np.interp(grid, [0, *times], [0, *(times * rates)])
    assert_allclose(-np.log(curve.bond(grid)), expected, 0, 1e-14)
    assert not curve.forward_slope(grid).any()
    assert curve.forward_rate(50) == curve.forward_rate(times[-1] - 1e-4) == curve.long_rate
    assert pickle.loads(pickle.dumps(curve)) == curve


@pytest.mark.parametrize(
    ("maturities", "rates"),
    [
        ([1, 10, 30], [0.01, 0.04, 0.04]),
        ([1 / 365, 1 / 52, 1 / 12, 1, 10], [0.053, 0.0531, 0.0535, 0.048, 0.04]),
        ([5, 6, 7, 8, 9, 10, 30], [0.03, 0.032, 0.033, 0.035, 0.036, 0.038, 0.037]),
        (CLOSE[0], [0.04] * 5),
    ],
)
def test_ordinary_quotes_get_no_warning(maturities, rates):
    assert_allclose(Curve.from_zero_rates(maturities, rates).zero_rate(maturities), rates)


def test_flat_forwards_from_par_yields_and_prices():
    maturities, yields = [0.25, 1, 2.3, 10, 30], [-0.002, 0.01, 0.02, 0.03, 0.028]
    curve = Curve.from_par_yields(maturities, yields, interpolation="flat-forward")
    prices = [par_bond(curve, *quote) for quote in zip(maturities, yields, strict=True)]
    assert_allclose(prices, 1, 1e-14)
    assert curve.forward_rate(2.3) == curve.forward_rate(9.9) != curve.forward_rate(10)
    again = Curve.from_discounts(maturities, curve.bond(maturities), interpolation="flat-forward")
    assert_allclose(again.bond(GRID), curve.bond(GRID), 1e-14)
    with pytest.raises(ValueError, match="interpolation='linear' must be 'cubic' or 'flat-for"):
        Curve.from_discounts(1, 0.9, interpolation="linear")


def test_a_bootstrap_is_refused_only_if_it_does_not_fit(machine):
    def bootstrap():
        return Curve.from_par_yields(np.arange(1, 101) / 2, np.linspace(0.02, 0.04, 100))

    needed = peak_memory(bootstrap)
    machine(needed)
    with pytest.raises(ValueError, match="100 par yields.*use fewer"):
        bootstrap()
    machine(2 * needed)
    assert par_bond(bootstrap(), 50, 0.04) == pytest.approx(1, abs=1e-12)
