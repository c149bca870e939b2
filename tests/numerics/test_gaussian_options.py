import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm

from tenorlab.numerics.gaussian_options import exercise_boundary, gaussian_options

COUPONS = [np.array([0, 0.05, 0.05, 0.95]), np.array([0, -0.02, -0.02, 1.09])]


def by_quadrature(values, slopes, sign):
    def gain(x):
        return sign * (np.exp(-np.multiply.outer(x, slopes) - slopes**2 / 2) @ values - 1)

    grid = np.linspace(-12, 12, 241)
    kinks = [brentq(gain, *grid[k : k + 2]) for k in np.flatnonzero(np.diff(gain(grid) > 0))]

    def integrand(x):
        return max(gain(x), 0) * np.exp(-x * x / 2) / np.sqrt(2 * np.pi)

    return quad(integrand, -12, 12, points=kinks or None, epsabs=1e-13, epsrel=1e-13)[0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("slopes", [[0, 0.02, 0.04, 0.05], [0, 0.5, 1, 1.2], [0, -1.5, -0.5, 0.2]])
def test_one_factor_against_quadrature(slopes, sign):
    slopes = np.array(slopes)
    loadings = np.tile(slopes[:, None], (2, 1, 1))
    prices = gaussian_options(np.array(COUPONS), np.ones(2), loadings, sign)
    assert_allclose(prices, [by_quadrature(values, slopes, sign) for values in COUPONS], 0, 1e-13)


@pytest.mark.parametrize("values", COUPONS)
def test_three_factors_against_nested_quadrature(values):
    loadings = np.array([[0, 0, 0], [0.1, 0.2, 0.1], [0.2, 0.1, -0.1], [0.3, -0.05, 0.02]])
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    expected = sum(
        u * w / (2 * np.pi) * by_quadrature(given, loadings[:, 0], -1)
        for y, u in zip(nodes, weights, strict=True)
        for z, w in zip(nodes, weights, strict=True)
        for given in [
            values * np.exp(-loadings[:, 1:] @ [y, z] - (loadings[:, 1:] ** 2).sum(1) / 2)
        ]
    )
    price = gaussian_options(values[None], np.ones(1), loadings[None], -1)
    assert price[0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("factors", [1, 2])
def test_no_volatility_gives_the_intrinsic_value(factors):
    strikes, values = np.array([1, 1.05, 1.1]), np.tile(COUPONS[0], (3, 1))
    for sign in 1, -1:
        prices = gaussian_options(values, strikes, np.zeros((3, 4, factors)), sign)
        assert_allclose(prices, np.maximum(sign * (1.05 - strikes), 0), 0, 1e-15)


def test_one_payment_is_blacks_formula():
    price = gaussian_options(np.ones((1, 1)), np.ones(1), np.array([[[0.3, 0.4]]]), 1)
    assert price[0] == pytest.approx(2 * norm.cdf(0.25) - 1, abs=1e-15)


def test_the_boundary_is_the_root_for_coupons_of_either_sign():
    slopes = np.tile([0, 0.9, 1.7, 2.4], (2, 1))
    roots = exercise_boundary(np.array(COUPONS), np.array([0.8, 1.3]), slopes)
    assert_allclose((COUPONS * np.exp(-slopes * roots[:, None])).sum(axis=1), [0.8, 1.3], 1e-12)
