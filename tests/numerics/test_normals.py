import numpy as np
from scipy.stats import kstest

from tenorlab.numerics.paths import normals


def test_the_draws_are_independent_and_normal():
    draws = normals((2, 200_000), np.random.default_rng(0))
    for sample in draws[0], draws[1], (draws[0] + draws[1]) / np.sqrt(2):
        assert kstest(sample, "norm").pvalue > 0.01
    assert abs(np.corrcoef(draws**2)[0, 1]) < 0.01
    assert normals((3, 5), np.random.default_rng(0)).shape == (3, 5)
