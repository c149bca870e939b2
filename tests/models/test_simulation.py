import numpy as np
import pytest
import sympy as sp
from scipy import stats

import tenorlab as tl

r, m, t = sp.symbols("r m t", real=True)
v = sp.Symbol("v", nonnegative=True)


def assert_mean(sample, expected):
    error = sample.std(axis=0) / np.sqrt(len(sample))
    assert np.all(np.abs(sample.mean(axis=0) - expected) < 4 * error + 1e-13)


def assert_martingales(model, times, paths, **state):
    """Discounted bonds keep their value, which tests the joint law of state and discount."""
    simulated = model.simulate(times, paths=paths, rng=7, **state)
    assert_mean(simulated.discount, model.bond(times, **state))
    last = {name: path[:, -1] for name, path in simulated.factors.items()}
    later = model.bond(times[-1] + 5, t=times[-1], **last)
    assert_mean(simulated.discount[:, -1] * later, model.bond(times[-1] + 5, **state))
    return simulated


@pytest.mark.parametrize("kappa", [-0.1, 0, 1e-9, 0.3, 500])
def test_vasicek_is_exact_in_one_step(kappa):
    paths = assert_martingales(
        tl.Vasicek(kappa=kappa, theta=0.05, sigma=0.02), [10], 200_000, r=0.03
    )
    variance = 0.02**2 * (-np.expm1(-20 * kappa) / (2 * kappa) if kappa else 10)
    law = stats.norm(0.05 - 0.02 * np.exp(-10 * kappa), np.sqrt(variance))
    assert stats.kstest(paths.rate[:, 0], law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("times", [[10], np.arange(1, 121) / 12], ids=["one step", "monthly"])
def test_cir_is_exact_where_the_feller_condition_fails(times):
    model = tl.CIR(kappa=0.1, theta=0.1, sigma=0.5)
    paths = assert_martingales(model, times, 400_000 if len(times) == 1 else 20_000, r=0.03)
    scale = 0.25 * -np.expm1(-1) / 0.4
    law = stats.ncx2(0.16, 0.03 * np.exp(-1) / scale, scale=scale)
    assert stats.kstest(paths.rate[:20_000, -1], law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(("kappa", "theta"), [(0, 0.05), (-0.1, -0.02), (0.3, 0), (50, 0.05)])
def test_cir_at_the_edges(kappa, theta):
    assert_martingales(tl.CIR(kappa=kappa, theta=theta, sigma=0.2), [2, 5], 50_000, r=0.03)


@pytest.mark.parametrize("family", [tl.Vasicek, tl.CIR])
@pytest.mark.parametrize("sigma", [0, 1e-20, 1e-11])
def test_without_volatility_a_path_is_the_curve(family, sigma):
    model, times = family(kappa=0.3, theta=0.05, sigma=sigma), [0.1, 3, 30]
    paths = model.simulate(times, paths=1, rng=0, r=0.01)
    np.testing.assert_allclose(
        paths.discount[0], model.bond(times, r=0.01), atol=1e-13 + 50 * sigma, rtol=0
    )
    np.testing.assert_allclose(
        paths.rate[0], model.forward_rate(times, r=0.01), atol=1e-13 + 5 * sigma, rtol=0
    )


def test_shifted_square_root_is_exact():
    model = tl.JumpAffine(alpha0=0.01, alpha1=-0.3, beta0=0.0008, beta1=0.04)
    assert -0.02 <= assert_martingales(model, [5], 100_000, r=-0.01).rate.min() < -0.0199


def test_correlated_gaussian_factors_are_exact():
    options = {"correlation": [[1, -0.7], [-0.7, 1]], "short_rate": r + m + 0.01}
    sde = tl.SDE(state=[r, m], drift=[m - r, -0.1 * m], diffusion=[[0.05, 0], [0, 0.02]], **options)
    paths = assert_martingales(sde.model(), [4, 10], 100_000, r=0.01, m=0.02)
    np.testing.assert_allclose(paths.rate, paths.r + paths.m + 0.01)


def test_splitting_has_no_bias_where_the_feller_condition_fails():
    model = tl.JumpAffine(
        alpha0=0.01, alpha1=-0.1, beta0=0, beta1=0.25, jumps=[(0.02, 0.3, 4), (0.01, 1, 0)]
    )
    assert assert_martingales(model, [1, 3], 40_000, r=0.03).rate.min() >= 0


@pytest.mark.parametrize("above", [1e-4, 1e-3, 0.05])
def test_one_split_step_near_a_floor_has_the_right_moments(above):
    model = tl.JumpAffine(alpha0=0, alpha1=0, beta0=0.005, beta1=0.25, jumps=[(0.01, 0, 0)])
    rate = model.simulate([0.01], paths=200_000, rng=0, r=above - 0.02).rate + 0.02
    assert rate.min() >= 0
    assert_mean(rate, above)
    assert_mean((rate - above) ** 2, 0.25 * above * 0.01)


def test_splitting_with_stochastic_volatility_and_correlation():
    sde = tl.SDE(
        state=[r, v],
        drift=[0.01 * t - 0.3 * r, 0.5 * (0.01 - v)],
        diffusion=[[sp.sqrt(v), 0], [0, 0.05 * sp.sqrt(v)]],
        correlation=[[1, -0.8], [-0.8, 1]],
        short_rate=r,
        time=t,
    )
    paths = assert_martingales(sde.model(), [0.02, 3], 20_000, r=0.03, v=0.01)
    assert np.corrcoef(paths.r[:, 0], paths.v[:, 0])[0, 1] == pytest.approx(-0.8, abs=0.01)


def test_splitting_on_a_lognormal_rate_with_proportional_jumps():
    jumps = [tl.Jump(intensity=2, size=[-v / 10])]
    model = tl.SDE(
        state=[v], drift=[0.3 * v], diffusion=[[0.4 * v]], jumps=jumps, short_rate=v
    ).model()
    rate = model.simulate([2], paths=40_000, rng=3, v=0.05).rate
    assert_mean(rate, 0.05 * np.exp(0.2))
    assert_mean(np.log(rate), np.log(0.05) + 2 * (0.3 - 0.08 + 2 * np.log(0.9)))


def test_splitting_follows_stiff_and_stepped_drifts():
    level = sp.Piecewise((0.01, t < 0.123), (0.05, True))
    model = tl.SDE(
        state=[r], drift=[400 * (level - r)], diffusion=[[0]], short_rate=r, time=t
    ).model()
    discount = model.simulate([0.5], paths=1, rng=0, r=0.1).discount[0, 0]
    assert discount == pytest.approx(model.bond(0.5, r=0.1), abs=1e-9)


@pytest.mark.filterwarnings("ignore:.*no process has these dynamics")
def test_millions_of_tiny_jumps_are_taken_in_bulk():
    model = tl.JumpAffine(alpha0=0, alpha1=-0.3, beta0=1e-4, beta1=0, jumps=[(1e-9, 1e7, 1e7)])
    assert_martingales(model, [2], 5_000, r=0.04)


@pytest.mark.filterwarnings("ignore:.*no process has these dynamics")
def test_paths_that_leave_the_domain_are_reported():
    jumps = [(-0.05, 1, 0)]
    with pytest.warns(RuntimeWarning, match="below the level"):
        tl.JumpAffine(alpha0=0.01, alpha1=-0.3, beta0=0, beta1=0.01, jumps=jumps).simulate(
            [1], paths=50, rng=0, r=0.01
        )
    model = tl.SDE(state=[r], drift=[sp.log(r)], diffusion=[[0.1]], short_rate=r).model()
    with pytest.raises(ArithmeticError, match="left the domain"):
        model.simulate([1], paths=5, rng=0, r=0.1)


@pytest.mark.parametrize("unit", [1, 1e-58])
def test_a_square_root_factor_keeps_its_noise_in_tiny_units(unit):
    model = tl.CIR(kappa=0.3, theta=0.05 * unit, sigma=0.11 * unit**0.5)
    ends = model.simulate([100], paths=4000, rng=0, r=0.05 * unit).r / unit
    assert_mean((ends - 0.05) ** 2, 0.05 * 0.11**2 / 0.6)
