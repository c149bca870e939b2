import numpy as np
import pytest

from tenorlab.numerics.quadrature import integrate_each


def test_each_integral_finds_its_own_kink_even_beside_an_end():
    kinks = np.r_[1e-4, np.linspace(0.01, 1.99, 300), 2 - 1e-4]
    low, high = np.zeros(kinks.size), np.full(kinks.size, 2.0)
    found = integrate_each(lambda i, x: np.maximum(x - kinks[i], 0), low, high, 1e-12)
    assert found == pytest.approx((2 - kinks) ** 2 / 2, abs=3e-12)


def test_a_smooth_integrand_takes_one_panel():
    sizes = []

    def cosine(i, x):
        sizes.append(x.size)
        return np.cos(x)

    assert integrate_each(cosine, np.array([-1.0]), np.array([0.5]), 1e-12) == pytest.approx(
        np.sin(0.5) + np.sin(1), abs=1e-15
    )
    assert sizes == [17]


def test_noise_gives_a_warning_and_the_best_estimate():
    rng = np.random.default_rng(0)
    with pytest.warns(RuntimeWarning, match="raise tol"):
        found = integrate_each(
            lambda i, x: x + 1e-6 * rng.random(x.size), np.zeros(1), np.ones(1), 1e-15
        )
    assert found == pytest.approx(0.5, abs=1e-6)
