"""Quadratic Gaussian models, against the matrix Riccati system integrated by scipy."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import tenorlab as tl

x, y, z, t, kappa, sigma, weight = sp.symbols("x y z t kappa sigma weight", real=True)
T = np.array([0.01, 1, 5, 10, 30])
TWO = tl.SDE(
    state=[x, y],
    drift=[kappa * (0.17 - x), 0.1 * x + 0.8 * (0.1 - y)],
    diffusion=[[sigma, 0], [-0.02, 0.05]],
    short_rate=x**2 + y**2 + 0.2 * x * y,
)
ONE = tl.SDE(state=[x], drift=[-kappa * x], diffusion=[[sigma]], short_rate=weight * x**2)


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_zero_and_forward_rates_with_any_number_of_factors(n):
    rng, factors = np.random.default_rng(n), sp.Matrix(sp.symbols(f"x:{n}"))
    m, q, start = rng.normal(0, 0.05, (3, n)).round(3)
    M, S, R = rng.normal(0, [[[0.1]], [[0.03]], [[0.6]]], (3, n, n)).round(3)
    M, V, Q = M - np.eye(n) / 4, S @ S.T, R @ R.T
    sde = tl.SDE(
        state=list(factors),
        drift=list(sp.Matrix(m) + M * factors),
        diffusion=S,
        short_rate=0.01 + factors.dot(q) + factors.dot(Q * factors),
    )

    def slopes(_, unknowns):
        B, C = unknowns[1 : n + 1], unknowns[n + 1 :].reshape(n, n)
        dC, dB = Q + M.T @ C + C @ M - 2 * C @ V @ C, q + M.T @ B + 2 * C @ (m - V @ B)
        return np.r_[B @ V @ B / 2 - B @ m - np.trace(V @ C) - 0.01, dB, dC.ravel()]

    zero, terms = np.zeros(1 + n + n * n), np.r_[-1, start, np.outer(start, start).ravel()]
    solved = solve_ivp(slopes, (0, 30), zero, "DOP853", T, rtol=1e-13, atol=1e-16).y
    model, state = sde.model(), dict(zip(map(str, factors), start, strict=True))
    np.testing.assert_allclose(model.zero_rate(T, **state), terms @ solved / T, rtol=0, atol=1e-11)
    forwards = [terms @ slopes(0, column) for column in solved.T]
    np.testing.assert_allclose(model.forward_rate(T, **state), forwards, rtol=0, atol=1e-11)
    curve = model._method.yield_map(T, start[None])
    np.testing.assert_allclose(curve(start)[0], terms @ solved / T, rtol=0, atol=1e-11)
    differences = [(curve(start + d)[0] - curve(start - d)[0]) / 2 for d in np.eye(n)]
    np.testing.assert_allclose(curve(start)[1].T, differences, rtol=0, atol=1e-12)


def test_thirty_digits_against_the_cameron_martin_formula():
    found = ONE.model(kappa=0, sigma=0.25, weight=2).exact_log_bond(3, x=0.1, digits=30)
    exact = -sp.log(sp.cosh(sp.S(3) / 2)) / 2 - 4 * sp.Rational(0.1) ** 2 * sp.tanh(sp.S(3) / 2)
    assert abs(sp.Float(found, 40) - exact.n(40)) < 1e-29


def test_an_explosion_is_infinite_and_warns():
    model = ONE.model(kappa=0, sigma=0.25, weight=-2)
    with pytest.warns(RuntimeWarning, match="infinite from maturity 3.14159"):
        prices = model.bond([3, 4], x=0.0)
    assert prices.tolist() == [pytest.approx(np.cos(1.5) ** -0.5), np.inf]
    with pytest.warns(RuntimeWarning), pytest.raises(ValueError, match="explodes"):
        model.price(tl.BondOption(1, 4, 1.0), x=0.0)


def test_a_squared_factor_is_a_square_root_process():
    model = ONE.model(kappa=0.1, sigma=0.05, weight=1)
    cir = tl.CIR(kappa=0.2, theta=0.05**2 / 0.2, sigma=0.1)
    assert model.long_rate == pytest.approx(cir.long_rate, abs=1e-12)
    option = tl.BondOption(2, 7, 0.88)
    assert model.price(option, x=0.2) == pytest.approx(cir.price(option, r=0.04), abs=1e-8)


def test_coefficients_may_depend_on_time():
    sde = ONE.replace(drift=[0.02 * sp.cos(t) - kappa * x], time=t)
    quadratic = sde.model(kappa=0.2, sigma=0.05, weight=1)
    # The absolute value changes nothing, but sends the model to the one-factor grid.
    twin = sde.replace(short_rate=weight * sp.Abs(x**2, evaluate=False) + sp.Max(x - 9, 0))
    expected = twin.model(**quadratic.parameters).zero_rate([2, 5, 10], t=1, x=0.1)
    assert quadratic.zero_rate([2, 5, 10], t=1, x=0.1) == pytest.approx(expected, abs=1e-8)


def test_options_with_two_factors_against_finite_differences():
    model = TWO.model(kappa=0.2, sigma=0.04)
    bermudan = tl.Swaption(2, 7, 0.05, tenor=1, exercise=[2, 3, 4, 5, 6])
    prices = [model.price(each, x=0.15, y=0.12) for each in (tl.Cap(5, 0.05, tenor=1), bermudan)]
    assert prices == pytest.approx([0.01892395467924, 0.02443518428985], abs=3e-7)


def test_the_derivation_solves_the_pricing_equation_and_agrees_with_its_matrix_form():
    guess, system, matrices = TWO.derivation()[-3:]
    price, tau = guess.equations[0].rhs, guess.equations[1].lhs
    slopes = {each.lhs: each.rhs for each in system.equations[:6]}
    residual = TWO.generator(price) - TWO.short_rate * price - price.diff(tau).xreplace(slopes)
    assert sp.expand(residual / price) == 0

    xx, xy, yy, *b, _ = (slope.expr for slope in slopes)
    given = {each.lhs: each.rhs for each in matrices.equations[3:]}
    given[sp.MatrixSymbol("C", 2, 2)] = sp.ImmutableMatrix([[xx, xy], [xy, yy]])
    given[sp.MatrixSymbol("B", 2, 1)] = sp.ImmutableMatrix(b)
    dC, dB, dA = (each.rhs.xreplace(given).doit() for each in matrices.equations[:3])
    found = sp.Matrix([dC[0, 0], dC[0, 1], dC[1, 1], dB[0, 0], dB[1, 0], dA])
    assert (found - sp.Matrix(list(slopes.values()))).expand().is_zero_matrix


def test_options_with_three_factors_name_a_call_that_works():
    # The second and third factors stay at zero, so the one-factor grid has the answer.
    sde = tl.SDE(
        state=[x, y, z],
        drift=[-x / 10, -y, -z],
        diffusion=[[0.05], [0], [0]],
        short_rate=x**2 + y * z,
    )
    option, state = tl.BondOption(2, 7, 0.88), {"x": 0.2, "y": 0, "z": 0}
    with pytest.raises(NotImplementedError, match="paths=, rng="):
        sde.model().price(option, **state)
    simulated = sde.model().price(option, paths=4000, rng=0, **state)
    expected = ONE.model(kappa=0.1, sigma=0.05, weight=1).price(option, x=0.2)
    assert abs(simulated - expected) < 4 * simulated.standard_error < 0.1 * expected
