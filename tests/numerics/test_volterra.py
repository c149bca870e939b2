import numpy as np
import pytest
from scipy.integrate import quad

from tenorlab.numerics import volterra

TIMES = np.linspace(0, 6, 601)


def decay(lag):
    return np.exp(-0.7 * lag)


def test_a_kernel_that_is_no_exponential():
    # The integral of cos(t - s) cos(s) is (sin t + t cos t)/2.
    u = volterra.solve(np.cos, lambda t: (np.sin(t) + t * np.cos(t)) / 2, 6.0)
    assert u(TIMES) == pytest.approx(np.cos(TIMES), abs=1e-11)
    assert np.isnan(u(6.1))


@pytest.mark.parametrize("knots", [[1.234], [1.2340004], []])
def test_a_kink_gives_a_jump_whether_or_not_it_is_named(knots):
    def right(t):
        return 0.01 * np.abs(t - 1.234) - 0.01234

    u = volterra.solve(decay, right, 6.0, knots=knots)
    assert u(TIMES) == pytest.approx(0.01 * np.sign(TIMES - 1.234) + 0.7 * right(TIMES), abs=1e-11)


@pytest.mark.parametrize("order", [2, 3, 4, 6])
def test_order_of_convergence(order):
    def error(longest):
        u = volterra.solve(decay, np.sin, 6.0, longest=longest, order=order, tol=np.inf)
        return np.abs(u(u.x) - np.cos(u.x) - 0.7 * np.sin(u.x)).max()

    assert np.log2(error(0.25) / error(0.125)) == pytest.approx(order, abs=0.2)


def test_a_short_memory_changes_nothing():
    u = volterra.solve(lambda lag: np.exp(-50 * lag), np.sin, 6.0, longest=0.08, memory=0.8)
    assert u(TIMES) == pytest.approx(np.cos(TIMES) + 50 * np.sin(TIMES), abs=1e-10)


def test_convolve_over_part_of_the_range():
    u = volterra.solve(decay, np.sin, 6.0)
    at = np.array([[4.3], [9.0]])
    expected = [[quad(lambda s, T=T: np.cos(T - s) * u(s), 0.4, 4.3)[0]] for T in at[:, 0]]
    assert volterra.convolve(np.cos, u, 0.4, 4.3, at) == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("right", "where"),
    [
        (lambda t: t + 0.01 * (t > 2.5), "t=2.5,"),
        (lambda t: t + 0.01, "t=0,"),
        (lambda t: np.where(t > 3, np.nan, t), "t=3,"),
    ],
)
def test_no_solution_is_an_error_that_says_where(right, where):
    with pytest.raises(ValueError, match=where):
        volterra.solve(decay, right, 6.0)
