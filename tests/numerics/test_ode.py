import mpmath as mp
import numpy as np
import pytest

from tenorlab.numerics import extrapolation
from tenorlab.numerics.ode import Block, solve

TIMES = np.array([0, 1e-9, 0.3, 7, 55.5, 100])


def values(solution, start):
    return start[:, None] + TIMES * solution.mean_slope(TIMES)


@pytest.mark.parametrize("speed", [0.5, 1e3, 1e7])
def test_stiff_riccati_equation_takes_few_panels(speed):
    block = Block([0], lambda t, y: [speed * (1 - y[0] ** 2), -2 * speed * y[0]], 2)
    solution = solve([block], np.zeros(1), 100.0)
    np.testing.assert_allclose(values(solution, np.zeros(1))[0], np.tanh(speed * TIMES), rtol=1e-13)
    assert len(solution.panels) < 25


def test_coupled_block_feeds_a_quadrature():
    rotation = Block([0, 1], lambda t, y: [y[1], -y[0], 0, 1, -1, 0], 1)
    start = np.array([0.0, 1, 0])
    solution = solve([rotation, Block([2], lambda t, y: [y[0] + t], 0)], start, 100.0)
    expected = [np.sin(TIMES), np.cos(TIMES), 1 - np.cos(TIMES) + TIMES**2 / 2]
    np.testing.assert_allclose(values(solution, start), expected, atol=1e-12, rtol=1e-14)


@pytest.mark.parametrize("breakpoints", [[], [7.001]])
def test_a_step_in_the_slope_is_found_whether_declared_or_not(breakpoints):
    block = Block([0], lambda t, y: [1.0 * (t > 7.001)], 0)
    solution = solve([block], np.zeros(1), 100.0, breakpoints=breakpoints)
    expected = np.maximum(TIMES - 7.001, 0)
    np.testing.assert_allclose(values(solution, np.zeros(1))[0], expected, atol=1e-12)


def test_pole_and_overflow_are_told_apart():
    pole = solve([Block([0], lambda t, y: [1 + y[0] ** 2, 2 * y[0]], 2)], np.zeros(1), 9.0)
    assert pole.status == "singular" and pole.end == pytest.approx(np.pi / 2, abs=1e-12)
    growth = solve([Block([0], lambda t, y: [1 + y[0], 1], 1)], np.zeros(1), 1000.0)
    assert growth.status == "overflow" and 690 < growth.end < 710


def test_extrapolation_reaches_fifty_digits_and_stops_at_a_pole():
    with mp.workdps(110):
        (value,), _ = extrapolation.integrate(
            lambda t, y: [1 - y[0] ** 2, y[0]], 2, [mp.mpf(2)], 52, [], steady=True
        )
        assert abs(value[0] - mp.tanh(2)) + abs(value[1] - mp.log(mp.cosh(2))) < 1e-50
        reached, end = extrapolation.integrate(
            lambda t, y: [1 + y[0] ** 2], 1, [mp.mpf(2)], 15, [], steady=False
        )
        assert reached == [] and abs(end - mp.pi / 2) < 1e-10


def test_extrapolation_stops_stepping_once_all_but_two_digits_have_settled():
    # The slope exp(-t), kept up for all 50 years, adds less than 1e-18 from t = 45.4 on.
    with mp.workdps(50):
        rows, _ = extrapolation.integrate(
            lambda t, y: [1 - y[0], y[0]], 2, mp.arange(1, 51), 20, [], steady=True
        )
        assert rows[44][0] < rows[45][0] == rows[-1][0]
        assert abs(rows[-1][0] - 1) + abs(rows[-1][1] - 49) < 1e-18
