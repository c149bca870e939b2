import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import tenorlab as tl
from tenorlab import _inputs

T = np.array([1.0, 2, 5, 10, 30])
DATES = pd.date_range("2024-01-01", periods=5, name="date")
RATES = np.array([0.01, 0.02, 0.03, 0.04, 0.05])
TRUE = tl.Vasicek(kappa=0.3, theta=0.05, sigma=0.01)
TABLE = pd.DataFrame(TRUE.zero_rate(T, r=RATES[:, None]), DATES, T)
TABLE.iloc[1] = np.nan
TABLE.iloc[2, 1] = np.nan
TABLE.iloc[3, 2] = np.inf
GOOD = [0, 2, 4]


def panel(model=None, yields=TABLE, **options):
    options = {"free": ["theta", "r"], "state": {"r": 0.0}, "progress": False} | options
    return tl.calibrate_panel(model or TRUE.replace(theta=0.02), yields, **options)


def test_a_date_that_fails_is_reported_and_the_others_go_on():
    fits = panel()
    assert fits.index.equals(DATES) and list(fits.converged) == [True, False, True, False, True]
    np.testing.assert_allclose(fits.r.iloc[GOOD], RATES[GOOD], atol=1e-10)
    np.testing.assert_allclose(fits.theta.iloc[GOOD], 0.05, atol=1e-10)
    assert fits.iloc[[1, 3]][["theta", "r", "r_se", "rms"]].isna().all(axis=None)
    assert "at least 2 prices" in fits.message.iloc[1] and "inf" in fits.message.iloc[3]
    assert panel(yields=TABLE.iloc[:0]).columns.equals(fits.columns)


def test_a_row_is_what_calibrate_gives():
    options = {"free": ["theta", "r"], "state": {"r": 0.0}, "bounds": {"theta": (0, 0.04)}}
    options |= {"weights": T, "errors": "price"}
    row = panel(**options).iloc[0]
    fit = tl.calibrate(TRUE, tl.Bond(T), TRUE.bond(T, r=0.01), **options)
    expected = [fit.state["r"], fit.standard_errors["r"], fit.rms]
    assert [row.r, row.r_se, row.rms] == pytest.approx(expected, rel=1e-5)
    assert row.at_bounds == "theta"


def test_par_yields():
    bonds = TRUE.bond(np.arange(1, 31), r=0.02)
    table = pd.DataFrame([((1 - bonds) / bonds.cumsum())[[0, 1, 4, 9, 29]]], columns=T)
    assert panel(yields=table, kind="par", frequency=1).r[0] == pytest.approx(0.02, abs=1e-10)
    assert panel(yields=table).rms[0] > 1e-4
    table.attrs["kind"] = "par"
    assert panel(yields=table, frequency=1).rms[0] < 1e-10


def test_a_state_by_date():
    fits = panel(free="theta", state={"r": pd.Series(RATES, DATES).iloc[:0:-1]})
    assert list(fits.converged) == [False, False, True, False, True]
    assert "r=nan" in fits.message.iloc[0] and fits.rms.max() < 1e-10


@dataclass(frozen=True, kw_only=True)
class Doubtful(tl.Vasicek):
    def price(self, instrument, **state):
        if state["r"] < 0.02:
            _inputs.warn("in doubt")
        return super().price(instrument, **state)


def test_a_warning_goes_to_its_own_row_in_threads_too():
    with ThreadPoolExecutor(3) as pool:
        fits = panel(Doubtful(**TRUE.parameters), executor=pool)
    assert list(fits.message.iloc[GOOD]) == ["converged; in doubt", "converged", "converged"]


def test_progress_bar(capsys):
    panel(progress=True)
    assert "5/5" in capsys.readouterr().err
    panel()
    assert not capsys.readouterr().err


def test_process_pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pd.testing.assert_frame_equal(panel(executor=pool), panel(), check_exact=True)


def test_a_model_with_a_function_works_in_a_process_pool():
    r, t, kappa = sp.symbols("r t kappa", real=True)
    drift = kappa * (0.05 * sp.Function("level")(t) - r)
    sde = tl.SDE(state=[r], drift=[drift], diffusion=[[0.01]], short_rate=r, time=t)
    model = sde.model(kappa=0.3, level=np.tanh)
    table = pd.DataFrame([model.zero_rate(T, r=0.02)], columns=T)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        fits = panel(model, table, free="r", executor=pool)
    assert fits.r[0] == pytest.approx(0.02, abs=1e-9)


def test_dask_cluster():
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "processes": False,
        "dashboard_address": None,
    }
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        assert cluster.scheduler_address.startswith("tcp://127.0.0.1:")
        fits = panel(executor=client.get_executor())
    pd.testing.assert_frame_equal(fits, panel(), check_exact=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": "kapa"}, "'kapa'"),
        ({"state": {"r": [0.01, 0.02]}, "free": "theta"}, "single real number"),
        ({"yields": TABLE.to_numpy()}, "must be a DataFrame"),
        ({"yields": TABLE.add_suffix("Y")}, "yields.columns"),
        ({"kind": "forward"}, "kind='forward'"),
        ({"errors": "volatility"}, "errors="),
        ({"weights": [1, 2]}, "each tenor"),
        ({"starts": 0}, "starts"),
        ({"executor": 4}, "get_executor"),
        ({"model": tl.HoLee(tl.Curve.flat(0.01), sigma=0.01)}, "matches any curve"),
    ],
)
def test_a_wrong_call_raises_at_once(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        panel(**options)


def test_percent_gets_a_warning():
    with pytest.warns(UserWarning, match="divide by 100"):
        panel(yields=100 * TABLE.iloc[:1])


def test_every_month_end_since_1990_bootstraps_and_fits_in_hull_white(data):
    history = tl.read_yields(data / "mof_jgbcm_all.csv").loc["1990":]
    month_ends = history.groupby(history.index.to_period("M")).tail(1)
    assert len(month_ends) == 438
    expiries = np.array([1.0, 3, 5])
    for _, row in month_ends.iterrows():
        curve, quotes = tl.Curve.from_par_yields(row.index, row), row.dropna()
        model = tl.HullWhite(curve, kappa=0.05, sigma=0.005)
        np.testing.assert_allclose(
            model.price(tl.Bond(quotes.index, quotes)), 1, rtol=0, atol=1e-12
        )
        swaptions = tl.Swaption(expiries, 10, curve.swap_rate(expiries, 10))
        start = model.replace(kappa=0.1, sigma=0.01)
        fit = tl.calibrate(start, swaptions, model.price(swaptions), free=["kappa", "sigma"])
        assert fit.converged and abs(fit.model.kappa - 0.05) < 1e-8


def test_the_tables_conventions_are_followed():
    table = np.expm1(TABLE.iloc[:1])
    assert panel(yields=table).rms.iloc[0] > 1e-6
    assert panel(yields=table, compounding=1).r.iloc[0] == pytest.approx(0.01, abs=1e-10)
    table.attrs = {"kind": None, "compounding": 1}
    with pytest.warns(UserWarning, match="zero rates or par yields"):
        assert panel(yields=table).r.iloc[0] == pytest.approx(0.01, abs=1e-10)
    assert panel(yields=table, kind="zero", compounding=np.inf).rms.iloc[0] > 1e-6


def test_states_are_checked_a_date_at_a_time():
    hazard = tl.PowerHazard(alpha=0, beta=0.05, gamma=2)
    model = tl.StickyBarrier(kappa=0.2, theta=0.03, sigma=0.02, jump=0.005, hazard=hazard)
    # The first date is impossible, and so are the largest r and the largest z together.
    r, z = pd.Series([0.01, 0.01, 0.0]), pd.Series([1.0, 0.0, 1.0])
    table = pd.DataFrame({2.0: [0.01, *model.zero_rate(2, r=r[1:], z=z[1:])]})
    fits = panel(model, table, free="theta", state={"r": r, "z": z})
    assert list(fits.converged) == [False, True, True]
    np.testing.assert_allclose(fits.theta[1:], 0.03, atol=1e-6)


def test_a_model_that_cannot_be_pickled_raises_once():
    @dataclass(frozen=True, kw_only=True)
    class Local(tl.Vasicek):
        pass

    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(TypeError, match="must pickle it.*leave out executor="),
    ):
        panel(Local(**TRUE.parameters), executor=pool)
