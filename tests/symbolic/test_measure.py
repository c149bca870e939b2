"""The change from the pricing measure to the real world."""

import pickle

import pytest
import sympy as sp

import tenorlab as tl

r, m, kappa, theta, sigma, eta, rho, lam0, lam1, h = sp.symbols(
    "r m kappa theta sigma eta rho lam0 lam1 h", real=True
)
VASICEK = {"state": [r], "drift": [kappa * (theta - r)], "diffusion": [[sigma]], "short_rate": r}
PAIR = {"state": [r, m], "drift": [kappa * (m - r), -m], "short_rate": r}


def same(left, right):
    return (sp.Matrix(left) - sp.Matrix(right)).applyfunc(sp.simplify).is_zero_matrix


@pytest.mark.parametrize(
    ("fields", "prices"),
    [
        (VASICEK, [lam0 + lam1 * r]),
        (VASICEK | {"diffusion": [[sigma * sp.sqrt(r)]]}, [lam1 * sp.sqrt(r)]),
        (
            PAIR | {"diffusion": [[sigma, 0], [h, eta]], "correlation": [[1, rho], [rho, 1]]},
            [lam0, lam1 * m],
        ),
        (PAIR | {"diffusion": [[sigma], [0]]}, [lam0]),
    ],
)
def test_each_of_the_price_of_risk_and_the_real_drift_gives_the_other(fields, prices):
    sde = tl.SDE(**fields, price_of_risk=prices)
    real = sp.Matrix(fields["drift"]) + sp.Matrix(fields["diffusion"]) * sp.Matrix(prices)
    assert same(sde.real_drift, real) and same(sde.real_world().drift, real)
    assert same(tl.SDE(**fields, real_drift=list(real)).price_of_risk, prices)
    assert sde.riccati() == tl.SDE(**fields).riccati()
    assert pickle.loads(pickle.dumps(sde)) == sde != tl.SDE(**fields)


def test_given_neither_the_measures_are_the_same():
    sde = tl.SDE(**VASICEK)
    assert sde.real_world() is sde and sde.real_drift == sde.drift and sde.price_of_risk == (0,)


def test_replace_keeps_what_was_given_and_swaps_one_form_for_the_other():
    sde = tl.SDE(**VASICEK, price_of_risk=[lam0])
    assert sde.replace(drift=[-r]).real_drift == (sigma * lam0 - r,)
    assert sde.replace(real_drift=[-r]).replace(drift=[0]).price_of_risk == (-r / sigma,)
    assert sde.replace(price_of_risk=None) == tl.SDE(**VASICEK)
    assert sde.replace(diffusion=[[sigma, eta]], price_of_risk=[0, 1]).correlation == sp.eye(2)
    assert lam0 in sde.parameters and "lambda_{0}" in sde.latex()


def test_a_jump_changes_its_intensity():
    jump = tl.Jump(intensity=2, size=[eta], real_intensity=h * r)
    sde = tl.SDE(**VASICEK, jumps=[jump])
    assert h in sde.parameters and not sp.Tuple(*sde.riccati().slopes).has(h)
    assert sde.real_world().jumps == (tl.Jump(intensity=h * r, size=[eta]),)


@pytest.mark.parametrize(
    "fields",
    [
        PAIR | {"diffusion": [[sigma], [0]], "real_drift": [kappa * (m - r), theta - m]},
        PAIR | {"diffusion": [[sigma], [eta]], "real_drift": [kappa * (m - r) + 1, -m]},
        PAIR | {"diffusion": sp.eye(2), "correlation": sp.ones(2), "price_of_risk": [1, 0]},
        VASICEK | {"jumps": [tl.Jump(intensity=0, size=[eta], real_intensity=h)]},
    ],
)
def test_measures_that_are_not_equivalent_warn_at_the_callers_line(fields):
    with pytest.warns(RuntimeWarning, match="not equivalent") as said:
        tl.SDE(**fields)
    assert said[0].filename == __file__


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"price_of_risk": [1], "real_drift": [0]}, "not both"),
        ({"price_of_risk": [1, 2]}, "Wiener processes"),
        ({"real_drift": [1, 2]}, "one for each factor"),
        ({"price_of_risk": [sp.Symbol("r")]}, "two different symbols"),
    ],
)
def test_a_wrong_declaration_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        tl.SDE(**VASICEK, **fields)


def test_the_derivation_shows_girsanovs_step_and_is_otherwise_unchanged():
    jumps = [tl.Jump(intensity=2, size=[eta], real_intensity=h)]
    first, girsanov, *rest = tl.SDE(**VASICEK, jumps=jumps, price_of_risk=[lam0]).derivation()
    wiener, rate, counter = girsanov.equations
    assert "Girsanov" in girsanov.reason and "W^{P}" in sp.latex(girsanov)
    inserted = first.equations[0].rhs.subs(wiener.lhs, wiener.rhs)
    assert sp.expand(inserted - rate.rhs).subs(eta, 0) == 0 and counter.rhs.has(h)
    plain = tl.SDE(**VASICEK, jumps=[tl.Jump(intensity=2, size=[eta])]).derivation()
    assert repr(rest) == repr(list(plain[1:]))
