"""Where the rate falls without bound, a price on the grid is right or comes with a warning."""

import re
import warnings

import numpy as np
import pytest
import sympy as sp
from sympy import stats

import tenorlab as tl
from tenorlab.methods.grid import Grid
from tenorlab.numerics.grid.tail import _moments
from tests.conftest import forced

x, t = sp.symbols("x t", real=True)
PULL, FAT = 0.3 * (0.05 - x), sp.sqrt(1e-4 + 0.04 * x**2)


def model(drift=PULL, volatility=0.015, rate=x, jump=None, intensity=0.5, **more):
    jumps = [] if jump is None else [tl.Jump(intensity=intensity, size=[jump])]
    sde = tl.SDE(
        state=[x], drift=[drift], diffusion=[[volatility]], short_rate=rate, jumps=jumps, **more
    )
    return forced(Grid, sde.model())


INFINITE = {
    "lognormal tail": {"volatility": FAT},
    "lognormal for a while": {
        "volatility": sp.Piecewise((FAT, t < 1), (0.01, True)),
        "time": t,
    },
    "power above a half": {"volatility": 0.01 + 0.02 * sp.Abs(x) ** 0.75},
    "cubic": {"rate": x - x**3},
    "cubic above": {"rate": x + x**3},
    "exponential": {"rate": 0.1 - 0.05 * sp.exp(x)},
    "multiplied by jumps": {"jump": 0.2 * x},
    "multiplied by random jumps": {"jump": x * (sp.exp(stats.Normal("Z", 0, 0.1)) - 1)},
    "lognormal jumps": {"jump": -stats.LogNormal("J", -5, 0.3)},
    "jumps past their pole": {"jump": -stats.Exponential("J", 2), "intensity": 1e-6},
    "jumps under a power": {"rate": -(sp.Abs(x) ** 1.5), "jump": -0.01},
}


@pytest.mark.parametrize("name", INFINITE)
def test_an_infinite_price_warns(name):
    with pytest.warns(RuntimeWarning, match="may have an infinite price"):
        model(**INFINITE[name]).bond(10, x=0.04)


@pytest.mark.parametrize(
    "instrument", [tl.BondOption(2, 7, 0.78), tl.Swaption(2, 7, 0.05, exercise=[2, 3])]
)
def test_so_does_an_option(instrument):
    with pytest.warns(RuntimeWarning, match="may have an infinite price"):
        model(volatility=FAT).price(instrument, x=0.04)


HARMLESS = {
    "floored": {"volatility": FAT, "rate": sp.Max(x, -0.02)},
    "held by the drift": {"drift": PULL - 10 * x**3, "volatility": FAT},
    "power below a half": {"volatility": 0.02 * (1e-2 + x**2) ** 0.2},
    "power below two": {"rate": -(sp.Abs(x) ** 1.5)},
    "halved by jumps": {"jump": -x / 2},
    "exponential jumps": {"rate": x + sp.Max(x, 0), "jump": -stats.Exponential("J", 100)},
    "lognormal jumps up": {"jump": stats.LogNormal("J", -5, 0.3)},
    "pulses": {"drift": PULL - sp.Piecewise((0.2, sp.Mod(t, 1) > 0.99), (0, True)), "time": t},
}


@pytest.mark.parametrize("name", HARMLESS)
@pytest.mark.filterwarnings("error")
def test_a_harmless_tail_is_priced_in_silence(name):
    harmless = model(**HARMLESS[name])
    discounts = harmless.simulate([3], paths=4000, rng=0, x=0.04).discount
    assert harmless.bond(3, x=0.04) == pytest.approx(
        discounts.mean(), abs=4 * discounts.std() / 4000**0.5
    )


@pytest.mark.parametrize("maturity", [5, 10, 15, 18, 20, 21.5, 22, 22.3, 30])
def test_a_negative_square_is_right_or_its_error_is_not_understated(maturity):
    angle = 0.05 * 2**0.5 * maturity
    exact = np.cos(angle) ** -0.5 if angle < np.pi / 2 else np.inf
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        price = model(0, 0.05, -(x**2)).bond(maturity, x=0)
    messages = " ".join(str(warning.message) for warning in caught)
    assert maturity > 15 or not messages
    if "no bound" not in messages:
        stated = re.search(r"its error at (\S+)\.", messages)
        assert (
            stated
            and stated[1] == "inf"
            or abs(price - exact) <= float(stated[1] if stated else 1e-8)
        )


def test_a_remote_well_that_holds_most_of_the_price_is_not_missed():
    # Staying below -0.6 earns exp(30 T), and getting there costs less than that.
    well = model(0, 0.02, sp.Piecewise((-30, x < -0.6), (0, True)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert well.bond(10, x=0) > 1e10 or caught


def test_jumps_between_positive_rates_count_by_their_plain_moments():
    equation = model(jump=-0.01)._method.equation(30)
    drift, variance = _moments(equation, 0.0, np.array([0.2]), outward=-1, span=30)
    assert drift == pytest.approx(0.3 * 0.15 + 0.5 * 0.01)
    assert variance == pytest.approx(0.015**2 + 0.5 * 0.01**2)
