"""The filters, against reference values, statsmodels and each other."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import stats
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import tenorlab as tl
from tests.calibration import panels
from tests.calibration.panels import AFNS, CIR, SHADOW, USUAL, VASICEK, named, simulated, table_of

CASES = {case["id"]: case for case in panels.REFERENCE["kalman"]}
MODEL = VASICEK.model(**USUAL)


@pytest.fixture(scope="module")
def table():
    full = simulated(MODEL, 40, seed=0, r=0.03)[0].drop([1 / 12, 5 / 12], errors="ignore")
    full.iloc[3], full.iloc[6, 1:] = np.nan, np.nan
    return full


def run(case):
    sde = {"vasicek": VASICEK, "afns": AFNS, "cir": CIR}[case["model"]]
    model = sde.model(**named(case["parameters"]))
    return tl.filter_yields(model, table_of(case), noise=case["measurement_sd"])


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_reference_values(case):
    found, right, tolerance = run(case), case["expected"], case["tolerance"]
    assert found.log_likelihood == pytest.approx(right["loglik"], abs=tolerance["loglik"], rel=0)
    middle, loadings = (
        case.get("middle_index", 0),
        np.reshape(right["loadings"], (len(case["tenors"]), -1)),
    )
    values = {
        "filtered": found.filtered.iloc[:, 0],
        "filtered_last": found.filtered.iloc[-1],
        "filtered_middle": found.filtered.iloc[middle],
        "smoothed_middle": found.smoothed.iloc[middle],
        "smoothed_first": found.smoothed.iloc[0],
        "term_premium_last": found.term_premium.iloc[-1],
        "intercepts": found.fitted.iloc[0] - loadings @ found.filtered.iloc[0].to_numpy(),
    }
    for name in values.keys() & right.keys():
        assert np.abs(values[name] - right[name]).max() < tolerance["rates_and_states"], name
    variances = np.diag(np.atleast_2d(right["filtered_last_cov"]))
    assert found.uncertainty("filtered").iloc[-1].to_numpy() ** 2 == pytest.approx(
        variances, rel=tolerance["cov_relative_to_largest"], abs=0
    )


@pytest.mark.parametrize("empty", [0, 2])
@pytest.mark.parametrize("noise", [5e-4, [5e-4, 0, 5e-4, 5e-4, 5e-4]], ids=["banded", "by date"])
def test_a_factor_without_a_stationary_law_starts_as_in_statsmodels_exact_diffuse(empty, noise):
    case = CASES["afns_complete"]
    values, table = named(case["parameters"]) | {"kappa_p_1": 0.0}, table_of(case)
    table.iloc[:empty] = np.nan
    found = tl.filter_yields(AFNS.model(**values), table, noise=noise)

    kappa, theta, sigma = (
        np.array([values[f"{name}_{k}"] for k in (1, 2, 3)])
        for name in ("kappa_p", "theta_p", "sigma")
    )
    flow, settled = np.exp(-kappa / 12), sigma[1:] ** 2 / (2 * kappa[1:])
    peer = KalmanSmoother(5, 3, tolerance=0, selection=np.eye(3), transition=np.diag(flow))
    peer.bind(table.to_numpy().copy())
    peer["design"], peer["obs_intercept"] = (
        np.array(case["expected"][k]) for k in ("loadings", "intercepts")
    )
    peer["obs_cov"], peer["state_intercept"] = (
        np.diag(np.square(noise) + np.zeros(5)),
        theta * (1 - flow),
    )
    peer["state_cov"] = np.diag(np.append(sigma[0] ** 2 / 12, settled * (1 - flow[1:] ** 2)))
    peer.initialize(Initialization(3))
    peer.initialization.set(0, "diffuse")
    peer.initialization.set((1, 3), "known", constant=theta[1:], stationary_cov=np.diag(settled))
    right = peer.smooth()
    assert found.log_likelihood == pytest.approx(right.llf, abs=1e-6)
    assert np.abs(found.smoothed - right.smoothed_state.T).max(axis=None) < 1e-9


@pytest.mark.parametrize("least", [1e-5, 1e-7, 1e-9, 1e-14, 0])
@pytest.mark.parametrize("sigma", [0.012, 0])
def test_the_likelihood_is_the_joint_normal_density_as_an_error_vanishes(table, least, sigma):
    model, times = MODEL.replace(sigma=sigma), table.index.to_numpy()
    noise = np.array([1e-3, least if sigma else 1e-3, 5e-4, 1e-3])
    slopes, seen = model.loadings(table.columns)["r"], table.notna().to_numpy().ravel()
    states = sigma**2 / 0.6 * np.exp(-0.3 * np.abs(times - times[:, None]))
    covariance = np.kron(states, np.outer(slopes, slopes)) + np.diag(np.tile(noise**2, len(times)))
    gaps = (table - model.zero_rate(table.columns, r=0.03)).to_numpy().ravel()[seen]
    right = stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(gaps)
    assert tl.filter_yields(model, table, noise=noise).log_likelihood == pytest.approx(
        right, abs=1e-7
    )


def test_a_spare_factor_without_noise_changes_nothing(table):
    m = sp.Symbol("m", real=True)
    sde = VASICEK.replace(
        state=[panels.r, m],
        drift=[panels.kappa * (m - panels.r), panels.theta - m],
        real_drift=[VASICEK.real_drift[0], panels.theta - m],
        diffusion=[[panels.sigma], [0]],
    )
    one, two = (tl.filter_yields(x, table, noise=1e-3) for x in (MODEL, sde.model(**USUAL)))
    assert two.log_likelihood == pytest.approx(one.log_likelihood, abs=1e-8)
    assert np.allclose(two.smoothed, one.smoothed.assign(m=0.05), rtol=0, atol=1e-12)


@pytest.mark.parametrize("kappa_p", [0.3, 0])
def test_the_extended_filter_is_exact_far_above_the_floor(table, kappa_p):
    models = MODEL, SHADOW.model(**USUAL, floor=-0.5)
    exact, extended = (
        tl.filter_yields(m.replace(kappa_p=kappa_p), table, noise=1e-3) for m in models
    )
    assert extended.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-3)
    for name in "filtered", "smoothed", "fitted", "term_premium":
        assert np.abs(getattr(extended, name) - getattr(exact, name)).max(axis=None) < 1e-7


def test_the_extended_filter_finds_a_shadow_rate_far_below_the_floor():
    model = SHADOW.model(**USUAL | {"theta_p": -0.03, "sigma": 0.02}, floor=0)
    table, truth = simulated(model, 120, seed=1, r=0.02)
    found = tl.filter_yields(model, table, noise=5e-4)
    scores = ((found.filtered - truth) / found.uncertainty("filtered")).r
    assert truth.r.min() < -0.04 and 0.8 < scores.std() < 1.2
    exact = model.zero_rate(table.columns, r=found.filtered.to_numpy())
    assert np.abs(found.fitted - exact).max(axis=None) < 1e-6


def test_a_model_that_is_not_polynomial_is_filtered_much_as_its_polynomial_neighbour():
    power = sp.Symbol("power", positive=True)
    r = sp.Symbol("r", nonnegative=True)
    sde = tl.SDE(
        state=[r],
        drift=[panels.kappa * (panels.theta - r)],
        diffusion=[[panels.sigma * r**power]],
        short_rate=r,
    )
    cir = tl.CIR(kappa=0.3, theta=0.05, sigma=0.05)
    table = simulated(cir, 30, seed=2, r=0.04)[0]
    models = cir, sde.model(**cir.parameters, power=0.5)
    exact, local = (tl.filter_yields(model, table, noise=5e-4) for model in models)
    assert local.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.05)
    assert np.abs(local.term_premium - exact.term_premium).max(axis=None) < 1e-6


def test_a_formula_stands_in_for_the_yields(table):
    def raised(model, tenors):
        slopes = model.loadings(tenors)["r"][:, None]
        return lambda x: (model.zero_rate(tenors, r=x[0]) + 0.01, slopes)

    found = tl.filter_yields(MODEL, table + 0.01, noise=1e-3, formula=raised)
    assert found.log_likelihood == pytest.approx(
        tl.filter_yields(MODEL, table, noise=1e-3).log_likelihood
    )


def test_dates_count_in_years_in_any_order(table):
    days = np.cumsum(np.arange(len(table)) % 5 + 1)
    by_time = tl.filter_yields(MODEL, table.set_axis(days / 365.25), noise=1e-3)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    for index in dates, dates.to_period("D"), dates.date, dates.tz_localize("UTC"):
        found = tl.filter_yields(MODEL, table.set_axis(index).iloc[::-1, ::-1], noise=1e-3)
        assert found.log_likelihood == pytest.approx(by_time.log_likelihood, abs=1e-9)
        assert found.term_premium[10].to_numpy() == pytest.approx(by_time.term_premium[10])
    assert len(tl.filter_yields(MODEL, table.iloc[:1], noise=1e-3).smoothed) == 1


def test_par_yields_are_converted():
    text = "Date,1Y par yield,5Y par yield,10Y par yield\n2024-01-31,3,4,5\n2024-02-29,3.1,4,5.2\n"
    par = tl.read_yields(io.StringIO(text))
    rates = [
        tl.Curve.from_par_yields(par.columns, row).zero_rate(par.columns) for row in par.values
    ]
    zero = pd.DataFrame(rates, par.index, par.columns)
    values = [tl.filter_yields(MODEL, x, noise=1e-3).log_likelihood for x in (par, zero)]
    assert values[0] == pytest.approx(values[1], abs=1e-7)


def test_the_summary_gives_the_error_of_the_fit_in_basis_points(table):
    found = tl.filter_yields(MODEL, table, noise=1e-3)
    errors = (MODEL.zero_rate(table.columns, r=found.filtered.to_numpy()) - table).stack().dropna()
    assert f"RMS error {1e4 * (errors**2).mean() ** 0.5:.2f} bp" in repr(found)


def test_a_result_shows_itself_pickles_and_ignores_later_edits_of_the_table(table):
    copy = table.copy()
    found = tl.filter_yields(MODEL, copy, noise=1e-3)
    copy.iloc[:] = 0.0
    assert found.filtered.equals(tl.filter_yields(MODEL, table, noise=1e-3).filtered)
    assert pickle.loads(pickle.dumps(found)).term_premium.equals(found.term_premium)
    assert (
        f"Log-likelihood {found.log_likelihood:.2f}" in repr(found)
        and "<td>kappa_p" in found._repr_html_()
    )
    lines = found.plot([2, 10]).axes[1].lines
    assert np.array_equal(lines[1].get_ydata(), 100 * found.term_premium[10])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: 100 * t, "divide by 100"),
        (lambda t: pd.concat([t, t.iloc[[4]]]), "repeated date"),
        (lambda t: t.iloc[:0], "empty"),
        (lambda t: t * np.nan, "empty"),
        (lambda t: t.fillna(np.inf), "must be finite"),
        (lambda t: t.set_axis(list("abcd"), axis=1), "yields.columns"),
        (lambda t: t.set_axis(t.index.astype(str)), "yields.index"),
        (lambda t: t.to_numpy(), "DataFrame"),
    ],
)
def test_a_wrong_table_is_refused(table, change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tl.filter_yields(MODEL, change(table), noise=1e-3)


@pytest.mark.parametrize("noise", [-1e-3, 5, np.nan, [1e-3] * 3, 0])
def test_a_wrong_noise_is_refused(table, noise):
    with pytest.raises(ValueError, match="noise"):
        tl.filter_yields(MODEL, table, noise=noise)


def test_a_default_index_warns_and_a_fitted_model_is_refused(table):
    with pytest.warns(UserWarning, match="a year apart"):
        tl.filter_yields(MODEL, table.reset_index(drop=True), noise=1e-3)
    with pytest.raises(ValueError, match="fitted to a curve"):
        tl.filter_yields(tl.HoLee(tl.Curve.flat(0.03), sigma=0.01), table, noise=1e-3)


def test_each_legend_sits_on_top_of_its_own_panel(table):
    figure = tl.filter_yields(MODEL, table, noise=1e-3).plot([2, 10])
    figure.draw_without_rendering()
    for ax in figure.axes:
        box = ax.get_legend().get_window_extent().transformed(ax.transAxes.inverted())
        assert 0.9 < box.y0 < 1.1


@pytest.mark.filterwarnings("error")
def test_a_factor_between_two_ends_is_filtered_inside_them():
    r = sp.Symbol("r")
    noise = 0.2 * sp.sqrt(r * (0.1 - r))
    model = tl.SDE(state=[r], drift=[0.3 * (0.05 - r)], diffusion=[[noise]], short_rate=r).model()
    path, tenors = np.array([0.01, 0.02, 0.05, 0.08, 0.09]), [1, 5]
    table = pd.DataFrame(model.zero_rate(tenors, r=path[:, None]), np.arange(5.0), tenors)
    assert tl.filter_yields(model, table, noise=1e-5).filtered.r.to_numpy() == pytest.approx(
        path, abs=1e-6
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("power", "pull"), [(0.5, 0), (0.75, 0), (0.75, 0.3)])
def test_a_factor_above_a_floor_is_filtered_with_or_without_a_mean(power, pull):
    r = sp.Symbol("r")
    drift, noise = 0.001 + pull * (0.03 - r), 0.05 * (r - 0.01) ** power
    model = tl.SDE(state=[r], drift=[drift], diffusion=[[noise]], short_rate=r + r**2).model()
    path, tenors = np.array([0.02, 0.025, 0.03]), [1, 5]
    table = pd.DataFrame(model.zero_rate(tenors, r=path[:, None]), np.arange(3.0), tenors)
    found = tl.filter_yields(model, table, noise=1e-6).filtered.r.to_numpy()
    assert found == pytest.approx(path, abs=1e-6)
