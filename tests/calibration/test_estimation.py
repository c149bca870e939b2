"""Maximum likelihood on a table of yields."""

import pickle

import numpy as np
import pytest
import sympy as sp

import tenorlab as tl
from tests.calibration import panels
from tests.calibration.panels import AFNS, CIR, SHADOW, USUAL, VASICEK, named, simulated, table_of

MODEL, FREE = VASICEK.model(**USUAL), list(USUAL)


def estimate(model, table, free=FREE, noise=1e-3, **options):
    return tl.estimate(model, table, free=free, noise=noise, progress=False, **options)


@pytest.fixture(scope="module")
def table():
    return simulated(MODEL, 200, seed=0, r=0.03)[0]


@pytest.fixture(scope="module")
def fit(table):
    return estimate(MODEL, table)


def test_reference_fit():
    (case,) = panels.REFERENCE["fits"]
    start, right, tolerance = named(case["start"]), case["expected"], case["tolerance"]
    noise = start.pop("noise")
    fit = estimate(AFNS.model(**start), table_of(case), list(start), noise)
    assert fit.converged and not fit.at_bounds and not fit.undetermined
    assert fit.log_likelihood == pytest.approx(right["loglik"], abs=tolerance["loglik"], rel=0)
    errors = named(right["standard_errors"])
    assert fit.standard_errors == pytest.approx(errors, rel=tolerance["standard_errors_relative"])
    for name, value in named(right["estimates"]).items():
        gap = abs(fit.parameters[name] - value) / errors[name]
        assert gap < tolerance["estimates_in_standard_errors"]


@pytest.mark.parametrize(
    ("start", "noise"),
    [([1, 0.01, 0.05, 2, 0], 1e-2), ([0.01, 0, 0, 0, 0], 1e-5), ([-0.1, -0.03, 0.01, 0.3, 0], 0)],
)
def test_distant_starts_reach_the_same_maximum(table, fit, start, noise):
    found = estimate(VASICEK.model(**dict(zip(FREE, start, strict=True))), table, noise=noise)
    assert found.converged and found.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-6)


def test_sandwich_errors_and_bands_agree_with_plain_differences(table, fit):
    short = table.iloc[:25]
    fit = estimate(MODEL, short, ["theta_p"])

    def changes(value):
        rows = []
        for a, b in np.diag(list(fit.standard_errors.values())) / 1000:
            up, down = (
                value(fit.model.replace(theta_p=fit.model.theta_p + s * a), fit.noise + s * b)
                for s in (1, -1)
            )
            rows.append((up - down) / (2 * (a + b)))
        return np.array(rows)

    def by_date(model, noise):
        parts = (short.iloc[: k + 1] for k in range(len(short)))
        totals = [tl.filter_yields(model, part, noise=noise).log_likelihood for part in parts]
        return np.diff(totals, prepend=0)

    scores, covariance = changes(by_date), fit._steps.T @ fit._inverse @ fit._steps
    right = np.sqrt(np.diag(covariance @ scores @ scores.T @ covariance))
    assert list(fit.sandwich_errors.values()) == pytest.approx(right, rel=1e-3)
    slopes = changes(
        lambda m, noise: tl.filter_yields(m, short, noise=noise).term_premium[10].iloc[-1]
    )
    known = tl.filter_yields(fit.model, short, noise=fit.noise).uncertainty()[10].iloc[-1]
    right = np.sqrt(known**2 + slopes @ covariance @ slopes)
    assert fit.uncertainty()[10].iloc[-1] == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize(
    "truth",
    [CIR.model(**USUAL | {"sigma": 0.08}), SHADOW.model(**USUAL | {"theta_p": 0}, floor=0)],
    ids=["square root", "shadow"],
)
def test_other_filters_recover_the_parameters(truth):
    table = simulated(truth, 80, seed=0, r=0.02)[0]
    fit = estimate(truth.replace(kappa=0.25, sigma=1.5 * truth.sigma), table, FREE[:3])
    assert fit.converged
    for name, value in (truth.parameters | {"noise": 5e-4}).items():
        assert (
            name not in fit.parameters
            or abs(fit.parameters[name] - value) < 3 * fit.standard_errors[name]
        )


def test_a_bound_is_named(table):
    with pytest.warns(RuntimeWarning, match="bound of kappa") as said:
        fit = estimate(MODEL, table, bounds={"kappa": (0.2, 1)})
    assert said[0].filename == __file__ and "at a bound" in repr(fit)
    assert fit.converged and fit.at_bounds == ("kappa",) and fit.model.kappa == 0.2
    fixed = estimate(MODEL.replace(kappa=0.2), table, FREE[1:])
    assert fit.standard_errors == pytest.approx(
        fixed.standard_errors | {"kappa": np.nan}, rel=1e-3, nan_ok=True
    )


def test_parameters_that_cannot_be_told_apart_are_named(table, fit):
    a, b = sp.symbols("a b", real=True)
    drift, real = VASICEK.drift[0] + a, b * VASICEK.real_drift[0]
    model = VASICEK.replace(drift=[drift], real_drift=[real]).model(**USUAL, a=0, b=1)
    with pytest.warns(RuntimeWarning, match="cannot tell apart.* theta, kappa_p, a, b"):
        found = estimate(model, table, [*FREE, "a", "b"])
    loose = dict.fromkeys(["theta", "kappa_p", "a", "b"], np.inf)
    assert found.standard_errors == pytest.approx(fit.standard_errors | loose, rel=1e-2)


def test_a_search_that_is_cut_short_says_so(table):
    with pytest.warns(RuntimeWarning, match="did not converge.*max_steps=2"):
        fit = estimate(MODEL.replace(kappa=1, theta=0.01), table, max_steps=2)
    assert not fit.converged


def test_an_error_that_tends_to_zero_ends_at_its_bound():
    table = simulated(MODEL, 100, seed=2, noise=np.array([5e-4, 0, 5e-4, 5e-4]), r=0.03)[0]
    with pytest.warns(RuntimeWarning, match=r"bound of noise\[2\]"):
        fit = estimate(MODEL, table, noise=[1e-3] * 4)
    assert fit.converged and fit.noise == pytest.approx([5e-4, 1e-6, 5e-4, 5e-4], rel=0.2)


def test_the_result_shows_itself_and_pickles(table, fit):
    assert fit.log_likelihood == tl.filter_yields(fit.model, table, noise=fit.noise).log_likelihood
    assert (
        "converged" in str(fit.summary())
        and "<td>noise</td>" in fit.summary(sandwich=True)._repr_html_()
    )
    assert len(fit.plot().axes[1].collections) == 1
    assert pickle.loads(pickle.dumps(fit)).uncertainty().equals(fit.uncertainty())


@pytest.mark.parametrize(
    ("free", "message"), [(["r"], "filtered"), (["lam"], "lam"), ([], "at least one")]
)
def test_wrong_names_are_refused(table, free, message):
    with pytest.raises(ValueError, match=message):
        estimate(MODEL, table, free)


def test_a_model_that_only_warns_can_be_estimated():
    rate = sp.Symbol("rate", nonnegative=True)
    drift = panels.kappa * (panels.theta - rate)
    sde = tl.SDE(state=[rate], drift=[drift], diffusion=[[panels.sigma]], short_rate=rate)
    truth = tl.Vasicek(kappa=0.3, theta=0.08, sigma=0.005)
    table = simulated(truth, 50, seed=0, r=0.08)[0]
    with pytest.warns(RuntimeWarning):
        model = sde.model(**truth.parameters)
    found, right = (estimate(start, table, FREE[:3]) for start in (model, truth))
    assert found.parameters == pytest.approx(right.parameters, rel=1e-5)
