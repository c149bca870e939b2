"""Coefficients that step in the state."""

import re

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.stats import norm

import tenorlab as tl
from tenorlab.numerics import grid
from tests.numerics.grid.test_tail import PULL, model, t, x

pytestmark = pytest.mark.filterwarnings("error")

OPTION = tl.BondOption(2, 7, 0.78)
ABOVE = {
    "Piecewise": sp.Piecewise((0, x < 0.045), (1, True)),
    "Heaviside": sp.Heaviside(x - 0.045),
    "sign": (1 + sp.sign(200 * x - 9)) / 2,
    "Abs": sp.Piecewise((1, sp.Abs(x - 5.045) < 5), (0, True)),
    "cube": sp.Piecewise((0, x**3 < 0.045**3), (1, True)),
    "exp": sp.Heaviside(sp.exp(x) - np.exp(0.045)),
    "floor": sp.floor(sp.tanh(x - 0.045) / 2 + 1),
    "clipped floor": sp.Min(1, sp.Max(0, sp.floor(x / 0.045))),
}


@pytest.mark.parametrize("name", ABOVE)
def test_the_threshold_model_however_it_is_spelt(name):
    """The values are by finite differences, good to 3e-9."""
    threshold = model(volatility=0.01 + 0.01 * ABOVE[name])
    rates = [0.04134290824003, 0.04454733985402, 0.04626161965205, 0.0479162047691]
    assert threshold.zero_rate([1, 5, 10, 30], x=0.04) == pytest.approx(rates, abs=3e-9)
    assert threshold.price(OPTION, x=0.04) == pytest.approx(0.01747980178323, abs=3e-9)
    bermudan = tl.Swaption(2, 7, 0.05, tenor=1, exercise=[2, 3, 4, 5, 6])
    assert threshold.price(bermudan, x=0.04) == pytest.approx(0.01629042807932, abs=3e-9)


def call(equation, start, strike):
    def evaluate(lattice):
        return lattice.today(1, lattice.mesh.positive(lattice.x - strike))[0]

    return grid.solve(equation, start, [1], evaluate, tol=1e-10).value


@pytest.mark.parametrize("strike", [0, 0.002, 0.03])
def test_oscillating_brownian_motion_has_its_known_law(strike):
    """From the break it is a half-normal on each side, with odds inverse to the volatilities."""
    equation = model(0, 0.005 + 0.025 * sp.Heaviside(x), 1e-300 * x)._method.equation(1)
    z = strike / 0.03
    exact = 2 * 0.005 / 0.035 * 0.03 * (norm.pdf(z) - z * norm.sf(z))
    assert call(equation, 0, strike) == pytest.approx(exact, abs=1e-10)


def test_a_drift_that_steps_has_its_known_law():
    """From the break, the distance is a Brownian motion with drift, reflected at zero."""
    equation = model(-0.03 * sp.sign(x), 0.02, 1e-300 * x)._method.equation(1)

    def beyond(y):
        return norm.sf((y + 0.03) / 0.02) + np.exp(-150 * y) * norm.sf((y - 0.03) / 0.02)

    exact = quad(beyond, 0.002, 0.3, epsabs=1e-13)[0] / 2
    assert call(equation, 0, 0.002) == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize(
    "terms",
    [
        {"rate": sp.floor(400 * x) / 400},
        {"jump": 0.01, "intensity": 2 * sp.Heaviside(0.045 - x)},
        {"jump": sp.Piecewise((0.01, x < 0.045), (-0.01, True))},
        {"drift": sp.Piecewise((0.01, x**2 < 0.002), (-0.01, True))},
    ],
)
def test_steps_in_the_other_coefficients_agree_with_simulation(terms):
    stepped = model(**terms)
    discounts = stepped.simulate([2], paths=20_000, rng=0, x=0.04).discount
    assert stepped.bond(2, x=0.04) == pytest.approx(
        discounts.mean(), abs=4 * discounts.std() / 20_000**0.5
    )


def test_a_narrow_window_is_found():
    hidden, plain = (x - 0.05) ** 2 < 1e-10, (x > 0.04999) & (x < 0.05001)
    prices = [
        model(rate=x + sp.Piecewise((10, window), (0, True))).bond(10, x=0.04)
        for window in (hidden, plain)
    ]
    assert prices[0] == pytest.approx(prices[1], abs=1e-9) and prices[0] < 0.61


def test_a_break_that_moves_warns_and_does_not_understate_its_error():
    def volatility(level):
        return sp.Piecewise((0.01, x < level), (0.02, True))

    # In a frame that moves with it, the break stands still.
    y = x + 0.001 * t
    exact = model(PULL.subs(x, y) - 0.001, volatility(0.045), y, time=t).bond(10, x=0.04)
    with pytest.warns(RuntimeWarning, match="could not reach") as caught:
        price = model(volatility=volatility(0.045 + 0.001 * t), time=t).bond(10, x=0.04)
    assert abs(price - exact) < float(re.search(r"error at (\S+)\.", str(caught[0].message))[1])


def test_simulation_warns_of_a_volatility_that_steps_but_not_of_one_that_bends():
    with pytest.warns(RuntimeWarning, match="a volatility steps"):
        model(volatility=0.01 + 0.01 * ABOVE["cube"]).simulate([1], paths=100, rng=0, x=0.04)
    bent = sp.Piecewise((0.01, x < 0.045), (x - 0.035, True))
    model(volatility=bent).simulate([1], paths=100, rng=0, x=0.04)


@pytest.mark.parametrize("rate", [sp.Min(sp.Max(x, 0), 0.03), sp.Max(sp.Min(x, 0.03), 0)])
def test_kinks_inside_one_another(rate):
    plain = sp.Piecewise((0, x < 0), (x, x < 0.03), (0.03, True))
    nested, expected = (
        model(0.2 * (0.02 - x), 0.0086, r).bond([0.25, 5], x=-0.005) for r in (rate, plain)
    )
    assert nested == pytest.approx(expected, abs=1e-9)
