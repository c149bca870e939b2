"""The rough survey from which the grid takes its domain."""

import numpy as np
import pytest

from tenorlab.numerics.grid import Equation, Jumps
from tenorlab.numerics.grid.pilot import first_move, spread


@pytest.mark.parametrize(("variance", "expected"), [(1e-4, 0.02), (0, 0.12 / 30)])
def test_the_first_move_is_a_deviation_or_else_a_thirtieth_of_the_drifts_way(variance, expected):
    equation = Equation(drift=lambda t, x: -0.03, variance=lambda t, x: variance)
    assert first_move(equation, 0.05, np.array([1.0, 5, 10])) == pytest.approx(expected)


@pytest.mark.parametrize("time_dependent", [False, True])
def test_the_survey_goes_at_least_as_far_as_the_jumps(time_dependent):
    equation = Equation(
        drift=lambda t, x: 0 * x,
        variance=lambda t, x: 1e-6 + 0 * x,
        rate=lambda t, x: 0.0,
        jumps=[Jumps(lambda t, x: 3 + 0 * x, lambda t, x: np.array([[0.02]]), np.ones(1))],
        time_dependent=time_dependent,
    )
    x = np.linspace(-0.1, 0.9, 101)
    (mass,), _ = spread(equation, x, (0.0, 0.0), np.array([0.0, 1]), effort=1)
    assert 0.99 < mass @ (x - x[x.searchsorted(0)]) / (3 * 0.02) < 2.01
