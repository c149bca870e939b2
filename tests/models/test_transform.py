"""The transform of an affine model, against the laws of its state."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from sympy import stats

import tenorlab as tl
from tests.models.test_every_model import CURVE, every_model, made

KAPPA, THETA, SIGMA = 0.3, 0.05, 0.1
CIR = tl.CIR(kappa=KAPPA, theta=THETA, sigma=SIGMA)
STEPS = tl.Curve.from_zero_rates([1, 3, 6], [0.02, 0.035, 0.04], interpolation="flat-forward")
NOT_AFFINE = ["QuasiCIR", "BlackKarasinski", "BlackDermanToy", "HJM", "StickyBarrier", "ShadowRate"]
NOT_AFFINE += ["MinimalMarket", "MillerPlaten", "no index", "MillerPlatenCIR", "not affine"]
x, t = sp.symbols("x t", real=True)


def chi_square(u, tau, r):
    """Under the forward measure the rate of CIR is a scaled non-central chi-square."""
    root = np.hypot(KAPPA, np.sqrt(2) * SIGMA)
    phi, psi = 2 * root / SIGMA**2 / np.expm1(root * tau), (KAPPA + root) / SIGMA**2
    share, centre = 1 - u / (phi + psi), phi**2 * r * np.exp(root * tau) / (phi + psi) ** 2
    return (
        CIR.bond(tau, r=r) * share ** (-2 * KAPPA * THETA / SIGMA**2) * np.exp(centre * u / share)
    )


@pytest.mark.parametrize("count", [3, 200])  # solved one by one, and all together
def test_cir_broadcasts_with_nan_in_place(count):
    u = (np.linspace(-300, 40, count) + 1j * np.linspace(0, 900, count))[:, None, None, None]
    u[1], maturity, r = np.nan, np.array([[0.01], [3], [np.nan], [30]]), np.array([0, 0.04, np.nan])
    found = CIR.transform(u, maturity, r=r)
    with np.errstate(invalid="ignore"):
        assert_allclose(found, chi_square(u[..., 0], maturity, r), rtol=1e-10)
    assert found.shape == (count, 4, 3)


def test_scalars_stay_scalars_and_the_date_counts_from_today():
    assert CIR.transform(2, 7, t=2, r=0.03) == pytest.approx(chi_square(2, 5, 0.03), rel=1e-12)
    assert type(CIR.transform(u=[2], maturity=5, r=0.03)) is float
    assert CIR.transform(3j, 2, t=2, r=0.03) == pytest.approx(np.exp(0.09j), rel=1e-15)


@pytest.mark.parametrize("imaginary", [0, 5j])
@pytest.mark.parametrize("count", [2, 12])
def test_it_is_infinite_past_the_pole_of_the_real_part(imaginary, count):
    u = np.linspace(10, 100, count) + imaginary  # the pole is at 78.04 after five years
    with pytest.warns(RuntimeWarning, match="transform is infinite"):
        found = CIR.transform(u, 5, r=0.03)
    assert_allclose(found, np.where(u.real < 78, chi_square(u + 0j, 5, 0.03), np.inf), rtol=1e-10)


def test_a_jump_without_that_exponential_moment_makes_it_infinite():
    jump = tl.Jump(intensity=0.5, size=[stats.Exponential("J", 100)])
    model = tl.SDE(state=[x], drift=[-x], diffusion=[[0.01]], short_rate=x, jumps=[jump]).model()
    with pytest.warns(RuntimeWarning, match="transform is infinite"):
        found = model.transform([50 + 20j, 101, 150 + 1j], 1, x=0.0)

    def slope(s):
        b = 1 - (51 + 20j) * np.exp(-s)
        return 0.5e-4 * b**2 - 0.5 * b / (100 + b)

    level = quad(slope, 0, 1, complex_func=True, epsabs=1e-14)[0]
    assert_allclose(found, [np.exp(level), np.inf, np.inf], rtol=1e-10)


@pytest.mark.parametrize("count", [1, 12])
def test_time_dependent_coefficients_against_scipy(count):
    variance = sp.Piecewise((0.01, t < 2), (0.03, True))
    drift, noise = 0.02 + t / 500 - 0.3 * x, sp.sqrt(variance * x)
    model = tl.SDE(state=[x], drift=[drift], diffusion=[[noise]], short_rate=x, time=t).model()
    u = y = np.linspace(3 + 40j, -20, count)
    y = np.r_[-u, 0 * u]
    for span, v in ((6, 2), 0.03), ((2, 1), 0.01):

        def slopes(s, y, v=v):
            b = y[:count]
            return np.r_[0.3 * b + v / 2 * b**2 - 1, (0.02 + s / 500) * b]

        y = solve_ivp(slopes, span, y, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    expected = np.exp(y[count:] - 0.03 * y[:count])
    assert_allclose(model.transform(u, 6, t=1, x=0.03), expected, rtol=1e-10)


@pytest.mark.parametrize("curve", [CURVE, STEPS])
def test_the_rate_of_hull_white_is_normal_about_the_forward_rate(curve):
    model, u = tl.HullWhite(curve, kappa=0.1, sigma=0.01), np.array([[-30], [8 + 50j]])
    ends = np.array([0.5, 3, 7.5])
    exponent = u * curve.forward_rate(ends) - u**2 * 1e-4 * np.expm1(-0.2 * ends) / 0.4
    expected = curve.bond(ends) * np.exp(exponent)
    assert_allclose(model.transform(u[..., None], ends), expected, rtol=1e-12)


@every_model(*NOT_AFFINE)
@pytest.mark.parametrize("now", [0.0, 1.5])
def test_a_bond_is_the_discounted_mean_of_its_later_price(name, now):
    model, state = made(name)
    state = dict(model._default_state(0.0)) | state
    # The price at time 4 is exp(level + u . state).
    points = dict(zip(state, 0.01 + 0.01 * np.eye(len(state) + 1)[:-1], strict=True))
    *moved, base = np.log(model.bond(9, t=4, **points))
    u = (np.array(moved) - base) / 0.01
    found = np.exp(base - 0.01 * u.sum()) * model.transform(u, 4, t=now, **state)
    assert found == pytest.approx(model.bond(9, t=now, **state), rel=1e-10)


@pytest.mark.parametrize("name", ["ExtendedCIR", "jamshidian"])
def test_a_fitted_square_root_rate_has_the_forward_rate_for_its_forward_mean(name):
    ends = np.linspace(0.1, 8, 10)
    found = made(name)[0].transform(1e-4j, ends) / CURVE.bond(ends)
    assert_allclose(found.imag / 1e-4, CURVE.forward_rate(ends), rtol=1e-9)


@pytest.mark.parametrize("name", NOT_AFFINE)
def test_other_models_are_refused(name):
    model, state = made(name)
    with pytest.raises(tl.NotAffineError, match="transform needs a model that is affine"):
        model.transform(np.zeros(len(model._state_bounds)), 1, **state)


def test_a_wrong_u_is_named():
    model, state = made("BDFS")
    with pytest.raises(ValueError, match=r"u of shape \(2,\) .* r, theta, v"):
        model.transform([1, 2], 1, **state)
    with pytest.raises(TypeError, match="u='1' must be"):
        CIR.transform("1", 1, r=0.03)
    with pytest.raises(ValueError, match="u=inf must be finite"):
        CIR.transform(complex(0, np.inf), 1, r=0.03)
