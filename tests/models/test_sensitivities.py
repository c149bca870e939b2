"""Derivatives of prices, against mpmath, other engines and identities."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import tenorlab as tl
from tenorlab.numerics import held
from tests.models.test_every_model import CURVE, made

SWAPTION, CAP = tl.Swaption(2, 5, 0.04, tenor=1), tl.Cap(3, 0.04, 1)
BERMUDAN = tl.Swaption(1, 4, 0.04, tenor=1, exercise=[1, 2, 3])
VASICEK = {"kappa": 0.3, "theta": 0.05, "sigma": 0.012}
STEPS = tl.Curve.from_zero_rates([1, 3, 6], [0.02, 0.035, 0.04], interpolation="flat-forward")
x, y, t, kappa, theta, sigma, rho = sp.symbols("x y t kappa theta sigma rho", real=True)


def agree(found, expected, names=None):
    for name in names or expected:
        assert_allclose(found[name], expected[name], rtol=1e-6, atol=1e-9, err_msg=name)


def gradient(function, point):
    """Differentiate a formula in mpmath, from the right."""
    with mp.workdps(150):
        point = {name: mp.mpf(value) + mp.mpf(10) ** -30 for name, value in point.items()}
        step, centre = mp.mpf(10) ** -25, function(**point)
        return {
            k: float((function(**point | {k: v + step}) - centre) / step) for k, v in point.items()
        }


def vasicek_bond(end, kappa, theta, sigma, r):
    b = -mp.expm1(-kappa * end) / kappa
    return mp.exp(
        (theta - sigma**2 / 2 / kappa**2) * (b - end) - (sigma * b) ** 2 / 4 / kappa - b * r
    )


def cir_bond(end, kappa, theta, sigma, r):
    root = mp.sqrt(kappa**2 + 2 * sigma**2)
    below = (root + kappa) * mp.expm1(root * end) + 2 * root
    level = (2 * root * mp.exp((kappa + root) * end / 2) / below) ** (2 * kappa * theta / sigma**2)
    return level * mp.exp(-2 * mp.expm1(root * end) / below * r)


def call(long, short, kappa, sigma):
    """The call at two years on the bond at five, struck at 0.88, in a Gaussian model."""
    spread = sigma * -mp.expm1(-3 * kappa) / kappa * mp.sqrt(-mp.expm1(-4 * kappa) / 2 / kappa)
    d = mp.log(long / short / 0.88) / spread + spread / 2
    return long * mp.ncdf(min(max(d, -99), 99)) - 0.88 * short * mp.ncdf(
        min(max(d - spread, -99), 99)
    )


@pytest.mark.parametrize("edge", [{}, {"kappa": 0}, {"sigma": 0}, {"theta": 0}, {"kappa": 1e-9}])
@pytest.mark.parametrize(("kind", "formula"), [(tl.Vasicek, vasicek_bond), (tl.CIR, cir_bond)])
def test_bonds_to_nine_digits_however_small_the_derivative(kind, formula, edge):
    ends, rates, values = [0.01, 7, 30], [0, 0.03, np.nan], VASICEK | edge
    found = kind(**values).sensitivities(tl.Bond(np.c_[ends]), r=rates)
    assert list(found) == ["r", "kappa", "theta", "sigma"]
    for i, j in np.ndindex(3, 2):
        expected = gradient(lambda i=i, **k: formula(ends[i], **k), values | {"r": rates[j]})
        for name, slope in expected.items():
            assert found[name][i, j] == pytest.approx(slope, rel=1e-9, abs=1e-18)
            assert np.isnan(found[name][i, 2])


@pytest.mark.parametrize("edge", [{}, {"kappa": 0}, {"sigma": 0}, {"kappa": 1e-9}])
def test_a_vasicek_option_against_mpmath(edge):
    def price(**k):
        return call(vasicek_bond(5, **k), vasicek_bond(2, **k), k["kappa"], k["sigma"])

    found = tl.Vasicek(**VASICEK | edge).sensitivities(tl.BondOption(3, 6, 0.88), t=1, r=0.02)
    agree(found, gradient(price, VASICEK | edge | {"r": 0.02}))


@pytest.mark.parametrize("curve", [CURVE, STEPS])
def test_a_fitted_model_is_fitted_again(curve):
    def price(kappa, sigma, curve, r, today=curve):
        moves = {end: curve * end - r * mp.expm1(-kappa * end) / kappa for end in (5, 2)}
        return call(*(today.bond(end) * mp.exp(-z) for end, z in moves.items()), kappa, sigma)

    model, option = tl.HullWhite(curve, kappa=0, sigma=0.01), tl.BondOption(2, 5, 0.88)
    expected = gradient(price, {"kappa": 0, "sigma": 0.01, "curve": 0, "r": 0})
    agree(model.sensitivities(option), expected)
    # A short rate that is given does not move with the curve.
    expected["curve"] -= expected["r"]
    agree(model.sensitivities(option, r=curve.forward_rate(0)), expected)


@pytest.mark.parametrize("name", ["BDFS", "JumpAffine", "random jumps"])
def test_affine_bonds_against_the_solution_in_mpmath(name):
    model, state = made(name)
    found, bond = model.sensitivities(tl.Bond(3), **state), model.bond(3, **state)
    key, step = {"BDFS": "rho", "JumpAffine": "jumps.0.2"}.get(name, "kappa"), 2.0**-17
    logs = []
    for move in step, -step:
        value = [(0.004, 1.2, 3 + move)] if "." in key else model.parameters[key] + move
        changed = model.replace(**{key.partition(".")[0]: value})
        logs.append(changed.exact_log_bond(3, digits=20, **state))
    assert found[key] == pytest.approx(bond * float(logs[0] - logs[1]) / 2 / step, rel=1e-8)


def test_a_date_at_which_a_coefficient_steps_is_a_parameter_too():
    drift = sp.Piecewise((theta, t < kappa), (0, True))
    sde = tl.SDE(state=[x], drift=[drift], diffusion=[[sigma * t]], short_rate=x, time=t)
    found = sde.model(kappa=2, theta=0.01, sigma=0.002).sensitivities(tl.Bond(5), x=0.03)

    def price(kappa, theta, sigma, x):
        return mp.exp(-5 * x - theta * kappa * (5 - kappa / 2) + sigma**2 * 5**5 / 60)

    agree(found, gradient(price, {"kappa": 2, "theta": 0.01, "sigma": 0.002, "x": 0.03}))


@pytest.mark.parametrize("instrument", [tl.Bond([1, 10]), SWAPTION, CAP, BERMUDAN])
@pytest.mark.parametrize("edge", [{}, {"kappa": 0}])
def test_the_grids_against_the_closed_form_where_the_floor_is_out_of_reach(instrument, edge):
    expected = tl.Vasicek(**VASICEK | edge).sensitivities(instrument, r=0.03)
    found = tl.ShadowRate(floor=-1, **VASICEK | edge).sensitivities(instrument, x=0.03)
    agree(found | {"r": found["x"]}, expected | {"floor": 0})


def test_the_transform_pricer_against_the_closed_form():
    model = tl.JumpAffine(alpha0=0.015, alpha1=-0.3, beta0=0, beta1=0.01, jumps=[(0, 1, 0)])
    found = model.sensitivities(SWAPTION, r=0.03)
    cir = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1).sensitivities(SWAPTION, r=0.03)
    # To first order, small jumps are a drift.
    drift = cir["theta"] / 0.3
    agree(found, {"r": cir["r"], "alpha0": drift, "jumps.0.0": drift, "beta1": cir["sigma"] / 0.2})


def test_the_two_factor_grid_against_the_riccati_system():
    fields = {"state": [x, y], "drift": [kappa * (0.03 - x), -y], "diffusion": sp.diag(0.01, 0.01)}
    fields["correlation"] = [[1, rho], [rho, 1]]
    bond = tl.Bond(5)
    grid, affine = (
        tl.SDE(short_rate=rate, **fields).model(kappa=0.3, rho=0.5).sensitivities(bond, x=0.03, y=0)
        for rate in (sp.Max(x + y, -1), x + y)
    )
    agree(grid, affine)


@pytest.mark.parametrize("instrument", [tl.Bond(5), tl.BondOption(1, 4, 0.95)])
def test_the_kink_of_a_floor_moves_with_it(instrument):
    """Raising the floor, the mean and the state together only discounts further."""
    model = tl.ShadowRate(kappa=0.3, theta=0.01, sigma=0.015)
    found = model.sensitivities(instrument, x=0.0)

    def price(move):
        if isinstance(instrument, tl.Bond):
            return np.exp(-5 * move) * model.bond(5, x=0.0)
        option = tl.BondOption(1, 4, 0.95 * np.exp(3 * move))
        return np.exp(-4 * move) * model.replace(tol=1e-11).price(option, x=0.0)

    up, down, far_up, far_down = map(price, [1e-4, -1e-4, 2e-4, -2e-4])
    expected = (8 * (up - down) - far_up + far_down) / 12e-4
    assert found["floor"] + found["theta"] + found["x"] == pytest.approx(expected, rel=1e-6)


def test_the_sticky_barrier_obeys_a_change_of_the_unit_of_time():
    hazard = tl.PowerHazard(alpha=0.4, beta=0.2, gamma=2)
    model, r = tl.StickyBarrier(jump=0.005, hazard=hazard, **VASICEK), np.array([0, 0.01])
    found = model.sensitivities(tl.Bond(5), r=r)
    speeds = {"kappa": 0.3, "theta": 0.05, "sigma": 1.5 * 0.012, "jump": 0.005, "r": r}
    speeds |= {"hazard.alpha": 0.4, "hazard.beta": 0.2, "latency_drift": 1}
    fine = model.replace(tol=1e-10)
    expected = -5 * fine.bond(5, r=r) * fine.forward_rate(5, r=r)
    assert_allclose(sum(found[k] * speed for k, speed in speeds.items()), expected, rtol=1e-6)
    assert found["z"][1] == 0 > found["z"][0]


FITTED = ["HullWhite2F", "ExtendedCIR", "jamshidian", "CIRPlusPlus", "BlackKarasinski", "HJM"]


@pytest.mark.parametrize("name", [*FITTED, "BlackDermanToy", "MillerPlatenCIR"])
def test_a_swap_depends_on_the_curve_alone(name):
    model, ends = made(name)[0], np.array([2, 3, 4, 5])
    payer = model.sensitivities(SWAPTION)
    receiver = model.sensitivities(tl.Swaption(2, 5, 0.04, tenor=1, kind="receiver"))
    expected = dict.fromkeys(payer.keys() - model._state_bounds.keys(), 0)
    expected["curve"] = (ends * CURVE.bond(ends)) @ [-1, 0.04, 0.04, 1.04]
    for key, slope in expected.items():
        assert payer[key] == pytest.approx(receiver[key] + slope, rel=2e-6, abs=1e-9), key
    assert not {"step", "node", "tol"} & payer.keys()


@pytest.mark.parametrize(
    ("name", "key", "bound", "inward"),
    [("HullWhite2F", "rho", 1, -1e-3), ("CIRPlusPlus", "x0", 0, 1e-4)],
)
def test_at_a_bound_the_derivative_is_from_inside(name, key, bound, inward):
    model = made(name)[0].replace(**{key: bound})
    prices = [model.replace(**{key: bound + k * inward}).price(CAP) for k in range(5)]
    expected = np.dot([-25, 48, -36, 16, -3], prices) / 12 / inward
    assert model.sensitivities(CAP)[key] == pytest.approx(expected, rel=1e-6)


def test_a_kink_warns_and_names_what_it_spoils():
    model = tl.HullWhite(tl.Curve.flat(0), kappa=0.1, sigma=0)
    with pytest.warns(RuntimeWarning, match=r"their size: r by \S+, curve by \S+\. "):
        model.sensitivities(tl.BondOption(1, 2, 1))


def test_an_exploded_price_has_no_derivative():
    model = tl.JumpAffine(alpha0=-0.01, alpha1=-0.1, beta0=0.1, beta1=-0.5)
    with pytest.warns(RuntimeWarning, match="explo|infinite"):
        found = model.sensitivities(tl.Bond([1, 100]), r=-0.01)
    assert np.isnan(found["r"]).tolist() == [False, True]


def test_there_are_none_by_simulation():
    with pytest.raises(TypeError, match="unknown paths=100"):
        tl.Vasicek(**VASICEK).sensitivities(CAP, paths=100, rng=0, r=0.03)


def test_tighter_tolerances_remove_an_error_400_times_the_allowed_one_in_silence(monkeypatch):
    def price(model, instrument, t, r):
        held.error(0.0, 0.0)  # as an engine does that chooses a grid
        return r * (1 + held.tolerance(4e-4))

    monkeypatch.setattr(tl.Vasicek, "price", price)
    assert tl.Vasicek(**VASICEK).sensitivities(CAP, r=0.03)["r"] == pytest.approx(1, abs=1e-7)


def test_a_slope_of_zero_at_a_bound_is_no_surer_than_the_price(monkeypatch):
    def price(model, instrument, t, r):
        held.note_bias(1e-6)
        return r

    monkeypatch.setattr(tl.Vasicek, "price", price)
    with pytest.warns(RuntimeWarning, match="sigma by"):
        tl.Vasicek(**VASICEK | {"sigma": 0}).sensitivities(CAP, r=0.03)


@pytest.mark.parametrize("name", ["curve", "tol"])
def test_a_parameter_with_the_name_of_a_setting_has_its_derivative(name):
    def slopes(name):
        r, u, level = sp.symbols(["r", "u", name], real=True)
        sde = tl.SDE(
            state=[r, u], drift=[level + u - r, -u], diffusion=sp.eye(2) / 100, short_rate=r
        )
        return sde.model(**{name: 0.04}).sensitivities(tl.Cap(3, 0.03), r=0.03, u=0)

    assert slopes(name)[name] == pytest.approx(slopes("level")["level"], rel=1e-6)
