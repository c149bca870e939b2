import math
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from scipy.integrate import quad

import tenorlab as tl
from tenorlab.numerics.sticky import prices as engine
from tenorlab.numerics.sticky.process import _diffuse
from tests.conftest import reference
from tests.models import sticky_laplace

H = tl.PowerHazard
LINEAR = tl.StickyBarrier(
    kappa=0.2, theta=0.03, sigma=0.02, jump=0.005, hazard=H(beta=0.025, gamma=2)
)
WANDERING = LINEAR.replace(
    theta=0.05,
    jump={0.003: 0.75, 0.015: 0.25},
    hazard=H(alpha=0.05, beta=1 / 3, gamma=3),
    latency_drift=0.3,
    latency_vol=0.5,
)
STILL = LINEAR.replace(sigma=0, hazard=H(beta=0.1, gamma=2))


@pytest.mark.parametrize("case", reference("sticky-barrier", "StickyBarrier"))
def test_reference_prices(case):
    given = case["params"] | {"hazard": H(**case["params"]["hazard"])}
    if isinstance(jump := given["jump"], dict):
        given["jump"] = dict(zip(jump["sizes"], jump["weights"], strict=True))
    prices = tl.StickyBarrier(**given).bond(case["maturities"], **case["state"])
    np.testing.assert_allclose(prices, case["price"], rtol=0, atol=1e-8 + case["abs_error"])


@pytest.mark.parametrize("seed", range(24))
def test_random_models_agree_with_laplace_inversion(seed):
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    noisy, jump = seed % 3 == 0, spread(0.001, 0.02)
    gamma = rng.choice([3, 5]) if noisy else 1.3 if seed % 6 == 1 else rng.uniform(1.3, 4)
    model = tl.StickyBarrier(
        kappa=spread(0.03, 1.5),
        theta=rng.uniform(-0.01, 0.12),
        sigma=0.0008 if seed % 5 == 2 else spread(0.0008, 0.04),
        jump=jump if seed % 4 else {jump: 0.3, spread(0.001, 0.02): 0.5, 0.025: 0.2},
        hazard=H(alpha=rng.choice([0, spread(0.01, 2)]), beta=spread(0.005, 1), gamma=gamma),
        latency_drift=rng.uniform(-1, 1) if noisy else rng.choice([1, spread(0.3, 3)]),
        latency_vol=spread(0.2, 2) if noisy else 0,
    )
    states = [(0, 0), (spread(1e-4, 0.1), 0), (0, spread(0.003, 8))]
    terms = rng.permutation([spread(0.05, 2), spread(2, 10), rng.uniform(10, 40)])
    for (r, z), term in zip(states, terms, strict=True):
        expected = sticky_laplace.bond(model, term, r, z)
        assert model.bond(term, r=r, z=z) == pytest.approx(expected, abs=1e-8)


def test_a_state_near_the_end_of_the_latencys_mesh():
    hazard = H(alpha=0.07358, beta=0.06111, gamma=3.52065)
    model = tl.StickyBarrier(kappa=0.839, theta=0.1056, sigma=0.00107, jump=0.001, hazard=hazard)
    expected = sticky_laplace.bond(model, 4.3, 0, 6.3365)
    assert model.bond([0.9, 4.3, 13.9], r=0, z=6.3365)[1] == pytest.approx(expected, abs=1e-8)


def test_a_tighter_tolerance_is_met():
    case = reference("sticky-barrier", "StickyBarrier")[1]
    model = LINEAR.replace(hazard=H(alpha=0.5), tol=1e-11)
    prices = model.bond(case["maturities"], **case["state"])
    np.testing.assert_allclose(prices, case["price"], rtol=0, atol=1e-11)


# With no volatility the rate leaves zero once, so any price is one integral over the exit time.


def after_exit(model, term):
    return tl.Vasicek(kappa=model.kappa, theta=model.theta, sigma=0).bond(term, r=model.jump)


def one_exit_bond(model, term, z, integrated, points=None):
    def leaving(t):
        chance = model.hazard(z + t) * math.exp(integrated(z) - integrated(z + t))
        return chance * (1 - after_exit(model, term - t))

    return 1 - quad(leaving, 0, term, points=points, epsabs=1e-12)[0]


@pytest.mark.parametrize(
    ("hazard", "integrated"),
    [
        (lambda z: 0 if z < 2 else 0.5, lambda z: 0.5 * max(z - 2, 0)),
        (lambda z: np.minimum(0.2 * z, 0.4), lambda z: 0.1 * z * z if z < 2 else 0.4 * (z - 1)),
        (lambda z: 1 / (1 + z), math.log1p),
        (math.exp, math.exp),
        (lambda z: 0.3, lambda z: 0.3 * z),
        # This one is 0/0 far beyond where the latency gets.
        (lambda z: stats.norm.pdf(z, 3) / stats.norm.sf(z, 3), lambda z: -stats.norm.logsf(z, 3)),
    ],
)
@pytest.mark.parametrize("z", [0, 0.7])
def test_any_function_is_a_hazard(hazard, integrated, z):
    model = STILL.replace(hazard=hazard)
    expected = one_exit_bond(model, 10, z, integrated, [2 - z])
    assert model.bond(10, r=0, z=z) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("exercise", [None, [1, 2, 3]])
@pytest.mark.parametrize("moneyness", [0.98, 1.02])
def test_a_swaption_whose_kink_lies_beside_the_first_stay(exercise, moneyness):
    z, dates = 0.5, exercise or [1]
    beta = STILL.hazard.beta

    def swap(bond, t, strike):
        return 1 - bond(5) - strike * sum(bond(T) for T in range(t + 1, 6))

    def asleep(t):
        return lambda T: one_exit_bond(STILL, T - t, z + t, lambda z: beta * z * z)

    def after(s, first):
        """The value of the best later exercise to one who leaves zero at the time s."""

        def bond(T):
            return after_exit(STILL, T - s)

        return max(0, *(swap(bond, t, strike) - 1 + bond(t) for t in dates if t >= first))

    strike = moneyness * (1 - asleep(1)(5)) / sum(asleep(1)(T) for T in range(2, 6))
    value = 0
    for t in reversed(dates):

        def chance(s, t=t):
            return math.exp(-beta * ((z + s) ** 2 - (z + t - 1) ** 2))

        value = chance(t) * max(swap(asleep(t), t, strike), value)
        value += quad(
            lambda s, t=t: STILL.hazard(z + s) * chance(s) * after(s, t), t - 1, t, epsabs=1e-11
        )[0]
    swaption = tl.Swaption(1, 5, strike, tenor=1, exercise=exercise)
    assert STILL.price(swaption, r=0, z=z) == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize(
    "instrument",
    [
        tl.Bond(10, coupon=0.03),
        tl.BondOption(2, 7, [0.6, 0.61], kind="put"),
        tl.Cap(5, 0.1),
        tl.Swaption(1, 4, 0.1, kind="receiver"),
        tl.Swaption(1, 4, 0.1, exercise=[1, 2, 3]),
    ],
)
@pytest.mark.parametrize("sigma", [0, 0.009, 0.012])
def test_far_from_zero_it_is_vasicek(instrument, sigma):
    """At the largest volatility the grid prices the options, and below it Vasicek's formula."""
    shared = {"kappa": 0.5, "theta": 0.1, "sigma": sigma}
    expected = tl.Vasicek(**shared).price(instrument, r=0.1)
    np.testing.assert_allclose(
        LINEAR.replace(**shared).price(instrument, r=0.1), expected, atol=1e-8, rtol=0
    )


@pytest.mark.parametrize("model", [LINEAR, WANDERING, LINEAR.replace(latency_drift=0)])
def test_options_broadcast_and_obey_parity(model):
    state = {"r": np.array([[0], [0.01], [0]]), "z": np.array([[0], [0], [2]])}
    strikes = np.array([0.9, 0.96, 0.98])
    call, put = (
        model.price(tl.BondOption(2, 6, strikes, kind), **state) for kind in ("call", "put")
    )
    forward = model.bond(6, **state) - strikes * model.bond(2, **state)
    np.testing.assert_allclose(call - put, forward, rtol=0, atol=2e-8)
    alone = model.replace(tol=1e-10).price(tl.BondOption(2, 6, 0.96), r=0, z=2)
    assert call[2, 1] == pytest.approx(alone, abs=1e-8)


def test_a_bermudan_broadcasts_over_both_regimes():
    swaption, r, z = tl.Swaption(1, 5, 0.008, exercise=[1, 2, 3]), [0, 0.01, 0], [0, 0, 1]
    together = LINEAR.price(swaption, r=r, z=z)
    apart = [LINEAR.price(swaption, r=a, z=b) for a, b in zip(r, z, strict=True)]
    np.testing.assert_allclose(together, apart, rtol=0, atol=2e-8)
    assert (together > LINEAR.price(tl.Swaption(1, 5, 0.008), r=r, z=z)).all()


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (LINEAR, {"r": 0, "z": 5}),
        (LINEAR.replace(hazard=H(alpha=5), jump=0.0005), {"r": 0.002}),
        (LINEAR.replace(theta=-0.02, sigma=0, hazard=H(alpha=1), tol=1e-6), {"r": 0.01}),
        (LINEAR.replace(kappa=0, hazard=lambda z: 2 * np.tanh(z) ** 2), {"r": 0}),
        (WANDERING, {"r": 0, "z": -1}),
    ],
)
def test_simulation_agrees_with_the_curve(model, state):
    run = model.simulate([0, 1.3, 6], paths=20_000, rng=1, **state)
    bonds = model.bond(run.times, **state)
    for sample, expected, tol in [
        (run.discount, bonds, model.tol),
        (run.discount * run.rate, bonds * model.forward_rate(run.times, **state), 100 * model.tol),
    ]:
        errors = sample.std(axis=0) / np.sqrt(len(sample))
        assert (abs(sample.mean(axis=0) - expected) <= 3 * errors + tol).all()
    assert (run.r >= 0).all() and not (run.r * run.z).any()
    assert (np.diff(run.discount) <= 0).all()


@pytest.mark.parametrize("model", [LINEAR, WANDERING])
@pytest.mark.parametrize("instrument", [tl.Cap(3, 0.005), tl.BondOption(2, 6, 0.96)])
def test_simulation_agrees_with_option_prices(model, instrument):
    estimate = model.price(instrument, paths=20_000, rng=2, r=0, z=2)
    assert abs(estimate - model.price(instrument, r=0, z=2)) < 3 * estimate.standard_error


def test_one_long_step_is_exact_for_brownian_motion():
    """The chance and the time of hitting zero, and the area, E of which is r h by stopping."""
    n, process = 400_000, LINEAR.replace(kappa=0)._process
    end, area, time = _diffuse(process, np.full(n, 0.01), np.ones(n), np.random.default_rng(3))
    assert abs(area.mean() - 0.01) < 3 * area.std() / n**0.5
    for t in 0.1, 0.4, 1:
        chance = 2 * stats.norm.sf(0.5 / t**0.5)
        assert (
            abs(np.mean((end == 0) & (time <= t)) - chance) < 3 * (chance * (1 - chance) / n) ** 0.5
        )


def test_the_declaration_is_what_the_grid_solves():
    r, z = WANDERING.sde.state
    t, d = WANDERING.sde.time, 1e-3
    equation = WANDERING.sde.pricing_equation()
    residual = (equation.lhs - equation.rhs).subs(
        dict(zip(WANDERING.sde.parameters, WANDERING._values(), strict=True))
    )
    (price,) = {f.func for f in residual.atoms(sp.core.function.AppliedUndef)}
    model = WANDERING.replace(tol=1e-11)
    for point in {r: 0.02, z: 0}, {r: 0, z: -0.5}:
        here = residual.replace(
            lambda e: isinstance(e, sp.Piecewise), lambda e, point=point: e.subs(point)
        )
        steps = {t: 0.01, r: d / 10, z: 0.01}
        here = here.replace(
            lambda e: isinstance(e, sp.Derivative),
            lambda e, steps=steps: e.as_finite_difference(steps[e.variables[0]]),
        ).subs(point | {t: 0})
        value = here.replace(
            price, lambda t, r, z: sp.Float(model.bond(5 - float(t), r=float(r), z=float(z)))
        )
        assert abs(value) < 1e-6


def test_the_model_shows_its_dynamics():
    assert r"\gamma = 2" in LINEAR._repr_latex_()
    assert r"\lambda\left(z\right)" in LINEAR.replace(hazard=abs)._repr_latex_()


@pytest.mark.parametrize("model", [LINEAR, WANDERING])
def test_forward_rates_integrate_to_the_curve(model):
    nodes, weights = np.polynomial.legendre.leggauss(40)
    state = {"r": np.array([[0], [0.02]])}
    mean = model.forward_rate(5 + 5 * nodes, **state) @ weights / 2
    np.testing.assert_allclose(mean, model.zero_rate(10, **state)[:, 0], rtol=0, atol=1e-8)


@pytest.mark.parametrize("model", [LINEAR, WANDERING, LINEAR.replace(kappa=-0.1, theta=-0.02)])
def test_the_long_rate_is_the_limit(model):
    assert model.forward_rate(400, r=0) == pytest.approx(model.long_rate, abs=1e-8)
    assert model.zero_rate(1e6, r=0.01) == pytest.approx(model.long_rate, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"hazard": H()}, 0),
        ({"hazard": lambda z: 1 / (1 + z) ** 2}, 0),
        ({"sigma": 0}, 0.03),
        ({"sigma": 0, "hazard": H(alpha=0.01)}, 0.01),
        ({"sigma": 0, "kappa": 0}, 0.005),
        ({"sigma": 0, "kappa": -0.1, "theta": 0, "hazard": H(alpha=0.3)}, 0.3),
        ({"sigma": 0.002, "kappa": 0.5, "theta": 0.05}, 0.05 - 0.002**2 / 0.5),
    ],
)
def test_long_rates_that_are_known(changes, expected):
    assert LINEAR.replace(**changes).long_rate == pytest.approx(expected, abs=1e-8)


def test_short_maturities_keep_their_digits():
    terms = np.array([0, 1e-300, 1e-9, 1e-5])
    model = LINEAR.replace(hazard=H(alpha=0.5))
    np.testing.assert_allclose(model.zero_rate(terms, r=0), 0.5 * 0.005 * terms / 2, 1e-4, 1e-200)
    np.testing.assert_allclose(model.zero_rate(terms, r=0.02), 0.02 + 0.002 * terms / 2, 1e-9)
    assert model.forward_rate(0, r=0.02) == 0.02


@pytest.mark.parametrize(
    "changes", [{"sigma": 1e-9}, {"kappa": 1e-9, "sigma": 0}, {"latency_vol": 1e-9}]
)
def test_tiny_parameters_are_near_zero_ones(changes):
    tiny, zero = LINEAR.replace(**changes), LINEAR.replace(**dict.fromkeys(changes, 0))
    np.testing.assert_allclose(tiny.bond([1, 10], r=0), zero.bond([1, 10], r=0), rtol=0, atol=1e-8)


def test_a_latency_that_runs_backward_mirrors_one_that_runs_forward():
    mirrored = LINEAR.replace(latency_drift=-1).bond([1, 10], r=0, z=-2)
    np.testing.assert_allclose(mirrored, LINEAR.bond([1, 10], r=0, z=2), rtol=0, atol=1e-8)


def test_large_requests_missing_values_and_later_times():
    r, terms = np.linspace(0, 0.05, 5000), np.linspace(0.5, 20, 5000)
    some = [0, 1, 4500, 4999]
    for prices in (
        LINEAR.bond(terms, r=r)[some],
        np.diag(LINEAR.bond(terms, r=r[some, None])[:, some]),
    ):
        expected = [LINEAR.bond(terms[k], r=r[k]) for k in some]
        np.testing.assert_allclose(prices, expected, rtol=0, atol=2e-8)
    prices = LINEAR.bond([5, np.nan, 5, 5], r=[0, 0, np.nan, 0], z=[1, 0, 1, np.nan])
    assert np.isnan(prices).tolist() == [False, True, True, True]
    assert LINEAR.bond(8, t=3, r=0, z=1) == prices[0]


def test_models_are_values():
    copy = pickle.loads(pickle.dumps(WANDERING))
    assert copy == WANDERING and hash(copy) == hash(WANDERING)
    assert copy.jump == {0.003: 0.75, 0.015: 0.25}
    with pytest.raises(TypeError):
        copy.jump[0.003] = 1


def test_an_unreachable_tolerance_warns(monkeypatch):
    monkeypatch.setattr(engine, "ENOUGH_NODES", 150)
    with pytest.warns(RuntimeWarning, match="could not reach tol=1e-17"):
        price = LINEAR.replace(tol=1e-17).bond(10, r=0)
    assert price == pytest.approx(LINEAR.bond(10, r=0), abs=1e-8)


def test_a_grid_that_blows_up_gives_no_price(monkeypatch):
    monkeypatch.setattr(engine, "ENOUGH_NODES", 150)
    monkeypatch.setattr(
        "tenorlab.numerics.sticky.prices._read",
        lambda generator, *_: np.array([-1e5 * len(generator.rates)]),
    )
    with pytest.raises(ValueError, match="cannot be priced"):
        LINEAR.bond(1, r=0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: LINEAR.bond(1, r=[0, 0.01], z=2), ValueError, "r=0.01 and z=2.0 cannot both"),
        (lambda: LINEAR.bond(1, r=-0.01), ValueError, "r=-0.01"),
        (lambda: LINEAR.bond(1, r=0, z=-1), ValueError, "z=-1.0"),
        (lambda: LINEAR.bond(1, z=1), TypeError, "needs the state r"),
        (lambda: LINEAR.replace(sigma=-1), ValueError, "sigma=-1.0"),
        (lambda: LINEAR.replace(latency_vol=-1), ValueError, "latency_vol=-1.0"),
        (lambda: LINEAR.replace(jump=0), ValueError, "jump=0.0"),
        (lambda: LINEAR.replace(jump=[0.01, 0.02]), TypeError, "mapping"),
        (lambda: LINEAR.replace(jump={0.01: 0.5}), ValueError, "sum to 1"),
        (lambda: LINEAR.replace(jump={-0.01: 1}), ValueError, "size of jump=-0.01"),
        (lambda: LINEAR.replace(hazard=0.5), TypeError, "PowerHazard"),
        (lambda: LINEAR.replace(hazard=lambda z: z - 1), ValueError, "hazard is -1 at z=0"),
        (lambda: WANDERING.replace(hazard=lambda z: z).bond(5, r=0), ValueError, "z < 0"),
        (lambda: H(gamma=0.5), ValueError, "gamma=0.5"),
        (lambda: H(beta=np.nan), ValueError, "beta=nan"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
