import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import chi2, ncx2, poisson

from tenorlab.numerics.chi_square import tilted_tails


def test_the_tilt_against_quadrature():
    def weight(x):
        return np.exp(-4 * x) * ncx2.pdf(x / 0.01, 3, 5)

    expected = quad(weight, 0, 0.07)[0] / quad(weight, 0, 3)[0]
    assert tilted_tails(np.array([0.07]), (0.01, 0.03, 0.05), 4, 1) == pytest.approx(expected, 1e-8)


@pytest.mark.parametrize("freedom, shift", [(1.001e5, 0), (1, 5.001e4), (5e4, 3e4)])
def test_the_expansion_meets_scipy_where_it_takes_over(freedom, shift):
    levels = freedom + shift + np.linspace(-7, 7, 29) * np.sqrt(2 * freedom + 4 * shift)
    for sign, tail in (1, ncx2.cdf), (-1, ncx2.sf):
        chances = tilted_tails(levels, (1.0, freedom, shift), 0.0, sign)
        assert_allclose(chances, tail(levels, freedom, shift), 0, 2e-13)


def test_no_degrees_of_freedom_leave_an_atom_at_zero():
    levels, k = np.array([1e-12, 0.5, 3, 20]), np.arange(1, 60)
    expected = np.exp(-1.5) + chi2.cdf(levels[:, None], 2 * k) @ poisson.pmf(k, 1.5)
    assert_allclose(tilted_tails(levels, (1.0, 0.0, 3.0), 0.0, 1), expected, 1e-13)


def test_extreme_arguments_give_probabilities():
    powers = np.append(0, 10.0 ** np.arange(-12, 13, 2))
    levels = np.concatenate([[-1.0], powers])[:, None, None, None]
    arguments = levels, (powers[:, None, None], powers[:, None], powers), 1.0
    below, above = tilted_tails(*arguments, 1), tilted_tails(*arguments, -1)
    assert_allclose(below + above, 1, 0, 1e-14)
    assert (np.diff(below, axis=0) > -1e-14).all()


def test_the_expansion_follows_the_tilt():
    shrink = 1 / 1.02
    level = 1e5 * (shrink + shrink**2) + np.array([-500, 0, 500])
    expected = ncx2.cdf(level, 1e5, 1e5 * shrink, scale=shrink)
    assert_allclose(tilted_tails(level, (1.0, 1e5, 1e5), 0.01, 1), expected, 0, 1e-12)
