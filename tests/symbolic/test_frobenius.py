from fractions import Fraction

import mpmath as mp
import pytest
import sympy as sp

import tenorlab as tl
from tenorlab.symbolic.frobenius_sum import Summation, _Solution

TWO = tl.StochasticMeanCIR(kappa=0.25, sigma=0.15, alpha=0.76, beta=0.023, eta=0.035)
THREE = tl.BDFS(
    kappa=0.25, lam=-0.1, alpha=0.76, beta=0.023, gamma=0.005, a=0.29, b=2e-4, sigma=3e-3, rho=-0.12
)
RESONANT = TWO.replace(kappa=0.125, sigma=0.25, alpha=0.125, eta=0.125)
DOUBLE = THREE.replace(kappa=0.5, lam=0, rho=0, a=0.25, sigma=0.125)
r, v, kappa, sigma = sp.symbols("r v kappa sigma", positive=True)


def series_of(model):
    return model.sde.riccati().frobenius()


def state_of(model):
    return dict(zip(model._state_bounds, (0.1, 0.02, 0.0008), strict=False))


def hedged_variance():
    """A model whose coefficients have a double pole, which neither essay's has."""
    return tl.SDE(
        state=[r, v],
        drift=[v - kappa * r, sp.Rational(1, 50) - v],
        diffusion=[[sigma * sp.sqrt(r), sp.sqrt(v) / 10, 0], [0, 0, sp.sqrt(v) / 5]],
        short_rate=r,
    )


@pytest.mark.parametrize("sde", [TWO.sde, THREE.sde, hedged_variance()])
def test_the_recursion_solves_the_equation_order_by_order(sde):
    series = sde.riccati().frobenius()
    x, q = series.variable.lhs, sp.Symbol("q")
    free = sorted(series.equation.free_symbols - {x}, key=str)
    point = {symbol: sp.Rational(n + 2, 7 + n * n) for n, symbol in enumerate(free)}
    assert series.indicial_polynomial == q * (q - series.roots[1])
    for root in series.roots:
        coefficients = [c.subs(point) for c in series.coefficients(4, root)]
        power = root.subs(point)
        Q = sum(c * x ** (power + k) for k, c in enumerate(coefficients))
        left = series.equation.lhs.subs(sp.Function("Q")(x), Q).subs(point).doit()
        numerator = sp.cancel(sp.expand(left / x**power)).as_numer_denom()[0]
        assert min(sp.Poly(numerator, x).monoms()) == (4,)


@pytest.mark.parametrize("model", [TWO, THREE])
def test_the_linear_equation_is_the_riccati_equation(model):
    series = series_of(model)
    y, tau = series.riccati_equation.lhs.expr, model.sde.riccati().tau
    c, w = -series.riccati_equation.rhs.diff(y, 2) / 2, sp.Function("w")(tau)
    residual = (y.diff(tau) - series.riccati_equation.rhs).subs(y, w.diff(tau) / (c * w)).doit()
    assert sp.simplify(residual * c * w - series.linear_equation.lhs) == 0


@pytest.mark.parametrize(
    ("model", "logarithmic"),
    [
        (TWO, False),
        (TWO.replace(eta=1e-7), False),
        (TWO.replace(sigma=0), False),
        (RESONANT, True),
        (RESONANT.replace(alpha=0.875, eta=0.25), True),
        (RESONANT.replace(alpha=0.125 + 2**-55), False),
        (THREE, False),
        (THREE.replace(alpha=0.25), False),
        (THREE.replace(alpha=0), False),
        (THREE.replace(sigma=0.1), False),
        (THREE.replace(kappa=-0.1), False),
        (DOUBLE, True),
        (DOUBLE.replace(a=0.625, sigma=0.1875), True),
        (DOUBLE.replace(a=0.25 + 2**-54), False),
    ],
)
def test_the_series_agrees_with_the_odes_to_30_digits(model, logarithmic):
    state = state_of(model)
    summed = model.series_log_bond(2, **state)
    assert abs(summed - model.exact_log_bond(2, digits=31, **state)) < 1e-30 * abs(summed)
    assert series_of(model).evaluate(2, model.parameters).logarithmic is logarithmic


@pytest.mark.filterwarnings("ignore:.*no process has these dynamics")
def test_a_declared_model_has_a_series():
    model = hedged_variance().model(kappa=0.3, sigma=0.1)
    summed = model.series_log_bond(3, r=0.03, v=0.01)
    assert abs(summed - model.exact_log_bond(3, r=0.03, v=0.01)) < 1e-30


def test_constant_coefficients_give_the_cir_price():
    cir = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1)
    B, A = series_of(cir).evaluate(10, cir.parameters).values
    assert float(mp.exp(A - 0.03 * B)) == pytest.approx(cir.bond(10, r=0.03), rel=1e-14)


def test_any_precision():
    rough, fine = (series_of(DOUBLE).evaluate(7, DOUBLE.parameters, digits=n) for n in (100, 200))
    assert 0 < abs(rough.values[2] - fine.values[2]) < 1e-100
    assert fine.error < 1e-200 and fine.terms > rough.terms


def test_precision_rises_to_meet_cancellation():
    model, state = THREE.replace(kappa=0.005), state_of(THREE)
    summed = model.series_log_bond(2, digits=15, **state)
    assert float(summed) == pytest.approx(-2 * model.zero_rate(2, **state), rel=1e-13)


def test_fractions_are_exact():
    # The roots differ by 1 at these tenths, but not at the floats nearest to them.
    tenths = {name: Fraction(1, 10) for name in ("kappa", "alpha", "beta")}
    tenths |= {"kappa": Fraction(3, 10), "lam": 0, "rho": 0, "gamma": 0, "b": 1}
    tenths |= {"a": sp.Rational(1, 2), "sigma": Fraction(12, 100)}
    assert series_of(THREE).evaluate(mp.mpf(1), tenths).logarithmic
    assert not series_of(THREE).evaluate(1, {k: float(x) for k, x in tenths.items()}).logarithmic


@pytest.mark.parametrize("terms", [1, 3, 6])
def test_the_truncation_estimate_is_the_error(terms):
    short = series_of(TWO).evaluate(5, TWO.parameters, terms=terms)
    actual = abs(short.values[1] - 5 * TWO.loadings(5)["theta"])
    assert short.terms == terms and short.error == pytest.approx(float(actual), rel=1e-6)


@pytest.mark.parametrize("maturity", [22, 50, 75, 100])
def test_a_pole_is_found_though_w_turns_positive_again(maturity):
    model = THREE.replace(sigma=0.1)
    value = series_of(model).evaluate(maturity, model.parameters, digits=15)
    assert float(value.pole) == pytest.approx(21.89412525943359835, rel=1e-14)
    assert value.values[-1] == mp.inf and mp.isnan(value.values[2])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (TWO.replace(kappa=-0.1), "converges only for x <"),
        (TWO.replace(eta=0), "no series at"),
        (THREE.replace(kappa=0), "no series at"),
    ],
)
def test_parameters_without_a_series_are_refused(model, message):
    with pytest.raises(ValueError, match=f"{message}.*exact_log_bond"):
        model.series_log_bond(1, **state_of(model))


def test_hopeless_sums_are_refused(monkeypatch):
    monkeypatch.setattr("tenorlab.symbolic.frobenius_sum.MOST_TERMS", 300)
    with pytest.raises(ValueError, match="over 300 terms"):
        TWO.replace(kappa=1e-4).series_log_bond(1, r=0.1, theta=0.02)
    monkeypatch.setattr("tenorlab.symbolic.frobenius_sum.MOST_EXTRA_DIGITS", 30)
    with pytest.raises(ValueError, match="too many digits"):
        THREE.replace(kappa=0.02).series_log_bond(1, **state_of(THREE))


def test_bad_arguments():
    series = series_of(TWO)
    with pytest.raises(TypeError, match="lacks alpha, beta, eta, sigma"):
        series.evaluate(1, {"kappa": 0.25})
    with pytest.raises(ValueError, match="tau=-1"):
        series.evaluate(-1, TWO.parameters)
    with pytest.raises(ValueError, match="terms=0"):
        series.evaluate(1, TWO.parameters, terms=0)


def test_systems_without_a_series_say_why():
    t, u, alpha = sp.symbols("t u alpha", positive=True)
    cir = {"state": [r], "drift": [1 - r], "diffusion": [[sp.sqrt(r)]], "short_rate": r}
    cases = {
        "no loading has": tl.Vasicek(kappa=1, theta=0, sigma=0).sde,
        "depend on time": tl.SDE(**cir | {"drift": [t - r]}, time=t),
        "not quadratic": tl.SDE(**cir, jumps=[tl.Jump(intensity=r, size=[kappa])]),
        "not linear": tl.SDE(**cir, jumps=[tl.Jump(intensity=sigma, size=[kappa])]),
        "another loading": tl.SDE(
            state=[r, u], drift=[u - r, -u], diffusion=[[sp.sqrt(r)], [0]], short_rate=r
        ),
        "more than one speed": tl.SDE(
            state=[r, u, v],
            drift=[u - kappa * r, v - alpha * u, 1 - v],
            diffusion=[[0], [0], [sp.sqrt(v)]],
            short_rate=r,
        ),
        "do not settle": tl.SDE(
            state=[r, v], drift=[v, 1 - v], diffusion=[[0], [sp.sqrt(v)]], short_rate=r
        ),
    }
    for reason, sde in cases.items():
        with pytest.raises(NotImplementedError, match=reason):
            sde.riccati().frobenius()


def test_the_stiffness_that_spaces_the_search_for_a_pole_is_that_of_the_series():
    # The ratio of any two solutions of Q'' = -s Q has the Schwarzian derivative 2 s.
    model = THREE.replace(sigma=0.1, rho=-0.8)
    code = Summation(series_of(model))
    with mp.workdps(60):
        exact = tuple(model.parameters[x.name] for x in code._parameters)
        solution = _Solution(code, exact, mp.mpf(1), None)
        lower, upper = solution.series
        _, first, second, third = mp.diffs(lambda s: upper.at(s)[0] / lower.at(s)[0], -0.5, 3)
        schwarzian = third / first - 1.5 * (second / first) ** 2
        assert abs(schwarzian / 2 - solution.stiffness(mp.exp(-0.5))[0]) < 1e-20
