import pickle
from dataclasses import dataclass

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot as plt

import tenorlab as tl
from tenorlab import _inputs

T = np.array([0.5, 1, 2, 3, 5, 7, 10, 20, 30])
BONDS = tl.Bond(T)
TRUE = tl.Vasicek(kappa=0.3, theta=0.05, sigma=0.02)
PRICES = TRUE.bond(T, r=0.02)
START = tl.Vasicek(kappa=0.1, theta=0.03, sigma=0.02)
CURVE = tl.Curve.from_zero_rates([1, 5, 30], [0.02, 0.03, 0.035])
HW = tl.HullWhite(CURVE, kappa=0.1, sigma=0.01)
SWAPTIONS = tl.Swaption(np.arange(1, 11), np.arange(6, 16), 0.035)


def fit(model=START, instruments=BONDS, prices=PRICES, **options):
    options = {"free": ["kappa", "theta"], "state": {"r": 0.02}} | options
    return tl.calibrate(model, instruments, prices, **options)


@pytest.mark.parametrize("errors", ["price", "yield"])
@pytest.mark.parametrize("family", [tl.Vasicek, tl.CIR])
def test_recovers_parameters_and_state(family, errors):
    true = family(kappa=0.3, theta=0.05, sigma=0.06)
    start = family(kappa=0.2, theta=0.04, sigma=0.04)
    free = ["kappa", "theta", "sigma", "r"]
    found = fit(start, prices=true.bond(T, r=0.02), free=free, state={"r": 0.0}, errors=errors)
    assert list(found.parameters.values()) == pytest.approx([0.3, 0.05, 0.06, 0.02], abs=1e-7)
    assert (
        found.model.sigma == found.parameters["sigma"] and found.state["r"] == found.parameters["r"]
    )
    assert found.converged and found.at_bounds == () and found.rms < 1e-10


@settings(max_examples=15)
@given(
    st.floats(-0.05, 0.6),
    st.floats(0.003, 0.03),
    st.sampled_from([{}, {"errors": "volatility", "kind": "normal"}]),
)
def test_hull_white_recovers_what_made_the_quotes(kappa, sigma, options):
    prices = HW.replace(kappa=kappa, sigma=sigma).price(SWAPTIONS)
    found = tl.calibrate(HW, SWAPTIONS, prices, free=["kappa", "sigma"], **options)
    assert list(found.parameters.values()) == pytest.approx([kappa, sigma], abs=1e-8)
    assert found.converged


def test_an_easy_fit_takes_few_evaluations():
    prices = HW.replace(kappa=0.08, sigma=0.012).price(SWAPTIONS)
    assert tl.calibrate(HW, SWAPTIONS, prices, free=["kappa", "sigma"]).evaluations <= 14


def test_a_mixed_list_keeps_its_order_and_skips_missing_quotes():
    items = [tl.Cap(5, 0.03), tl.Bond([2, 10], 0.04), tl.Swaption(1, 6, 0.04, kind="receiver")]
    items += [tl.Cap(3, 0.04), tl.Swaption(2, 6, 0.04), tl.Bond(7)]
    prices = [TRUE.price(item, r=0.02) for item in items]
    prices[3], prices[4] = np.nan, prices[4] + 1e-4
    found = fit(instruments=items, prices=prices)
    expected = np.hstack([found.model.price(item, r=0.02) for item in items]) - np.hstack(prices)
    np.testing.assert_allclose(found.residuals, expected, atol=1e-15)
    assert np.nanargmax(np.abs(found.residuals)) == 5 and found.residuals[5] < 0
    assert found.rms == pytest.approx(np.sqrt(np.nanmean(expected**2)))


def test_a_state_for_each_row_pools_dates():
    r = np.array([[0.0], [0.06]])
    found = fit(prices=TRUE.bond(T, r=r), state={"r": r})
    assert found.residuals.shape == (2, 9) and found.model.kappa == pytest.approx(0.3)


def test_yield_errors_of_coupon_bonds():
    coupons = np.array([0.05, 0.0, -0.004])
    bonds = tl.Bond([2, 5, 10], coupons, 1)

    def price(rate):
        return [
            c * np.exp(-rate * np.arange(1, n + 1)).sum() + np.exp(-rate * n)
            for c, n in zip(coupons, [2, 5, 10], strict=True)
        ]

    flat = tl.Vasicek(kappa=0, theta=0, sigma=0)
    prices = np.diag([price(rate) for rate in (0.01, 0.02, 0.06)])
    found = fit(flat, bonds, prices, free="r", errors="yield")
    np.testing.assert_allclose(found.residuals, [0.02, 0.01, -0.03], atol=1e-8)


def test_volatility_errors():
    quotes = 0.2 + 0.01 * np.cos(np.arange(10))
    prices = tl.price_from_volatility(SWAPTIONS, quotes, CURVE, shift=0.01)
    found = tl.calibrate(HW, SWAPTIONS, prices, free="sigma", errors="volatility", shift=0.01)

    def gaps(sigma):
        prices = HW.replace(sigma=sigma).price(SWAPTIONS)
        return tl.implied_volatility(SWAPTIONS, prices, CURVE, shift=0.01) - quotes

    np.testing.assert_allclose(found.residuals, gaps(found.model.sigma), atol=1e-12)
    for factor in 0.9999, 1.0001:
        assert np.linalg.norm(gaps(found.model.sigma * factor)) > np.linalg.norm(found.residuals)


def test_weights_and_covariance_against_linear_regression():
    # Vasicek yields are linear in theta and r.
    rng = np.random.default_rng(1)
    weights = rng.uniform(1, 20, T.size)
    weights[3] = 0
    yields = TRUE.zero_rate(T, r=0.02) + 5e-4 * rng.normal(size=T.size)
    found = fit(
        TRUE, prices=np.exp(-yields * T), free=["theta", "r"], errors="yield", weights=weights
    )
    loading = -np.expm1(-0.3 * T) / (0.3 * T)
    design = np.column_stack([1 - loading, loading])
    target = yields - TRUE.replace(theta=0).zero_rate(T, r=0)
    inverse = np.linalg.inv(design.T * weights @ design)
    estimate = inverse @ design.T @ (weights * target)
    gaps = design @ estimate - target
    covariance = inverse * (weights @ gaps**2) / (T.size - 1 - 2)
    np.testing.assert_allclose(list(found.parameters.values()), estimate, rtol=1e-7)
    np.testing.assert_allclose(found.residuals, gaps, atol=1e-9)
    np.testing.assert_allclose(found.covariance, covariance, rtol=1e-6)
    assert found.standard_errors["r"] == pytest.approx(np.sqrt(covariance[1, 1]))
    assert found.rms == pytest.approx(np.sqrt(np.mean(np.delete(gaps, 3) ** 2)))


def test_a_declared_model_and_parameters_that_quotes_cannot_separate():
    r, a, b, kappa = sp.symbols("r a b kappa")
    sde = tl.SDE(state=[r], drift=[kappa * (a + b - r)], diffusion=[[0.02]], short_rate=r)
    found = fit(
        sde.model(a=0.01, b=0.02, kappa=0.2), prices=PRICES + 1e-5, free=["a", "b", "kappa"]
    )
    assert found.model.a + found.model.b == pytest.approx(0.05, abs=1e-4)
    errors = found.standard_errors
    assert errors["a"] == errors["b"] == np.inf and errors["kappa"] < 1e-2
    assert "not determined" in repr(found)


def test_a_name_reaches_inside():
    def model(size, intensity):
        return tl.JumpAffine(
            alpha0=0.01, alpha1=-0.3, beta0=0, beta1=0, jumps=[(size, intensity, 0)]
        )

    found = fit(model(0.01, 0.2), prices=model(0.01, 0.7).bond(T, r=0.02), free="jumps.0.1")
    assert found.model.jumps[0] == pytest.approx((0.01, 0.7, 0))


def test_bounds_are_reported():
    found = fit(bounds={"kappa": (None, 0.2)})
    assert found.at_bounds == ("kappa",) and found.model.kappa == 0.2 and found.converged
    assert np.isnan(found.standard_errors["kappa"]) and found.standard_errors["theta"] > 0
    assert found.model.theta == pytest.approx(
        fit(START.replace(kappa=0.2), free="theta").model.theta
    )
    assert fit(bounds={"kappa": (0.5, 1)}).model.kappa == 0.5
    assert fit(bounds={"kappa": (0.299, 1)}).at_bounds == ()


def test_natural_bounds_hold_by_default():
    cir = tl.CIR(kappa=0.3, theta=0.03, sigma=0.05)
    found = fit(cir, prices=np.exp(0.005 * T), free=["theta", "r"])
    assert found.at_bounds == ("theta", "r") and (found.residuals < 0).all()
    # These prices lie below any that a volatility gives, and at zero it has no slope.
    found = fit(TRUE, prices=0.99 * TRUE.replace(sigma=0).bond(T, r=0.02), free="sigma")
    assert found.at_bounds == ("sigma",) and found.model.sigma == 0
    assert fit(TRUE.replace(sigma=0), free="sigma").model.sigma == pytest.approx(0.02)


@dataclass(frozen=True, kw_only=True)
class Fragile(tl.Vasicek):
    """Cannot be priced above a level of theta."""

    limit: float
    fault: str

    def price(self, instrument, **state):
        bonds = super().price(instrument, **state)
        if self.theta > self.limit:
            if self.fault == "raise":
                raise FloatingPointError("too high")
            _inputs.warn("too high")
            return bonds if self.fault == "warn" else bonds * float(self.fault)
        return bonds


@pytest.mark.parametrize("fault", ["raise", "nan", "inf", "warn"])
def test_a_trial_point_that_cannot_be_priced_does_not_end_the_fit(fault):
    found = fit(
        Fragile(kappa=0.02, theta=0.045, sigma=0.02, limit=0.0501, fault=fault),
        prices=PRICES[:5],
        instruments=tl.Bond(T[:5]),
    )
    assert found.converged and found.model.kappa == pytest.approx(0.3)


def test_a_fit_that_ends_at_the_edge_says_so():
    found = fit(Fragile(**START.parameters, limit=0.045, fault="raise"))
    assert not found.converged and "edge" in found.message
    assert found.model.kappa == pytest.approx(
        fit(bounds={"theta": (0, 0.045)}).model.kappa, rel=1e-2
    )


def test_a_warning_about_the_final_point_is_passed_on():
    with pytest.warns(RuntimeWarning, match="too high") as caught:
        fit(Fragile(**START.parameters, limit=0.04, fault="warn"))
    assert len(caught) == 1


@dataclass(frozen=True, kw_only=True)
class TwoValleys(tl.Vasicek):
    def price(self, bond, **state):
        height = (self.kappa**2 - 1) ** 2 + (self.kappa - 1) ** 2 / 10
        return np.exp(-bond.maturity * (0.03 + 0.01 * height))


def test_several_starts():
    model, prices = TwoValleys(kappa=-1.2, theta=0, sigma=0), np.exp(-0.029 * T)
    assert fit(model, prices=prices, free="kappa").model.kappa < 0
    for options in {"starts": [{"kappa": 2}]}, {"starts": 4, "bounds": {"kappa": (-2, 2)}}:
        assert fit(model, prices=prices, free="kappa", **options).model.kappa == pytest.approx(
            1, abs=1e-3
        )
    broken = Fragile(kappa=0.1, theta=0.1, sigma=0.02, limit=0.06, fault="raise")
    with pytest.raises(ValueError, match="start cannot be priced.*too high"):
        fit(broken)
    assert fit(broken, starts=4).model.theta == pytest.approx(0.05)


def test_an_unfinished_search_is_not_converged():
    found = fit(max_steps=2)
    assert not found.converged and "max_steps" in found.message
    found = tl.calibrate(HW, BONDS, PRICES, free="sigma")
    assert not found.converged and "no price responds" in found.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": ["kapa"]}, "'kapa'.*'kappa'"),
        ({"free": []}, "at least one"),
        ({"free": ["r", "r"]}, "each once"),
        ({"free": {"kappa": 1}}, "list of names"),
        ({"free": "r", "state": None}, "needs a start"),
        ({"state": None}, "needs the state r"),
        ({"state": 0.02}, "state=0.02 must be a dict"),
        ({"model": tl.Vasicek}, "must be a model"),
        ({"bounds": {"sigma": (0, 1)}}, "'sigma', which is not in free"),
        ({"bounds": {"kappa": (1, 0)}}, "low < high"),
        ({"bounds": {"kappa": (np.nan, 1)}}, "low < high"),
        ({"bounds": {"kappa": 1}}, "pair"),
        ({"prices": PRICES[:3]}, r"prices has shape \(3,\)"),
        ({"prices": 0.9}, "one for each"),
        ({"prices": -PRICES}, "prices=.*not negative"),
        ({"prices": 100 * PRICES}, "divide"),
        ({"prices": np.nan * PRICES}, "at least 2 prices"),
        ({"prices": 0 * PRICES, "errors": "yield"}, "position 0, has no yield"),
        ({"instruments": T}, "must be an instrument"),
        ({"weights": -T}, "weights="),
        ({"weights": np.nan * T}, "weights has NaN"),
        ({"errors": "rate"}, "errors='rate'"),
        ({"errors": "volatility"}, "does not apply to a Bond"),
        ({"errors": "volatility", "instruments": tl.Cap(T + 1, 0.03)}, "needs curve="),
        ({"shift": 0.01}, "need errors='volatility'"),
        ({"starts": 0}, "starts=0"),
        ({"starts": [{"sigma": 1}]}, "starts has 'sigma'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(**options)


def test_summary_plot_and_pickle():
    found = pickle.loads(pickle.dumps(fit(errors="yield", bounds={"kappa": (0, 0.2)})))
    for text in repr(found), found._repr_html_():
        assert "Vasicek" in text and "at a bound" in text and f"{1e4 * found.rms:.2f} bp" in text
    figure = found.plot()
    top, bottom = figure.axes
    np.testing.assert_allclose(top.lines[0].get_ydata(), 100 * TRUE.zero_rate(T, r=0.02))
    np.testing.assert_allclose(top.lines[1].get_ydata(), 100 * found.model.zero_rate(T, r=0.02))
    np.testing.assert_allclose(bottom.lines[0].get_xydata().T, [T, 1e4 * found.residuals])
    options = tl.Swaption([1, 2, 3], 6, 0.03)
    swaptions = tl.calibrate(HW, options, HW.price(options), free="sigma").plot()
    assert swaptions.axes[1].get_xlabel() == "Expiry (years)"
    plt.close("all")


def test_a_valley_without_an_end_is_left_early():
    # A straight yield curve is the limit of kappa to 0 with kappa times theta fixed.
    yields = 0.02 + 0.001 * T + 5e-4 * np.cos(7 * T) + 3e-6 * T**2
    options = {"prices": np.exp(-yields * T), "bounds": {"kappa": (0, 1)}, "errors": "yield"}
    found = fit(START.replace(sigma=0), **options)
    assert found.converged and "flat valley" in found.message and found.evaluations < 500
    slope = T @ (yields - 0.02) / (T @ T)
    assert found.rms == pytest.approx(np.sqrt(np.mean((0.02 + slope * T - yields) ** 2)), rel=0.03)
