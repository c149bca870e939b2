import pickle

import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql
import sympy as sp
import sympy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import brentq

import tenorlab as tl
from tenorlab.methods.grid import Grid
from tenorlab.methods.plane import grid_for
from tests.conftest import forced, reference

r, t = sp.symbols("r t", real=True)
y = sp.Symbol("y", positive=True)
MATURITIES = np.array([0, 1e-9, 0.01, 1, 10, 30])
SWAPTIONS = tl.Swaption(2, 7, [0.02, 0.04, 0.06])
STRIKE = np.expm1(0.05)


def sde(drift, volatility, rate=r, state=r, **more):
    return tl.SDE(state=[state], drift=[drift], diffusion=[[volatility]], short_rate=rate, **more)


def on_grid(model):
    """The same model, kept from its closed forms."""
    return forced(Grid, model)


def jumps(intensity, size):
    return [tl.Jump(intensity=intensity, size=[size])]


KOU = sp.stats.Bernoulli("U", sp.Rational(1, 3))
KOU = KOU * sp.stats.Exponential("A", 80) - (1 - KOU) * sp.stats.Exponential("B", 150)
AFFINE = {
    "Merton": sde(0.001, 0.01),
    "negative mean reversion": sde(0.05 * (r - 0.03), 0.005),
    "strong mean reversion": sde(5 * (0.1 - r), 0.2 * sp.sqrt(r)),
    "no volatility": sde(0.3 * (0.05 - r), 0),
    "little volatility": sde(0.3 * (0.05 - r), 0.001),
    "absorbed": sde(-0.1 * r, 0.2 * sp.sqrt(r)),
    "an undeclared end": sde(0.3 * (0.03 - r), 0.15 * sp.sqrt(r + 0.01)),
    "normal jumps": sde(0.3 * (0.05 - r), 0.01, jumps=jumps(2, sp.stats.Normal("J", 0, 0.01))),
    "two-sided jumps": sde(0.3 * (0.05 - r), 0.01, jumps=jumps(1, KOU)),
    "rising intensity": sde(
        0.3 * (0.03 - r), 0.1 * sp.sqrt(r), jumps=jumps(0.5 + 5 * r, sp.stats.Exponential("J", 100))
    ),
    "seasons": sde(0.3 * (0.05 + 0.02 * sp.sin(t) - r), 0.1 * sp.sqrt(r), time=t),
    "steps": sde(0.01 - 0.3 * r, sp.Piecewise((0.01, t < 2.7), (0.02, True)), time=t),
}


@pytest.mark.parametrize("name", AFFINE)
def test_the_grid_agrees_with_the_riccati_system(name):
    exact = AFFINE[name].model()
    for method in "bond", "forward_rate":
        found, right = (getattr(m, method)(MATURITIES, r=0.03) for m in (on_grid(exact), exact))
        assert found == pytest.approx(right, abs=1e-8)


@pytest.mark.parametrize(
    "name", ["Merton", "no volatility", "little volatility", "normal jumps", "steps"]
)
def test_swaptions_agree_with_the_affine_methods(name):
    exact = AFFINE[name].model()
    assert on_grid(exact).price(SWAPTIONS, r=0.03) == pytest.approx(
        exact.price(SWAPTIONS, r=0.03), abs=1e-8
    )


@settings(max_examples=15)
@given(
    family=st.sampled_from([(tl.CIR, 1), (tl.Vasicek, 0.05)]),
    kappa=st.floats(0.01, 2),
    sigma=st.floats(0.03, 0.5),
    theta=st.floats(0.002, 0.08),
    rate=st.floats(0, 0.1),
    expiry=st.floats(0.01, 15),
)
def test_any_parameters_meet_the_tolerance(family, kappa, sigma, theta, rate, expiry):
    exact = family[0](kappa=kappa, theta=theta, sigma=family[1] * sigma)
    strikes = exact.forward_rate(expiry + 1, r=rate) * np.array([0.5, 1, 2])
    for contract in tl.Swaption(expiry, expiry + 5, strikes), tl.Bond(expiry + 5, 0.03):
        right = exact.price(contract, r=rate)
        assert on_grid(exact).price(contract, r=rate) == pytest.approx(right, abs=1e-8)


def test_inputs_on_which_other_libraries_fail():
    def cir(kappa, sigma):
        return on_grid(tl.CIR(kappa=kappa, theta=0.05, sigma=sigma))

    assert cir(0.3, 1e-9).bond(10, r=0.03) == pytest.approx(0.646195964084698, abs=1e-10)
    assert cir(0.3, 0.3).bond(10, r=0.03) == pytest.approx(0.697621993148598, abs=1e-10)
    assert cir(0.5, 0.1).bond(2000, r=0.03) == pytest.approx(2.64158154560083e-43, rel=1e-7, abs=0)
    quiet = cir(0.3, 0.01)
    call = tl.BondOption(1, 5, quiet.bond(5, r=0.05) / quiet.bond(1, r=0.05))
    assert quiet.price(call, r=0.05) == pytest.approx(0.00140295057, abs=1e-10)
    intrinsic = quiet.bond(5, r=0.05) - 0.7
    assert quiet.price(tl.BondOption(0, 5, 0.7), r=0.05) == pytest.approx(intrinsic, abs=1e-10)


def test_options_with_little_volatility_and_a_strong_drift():
    exact = tl.CIR(kappa=0.3, theta=0.08, sigma=1e-4)
    forward = exact.bond(5, r=0.01) / exact.bond(2, r=0.01)
    calls = tl.BondOption(2, 5, forward * np.array([0.99, 1, 1.00005]))
    assert on_grid(exact).price(calls, r=0.01) == pytest.approx(
        exact.price(calls, r=0.01), abs=1e-9
    )


def test_closed_form_bonds_in_a_moving_frame():
    model, puts = (
        tl.Vasicek(kappa=0.3, theta=0.08, sigma=5e-4),
        tl.BondOption(4, 9, [0.69, 0.8], kind="put"),
    )
    found = grid_for(model._method).european(0.0, puts._options[0], {"r": np.array(0.01)})
    assert found == pytest.approx(model.price(puts, r=0.01), abs=1e-9)


def test_very_short_yields():
    exact, ends = tl.Vasicek(kappa=0.3, theta=0.08, sigma=0.01), [0, 1e-12, 5e-5, 2e-4]
    assert on_grid(exact).zero_rate(ends, r=0.01) == pytest.approx(
        exact.zero_rate(ends, r=0.01), abs=1e-9
    )


def test_many_maturities_and_many_states():
    exact = tl.CIR(kappa=0.3, theta=0.04, sigma=0.15)
    rng = np.random.default_rng(0)
    ends, rates = 3 + rng.uniform(0, 30, 400), rng.uniform(0, 0.2, 400)
    rates[7] = np.nan
    found, right = (m.zero_rate(ends, t=3, r=rates) for m in (on_grid(exact), exact))
    assert found == pytest.approx(right, abs=1e-8, nan_ok=True)
    found, right = (
        m.price(tl.Cap(3, [0.02, 0.05]), r=rates[:20, None]) for m in (on_grid(exact), exact)
    )
    assert found == pytest.approx(right, abs=1e-8, nan_ok=True)


def geometric_bond(eta, sigma, rate, maturity):
    """Invert a Laplace transform in time, from Yor's law of a geometric motion's integral."""
    nu = 2 * mp.mpf(eta) / sigma**2 - 1

    def transform(s):
        a, b = (mp.sqrt(2 * s + nu**2) + nu) / 2, (mp.sqrt(2 * s + nu**2) - nu) / 2
        meijer = mp.meijerg([[0], []], [[0, b], [-a]], 2 * rate / sigma**2)
        return mp.gamma(1 + a) / mp.gamma(b) * meijer / s

    return float(mp.invertlaplace(transform, sigma**2 * maturity / 4))


@pytest.mark.parametrize(("eta", "sigma"), [(0, 0.3), (0.05, 0.2), (0, 1)])
def test_dothan_and_geometric_motion(eta, sigma):
    model = sde(eta * r, sigma * r).model()
    assert model.bond(30, r=0.03) == pytest.approx(geometric_bond(eta, sigma, 0.03, 30), abs=1e-8)
    assert model.bond(30, r=0) == pytest.approx(1, abs=1e-9)


def test_the_three_halves_model_of_ahn_and_gao():
    eta, kappa, sigma, rate, maturity = 0.1, 2, 1.3, 0.03, 20
    q = 0.5 + kappa / sigma**2
    a = np.sqrt(q**2 + 2 / sigma**2) - q
    b, z = 2 * (a + q) + 1, 2 * eta / (sigma**2 * np.expm1(eta * maturity) * rate)
    exact = mp.gamma(b - a) / mp.gamma(b) * z**a * mp.hyp1f1(a, b, -z)
    model = sde(r * (eta - kappa * r), sigma * r**1.5).model()
    assert model.bond(maturity, r=rate) == pytest.approx(float(exact), abs=1e-8)


def test_constant_elasticity_at_one_half_is_affine():
    gamma = sp.Symbol("gamma")
    model = sde(-0.1 * r, 0.2 * r**gamma).model(gamma=0.5)
    exact = AFFINE["absorbed"].model()
    assert model.bond(MATURITIES, r=0.03) == pytest.approx(exact.bond(MATURITIES, r=0.03), abs=1e-8)


@pytest.mark.parametrize(
    "declaration",
    [
        sde(0.01 - 0.2 * r, 0.3 * r),
        sde(0.01 * r, 0.1 * r**0.75),
        sde(0.2 * (-3 - r), 0.4, sp.exp(r)),
    ],
    ids=["Brennan-Schwartz", "constant elasticity", "exponential Vasicek"],
)
def test_a_short_bond_against_its_taylor_series(declaration):
    state = 0.04 if declaration.short_rate == r else -3.5
    term, total = sp.S.One, 1.0
    for n in range(1, 9):
        term = sp.expand(declaration.generator(term) - declaration.short_rate * term) / n
        total += float(term.subs(r, state)) * 0.5**n
    assert declaration.model().bond(0.5, r=state) == pytest.approx(total, abs=1e-9)


def test_the_long_rate_does_not_depend_on_the_coordinate():
    in_logs = sde(0.2 * (-3 - r), 0.4, sp.exp(r)).model()
    in_levels = sde(y * (-0.52 - 0.2 * sp.log(y)), 0.4 * y, y, y).model()
    assert in_levels.long_rate == pytest.approx(in_logs.long_rate, abs=1e-8)
    assert in_logs.forward_rate(150, r=-3) == pytest.approx(in_logs.long_rate, abs=1e-8)


def test_a_squared_gaussian_rate_is_a_square_root_rate():
    squared = sde(-0.1 * r, 0.08, r**2).model()
    exact = tl.CIR(kappa=0.2, theta=0.08**2 / 0.2, sigma=0.16)
    assert squared.bond(MATURITIES, r=0.1) == pytest.approx(
        exact.bond(MATURITIES, r=0.01), abs=1e-8
    )
    # Here the exercise region has two boundaries.
    assert squared.price(SWAPTIONS, r=0.1) == pytest.approx(
        exact.price(SWAPTIONS, r=0.01), abs=1e-8
    )
    assert squared.long_rate == pytest.approx(exact.long_rate, abs=1e-8)


def test_an_affine_jump_model_in_disguise():
    growth = sp.exp(10 * sp.stats.Normal("J", 0, 0.01)) - 1
    drift = y * (3 * (0.05 - sp.log(y) / 10) + 0.005)
    model = sde(drift, 0.1 * y, sp.log(y) / 10, y, jumps=jumps(2, y * growth)).model()
    exact, start = AFFINE["normal jumps"].model(), np.exp(0.3)
    assert model.bond(MATURITIES, y=start) == pytest.approx(
        exact.bond(MATURITIES, r=0.03), abs=1e-8
    )
    for contract in SWAPTIONS, tl.Floor(5, 0.04), tl.Swaption(1, 6, 0.04, exercise=[1, 2, 3.01]):
        assert model.price(contract, y=start) == pytest.approx(
            exact.price(contract, r=0.03), abs=1e-8
        )
    assert model.long_rate == pytest.approx(exact.long_rate, abs=1e-8)


@pytest.mark.parametrize("case", reference("shadow-and-lognormal", "ShadowRate"))
def test_a_kink_in_the_rate(case):
    p, x = case["params"], case["state"]["x"]
    model = sde(p["kappa"] * (p["theta"] - r), p["sigma"], sp.Max(r, p["floor"])).model()
    assert model.bond(case["maturities"], r=x) == pytest.approx(case["price"], abs=2e-9)


def test_a_kink_that_moves():
    still = sde(0.004, 0.02, sp.Max(r, 0)).model()
    moving = sde(0, 0.02, sp.Max(r + 0.004 * t, 0), time=t).model()
    assert moving.bond(5, r=0.01) == pytest.approx(still.bond(5, r=0.01), abs=1e-8)


@pytest.mark.parametrize("sigma", [0, 1e-4])
def test_a_kink_that_is_crossed_briefly(sigma):
    # To second order in sigma, the floor adds the variance at the crossing over twice its speed.
    crossing, speed, term = 2.0, 0.01, 3.0
    variance = sigma**2 * (crossing * term**2 + term**3 / 3)
    exact = np.exp(-speed * term**2 / 2 - sigma**2 * crossing / (2 * speed) + variance / 2)
    model = sde(speed, sigma, sp.Max(r, 0)).model()
    assert model.bond(1 + crossing + term, t=1, r=-0.02) == pytest.approx(exact, abs=2e-9)


def test_a_rate_that_steps_follows_the_arcsine_law():
    model = sde(0, 0.02, sp.Piecewise((0.01, r < 0), (0.07, True))).model()
    exact = np.exp(-0.04 * 10) * np.i0(0.03 * 10)
    assert model.bond(10, r=0) == pytest.approx(exact, abs=1e-8)


def test_hull_white_bermudan():
    model = tl.HullWhite(tl.Curve.flat(0.05), kappa=0.1, sigma=0.01)
    swaption = tl.Swaption(1, 6, STRIKE, tenor=1, exercise=[1, 2, 3, 4, 5])
    assert model.price(swaption) == pytest.approx(0.0194674408225, abs=1e-10)


def test_bermudan_against_quantlib():
    from benchmarks.bench_engine import quantlib_swaption

    model = tl.HullWhite(tl.Curve.flat(0.05), kappa=0.03, sigma=0.015)
    ours = model.price(tl.Swaption(1, 6, STRIKE, tenor=1, exercise=[1, 2, 3, 4, 5]))
    theirs = quantlib_swaption(
        lambda curve: ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, 0.03, 0.015), 200, 400), 5
    )
    assert ours == pytest.approx(theirs, abs=2e-7)


@pytest.mark.parametrize("sigma", [0.1, 0.3])
@pytest.mark.parametrize("second", [3, 3 + 3 / 365])
def test_a_cir_bermudan_of_two_dates_against_quadrature(sigma, second):
    kappa, theta, rate, model = 0.3, 0.05, 0.03, tl.CIR(kappa=0.3, theta=0.05, sigma=sigma)
    last = tl.Swaption(second - 1, 5, 0.045, tenor=1)

    def exercised(x):
        bonds = model.bond(np.arange(1, 6), r=x)
        return 1 - bonds[-1] - 0.045 * bonds.sum()

    # Under the forward measure of the first date, the rate is a scaled noncentral chi-square.
    h = np.sqrt(kappa**2 + 2 * sigma**2)
    rho, psi = 2 * h / (sigma**2 * np.expm1(h)), (kappa + h) / sigma**2
    shape, centre = 4 * kappa * theta / sigma**2, 2 * rho**2 * rate * np.exp(h) / (rho + psi)
    boundary = brentq(lambda x: exercised(x) - model.price(last, r=x), 0, 0.5)

    def premium(x):
        density = stats.ncx2.pdf(x, shape, centre, scale=0.5 / (rho + psi))
        return density * (exercised(x) - model.price(last, r=x))

    exact = model.price(tl.Swaption(second, 6, 0.045, tenor=1), r=rate)
    exact += model.bond(1, r=rate) * quad(premium, boundary, 1.5, epsabs=1e-11)[0]
    swaption = tl.Swaption(1, 6, 0.045, tenor=1, exercise=[1, second])
    for priced in model, on_grid(model):
        assert priced.price(swaption, r=rate) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (tl.Vasicek(kappa=0.3, theta=0.08, sigma=0), {"r": [0.01, 0.09]}),
        (tl.CIR(kappa=0.3, theta=0.08, sigma=1e-9), {"r": 0.01}),
        (sde(0.3 * (0.08 - r), 0, sp.Max(r, 0.04)).model(tol=1e-7), {"r": 0.01}),
    ],
)
def test_a_bermudan_without_volatility_is_the_best_european(model, state):
    dates = np.array([1.0, 2, 3, 4, 5])
    best = model.price(tl.Swaption(dates[:, None], 6, 0.06), **state).max(axis=0)
    assert model.price(tl.Swaption(1, 6, 0.06, exercise=dates), **state) == pytest.approx(
        best, abs=1e-8
    )


def test_bermudans_of_the_other_affine_models():
    swaption = tl.Swaption(1, 6, 0.04, kind="receiver", exercise=[1, 2.01, 4])
    jumping = tl.JumpAffine(alpha0=0.012, alpha1=-0.3, beta0=1e-4, beta1=0, jumps=[(0.01, 0.5, 0)])
    twin = on_grid(sde(0.012 - 0.3 * r, 0.01, jumps=jumps(0.5, 0.01)).model())
    assert jumping.price(swaption, r=0.03) == pytest.approx(twin.price(swaption, r=0.03), abs=1e-8)
    cir = tl.CIR(kappa=0.3, theta=0.04, sigma=0.1)
    raised = tl.Curve.from_forward(lambda s: cir.forward_rate(s, r=0.02) + 0.001 * s, horizon=10)
    shifted = tl.CIRPlusPlus(raised, kappa=0.3, theta=0.04, sigma=0.1, x0=0.02)
    twin = on_grid(sde(0.3 * (0.04 - r), 0.1 * sp.sqrt(r), r + 0.001 * t, time=t).model())
    assert shifted.price(swaption) == pytest.approx(twin.price(swaption, r=0.02), abs=1e-8)


def test_a_bermudan_under_negative_mean_reversion():
    exact = tl.Vasicek(kappa=-0.05, theta=0.0, sigma=0.01)
    # The first right is worthless beside the second, since the swap starts by losing for certain.
    swaption = tl.Swaption(0.01, 30, 0.2, exercise=[0.01, 25])
    european = exact.price(tl.Swaption(25, 30, 0.2), r=0.02)
    assert exact.price(swaption, r=0.02) == pytest.approx(european, abs=1e-8)


def test_the_tolerance_is_checked_kept_and_used():
    declaration = sde(0, sp.Symbol("sigma") * r)
    model = pickle.loads(pickle.dumps(declaration.model(sigma=0.3, tol=1e-6)))
    assert model.replace(sigma=0.2).tol == 1e-6
    assert model.replace(tol=1e-8) == declaration.model(sigma=0.3)
    with pytest.warns(RuntimeWarning, match="could not reach tol=1e-17"):
        model.replace(tol=1e-17).bond(5, r=0.03)
    with pytest.warns(RuntimeWarning, match="could not reach tol=1e-17"):
        AFFINE["Merton"].model(tol=1e-17).price(tl.Swaption(1, 3, 0.03, exercise=[1, 2]), r=0.03)
    with pytest.raises(ValueError, match="tol=0.0 must be finite and positive"):
        model.replace(tol=0)
    with pytest.raises(ValueError, match="cannot be named tol"):
        sde(0, sp.Symbol("tol") * r).model(tol=0.1)


@pytest.mark.parametrize(
    ("declaration", "message"),
    [
        (sde(-(y**2), 0.02, y, y), "cross 0, the end of its domain, by its volatility"),
        (sde(-0.01 * t, 0.3 * y, y, y, time=t), "by its drift"),
        (sde(0, 0.3 * y, y, y, jumps=jumps(1, -0.01)), "by a jump"),
        (sde(-(y**2), 0.3 * y, y, y, jumps=jumps(10 * y - 0.2, 0.01)), "must not be negative"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no process has these dynamics")
def test_a_declaration_that_is_no_process_is_refused(declaration, message):
    with pytest.raises(ValueError, match=message):
        declaration.model().bond(10, y=0.03)


def test_requests_without_an_answer():
    with pytest.raises(ValueError, match="do not depend on time"):
        _ = sde(0, t * r, time=t).model().long_rate
    with pytest.raises(ValueError, match="does not settle down"):
        _ = sde(0, 0.01, sp.Max(r, 0)).model().long_rate
    with pytest.raises(ValueError, match="maturity=1e.09 is beyond"):
        sde(0, 0.3 * r).model().bond(1e9, r=0.03)
