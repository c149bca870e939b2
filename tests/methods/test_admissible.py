"""A model that no process follows warns once, and names the term at fault."""

import warnings

import numpy as np
import pytest
import sympy as sp
from sympy import Max, Piecewise, sqrt, stats

import tenorlab as tl
from tenorlab.methods.affine.options import Affine
from tests.conftest import forced

r, x, t, a, b = sp.symbols("r x t a b", real=True)
v, w = sp.symbols("v w", nonnegative=True)
p = sp.Symbol("p", positive=True)


def one(y, drift, volatility, rate=None, jump=None, **more):
    jumps = [tl.Jump(intensity=jump[0], size=[jump[1]])] if jump else []
    rate = y if rate is None else rate
    return tl.SDE(
        state=[y], drift=[drift], diffusion=[[volatility]], short_rate=rate, jumps=jumps, **more
    )


def two(state, drift, volatilities, **more):
    return tl.SDE(
        state=state, drift=drift, diffusion=sp.diag(*volatilities), short_rate=state[0], **more
    )


MEAN, ROOT = 0.3 * (0.05 - r), 0.1 * sqrt(r)
FAULTS = {
    "the drift at r=0, x=-": two([r, x], [0.5 * (x - r), 0.1 * (0.01 - x)], [ROOT, 0.015]),
    r"volatility does not vanish at r=0.*intensity of jump 1, 50\*r": one(
        r, MEAN, 0.015, jump=(50 * r, 0.002)
    ),
    "does not vanish at v=0.*declared nonnegative": one(v, 0.3 * (0.05 - v), 0.015, Max(v, 0)),
    "after jump 1 from r=0.*sqrt": one(r, MEAN, ROOT, jump=(1, -0.001)),
    "after jump 1 from v=.*negative": one(v, -v, sqrt(v), jump=(v, stats.Normal("J", 1, 0.1))),
    "the drift at r=0.12": one(r, 0.3 * (0.15 - r), sqrt((r - 0.01) * (0.12 - r))),
    "does not vanish at .*x=0.*sqrt\\(x\\)": two([r, x], [MEAN, 0.01 - x], [sqrt(x), 0.01]),
    "the drift at v=0, w=": two([v, w], [0.02 - v - w / 9, 0.1 - w], [sqrt(v), sqrt(w)]),
    "intensity of jump 1.* is negative at": one(r, MEAN, 0.01, jump=(1 + 2 * sp.sin(50 * r), 0.01)),
    "does not vanish at r=0.*log": one(r, MEAN, 0.01, 0.1 + sp.log(r) / 100),
    "does not vanish at .*sqrt\\(-r\\*\\*2": two(
        [r, x], [-r, -x], [sqrt(1 - r**2 - x**2), sp.Rational(1, 10)]
    ),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named_once_at_the_callers_line(words):
    with pytest.warns(RuntimeWarning, match=words) as caught:
        FAULTS[words].model()
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "sde",
    [
        one(v, Piecewise((0.01, t < 3), (-0.01, True)) - v, 0.1 * sqrt(v), time=t),
        one(r, MEAN, 0.01, jump=(1 - t / 3, 0.01), time=t),
        one(r, MEAN, sqrt(1e-4 * (1 - t / 3)), time=t),
        one(v, Piecewise((-1, abs(t - 3.2) < 1e-4), (0.01, True)), 0.1 * sqrt(v), time=t),
    ],
)
def test_a_fault_at_a_later_date_is_named_once_that_date_matters(sde):
    model, state = sde.model(), {sde.state[0].name: 0.04}
    model.bond(2.9, **state)
    with pytest.warns(RuntimeWarning, match="t=3.*no process") as caught:
        model.bond(5, **state)
        model.bond(6, **state)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("sde", "values"),
    [
        (one(r, MEAN, 3 * ROOT), {}),
        (one(r, MEAN, 0.01 * r**a), {"a": 0}),
        (one(r, MEAN, 0.2 * r**a), {"a": 1.5}),
        (one(r, MEAN, sqrt(a + b * r)), {"a": 1e-4, "b": 0}),
        (one(r, MEAN, sqrt((r - a) * (b - r))), {"a": 0.01, "b": 0.12}),
        (one(r, MEAN, 0.1 * sqrt(abs(r))), {}),
        (one(r, MEAN, ROOT, jump=(9 * r, stats.Exponential("J", 100))), {}),
        (one(r, MEAN, ROOT, jump=(1, -r / 2)), {}),
        (one(r, MEAN, ROOT, jump=(a, -0.01)), {"a": 0}),
        (one(p, 1e-3 / p - p, 0.01), {}),
        (
            one(p, -p * sp.log(p / 0.05), 0.2 * p, jump=(1, p * (stats.LogNormal("J", 0, 1) - 1))),
            {},
        ),
        (two([x, v], [v - x, 0.3 - v], [sqrt(1 + v / 2), sqrt(v)]), {}),
    ],
)
def test_an_admissible_model_does_not_warn(sde, values):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sde.model(**values)
    assert not caught


def test_a_named_model_is_held_to_the_same_conditions():
    with pytest.warns(RuntimeWarning, match="intensity of jump 1"):
        tl.JumpAffine(alpha0=0.015, alpha1=-0.3, beta0=1e-4, beta1=0, jumps=[(0.002, 0, 50)])


def test_a_factor_stuck_at_zero_does_not_explode():
    mean = {"kappa": 0.25, "alpha": 0.76, "beta": 0.023}
    model = tl.BDFS(lam=-0.1, gamma=0.005, a=0.29, b=0, sigma=0.5, rho=-0.12, **mean)
    rest = tl.StochasticMeanGaussian(sigma=0, eta=0.005, rho=0, **mean)
    state = {"r": 0.1, "theta": 0.02}
    assert model.bond([1, 30], v=0, **state) == pytest.approx(rest.bond([1, 30], **state), 1e-12)
    exact = model.exact_log_bond(30, v=0, digits=15, **state)
    assert float(exact) == pytest.approx(np.log(rest.bond(30, **state)), 1e-12)
    with pytest.warns(RuntimeWarning, match="explodes"):
        prices = model.bond(30, v=[0, 1e-4], **state)
    assert prices == pytest.approx([rest.bond(30, **state), np.inf])
    assert one(v, -v / 9, sqrt(v), 0.02 - v).model().zero_rate(30, v=0) == pytest.approx(0.02)


@pytest.mark.parametrize(
    "call",
    [
        lambda: tl.Vasicek(kappa=-1, theta=0.05, sigma=0.01).bond(2000, r=0.03),
        lambda: tl.Vasicek(kappa=0, theta=0.05, sigma=0.01).bond(2000.0, r=0.03),
        lambda: tl.HoLee(tl.Curve.flat(0.03), sigma=0.01).price(tl.Bond(2000), r=-1),
        lambda: tl.ShadowRate(kappa=0.2, theta=0, sigma=0.01, tol=1e-17).bond(5, x=0.01),
        lambda: forced(Affine, one(v, 0.01, sqrt(v), -v).model()).bond(30, v=0.01),
    ],
)
def test_a_warning_points_at_the_callers_line(call):
    with pytest.warns(RuntimeWarning) as caught:
        call()
    assert {warning.filename for warning in caught} == {__file__}


def test_messages_show_decimals_as_they_were_written():
    with pytest.raises(tl.NotAffineError, match=r"0\.000796766\*r\*\*2"):
        one(r, 0.000796766 * r**2, 0.01).riccati()
    with pytest.raises(ValueError, match=r"0\.000796766\*r"):
        one(r, MEAN, sqrt(0.000796766 * r)).model().bond(1, r=-1)


@pytest.mark.parametrize("chance", [0.01, 0.99])
def test_the_lowest_and_the_highest_draw_of_a_jump_are_both_tried(chance):
    coin = stats.Bernoulli("J", chance)
    for size in -2 * r * coin, -2 * r * (1 - coin):
        with pytest.warns(RuntimeWarning, match="after jump 1"):
            one(r, MEAN, ROOT, jump=(1, size)).model()
