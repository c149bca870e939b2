"""A user's own affine model, against routes that share no code with the library."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, solve_ivp
from sympy import stats

import tenorlab as tl

r, m, t = sp.symbols("r m t", real=True)
v, w = sp.symbols("v w", nonnegative=True)
kappa, lam, p, rho = sp.symbols("kappa lam p rho")
sigma = sp.Symbol("sigma", positive=True)


def gaussian(drift=-0.3 * r, volatility=0.01, **options):
    return tl.SDE(state=[r], drift=[drift], diffusion=[[volatility]], short_rate=r, **options)


def integrated(slopes, size, tau):
    return solve_ivp(slopes, (0, tau), np.zeros(size), "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]


def test_coupled_square_root_factors_with_a_common_jump():
    model = tl.SDE(
        state=[v, w],
        drift=[0.01 - kappa * v + 0.2 * w, 0.005 + 0.1 * v - 0.4 * w],
        diffusion=[[0.1 * sp.sqrt(v), 0], [0, 0.2 * sp.sqrt(w)]],
        jumps=[tl.Jump(intensity=0.5 + 3 * w, size=[0.01, 0.02])],
        short_rate=v + w / 2 - 0.01,
    ).model(kappa=0.6)

    def slopes(_, y):
        b, c, _ = y
        jump = np.expm1(-0.01 * b - 0.02 * c)
        return [
            1 - 0.6 * b + 0.1 * c - 0.005 * b**2,
            0.5 + 0.2 * b - 0.4 * c - 0.02 * c**2 - 3 * jump,
            0.01 - 0.01 * b - 0.005 * c + 0.5 * jump,
        ]

    weights = np.array([-0.03, -0.02, 1])
    for tau in (0.5, 30):
        y = integrated(slopes, 3, tau)
        assert model.bond(tau, v=0.03, w=0.02) == pytest.approx(np.exp(weights @ y), abs=1e-13)
        assert model.forward_rate(tau, w=0.02, v=0.03) == pytest.approx(
            -weights @ slopes(0, y), abs=1e-12
        )
    assert float(model.exact_log_bond(30, v=0.03, w=0.02)) == pytest.approx(weights @ y, abs=1e-12)
    assert model.long_rate == pytest.approx(-slopes(0, integrated(slopes, 3, 400))[2], abs=1e-12)
    assert "def slope_of_B_v_and_B_w(" in model.source and "expm1" in model.source


def lognormal_transform(b):
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    return weights @ np.exp(-b * np.exp(-5 + 0.3 * z)) / weights.sum()


UP, DOWN = stats.Exponential("U", 80), stats.Exponential("D", 120)
COIN, NORMAL = stats.Bernoulli("C", sp.Rational(3, 10)), stats.Normal("Z", 0, 1)
SIZES = {
    "exponential": (UP, lambda b: 80 / (80 + b)),
    "normal": (stats.Normal("J", 0.002, 0.01), lambda b: np.exp(-0.002 * b + 0.00005 * b**2)),
    "gamma": (stats.Gamma("J", 0.5, 0.01), lambda b: (1 + 0.01 * b) ** -0.5),
    "laplace": (stats.Laplace("J", 0.001, 0.01), lambda b: np.exp(-0.001 * b) / (1 - 1e-4 * b**2)),
    "poisson": (stats.Poisson("J", 2) / 400, lambda b: np.exp(2 * np.expm1(-b / 400))),
    "geometric": (stats.Geometric("J", 0.5) / 400, lambda b: 1 / (2 * np.exp(b / 400) - 1)),
    "two-sided": (COIN * UP - (1 - COIN) * DOWN, lambda b: 24 / (80 + b) + 84 / (120 - b)),
    "sum": (0.001 + UP - DOWN, lambda b: np.exp(-0.001 * b) * 9600 / (80 + b) / (120 - b)),
    "finite": (
        stats.FiniteRV("J", {0.01: 0.25, -0.02: 0.75}),
        lambda b: 0.25 * np.exp(-0.01 * b) + 0.75 * np.exp(0.02 * b),
    ),
    "uniform": (
        stats.Uniform("J", -0.01, 0.03),
        lambda b: np.exp(-0.01 * b) * np.sinc(0.02j * b / np.pi).real,
    ),
    "triangular": (
        stats.Triangular("J", -0.01, 0.03, 0.01),
        lambda b: np.exp(-0.01 * b) * np.sinc(0.01j * b / np.pi).real ** 2,
    ),
    "square": (NORMAL**2 / 100, lambda b: (1 + 0.02 * b) ** -0.5),
    "lognormal": (stats.LogNormal("J", -5, 0.3), lognormal_transform),
}


@pytest.mark.parametrize("name", SIZES)
def test_random_jump_sizes(name):
    size, transform = SIZES[name]
    with pytest.warns(RuntimeWarning, match="r=-4, so the intensity"):
        model = gaussian(jumps=[tl.Jump(intensity=2 + lam * r, size=[size])]).model(lam=0.5)

    def slopes(_, y):
        jump = transform(y[0]) - 1
        return [1 - 0.3 * y[0] - 0.5 * jump, 0.00005 * y[0] ** 2 + 2 * jump]

    b, a = integrated(slopes, 2, 10)
    assert model.zero_rate(10, r=0.03) == pytest.approx((0.03 * b - a) / 10, abs=1e-12)
    assert model.zero_rate(1e-9, r=0.03) == pytest.approx(0.03, abs=1e-10)
    discount = model.simulate([2], paths=10_000, rng=1, r=0.03).discount
    assert abs(discount.mean() - model.bond(2, r=0.03)) < 4 * discount.std() / 100
    if name in ("exponential", "two-sided", "uniform", "finite"):
        exact = model.exact_log_bond(1, r=0.03, digits=12)
        assert float(exact) == pytest.approx(-model.zero_rate(1, r=0.03), abs=1e-13)


def test_price_explodes_where_the_jump_transform_ends():
    model = gaussian(0, jumps=[tl.Jump(intensity=1, size=[-stats.Exponential("J", 20)])]).model()
    with pytest.warns(RuntimeWarning, match="infinite from maturity 20 on"):
        prices = model.bond([10, 20.001, 50], r=0.03)
    assert prices[0] == pytest.approx(
        np.exp(-0.3 + 1e-4 * 1000 / 6 + 20 * np.log(2) - 10), rel=1e-12
    )
    assert list(prices[1:]) == [np.inf, np.inf] and model.long_rate == -np.inf


def test_a_heavy_tail_of_downward_jumps_makes_every_price_infinite():
    model = gaussian(jumps=[tl.Jump(intensity=1, size=[-stats.LogNormal("J", -5, 0.3)])]).model()
    with pytest.warns(RuntimeWarning, match="explodes"):
        assert model.bond(1, r=0.03) == np.inf


@pytest.mark.parametrize("time", [None, t])
def test_explosion_is_named_with_its_maturity(time):
    volatility = sp.sqrt(v) * (sp.Piecewise((1, t < 99), (2, True)) if time else 1) / 2
    model = tl.SDE(state=[v], drift=[0], diffusion=[[volatility]], short_rate=-v, time=time).model()
    scale = 2 * np.sqrt(2)  # B = -scale tan(tau/scale)
    with pytest.warns(RuntimeWarning, match=r"maturity 4\.4428\d on"):
        rates = model.zero_rate([5, 4], v=0.1)
    assert rates[0] == -np.inf
    assert rates[1] == pytest.approx(-0.1 * scale * np.tan(4 / scale) / 4, rel=1e-12)
    with pytest.warns(RuntimeWarning, match="explodes"):
        assert model.exact_log_bond(5, v=0.1, digits=8) == mp.inf


DATED = {
    "smooth": (sp.sin(t) / 50, lambda s: math.sin(s) / 50),
    "step": (sp.Piecewise((0.01, t < 2.3), (0.03, True)), lambda s: 0.01 if s < 2.3 else 0.03),
    "pulse": (
        sp.Piecewise((0, t < 2.3), (1, t < 2.301), (0, True)),
        lambda s: 1.0 * (2.3 <= s < 2.301),
    ),
}


@pytest.mark.parametrize("name", DATED)
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_time_dependent_coefficients(name, start):
    term, level = DATED[name]
    volatility = 0.01 * sp.exp(-t / 10)
    model = gaussian(term - 0.3 * r, volatility, time=t).model()

    def log_bond(T):
        def integrand(s):
            b = -math.expm1(-0.3 * (T - s)) / 0.3
            return (0.01 * math.exp(-s / 10) * b) ** 2 / 2 - level(s) * b

        a = quad(integrand, start, T, points=[2.3, 2.301], epsabs=1e-14)[0]
        return a + 0.02 * math.expm1(-0.3 * (T - start)) / 0.3

    expected = [np.exp(log_bond(9)), 1, np.exp(log_bond(4))]
    np.testing.assert_allclose(model.bond([9, start, 4], t=start, r=0.02), expected, rtol=1e-12)
    slope = (log_bond(9 - 1e-4) - log_bond(9 + 1e-4)) / 2e-4
    assert model.forward_rate(9, t=start, r=0.02) == pytest.approx(slope, abs=1e-9)
    exact = model.exact_log_bond(4, t=start, r=0.02, digits=15)
    assert float(exact) == pytest.approx(log_bond(4), abs=1e-14)
    if name != "pulse":
        by_function = gaussian(sp.Function("f")(t) - 0.3 * r, volatility, time=t).model(f=level)
        assert by_function.forward_rate(9, t=start, r=0.02) == pytest.approx(slope, abs=1e-9)
        assert by_function.bond(9, t=start, r=0.02) == pytest.approx(expected[0], rel=1e-12)


def test_time_dependent_mean_reversion():
    # With kappa(t) = 1/(1 + t) and no noise, r(t) = r/(1 + t).
    model = gaussian(-r / (1 + t), 0, time=t).model()
    assert model.bond(7, r=0.05) == pytest.approx(8**-0.05, abs=1e-14)
    assert model.forward_rate(7, r=0.05) == pytest.approx(0.05 / 8, abs=1e-14)
    with pytest.raises(ValueError, match="time"):
        _ = model.long_rate


def test_a_coefficient_that_fails_is_not_called_an_explosion():
    with pytest.raises(ValueError, match="not finite at t=5"):
        gaussian(sp.log(5 - t), time=t).model().bond(7, r=0.05)


def test_a_model_is_a_value():
    model = gaussian(-kappa * r, sigma, jumps=[tl.Jump(intensity=lam, size=[UP])]).model(
        kappa=1, sigma=0.1, lam=2
    )
    price = model.bond(3, r=0.1)
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and hash(copy) == hash(model) and copy.bond(3, r=0.1) == price
    assert (
        model.replace(lam=0).parameters == {"kappa": 1, "lam": 0, "sigma": 0.1} and model.lam == 2
    )
    assert r"\kappa = 1" in model._repr_latex_()
    with pytest.raises(AttributeError):
        model.kappa = 2


def test_parameters_may_have_awkward_names():
    names = sp.symbols(r"lambda e \theta_0 exp")
    sde = gaussian(names[0] * (names[2] - r), names[1] * names[3] * sp.E)
    model = sde.model(**{"lambda": 0.3, "e": 0.01, r"\theta_0": 0.05, "exp": 2})
    expected = tl.Vasicek(kappa=0.3, theta=0.05, sigma=0.02 * np.e).bond(5, r=0.01)
    assert model.bond(5, r=0.01) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"kapa": 1}, TypeError, "unknown kapa=1"),
        ({"sigma": -1}, ValueError, "sigma=-1.0 must be finite and positive"),
        ({"sigma": "1"}, TypeError, "sigma='1'"),
        ({"lam": np.nan}, ValueError, "lam=nan"),
        ({"lam": -1}, ValueError, "intensity of jump 1.*lam=-1"),
        ({"rho": 1.1}, ValueError, "correlation.*rho=1.1"),
        ({"p": -3}, ValueError, "law of J at p=-3"),
    ],
)
def test_bad_parameters_are_named(changes, error, words):
    sde = tl.SDE(
        state=[r],
        drift=[0],
        diffusion=[[sigma, sigma]],
        correlation=[[1, rho], [rho, 1]],
        jumps=[tl.Jump(intensity=lam, size=[stats.Exponential("J", p)])],
        short_rate=r,
    )
    with pytest.raises(error, match=words):
        sde.model(**{"sigma": 0.01, "rho": 1, "lam": 1, "p": 50} | changes)


def test_a_non_affine_model_with_two_factors_and_jumps_only_simulates():
    still = tl.Jump(intensity=1, size=[0, 0])
    model = tl.SDE(
        state=[r, m],
        drift=[0, 0],
        diffusion=[[0.01], [0.02]],
        short_rate=r**2 + m**2,
        jumps=[still],
    ).model()
    with pytest.raises(tl.NotAffineError, match="short rate.*simulate"):
        model.bond(1, r=0, m=0)
    paths = model.simulate([1], paths=5, rng=0, r=0.1, m=0.2)
    np.testing.assert_allclose(paths.rate, 5 * paths.r**2)


def test_a_function_that_reduces_its_argument_is_called_for_each_time():
    x, t = sp.symbols("x t", real=True)
    drift = [sp.Function("level")(t) - x]
    sde = tl.SDE(state=[x], drift=drift, diffusion=[[0.01]], short_rate=x, time=t)
    reducing = sde.model(level=lambda t: np.max(np.append(0.02, 0.01 * t)))
    plain = sde.model(level=lambda t: np.maximum(0.02, 0.01 * t))
    assert reducing.bond(5, x=0.02) == pytest.approx(plain.bond(5, x=0.02), abs=1e-14)


def test_a_parameter_may_share_its_name_with_a_numpy_function():
    x, minimum, maximum = sp.symbols("x minimum maximum", real=True)
    rate = sp.Min(sp.Max(x, minimum), maximum)
    sde = tl.SDE(state=[x], drift=[-x], diffusion=[[0.01]], short_rate=rate)
    expected = tl.ShadowRate(kappa=1, theta=0, sigma=0.01).bond(2, x=0.01)
    assert sde.model(minimum=0, maximum=1).bond(2, x=0.01) == pytest.approx(expected, abs=1e-8)


def test_the_exact_price_refuses_steps_in_time_that_it_cannot_locate():
    x, t = sp.symbols("x t", real=True)
    plain = {"state": [x], "drift": [-x], "diffusion": [[0.01]], "time": t}
    stairs = tl.SDE(short_rate=x + sp.floor(t) / 100, **plain).model()
    expected = tl.SDE(short_rate=x, **plain).model().bond(2.5, x=0) * np.exp(-0.02)
    assert stairs.bond(2.5, x=0) == pytest.approx(expected, abs=1e-11)
    with pytest.raises(ValueError, match="Piecewise"):
        stairs.exact_log_bond(2.5, x=0)


def test_a_square_root_process_below_zero_is_simulated():
    n = sp.Symbol("n", nonpositive=True)
    sde = tl.SDE(state=[n], drift=[-0.006 - n / 5], diffusion=[[sp.sqrt(-n) / 4]], short_rate=-n)
    estimate = sde.model().price(tl.Bond(2), paths=2000, rng=0, n=-0.02)
    expected = tl.CIR(kappa=0.2, theta=0.03, sigma=0.25).bond(2, r=0.02)
    assert abs(estimate - expected) < 3 * estimate.standard_error
