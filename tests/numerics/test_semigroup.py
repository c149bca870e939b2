import numpy as np
import pytest
from scipy.linalg import expm

from tenorlab.numerics.sticky.semigroup import Semigroup

KILLING = np.array([0.0, 0.02, 0.3, 0.1])
CHAIN = np.array([[-1, 1, 0, 0], [0.2, -0.5, 0.3, 0], [0, 4e4, -5e4, 1e4], [2, 0, 0, -2]])
MATRIX = CHAIN - np.diag(KILLING)
TIMES = np.array([0.01, 1 / 12, 0.5, 1, 2.7, 16, 31.9, 32, 100, 700.3])


@pytest.mark.parametrize("transpose", [False, True])
def test_each_column_moves_by_its_own_time(transpose):
    columns = np.random.default_rng(0).normal(size=(4, len(TIMES)))
    matrix = MATRIX.T if transpose else MATRIX
    expected = np.array([expm(t * matrix) @ c for t, c in zip(TIMES, columns.T, strict=True)]).T
    found = Semigroup(MATRIX, TIMES[0]).apply(columns, TIMES, transpose)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("span", [8, 1000])
def test_survival_and_its_slope_keep_their_digits_near_zero(span):
    times = TIMES if span == 8 else TIMES[:-1]
    found = Semigroup(MATRIX, times[0]).survival(KILLING, times, 24, span, slopes=True)
    values = np.array([expm(t * MATRIX).sum(axis=1) for t in times]).T
    slopes = np.array([-expm(t * MATRIX) @ KILLING for t in times]).T
    np.testing.assert_allclose(np.exp(found.scales) * (found.levels + found.changes), values, 1e-8)
    np.testing.assert_allclose(np.exp(found.scales) * found.slopes, slopes, 1e-7)


def test_survival_keeps_its_digits_near_one_and_past_underflow():
    times = np.array([1e-11, 1e5])
    found = Semigroup(np.array([[-0.5]]), times[0]).survival(np.array([0.5]), times, 20, 8)
    assert found.changes[0, 0] == pytest.approx(np.expm1(-0.5e-11), rel=1e-12, abs=0)
    assert found.scales[1] + np.log(found.changes[0, 1]) == pytest.approx(-5e4, rel=1e-11)
