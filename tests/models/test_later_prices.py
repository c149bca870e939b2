"""Prices at a future date."""

import numpy as np
import pytest

import tenorlab as tl

VASICEK = tl.Vasicek(kappa=0.2, theta=0.04, sigma=0.01)


def test_a_coupon_bond_in_hull_white():
    model = tl.HullWhite(tl.Curve.flat(0.04), kappa=0.05, sigma=0.01)
    assert model.price(tl.Bond(5, 0.04), t=1, r=0.03) == pytest.approx(1.0324388626, abs=1e-10)
    assert model.price(tl.Bond(5, 0.04), t=5, r=0.03) == 1


@pytest.mark.parametrize(
    ("model", "factor"),
    [
        (VASICEK, "r"),
        (tl.CIR(kappa=0.2, theta=0.04, sigma=0.1), "r"),
        (tl.ShadowRate(kappa=0.2, theta=0.04, sigma=0.02), "x"),
    ],
)
def test_only_the_time_left_matters_where_nothing_depends_on_the_date(model, factor):
    state = {factor: np.array([0.01, 0.05])}
    for later, now in [
        (tl.Swaption(3, 6, 0.04), tl.Swaption(1, 4, 0.04)),
        (
            tl.Swaption(1, 6, 0.04, exercise=[1, 2, 3, 4]),
            tl.Swaption(0, 4, 0.04, exercise=[0, 1, 2]),
        ),
        (tl.BondOption(2, 5, 0.85), tl.BondOption(0, 3, 0.85)),
    ]:
        assert model.price(later, t=2, **state) == pytest.approx(
            model.price(now, **state), abs=2e-8
        )


@pytest.mark.parametrize(
    "make",
    [
        lambda curve: tl.HullWhite(curve, kappa=0.1, sigma=0.01),
        lambda curve: tl.BlackKarasinski(curve, kappa=0.1, sigma=0.2),
        lambda curve: tl.ExtendedCIR(curve, kappa=0.5, sigma=0.05, tol=1e-7),
    ],
)
def test_a_fitted_model_later_is_the_model_fitted_to_its_later_curve(make):
    model, years = make(tl.Curve.flat(0.03)), np.linspace(0.05, 4, 80)
    again = make(tl.Curve.from_zero_rates(years, model.zero_rate(2 + years, t=2, r=0.036)))
    for exercise in None, np.array([1, 2]):
        now = tl.Swaption(1, 3, 0.035, 1, exercise=exercise)
        later = tl.Swaption(3, 5, 0.035, 1, exercise=None if exercise is None else exercise + 2)
        assert model.price(later, t=2, r=0.036) == pytest.approx(again.price(now), abs=3e-7)


def test_a_cap_holds_the_caplet_that_is_fixed_that_day_and_warns_of_an_earlier_one():
    fixed = max(1 - 1.01 * VASICEK.bond(0.5, r=0.05), 0)
    expected = VASICEK.price(tl.Cap(3, 0.02), r=0.05) + fixed
    assert VASICEK.price(tl.Cap(5, 0.02), t=2, r=0.05) == pytest.approx(expected, abs=1e-14)
    with pytest.warns(RuntimeWarning, match="already fixed"):
        VASICEK.price(tl.Cap(5, 0.02), t=2.2, r=0.05)


@pytest.mark.parametrize(
    ("instrument", "name"),
    [
        (tl.Bond(1), "maturity"),
        (tl.Floor(1, 0.03), "maturity"),
        (tl.Swaption(1, 5, 0.03), "expiry"),
        (tl.Swaption(1, 5, 0.03, exercise=[1, 1.5]), "exercise"),
    ],
)
def test_what_has_ended_is_refused(instrument, name):
    with pytest.raises(ValueError, match=f"{name}=1.* must be at or after t=2"):
        VASICEK.price(instrument, t=2, r=0.03)
