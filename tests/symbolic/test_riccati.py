import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import dblquad
from sympy import stats

import tenorlab as tl
from tenorlab.symbolic.closed_form import verify

r, m, t = sp.symbols("r m t", real=True)
v = sp.Symbol("v", nonnegative=True)
k, a, s, e, rho = sp.symbols("k a s e rho", positive=True)
POINT = {k: 0.3, a: 0.7, s: 0.02, e: 0.01, rho: 0.4, r: 0.03, m: 0.02, v: 0.05, t: 1.5}


def sde(drift, diffusion, state=(r,), **options):
    options.setdefault("short_rate", state[0])
    return tl.SDE(state=state, drift=drift, diffusion=diffusion, **options)


SOLVABLE = {
    "gaussian": sde([k * (e - r)], [[s]]),
    "square root": sde([k * (e - v)], [[s * sp.sqrt(v)]], [v]),
    "shifted square root": sde([e - k * r], [[sp.sqrt(e + s * r)]]),
    "double root": sde([-2 * v], [[sp.sqrt(2 * v)]], [v], short_rate=-v),
    "no reversion": sde([e], [[s]]),
    "equal speeds": sde([k * (m - r), -k * m], [[s, 0], [0, e]], [r, m]),
    "correlated": sde(
        [m - k * r, -a * m], [[s, 0], [0, e]], [r, m], correlation=[[1, rho], [rho, 1]]
    ),
    "sum": sde([-k * r, e - a * v], [[s, 0], [0, s * sp.sqrt(v)]], [r, v], short_rate=r + v + e),
    "coupled": sde([m - 2 * r, r - 2 * m], [[s], [0]], [r, m]),
    "dated": sde([e * t - k * r], [[s * sp.exp(-t)]], time=t),
    "jumps": sde([-k * r], [[s]], jumps=[tl.Jump(intensity=a, size=[e])]),
}


@pytest.mark.parametrize("name", SOLVABLE)
def test_closed_form_solves_the_pricing_equation(name):
    model = SOLVABLE[name]
    riccati = model.riccati()
    log_bond = riccati.log_bond.subs(riccati.solve())
    assert log_bond.has(sp.Integral) == (name == "jumps")
    price = sp.exp(log_bond.subs(riccati.tau, riccati.maturity - model.time))
    equation = model.pricing_equation(price)
    point = {x: sp.Rational(str(value)) for x, value in POINT.items()} | {riccati.maturity: 5}
    residual = ((equation.lhs - equation.rhs) / price).subs(point)
    residual = residual.xreplace({i: i.evalf(30) for i in residual.atoms(sp.Integral)})
    assert abs(residual.evalf(30)) < 1e-25
    assert abs(log_bond.subs(riccati.tau, 0).subs(point).doit().evalf(30)) < 1e-25


def test_equations_hold_the_jump_transform():
    size = stats.Exponential("J", a)
    riccati = sde([-k * v], [[0]], [v], jumps=[tl.Jump(intensity=e + s * v, size=[size])]).riccati()
    (B, A), (first, second) = riccati.unknowns, riccati.equations
    assert (first.lhs, second.lhs) == (B.diff(riccati.tau), A.diff(riccati.tau))
    assert sp.simplify(first.rhs - (1 - k * B + s * B / (a + B))) == 0
    assert sp.simplify(second.rhs + e * B / (a + B)) == 0
    with pytest.raises(NotImplementedError, match="numerically"):
        riccati.solve()


def test_a_parameter_may_share_a_name_with_an_unknown():
    A, B, tau = sp.symbols("A B tau")
    model = sde([A - B * r], [[tau]]).model(A=0.015, B=0.3, tau=0.01)
    expected = tl.Vasicek(kappa=0.3, theta=0.05, sigma=0.01).bond(7, r=0.02)
    assert model.bond(7, r=0.02) == pytest.approx(expected, abs=1e-14)


def test_affinity_is_seen_through_the_way_a_term_is_written():
    one, two = sp.symbols("one two")
    diffusion = [[sp.sqrt(one * r), 0], [0, sp.sqrt(two * r)]]
    model = sde([(r + 1) ** 2 - r**2, 0], diffusion, [r, m], correlation=[[1, rho], [rho, 1]])
    assert not sp.Tuple(*model.riccati().slopes).has(r, m)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (sde([r**2], [[s]]), r"drift of r, r\*\*2,"),
        (sde([0], [[s * r]]), "variance of r"),
        (sde([0], [[s]], short_rate=sp.Max(r, 0)), "short rate"),
        (sde([sp.sign(r)], [[s]]), "drift of r"),
        (sde([sp.Piecewise((1, r > 0), (0, True))], [[s]]), "drift of r"),
        (sde([0, 0], [[s], [sp.sqrt(v)]], [r, v]), "covariance of r and v"),
        (sde([0], [[s]], jumps=[tl.Jump(intensity=r**2, size=[e])]), "intensity of jump 1"),
        (sde([0], [[s]], jumps=[tl.Jump(intensity=a, size=[e * r])]), "size of jump 1"),
    ],
)
def test_the_term_that_is_not_affine_is_named(model, words):
    with pytest.raises(tl.NotAffineError, match=words):
        model.riccati()


def test_a_system_and_its_series_pickle_after_use():
    model = tl.StochasticMeanCIR(kappa=0.25, sigma=0.15, alpha=0.76, beta=0.023, eta=0.035)
    riccati = model.sde.riccati()
    values = riccati.frobenius().evaluate(1, model.parameters, terms=3).values
    assert pickle.loads(pickle.dumps(riccati)) == riccati
    series = pickle.loads(pickle.dumps(riccati.frobenius()))
    assert series.evaluate(1, model.parameters, terms=3).values == values


@pytest.mark.parametrize("law", ["Uniform", "Triangular"])
def test_a_law_with_a_piecewise_density_leaves_no_free_variable(law):
    from sympy import stats

    x = sp.Symbol("x", real=True)
    size = getattr(stats, law)("J", *{"Uniform": (0, 0.02), "Triangular": (0, 0.02, 0.005)}[law])
    jumps = [tl.Jump(intensity=2, size=[size])]
    sde = tl.SDE(state=[x], drift=[-x], diffusion=[[0]], short_rate=x, jumps=jumps)
    riccati = sde.riccati()
    level = riccati.solve()[riccati.unknowns[-1]]
    assert level.free_symbols == {riccati.tau}
    (mean,) = level.atoms(sp.Integral)
    (size, low, high), (s, _, _) = mean.limits
    inner = sp.lambdify([size, s], mean.function, "math")
    value = level.xreplace({mean: dblquad(inner, 0, 3, low, high)[0]}).subs(riccati.tau, 3)
    assert float(value) == pytest.approx(np.log(sde.model().bond(3, x=0)), abs=1e-6)


def test_a_closed_form_is_checked_at_the_declared_signs():
    y, tau, low = sp.Symbol("y"), sp.Symbol("tau"), sp.Symbol("low", negative=True)
    slope = sp.sqrt(low**2 - 2 * low * a + a**2)  # a - low, though sympy does not see it
    verify([y], [slope], tau, [(a - low) * tau])
    with pytest.raises(NotImplementedError, match="does not pass"):
        verify([y], [slope], tau, [(low - a) * tau])


def test_a_wrong_closed_form_is_refused():
    y, tau, k, stray = sp.symbols("y tau k J")
    right = (1 - sp.exp(-k * tau)) / k
    verify([y], [1 - k * y], tau, [right])
    for wrong in (
        right * 1.001,
        right + sp.exp(-k * tau),
        right + sp.Piecewise((1, stray > 9), (0, True)),
    ):
        with pytest.raises(NotImplementedError, match="does not pass"):
            verify([y], [1 - k * y], tau, [wrong])
