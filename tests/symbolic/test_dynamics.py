import pickle

import numpy as np
import pytest
import sympy as sp
from sympy import stats

import tenorlab as tl

r, x, y, t = sp.symbols("r x y t", real=True)
a, b, c, lam, rho = sp.symbols("a b c lam rho", real=True)


def one_factor(**changes):
    return tl.SDE(
        **{"state": [r], "drift": [-a * r], "diffusion": [[b]], "short_rate": r} | changes
    )


def two_factors(**changes):
    base = {"state": [x, y], "drift": [0, 0], "diffusion": [[a, 0], [0, b]], "short_rate": x + y}
    return tl.SDE(**base | changes)


def test_ito_gives_the_logarithm_of_a_geometric_jump_diffusion():
    s = sp.Symbol("s", positive=True)
    jump = tl.Jump(intensity=lam, size=[s])
    sde = tl.SDE(state=[s], drift=[a * s], diffusion=[[b * s]], jumps=[jump], short_rate=s, time=t)
    drift, diffusion, jumps = sde.ito(sp.log(s) + t**2)
    assert sp.simplify(drift - (a - b**2 / 2 + 2 * t)) == 0
    assert diffusion == (b,)
    assert sp.simplify(jumps[0]) == sp.log(2)


def test_generator_holds_the_cross_variation():
    assert two_factors(correlation=[[1, rho], [rho, 1]]).generator(x * y) == a * b * rho
    assert two_factors(diffusion=[[a, c], [0, b]]).generator(x * y) == b * c


@pytest.mark.parametrize(
    ("size", "mean", "square"),
    [
        (c, c, c**2),
        (c * r, c * r, c**2 * r**2),
        (stats.Exponential("J", 4), sp.S(1) / 4, sp.S(1) / 8),
        (c * stats.Rademacher("J"), 0, c**2),
    ],
)
def test_generator_averages_over_jump_sizes(size, mean, square):
    sde = one_factor(drift=[0], diffusion=[[0]], jumps=[tl.Jump(intensity=lam * r, size=[size])])
    assert sp.simplify(sde.generator(r**2).doit() - lam * r * (2 * r * mean + square)) == 0


def test_pricing_equation_is_the_feynman_kac_equation():
    sde = one_factor(drift=[a * t], jumps=[tl.Jump(intensity=lam, size=[c])], time=t)
    F = sp.Function("F")
    f = F(t, r)
    by_hand = f.diff(t) + a * t * f.diff(r) + b**2 / 2 * f.diff(r, 2) + lam * (F(t, r + c) - f)
    equation = sde.pricing_equation()
    assert sp.expand(equation.lhs - by_hand) == 0
    assert equation.rhs == r * f


def test_unspecified_coefficients_can_be_derived_with_but_not_priced():
    f = sp.Function("f")(r)
    assert one_factor(drift=[f]).generator(r) == f
    with pytest.raises(ValueError, match="written out"):
        one_factor(drift=[f]).model(b=1, f=abs)


def test_declaration_is_a_value():
    jumps = [tl.Jump(intensity=lam, size=[stats.Normal("J", a, 0.01)])]
    sde = one_factor(jumps=jumps, drift=[sp.Function("phi")(t)], time=t)
    assert [p.name for p in sde.parameters] == ["a", "b", "lam", "phi"]
    copy = pickle.loads(pickle.dumps(sde))
    assert copy == sde and hash(copy) == hash(sde) and sde != one_factor()
    with pytest.raises(AttributeError):
        sde.drift = [0]


def test_latex_shows_every_part():
    jumps = [tl.Jump(intensity=lam, size=[-stats.Exponential("J", 9), 0])]
    text = two_factors(correlation=[[1, rho], [rho, 1]], jumps=jumps)._repr_latex_()
    for part in (r"dx &= a\,dW_{1} - J\,dN", r"\rho\,dt", "x + y", "Exponential", r"\lambda\,dt"):
        assert part in text


def test_an_estimated_correlation_matrix_is_accepted():
    matrix = np.corrcoef(np.random.default_rng(0).normal(size=(2, 50)))
    assert float(two_factors(correlation=matrix).correlation[0, 1]) == matrix[0, 1]


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"state": r}, TypeError, "state=r must be a list"),
        ({"state": [r + 1]}, TypeError, "Symbols"),
        ({"drift": [1, 2]}, ValueError, "drift has 2 entries"),
        ({"drift": ["a*r"]}, TypeError, "sympy expression"),
        ({"drift": [float("nan")]}, ValueError, "finite"),
        ({"drift": [t]}, ValueError, "time=t"),
        ({"drift": [sp.Symbol("r")]}, ValueError, "two different symbols are named r"),
        ({"drift": [stats.Normal("J", 0, 1)]}, ValueError, "only in a jump"),
        ({"diffusion": [b]}, TypeError, "list of rows"),
        ({"jumps": [(1, 2)]}, TypeError, "Jump"),
        ({"jumps": [tl.Jump(intensity=1, size=[1, 2])]}, ValueError, "size has 2"),
        ({"jumps": [tl.Jump(intensity=1, size=[stats.Normal("J", r, 1)])]}, ValueError, "fixed"),
    ],
)
def test_bad_declarations_are_named(changes, error, words):
    with pytest.raises(error, match=words):
        one_factor(**changes)


@pytest.mark.parametrize(
    ("matrix", "words"),
    [([[1]], "2 by 2"), ([[1, 0.5], [0.4, 1]], "symmetric"), ([[1, 2], [2, 1]], "between")],
)
def test_a_correlation_matrix_that_is_none_is_refused(matrix, words):
    with pytest.raises(ValueError, match=words):
        two_factors(correlation=matrix)


def test_an_indefinite_correlation_matrix_is_refused():
    with pytest.raises(ValueError, match="semidefinite"):
        one_factor(diffusion=[[1, 1, 1]], correlation=1.9 * np.eye(3) - 0.9)
