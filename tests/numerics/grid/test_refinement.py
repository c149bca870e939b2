import numpy as np
import pytest

import tenorlab as tl
from tenorlab.numerics import grid
from tenorlab.numerics.pricing import rate_weights
from tests.conftest import reference


def bond(equation, state, maturity, **options):
    return grid.solve(
        equation, state, [maturity], lambda g: g.today(maturity, g.x**0)[0], **options
    )


def floored(log_discount, sigma=0.013):
    return grid.Equation(
        drift=lambda t, x: -0.125 * x,
        variance=lambda t, x: sigma**2,
        floor=0.0,
        log_discount=log_discount,
    )


CIR = grid.Equation(drift=lambda t, x: 0.3 * (0.05 - x), variance=lambda t, x: 0.09 * x)


@pytest.mark.parametrize("tol", [1e-4, 1e-7, 1e-10])
def test_the_estimate_covers_the_error(tol):
    solution = bond(CIR, 0.03, 10, tol=tol)
    assert abs(solution.value - 0.697621993148598) <= 2 * solution.error + 1e-12
    assert abs(solution.value - 0.697621993148598) <= tol and solution.error <= tol


def test_a_tolerance_out_of_reach_warns_and_gives_the_best_value():
    with pytest.warns(RuntimeWarning, match="could not reach tol=1e-17"):
        solution = bond(CIR, 0.03, 10, tol=1e-17)
    assert solution.value == pytest.approx(0.697621993148598, abs=1e-10)


def test_rounding_counts_even_if_two_meshes_agree():
    with pytest.warns(RuntimeWarning, match="could not reach tol=1e-12"):
        grid.solve(CIR, 0.03, [10], lambda g: g.today(10, g.x**0).round(6), tol=1e-12)


def test_a_state_that_explodes_warns():
    equation = grid.Equation(
        drift=lambda t, x: 1 + x**2, variance=lambda t, x: 1e-2, rate=lambda t, x: 0.01
    )
    with pytest.warns(RuntimeWarning, match="could not reach"):
        bond(equation, 0.0, 5, tol=1e-8)


def test_a_season_as_short_as_the_steps_is_found():
    w = 16 * np.pi
    equation = grid.Equation(
        drift=lambda t, x: 0.05 * np.cos(w * t), variance=lambda t, x: 1e-4, time_dependent=True
    )
    assert bond(equation, 0.0, 1, tol=1e-8).value == pytest.approx(np.exp(1e-4 / 6), abs=1e-8)


def test_a_fitted_floor_holds_the_sum_of_caplets_to_the_tolerance():
    (case,) = [
        c for c in reference("shadow-and-lognormal", "MillerPlaten") if not c["params"]["theta0"]
    ]
    curve = tl.Curve.from_forward(lambda t: 0.0003 + 0.032 * (1 - (1 + t / 2.6) * np.exp(-t / 2.6)))
    maturity, strike, price = np.array(
        [[c[k] for k in ("maturity", "strike", "price")] for c in case["caps"]]
    ).T
    caplets, cap = tl.Cap(maturity, strike)._options
    prices = grid.Pricer(floored(curve._log_bond), 1e-8).european(np.zeros(()), caplets)
    assert np.bincount(cap, prices) == pytest.approx(price, abs=1e-8)


@pytest.mark.parametrize("rate", [0.0, 1e-6, 1e-4])
def test_a_curve_at_or_near_the_floor_is_repriced(rate):
    value = bond(floored(lambda t: -rate * t), 0.0, 2, tol=1e-8).value
    assert value == pytest.approx(np.exp(-2 * rate), abs=1e-12)


def test_a_curve_below_the_floor_is_refused():
    with pytest.raises(ValueError, match="below the floor"):
        bond(floored(lambda t: 0.001 * t), 0.0, 2, tol=1e-8)


def test_a_fitted_gaussian_shift_and_its_later_curve():
    equation = grid.Equation(
        drift=lambda t, x: -0.1 * x, variance=lambda t, x: 1e-4, log_discount=lambda t: -0.03 * t
    )
    times, flat = np.array([5.0, 0.0, 1.0]), tl.Curve.flat(0.03)
    exact = 0.03 + (0.1 * np.expm1(-0.1 * times)) ** 2 / 2
    assert grid.Fit(equation, 1e-9, forwards=flat.forward_rate).shifts(times) == pytest.approx(
        exact, abs=1e-9
    )
    model, rates, ends = (
        tl.HullWhite(flat, kappa=0.1, sigma=0.01),
        np.array([-0.01, 0.02, 0.06]),
        np.array([9.0, 5, 6]),
    )
    for forward, method in (False, model.zero_rate), (True, model.forward_rate):
        for shifted, levels in (True, rates), (False, rates - exact[0]):
            found = grid.Fit(equation, 1e-8, forwards=flat.forward_rate).rates(
                5.0, levels, ends, forward, shifted
            )
            assert found == pytest.approx(method(ends, t=5, r=rates), abs=1e-8)


def test_an_error_in_a_rate_counts_as_it_moves_the_price_and_in_full_from_a_year_on():
    terms, rates = np.array([0.01, 0.5, 1, 10]), np.full(4, 0.05)
    assert rate_weights(terms, forward=True)(rates) == pytest.approx([0.01, 0.5, 1, 1])
    slope = (np.exp(-10 * (0.05 - 1e-6)) - np.exp(-10 * (0.05 + 1e-6))) / 2e-6
    assert rate_weights(terms, forward=False)(rates) == pytest.approx([0.01, 0.5, 1, slope])
