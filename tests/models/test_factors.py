import mpmath as mp
import numpy as np
import pandas as pd
import pytest

import tenorlab as tl
from tests.conftest import reference

CASE = reference("affine", "BDFS")[0]
MODEL, STATE = tl.BDFS(**CASE["params"]), CASE["state"]
BENCHMARKS = [1, 5, 10]


@pytest.mark.parametrize("kind", ["zero", "forward"])
def test_loadings_are_the_sensitivities_of_the_rate(kind):
    rate, times = getattr(MODEL, f"{kind}_rate"), np.array([[0, 1.0], [np.nan, 30]])
    for name, loading in MODEL.loadings(times, kind=kind).items():
        change = rate(times, **STATE | {name: STATE[name] + 1}) - rate(times, **STATE)
        np.testing.assert_allclose(loading, change, atol=1e-13, rtol=0)
    assert type(MODEL.loadings(1, kind=kind)["v"]) is float


@pytest.mark.parametrize("kind", ["zero", "forward"])
def test_benchmark_rates_give_the_state_back(kind):
    states = {"r": np.array([0.1, -0.01, np.nan]), "theta": 0.02, "v": np.array([0.0008, 0, 0])}
    rates = getattr(MODEL, f"{kind}_rate")(np.c_[BENCHMARKS], **states).T
    found = MODEL.implied_state(BENCHMARKS, pd.DataFrame(rates), kind=kind)
    for name, value in states.items():
        np.testing.assert_allclose(found[name][:2], np.resize(value, 2), atol=1e-14, rtol=0)
        assert np.isnan(found[name][2])
    assert type(MODEL.implied_state(BENCHMARKS, rates[0], kind=kind)["r"]) is float


def test_a_factor_within_rounding_of_its_floor_is_put_on_it():
    rates = MODEL.zero_rate(BENCHMARKS, r=0.1, theta=0.02, v=0) + [0, 0, 1e-15]
    assert MODEL.implied_state(BENCHMARKS, rates)["v"] == 0


def test_rates_that_need_a_negative_variance_warn():
    with pytest.warns(RuntimeWarning, match="need v=-.*outside its domain"):
        assert MODEL.implied_state(BENCHMARKS, [0.1, 0.1, 0.15])["v"] < 0


def test_loadings_are_nan_past_an_explosion():
    with pytest.warns(RuntimeWarning, match="explodes"):
        loadings = MODEL.replace(sigma=0.1).loadings([10, 30])
    assert np.isfinite(loadings["v"][0]) and np.isnan(loadings["v"][1])


def test_the_series_broadcasts():
    logs = MODEL.series_log_bond([0, 1, np.nan], r=[[0.1], [np.nan]], theta=0.02, v=0.0008)
    assert logs.shape == (2, 3) and logs[0, 0] == 0 and all(map(mp.isnan, logs.flat[2:]))
    with mp.workdps(30):
        assert abs(logs[0, 1] - mp.mpf(CASE["log_price"][3])) < 1e-25


def test_bad_input():
    with pytest.raises(ValueError, match="kind='par'"):
        MODEL.loadings(1, kind="par")
    with pytest.raises(ValueError, match="maturity=-1"):
        MODEL.loadings(-1)
    with pytest.raises(ValueError, match="one benchmark for each of the factors r, theta, v"):
        MODEL.implied_state([1, 5], [0.1, 0.1])
    for maturities in ([1, 5, 5], [300, 400, 500]):
        with pytest.raises(ValueError, match="do not determine the state"):
            MODEL.implied_state(maturities, [0.1] * 3, kind="forward")
