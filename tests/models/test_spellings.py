"""One model in two spellings gives one answer, whatever its names and its symbols' assumptions."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.stats import foldnorm, norm
from sympy import stats

import tenorlab as tl

r, x, y, t, n, kappa, theta = sp.symbols("r x y t n kappa theta")


def declare(drift=0.3 * (0.05 - r), volatility=0.01, rate=r, **options):
    return tl.SDE(state=[r], drift=[drift], diffusion=[[volatility]], short_rate=rate, **options)


def pair(rate):
    return tl.SDE(state=[x, y], drift=[0, 0], diffusion=sp.eye(2) / 100, short_rate=rate).model()


@pytest.mark.parametrize("name", ["f", "exp", "gamma", "beta", "lambda", r"\sigma", "σ"])
def test_a_function_of_time_may_have_any_name(name):
    sde = declare(kappa * (theta - r), sp.Function(name)(t) * sp.exp(-t), time=t)
    model = sde.model(kappa=0.3, theta=0.05, **{name: lambda t: 0.01 * np.exp(t)})
    vasicek = tl.Vasicek(kappa=0.3, theta=0.05, sigma=0.01)
    assert model.bond(4, r=0.03) == pytest.approx(vasicek.bond(4, r=0.03), abs=1e-11)
    assert model.moments(4, r=0.03)[1] == pytest.approx(vasicek.moments(4, r=0.03)[1], rel=1e-9)
    slopes = vasicek.sensitivities(tl.Bond(4), r=0.03)
    del slopes["sigma"]
    assert model.sensitivities(tl.Bond(4), r=0.03) == pytest.approx(slopes, rel=1e-8)


@pytest.mark.parametrize("names", [("ceil", "less_equal"), ("φ", "ϕ"), ("e", "e_"), ("a b", "a_b")])
def test_parameters_keep_apart_from_each_other_and_from_the_code(names):
    def bond(a, b, **values):
        level = sp.Piecewise((a, t <= 2), (b * sp.ceiling(t), True))
        return declare(0.3 * (level - r), time=t).model(**values).bond(4, r=0.03)

    values = dict(zip(names, (0.03, 0.01), strict=True))
    assert bond(*map(sp.Symbol, names), **values) == pytest.approx(bond(0.03, 0.01), abs=1e-13)


@pytest.mark.parametrize(
    "terms, power",
    [
        (lambda n: {"rate": (r - 0.05) ** n}, 2),
        (lambda n: {"drift": 100 * (0.02 - r) ** n}, 3),
        (lambda n: {"drift": -0.02 - r, "volatility": r**n / 5}, 1),
    ],
)
def test_a_whole_exponent_that_is_a_parameter_takes_a_negative_base(terms, power):
    models = declare(**terms(n)).model(n=power), declare(**terms(power)).model()
    given, written = (model.simulate([2], paths=50, rng=0, r=0.03) for model in models)
    assert given.r == pytest.approx(written.r, abs=1e-12)
    assert given.discount == pytest.approx(written.discount, abs=1e-12)


@pytest.mark.parametrize(
    "term, cases",
    [
        (sp.Heaviside(r - 0.04), (0, 1)),
        (sp.sign(r - 0.04), (-1, 1)),
        (100 * sp.Abs(r - 0.04), (4 - 100 * r, 100 * r - 4)),
    ],
)
def test_the_filter_takes_a_step_or_a_kink_in_any_spelling(term, cases):
    yields = pd.DataFrame({1.0: [0.03, 0.036, 0.043], 5.0: [0.037, 0.04, 0.043]}, index=[0, 1, 2])
    spellings = term, sp.Piecewise((cases[0], r < 0.04), (cases[1], True))
    models = (declare(0.3 * (0.05 - r) - each / 1000).model() for each in spellings)
    first, second = (tl.filter_yields(m, yields, noise=1e-3).log_likelihood for m in models)
    assert first == pytest.approx(second, abs=1e-6)


def test_a_drift_of_signs_is_refused_a_shift_for_the_right_reason():
    model = declare(-(sp.sign(r - theta) + sp.sign(r + 1 - theta)) / 200).model(theta=0.05)
    with pytest.raises(ValueError, match="is not linear in r"):
        tl.invert_yield_curve(model, tl.Curve.flat(0.03))


def test_the_mean_rate_sees_a_step_across_its_slope():
    stepped = pair(x + y + sp.Piecewise((0.01, x < 0), (0, True)))
    with pytest.raises(NotImplementedError, match="simulate"):
        stepped.term_premium(2, x=0.01, y=0.02)


def test_the_mean_of_a_modulus_of_two_factors():
    model, (nodes, weights) = pair(sp.Abs(x + y)), np.polynomial.legendre.leggauss(60)
    spread = 0.01 * np.sqrt(1 + nodes)
    mean = weights @ foldnorm.mean(0.01 / spread, scale=spread) / 2
    found = model.zero_rate(1, x=0.03, y=-0.02) - model.term_premium(1, x=0.03, y=-0.02)
    assert found == pytest.approx(mean, abs=1e-8)


def test_regimes_in_time_have_exact_moments():
    drift = sp.Piecewise((-x, t < 2), (y - 3 * x, True))
    sde = tl.SDE(state=[x, y], drift=[drift, 0], diffusion=[[0.01], [0]], short_rate=x, time=t)
    mean, covariance = sde.model().moments(3, x=0.05, y=0.03)
    assert mean[0] == pytest.approx(0.01 + (0.05 * np.exp(-2) - 0.01) * np.exp(-3), rel=1e-10)
    variance = -np.expm1(-4) / 2 * np.exp(-6) - np.expm1(-6) / 6
    assert covariance[0, 0] == pytest.approx(1e-4 * variance, rel=1e-9)


def test_a_regime_that_a_jump_draws_stays_inside_its_mean():
    size = sp.Piecewise((r / 10, stats.Normal("Z", 0, 1) < 0.5), (-r / 10, True))
    model = declare(0.3 * (0.05 - r), jumps=[tl.Jump(intensity=1, size=[size])]).model()
    speed = 0.3 - (2 * norm.cdf(0.5) - 1) / 10
    mean = 0.015 / speed + (0.03 - 0.015 / speed) * np.exp(-speed)
    assert model.moments(1, r=0.03)[0] == pytest.approx(mean, abs=1e-8)


def test_a_volatility_with_a_floor_in_one_regime_only_is_simulated():
    sde = declare(volatility=sp.Piecewise((kappa * sp.sqrt(r), t < 2), (kappa, True)), time=t)
    later = declare(volatility=0.05 * sp.sqrt(r) * sp.Max(1, t), time=t).model()
    paths = (m.simulate([1], paths=20, rng=0, r=0.03).r for m in (sde.model(kappa=0.05), later))
    assert next(paths) == pytest.approx(next(paths), abs=1e-12)


def test_a_jump_by_the_exponential_of_a_variable_has_moments_if_its_tail_allows():
    def moments(variable):
        jump = tl.Jump(intensity=1, size=[r * (sp.exp(variable) - 1)])
        return declare(0, 0, jumps=[jump]).model().moments(2, r=0.03)

    mean, variance = moments(stats.Normal("J", 0, 0.2))
    assert mean == pytest.approx(0.03 * np.exp(2 * np.expm1(0.02)), rel=1e-12)
    assert variance + mean**2 == pytest.approx(0.03**2 * np.exp(2 * np.expm1(0.08)), rel=1e-12)
    with pytest.raises(ValueError, match="no finite variance"):
        moments(stats.Exponential("J", 1.5))


@pytest.mark.parametrize("rate", [r, sp.Max(r, 0)], ids=str)
@pytest.mark.parametrize("integrand", [sp.erf(x), sp.exp(-kappa * (t - x))], ids=str)
def test_an_integral_need_not_be_written_out(integrand, rate):
    def results(term):
        drift = term / 100 - kappa * r
        model = declare(drift, rate=rate, time=t).model(kappa=1)
        paths = model.simulate([1], paths=2, rng=0, r=0.03)
        return [model.bond(2, r=0.03), *paths.r[:, 0], *model.moments(1, r=0.03)[0]]

    term = sp.Integral(integrand, (x, 0, t))
    assert results(term) == pytest.approx(results(term.subs(kappa, 1).doit()), abs=1e-10)


def test_a_derivative_of_a_function_of_time_is_derived_but_not_priced():
    term = sp.Function("f")(t).diff(t)
    sde = declare(term - kappa * r, time=t)
    system = sde.riccati()
    slope = system.slopes[-1].subs({system.symbols[0]: 1, system.maturity: system.tau + t})
    assert sp.simplify((slope + term).doit()) == sp.Rational(1, 20000)
    assert sp.latex(sde.derivation()).startswith(r"\begin{aligned}")
    with pytest.raises(ValueError, match="needs .doit"):
        sde.model(kappa=0.3)


@pytest.mark.filterwarnings("error")
def test_a_case_that_does_not_apply_may_divide_by_zero():
    ramp = sp.Piecewise((t, sp.Eq(n, 0)), ((1 - sp.exp(-n * t)) / n, True))
    given = declare(ramp / 100 - r, time=t).model(n=0)
    written = declare(t / 100 - r, time=t).model()
    assert given.bond(4, t=1, r=0.03) == pytest.approx(written.bond(4, t=1, r=0.03), abs=1e-13)


STEP = np.vectorize(lambda t: 0 if t < 1 else 0.01)


@pytest.mark.parametrize("f", [STEP, lambda t: STEP(t), lambda t: 1.0 * STEP(2 * t - 1)])
def test_a_vectorized_function_that_starts_at_an_int_keeps_its_fractions(f):
    bond = declare(rate=r + sp.Function("f")(t), time=t).model(f=f).bond(5, r=0.03)
    assert bond == pytest.approx(declare().model().bond(5, r=0.03) * np.exp(-0.04), abs=1e-12)


def test_so_does_a_vectorized_hazard():
    model = tl.StickyBarrier(kappa=0.2, theta=0.03, sigma=0.02, jump=0.01, hazard=STEP)
    right = model.replace(hazard=lambda z: 0.01 * (z >= 1)).bond(5, r=0)
    assert model.bond(5, r=0) == pytest.approx(right, abs=1e-8) and right < 1 - 1e-4


def test_a_factor_cannot_be_named_self():
    own = sp.Symbol("self")
    with pytest.raises(ValueError, match="cannot be named self"):
        tl.SDE(state=[own], drift=[-own], diffusion=[[0.01]], short_rate=own).model()


def test_a_jump_whose_support_has_a_gap_is_two_jumps():
    up, down = sp.Interval(0.01, 0.02), sp.Interval(-0.02, -0.01)
    size = stats.ContinuousRV(sp.Symbol("J"), sp.S(50), set=up | down)
    halves = [stats.Uniform("U", *up.args[:2]), stats.Uniform("D", *down.args[:2])]
    one = declare(jumps=[tl.Jump(intensity=2, size=[size])]).model()
    two = declare(jumps=[tl.Jump(intensity=1, size=[half]) for half in halves]).model()
    assert one.bond(5, r=0.03) == pytest.approx(two.bond(5, r=0.03), abs=1e-11)


def test_a_density_that_is_a_sum_of_varying_length_is_refused_with_a_way_out():
    sde = declare(jumps=[tl.Jump(intensity=1, size=[stats.UniformSum("J", 3) / 100])])
    assert sde.pricing_equation().has(sp.Integral)  # only the numbers are out of reach
    with pytest.warns(RuntimeWarning, match="cannot be located"):
        model = sde.model()
    with pytest.raises(ValueError, match="sum of simpler variables"):
        model.bond(5, r=0.03)
