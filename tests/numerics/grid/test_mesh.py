import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from tenorlab.numerics.grid.mesh import Mesh, condensed

UNEVEN = Mesh(np.array([-1.0, -0.2, 0.1, 1.5]), 6)


def test_polynomials_are_differentiated_and_interpolated_exactly():
    x, points = UNEVEN.x, np.array([-1, -0.2, 0.7, 1.5])
    first, second = UNEVEN.derivatives
    assert first @ x**5 == pytest.approx(5 * x**4, abs=1e-11)
    assert (second @ x**5)[1:-1] == pytest.approx(20 * x[1:-1] ** 3, abs=1e-9)
    assert UNEVEN.end_curvatures @ x**5 == pytest.approx(20 * x[[0, -1]] ** 3, abs=1e-9)
    assert UNEVEN.interpolation(points) @ x**6 == pytest.approx(points**6, abs=1e-13)


def test_a_cut_payoff_converges_at_high_order_and_a_sampled_one_does_not():
    def worst(elements, cut):
        mesh, strikes = Mesh(np.linspace(-8, 8, elements + 1), 4), np.linspace(-1, 1, 41)
        gains = np.exp(mesh.x[:, None] / 2) - np.exp(strikes / 2)
        payoffs = mesh.positive(gains) if cut else np.maximum(gains, 0)
        exact = np.exp(1 / 8) * stats.norm.cdf(0.5 - strikes)
        exact -= np.exp(strikes / 2) * stats.norm.cdf(-strikes)
        return np.abs((mesh.weights * stats.norm.pdf(mesh.x)) @ payoffs - exact).max()

    assert np.log2(worst(16, True) / worst(32, True)) > 6.5
    assert np.log2(worst(16, False) / worst(32, False)) < 2.5


def test_two_kinks_in_one_element():
    mesh = Mesh(np.array([-1.0, 1.0]), 16)
    exact = quad(lambda x: (x + 0.3) * (0.5 - x) * np.exp(x), -0.3, 0.5)[0]
    payoff = mesh.positive((mesh.x + 0.3) * (0.5 - mesh.x))
    assert mesh.weights * np.exp(mesh.x) @ payoff == pytest.approx(exact, abs=1e-11)


@pytest.mark.parametrize("kink", [-2.0, -0.7, 0.33, 1.49, 2.0])
def test_ramp_is_the_cut_of_a_straight_line(kink):
    ramp, slope = UNEVEN.ramp(kink)
    assert ramp == pytest.approx(UNEVEN.positive(UNEVEN.x - kink), abs=1e-13)
    change = UNEVEN.ramp(kink - 1e-6)[0] - UNEVEN.ramp(kink + 1e-6)[0]
    assert slope == pytest.approx(change / 2e-6, abs=1e-7)


def test_a_condensed_rule_keeps_the_law():
    fine = np.linspace(-9, 9, 5001)
    nodes, weights = condensed(fine, stats.norm.pdf(fine) * (fine[1] - fine[0]))
    assert len(nodes) <= 200
    assert weights @ np.cos(2 * nodes + 1) == pytest.approx(np.exp(-2) * np.cos(1), abs=1e-10)
