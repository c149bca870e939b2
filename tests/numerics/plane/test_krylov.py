"""The sparse exponential against scipy's dense one."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.sparse import diags_array

from tenorlab.numerics.plane.krylov import Exponential

SIZE = 120
VALUES = np.c_[np.abs(np.linspace(-1, 2, SIZE)), np.zeros(SIZE), np.ones(SIZE)]


def operator(diffusion, drift):
    bands = [diffusion - drift, -2 * diffusion - np.linspace(0, 0.1, SIZE), diffusion + drift]
    return diags_array(bands, offsets=[-1, 0, 1], shape=(SIZE, SIZE), format="csc")


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("diffusion", "drift"), [(200.0, 3.0), (0.05, 2.0), (0.0, 0.0)])
def test_stiff_and_oscillating_matrices_over_many_durations(diffusion, drift, transposed):
    matrix, durations = operator(diffusion, drift), np.array([1e-3, 0.25, 1, 30])
    found = Exponential(matrix, (np.ones(SIZE),) * 2, 1e-10)(VALUES, durations, transposed)
    dense = matrix.toarray().T if transposed else matrix.toarray()
    np.testing.assert_allclose(found, [expm(t * dense) @ VALUES for t in durations], atol=1e-8)


def test_a_hopeless_problem_gives_nan_and_no_wrong_number():
    exponential = Exponential(operator(0.0, 1e7), (np.ones(SIZE),) * 2, 1e-10)
    assert np.isnan(exponential(VALUES[:, :1], np.array([30.0]))).all()


@pytest.mark.parametrize(("restarts", "affordable"), [(90, True), (110, False)])
def test_rows_times_restarts_may_come_to_a_million(restarts, affordable):
    exponential = Exponential(None, (), 1e-10)
    # No space is good for more than a year, and the values grow by one a year.
    exponential._longest, exponential._arnoldi = 1.0, lambda values, steps, _: [values + steps]
    (found,) = exponential(np.zeros((10_000, 1)), np.array([float(restarts)]))
    np.testing.assert_allclose(found, restarts if affordable else np.nan)
