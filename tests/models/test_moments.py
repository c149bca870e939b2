"""Moments and term premia, against closed forms, quadrature and simulation."""

import numpy as np
import pytest
import sympy as sp
import sympy.stats
from scipy import integrate, stats
from scipy.integrate import quad

import tenorlab as tl
from tenorlab.numerics.averages import time_average

r, m, t, kappa, theta, sigma, lam = sp.symbols("r m t kappa theta sigma lam", real=True)
tau = sp.Symbol("tau", nonnegative=True)
VALUES = {"kappa": 0.3, "theta": 0.05, "sigma": 0.1}
BASE = tl.SDE(state=[r], drift=[kappa * (theta - r)], diffusion=[[sigma]], short_rate=r)
CURVE = tl.Curve.from_zero_rates([1, 5, 10], [0.02, 0.03, 0.035])


def jumping(size, intensity=2, **fields):
    return BASE.replace(jumps=[tl.Jump(intensity=intensity, size=[size])], **fields)


POLYNOMIAL = {
    "square root": BASE.replace(diffusion=[[sigma * sp.sqrt(r)]]),
    "proportional": BASE.replace(diffusion=[[3 * sigma * r]]),
    "exponential jumps": jumping(sp.stats.Exponential("J", 100), 1 + 5 * r, diffusion=[[0]]),
    "uniform, scaled jumps": jumping(r * sp.stats.Uniform("J", 0, sp.S.Half)),
    "two sizes": jumping(sp.stats.Normal("J", 0.01, 0.02) + sp.stats.Bernoulli("K", 0.25) / 50),
    "in time": BASE.replace(
        drift=[kappa * (theta * t - r)], diffusion=[[sigma * sp.exp(-t)]], time=t
    ),
}


def model_of(sde):
    return sde.model(**{x.name: VALUES[x.name] for x in sde.parameters})


@pytest.mark.parametrize("sde", POLYNOMIAL.values(), ids=POLYNOMIAL)
def test_closed_forms_and_numbers_agree_with_each_other_and_with_paths(sde):
    at = {kappa: 0.3, theta: 0.05, sigma: 0.1, r: 0.03, t: 0, tau: 1.5}
    first, second = (float(sde.moment(f).subs(at)) for f in (r, r**2))
    mean, covariance = model_of(sde).moments(1.5, r=0.03)
    assert [mean[0], covariance[0, 0]] == pytest.approx([first, second - first**2], rel=1e-10)
    ends = model_of(sde).simulate([1.5], paths=4000, rng=0, r=0.03).r[:, 0]
    assert abs(ends.mean() - first) < 4 * stats.sem(ends)
    assert abs((ends**2).mean() - second) < 4 * stats.sem(ends**2)


def test_a_higher_moment_is_that_of_the_noncentral_chi_square():
    scale = 0.01 * -np.expm1(-0.6) / 1.2
    law = stats.ncx2(6, 0.03 * np.exp(-0.6) / scale, scale=scale)
    found = POLYNOMIAL["square root"].moment(r**4 - 1).subs({kappa: 0.3, theta: 0.05, sigma: 0.1})
    assert float(found.subs({r: 0.03, tau: 2})) + 1 == pytest.approx(law.moment(4), rel=1e-9)


def test_two_factors():
    model = tl.StochasticMeanCIR(kappa=0.25, sigma=0.15, alpha=0.76, beta=0.023, eta=0.035)
    x, state = model.sde.state, {"r": 0.1, "theta": 0.025}
    at = {y: (model.parameters | state)[y.name] for y in (*x, *model.sde.parameters)} | {tau: 3}
    mean, covariance = model.moments(3, **state)
    second = [[float(model.sde.moment(a * b).subs(at)) for a in x] for b in x]
    assert covariance + np.outer(mean, mean) == pytest.approx(np.array(second), rel=1e-10)


@pytest.mark.parametrize("speed", [0, 1e-12, -0.1, 0.3, 50])
def test_no_digits_are_lost_at_any_speed_or_time(speed):
    times = np.array([0, 1e-10, 1 / 365, 1, 100, np.nan])
    mean, covariance = tl.Vasicek(kappa=speed, theta=0.05, sigma=1e-6).moments(
        times, r=[[0.03], [0]]
    )
    variance = 1e-12 * (-np.expm1(-2 * speed * times) / (2 * speed) if speed else times)
    assert mean.shape == (2, 6, 1) and covariance.shape == (2, 6, 1, 1)
    np.testing.assert_allclose(mean[0, :, 0], 0.05 - 0.02 * np.exp(-speed * times), rtol=1e-11)
    np.testing.assert_allclose(covariance[1, :, 0, 0], variance, rtol=1e-11)


def test_the_grid_gives_the_moments_and_the_premium_of_a_lognormal_rate():
    x = sp.Symbol("x", positive=True)
    drift = x * (kappa * (sp.log(theta) - sp.log(x)) + sigma**2 / 2)
    on_grid = tl.SDE(state=[x], drift=[drift], diffusion=[[sigma * x]], short_rate=x).model(
        **VALUES
    )
    times, start = np.array([0, 0.5, 5]), np.array([[0.02], [0.06]])
    variance = 0.01 * -np.expm1(-0.6 * times) / 0.6
    right = 0.05 * (start / 0.05) ** np.exp(-0.3 * times) * np.exp(variance / 2)
    mean, covariance = on_grid.moments(times, x=start)
    assert mean[..., 0] == pytest.approx(right, abs=1e-8)
    assert covariance[..., 0, 0] == pytest.approx(right**2 * np.expm1(variance), abs=1e-10)
    in_logs = BASE.replace(short_rate=sp.exp(r)).model(**VALUES | {"theta": np.log(0.05)})
    assert on_grid.term_premium(times, x=start) == pytest.approx(
        in_logs.term_premium(times, r=np.log(start)), abs=2e-8
    )


def test_the_premium_of_a_shadow_rate_follows_from_bacheliers_formula():
    sde = BASE.replace(short_rate=sp.Max(r, 0), price_of_risk=[lam])
    model = sde.model(kappa=0.2, theta=0.04, sigma=0.02, lam=-0.3)

    def expected(s):
        mean, deviation = 0.01 - 0.012 * np.exp(-0.2 * s), 0.02 * np.sqrt(-np.expm1(-0.4 * s) / 0.4)
        return mean * stats.norm.cdf(mean / deviation) + deviation * stats.norm.pdf(
            mean / deviation
        )

    for end in 0.25, 10:
        right = (
            model.zero_rate(end, r=-0.002) - integrate.quad(expected, 0, end, epsabs=1e-13)[0] / end
        )
        assert model.term_premium(end, r=-0.002) == pytest.approx(right, abs=1e-8)


def test_the_expected_shadow_rate_of_two_factors_is_that_of_their_sum():
    # With one speed of reversion, r + m is a factor of its own.
    two = tl.SDE(
        state=[r, m],
        drift=[0.2 * (0.01 - r), -0.2 * m],
        diffusion=sp.diag(0.012, 0.016),
        short_rate=sp.Max(r + m, 0),
        price_of_risk=[0, 0],
    ).model(tol=1e-5)
    one = BASE.replace(short_rate=sp.Max(r, 0), price_of_risk=[0])
    one = one.model(kappa=0.2, theta=0.01, sigma=0.02)
    expected = [
        model.zero_rate(3, **state) - model.term_premium(3, **state)
        for model, state in [(two, {"r": 0.01, "m": -0.012}), (one, {"r": -0.002})]
    ]
    assert expected[0] == pytest.approx(expected[1], abs=1e-8)


def test_a_real_intensity_moves_the_premium_and_no_price():
    jump = tl.Jump(intensity=2, size=[sp.stats.Exponential("J", 100)], real_intensity=lam)
    same, fewer = (BASE.replace(jumps=[jump]).model(**VALUES, lam=rate) for rate in (2, 0.5))
    assert same.bond(5, r=0.03) == fewer.bond(5, r=0.03)
    right = 1.5 * 0.01 / 0.3 * (1 + np.expm1(-1.5) / 1.5)
    assert fewer.term_premium(5, r=0.03) - same.term_premium(5, r=0.03) == pytest.approx(right)


@pytest.mark.parametrize(
    "model",
    [
        tl.HullWhite(CURVE, kappa=0.1, sigma=0.01),
        tl.HullWhite(
            tl.Curve.from_zero_rates([1, 5], [0.02, 0.03], interpolation="flat-forward"),
            kappa=0,
            sigma=0.01,
        ),
        tl.CIRPlusPlus(CURVE, kappa=0.3, theta=0.02, sigma=0.05, x0=0.01),
        tl.BlackKarasinski(CURVE, kappa=0.1, sigma=0.3, tol=1e-6),
        tl.ExtendedCIR(CURVE, kappa=0.5, sigma=0.05),
    ],
    ids=lambda model: type(model).__name__,
)
def test_fitted_models_against_their_paths(model):
    paths = model.simulate(np.linspace(0, 3, 7), paths=20_000, rng=0)
    (ends,) = (x[:, -1] for x in paths.factors.values())
    mean, covariance = model.moments(3)
    assert abs(ends.mean() - mean[0]) < 4 * stats.sem(ends)
    assert covariance[0, 0] == pytest.approx(ends.var(), rel=0.06)
    # With no price of risk the premium is convexity: about half the variance of the log discount.
    assert model.term_premium(3) == pytest.approx(
        -np.log(paths.discount[:, -1]).var() / 6, rel=0.15
    )


def test_the_real_world_model_has_only_its_own_parameters():
    model = BASE.replace(real_drift=[lam - r]).model(**VALUES, lam=0.02)
    assert model.real_world().parameters == {"lam": 0.02, "sigma": 0.1}
    assert model.real_world().moments(50, r=0)[0] == pytest.approx([0.02])
    assert model.method == model_of(BASE).method
    plain = tl.CIR(**VALUES)
    assert plain.real_world() is plain and plain.term_premium(0, r=0.03) == 0


def test_values_that_break_the_equivalence_warn():
    root = POLYNOMIAL["square root"]
    root.replace(price_of_risk=[lam * sp.sqrt(r)]).model(
        **VALUES | {"sigma": 1}, lam=1
    ).real_world()
    moved = root.replace(real_drift=[lam - r])
    moved.model(**VALUES, lam=0.006).real_world()
    still = BASE.replace(real_drift=[lam]).model(**VALUES | {"sigma": 0}, lam=1)
    for model in moved.model(**VALUES, lam=0.004), still:
        with pytest.warns(RuntimeWarning, match="not equivalent"):
            model.real_world()


def test_what_has_no_answer_is_refused():
    with pytest.raises(NotImplementedError, match="not polynomial"):
        BASE.replace(drift=[r * (1 - r)]).moment(r)
    with pytest.raises(ValueError, match="no finite variance"):
        model_of(jumping(sp.stats.Pareto("J", 0.001, 2))).moments(1, r=0.03)
    pair = tl.SDE(state=[r, m], drift=[-(r**3), -m], diffusion=sp.eye(2), short_rate=r)
    with pytest.raises(NotImplementedError, match="simulate"):
        pair.model().moments(1, r=0, m=0)


def test_a_fit_to_a_curve_leaves_a_constant_premium_as_it_was():
    base = BASE.replace(price_of_risk=[-0.2]).model(**VALUES)
    steps = tl.Curve.from_zero_rates([1, 5], [0.02, 0.03], interpolation="flat-forward")
    for model in tl.invert_yield_curve(base, CURVE), tl.shift_to_curve(base, steps, r=0.02):
        assert model.term_premium(3) == pytest.approx(base.term_premium(3, r=0.02), abs=1e-10)
    with pytest.raises(ValueError, match="shift_to_curve"):
        tl.invert_yield_curve(base, steps).term_premium(3)


def test_a_lognormal_premium_follows_the_steps_of_a_curve():
    knots, forwards = np.array([1, 2, 2 + 3 / 365, 3, 5]), [0.03, 0.045, 0.09, 0.04, 0.03]
    prices = np.exp(-np.cumsum(np.diff(knots, prepend=0) * forwards))
    curve = tl.Curve.from_discounts(knots, prices, interpolation="flat-forward")
    model = tl.BlackKarasinski(curve, kappa=0.1, sigma=0.2)
    assert model.term_premium(4) == pytest.approx(-1.1227e-4, abs=1e-8)


def test_a_rate_without_noise_that_crosses_its_floor_warns():
    with pytest.warns(RuntimeWarning, match="rough in time"):
        tl.ShadowRate(kappa=0.3, theta=0.05, sigma=0).term_premium(10, x=-0.1)


@pytest.mark.parametrize(
    "pulse",
    [
        sp.Piecewise((1, (t > 2) & (t < 2.01)), (0, True)),
        sp.exp(-1e4 * (t - 2.005) ** 2) / sp.sqrt(sp.pi),
    ],
)
def test_a_short_pulse_in_the_real_drift_moves_the_premium_alone(pulse):
    model = BASE.replace(drift=[0], diffusion=[[0.01]], real_drift=[pulse], time=t).model()
    assert model.real_world().moments(10, r=0)[0] == pytest.approx([0.01], rel=1e-9)
    assert model.term_premium(10, r=0) == pytest.approx(-0.01 / 6 - 0.007995, rel=1e-9)


def test_a_function_in_the_price_of_risk_leaves_the_exact_price():
    model = BASE.replace(price_of_risk=[sp.Function("f")(t)], time=t).model(**VALUES, f=np.sin)
    assert model.exact_log_bond(1, r=0.03) == model_of(BASE).exact_log_bond(1, r=0.03)


def test_a_volatility_above_a_billionth_keeps_the_measures_equivalent():
    falling = BASE.replace(real_drift=[-lam])
    real = falling.model(**VALUES | {"sigma": 1.1e-9}, lam=0.01).real_world()
    assert real.moments(1, r=0)[0] == pytest.approx([-0.01])
    with pytest.warns(RuntimeWarning, match="not equivalent"):
        falling.model(**VALUES | {"sigma": 0.9e-9}, lam=0.01).real_world()


def test_a_lognormal_premium_at_several_states_is_that_at_each():
    model, rates = tl.BlackKarasinski(CURVE, kappa=0.1, sigma=0.2), [0.01, 0.05]
    one_by_one = [model.term_premium(3, t=1, r=rate) for rate in rates]
    assert model.term_premium(3, t=1, r=rates) == pytest.approx(one_by_one, abs=1e-7)


def test_a_rate_without_noise_that_stays_above_its_floor_has_no_premium():
    model = tl.ShadowRate(kappa=0.3, theta=0.05, sigma=0)
    assert model.term_premium([1, 10], x=0.02) == pytest.approx(0, abs=1e-8)


def test_an_average_over_time_holds_down_to_three_seconds():
    terms = np.array([1e-7, 1e-3, 1])
    times, average = time_average(terms)
    assert average(times[:, None])[0, 0] == pytest.approx(terms / 2, rel=1e-6)


def test_a_tiny_variance_that_depends_on_time_keeps_sixteen_decimals():
    sde = BASE.replace(drift=[0], diffusion=[[1e-6 * sp.cos(lam * t)]], time=t)
    speeds = np.arange(1, 9)
    found = [sde.model(lam=speed).moments(1, r=0)[1][0, 0] for speed in speeds]
    exact = 1e-12 * (0.5 + np.sin(2 * speeds) / (4 * speeds))
    np.testing.assert_allclose(found, exact, rtol=0, atol=7e-17)


@pytest.mark.parametrize("at", [2.3, 4.9])
@pytest.mark.parametrize("bend", [0, 1e-30], ids=["Gaussian", "on the grid"])
def test_the_expected_rate_follows_a_step_in_time(at, bend):
    x, t = sp.symbols("x t", real=True)
    drift = 0.3 * (-3.4 - x) + sp.Piecewise((0.3, t > at), (0, True)) + bend * sp.sin(x)
    model = tl.SDE(
        state=[x], drift=[drift], diffusion=[[0.2]], short_rate=sp.exp(x), time=t
    ).model()

    def mean(s):
        level = -3.4 + 0.1 * np.exp(-0.3 * s) - (s > at) * np.expm1(0.3 * (at - s))
        return np.exp(level - np.expm1(-0.6 * s) / 30)

    expected = [quad(mean, 0, end, points=[at], epsabs=1e-13)[0] / end for end in (5, 10)]
    found = model.zero_rate([5, 10], x=-3.3) - model.term_premium([5, 10], x=-3.3)
    assert found == pytest.approx(expected, abs=1e-8)
