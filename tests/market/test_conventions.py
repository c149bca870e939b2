import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tenorlab as tl
from tenorlab.market.conventions import zero_rates

T = np.array([0.25, 1, 2, 5, 10, 30])


def table(rows, **attrs):
    frame = pd.DataFrame(rows, columns=T)
    frame.attrs = attrs
    return frame


@pytest.mark.parametrize("count", [1, 2, 12])
def test_compounded_zero_rates(count):
    curve = tl.Curve.from_zero_rates(T, 0.05 + T / 1000, compounding=count)
    assert_allclose(curve.bond(T), (1 + (0.05 + T / 1000) / count) ** (-count * T), 1e-13)
    tenors, rates = zero_rates(table([0.05 + T / 1000], kind="zero", compounding=count))
    assert_allclose(rates[0], curve.zero_rate(T), 1e-14)
    assert (tenors == T).all()


@pytest.mark.parametrize("compounding", [None, math.inf, "continuous"])
def test_continuous_is_the_default(compounding):
    assert tl.Curve.from_zero_rates(2, 0.05, compounding=compounding).bond(2) == math.exp(-0.1)


@pytest.mark.parametrize("compounding", [0, -1, "annual", True, [1, 2], math.nan])
def test_bad_compounding_is_named(compounding):
    with pytest.raises((ValueError, TypeError), match="compounding="):
        tl.Curve.from_zero_rates(2, 0.05, compounding=compounding)


@pytest.mark.parametrize(("stated", "frequency"), [(None, 2), (1, 1)])
def test_par_yields_are_bootstrapped_around_gaps(stated, frequency):
    rng = np.random.default_rng(0)
    quotes = rng.uniform(-0.01, 0.08, (150, 1)) + np.log1p(T) * rng.uniform(0, 0.004, (150, 1))
    quotes[:20][rng.random((20, 6)) < 0.2] = np.nan
    quotes[3] = np.nan
    rates = zero_rates(table(quotes, kind="par", compounding=stated).iloc[:, ::-1])[1][:, ::-1]
    assert (np.isnan(rates) == np.isnan(quotes)).all()
    for row in [*range(4, 20), 149]:
        curve, known = tl.Curve.from_zero_rates(T, rates[row]), ~np.isnan(quotes[row])
        assert_allclose(curve.swap_rate(0, T, 1 / frequency)[known], quotes[row, known], 0, 1e-13)


def test_an_impossible_row_is_named():
    with pytest.raises(ValueError, match="yields on 1 cannot be par yields"):
        zero_rates(table([[0.02] * 6, [0.01] * 5 + [0.4]], kind="par"))


def test_a_file_of_unknown_kind_warns_and_a_built_table_does_not():
    with pytest.warns(UserWarning, match="zero rates or par yields.*kind"):
        assert (zero_rates(table([[0.03] * 6], kind=None))[1] == 0.03).all(axis=None)
    assert (zero_rates(table([[0.03] * 6]))[1] == 0.03).all(axis=None)
