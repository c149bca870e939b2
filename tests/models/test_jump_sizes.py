"""Jump sizes whose transform needs a quadrature or a series."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.stats import expon, norm
from sympy import stats

import tenorlab as tl
from tenorlab.methods.affine.options import Affine
from tenorlab.methods.grid import Grid
from tests.conftest import forced

x = sp.Symbol("x", real=True)
NORMAL, EXPONENTIAL = stats.Normal("J", 0, 0.01), stats.Exponential("J", 100)
CAPPED = sp.Min(EXPONENTIAL, 0.015)


def declared(size):
    jumps = [tl.Jump(intensity=0.8, size=[size])]
    return tl.SDE(
        state=[x], drift=[0.4 * (0.03 - x)], diffusion=[[0.01]], jumps=jumps, short_rate=x
    )


def floored(b):
    below = norm.cdf(-0.4) * math.exp(0.004 * b)
    return below + math.exp((0.01 * b) ** 2 / 2) * norm.sf(-0.4 + 0.01 * b)


def capped(b):
    return 100 / (100 + b) * expon.cdf(0.015 * (100 + b)) + math.exp(-0.015 * (100 + b))


def two_way(b):
    return norm.sf(0.3) * math.exp(-0.01 * b) + norm.cdf(0.3) * math.exp(0.002 * b)


@pytest.mark.parametrize(
    ("size", "transform"),
    [
        (sp.Max(NORMAL, -0.004), floored),
        (CAPPED, capped),
        (sp.Piecewise((0.01, NORMAL > 0.003), (-0.002, True)), two_way),
    ],
)
def test_a_size_that_bends_or_steps_is_integrated_on_each_side(size, transform):
    jumps = quad(lambda s: transform(-math.expm1(-0.4 * s) / 0.4) - 1, 0, 7, epsabs=1e-14)[0]
    plain = tl.Vasicek(kappa=0.4, theta=0.03, sigma=0.01).bond(7, r=0.02)
    expected, sde = plain * math.exp(0.8 * jumps), declared(size)
    assert sde.model().bond(7, x=0.02) == pytest.approx(expected, abs=1e-12)
    for on_the_grid in sde, declared(size * (1 + sp.atan(x) / 10**12)):
        model = forced(Grid, on_the_grid.model())
        assert model.bond(7, x=0.02) == pytest.approx(expected, abs=1e-8)


def test_a_size_that_bends_may_be_scaled_to_zero():
    model = declared(sp.Max(sp.Symbol("scale") * NORMAL, -0.004)).model(scale=0)
    plain = tl.Vasicek(kappa=0.4, theta=0.03, sigma=0.01)
    assert model.bond(7, x=0.02) == pytest.approx(plain.bond(7, r=0.02), abs=1e-12)


def test_steps_that_cannot_be_located_are_reported():
    with pytest.warns(RuntimeWarning, match="cannot be located"):
        declared(sp.floor(400 * NORMAL) / 400).model()


@pytest.mark.parametrize("size", [CAPPED, stats.Geometric("J", 0.4) / 400])
def test_the_exact_price_agrees(size):
    model = declared(size).model()
    exact = float(model.exact_log_bond(0.1, digits=12, x=0.02))
    assert exact == pytest.approx(np.log(model.bond(0.1, x=0.02)), abs=1e-14)


def test_options_on_the_grid_agree_with_a_transform_in_closed_form(monkeypatch):
    option = tl.BondOption(1, 4, [0.86, 0.88])
    expected = declared(EXPONENTIAL).model().price(option, x=0.02)
    monkeypatch.delattr(Affine, "by_transform")  # it takes many seconds with a quadrature
    same_law = -sp.log(stats.Uniform("J", 0, 1)) / 100
    assert declared(same_law).model().price(option, x=0.02) == pytest.approx(expected, abs=1e-8)
