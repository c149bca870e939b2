"""Two factors on a grid, against published tables, closed forms and the one-factor engine."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import tenorlab as tl
from tenorlab.methods.plane import Plane
from tenorlab.numerics.plane import refinement
from tenorlab.numerics.plane.domain import Domain, reach
from tenorlab.numerics.plane.equation import Axes
from tenorlab.numerics.plane.lattice import Lattice
from tests.conftest import forced

x, y, t, rho, floor = sp.symbols("x y t rho floor", real=True)
u, v = sp.symbols("u v", nonnegative=True)
a, b, m, n, sigma, eta = sp.symbols("a b m n sigma eta", real=True)
CASES = json.loads((Path(__file__).parents[1] / "reference" / "two-factor.json").read_text())[
    "cases"
]
T = np.array([0.25, 1, 5, 10, 30])
EUROPEANS = tl.BondOption(2, 7, 0.78), tl.Cap(5, 0.05, tenor=1), tl.Swaption(2, 7, 0.05, tenor=1)
BERMUDAN = tl.Swaption(2, 7, 0.05, tenor=1, exercise=[2, 3, 4, 5, 6])
G2 = {"a": 0.5, "b": 0.05, "m": 0, "n": 0, "sigma": 0.012, "eta": 0.009, "rho": -0.7}


def gaussian(rate, **changes):
    fields = {"drift": [a * (m - x), b * (n - y)], "diffusion": sp.diag(sigma, eta)} | changes
    return tl.SDE(state=[x, y], correlation=[[1, rho], [rho, 1]], short_rate=rate, time=t, **fields)


def independent(state, drift, volatility, rate):
    return tl.SDE(state=state, drift=drift, diffusion=sp.diag(*volatility), short_rate=rate).model()


def on_the_grid(model):
    """The same model with every price from the grid, whatever better method it has."""
    return forced(Plane, model.replace(tol=1e-7))


def close(found, expected, tol=1e-7):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tol)


SHADOW, LINEAR = gaussian(sp.Max(x + y, floor)), gaussian(x + y + 0.05)
LONGSTAFF_SCHWARTZ = independent(
    [u, v], [0.3 - 0.2 * u, 0.8 - v], [sp.sqrt(u), sp.sqrt(v)], 0.01 * u + 0.04 * v
)


def reference_model(case):
    p = case["parameters"]
    values = dict(zip(G2, [*p["kappa"], *p["theta"], *p["sigma"], p["rho"]], strict=True))
    if case["model"] == "bk":
        return gaussian(sp.exp(x + y)).model(**values)
    return SHADOW.model(**values, floor=p["floor"])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reference_zero_rates(case):
    first, second = np.array(case["states"]).T[..., None]
    close(
        reference_model(case).zero_rate(case["maturities"], x=first, y=second), case["zero_rates"]
    )


AFFINE = {
    "no reversion": (LINEAR.model(**G2 | {"b": 0}), {"x": 0.01, "y": -0.02}),
    "no noise": (LINEAR.model(**G2 | {"sigma": 0}), {"x": -0.04, "y": 0.0}),
    "no noise at all": (LINEAR.model(**G2 | {"sigma": 0, "eta": 0}), {"x": -0.04, "y": 0.01}),
    "correlation -1": (LINEAR.model(**G2 | {"rho": -1}), {"x": 0.01, "y": 0.0}),
    "correlation 1": (LINEAR.model(**G2 | {"rho": 1}), {"x": 0.01, "y": 0.0}),
    "fast reversion": (LINEAR.model(**G2 | {"a": 40}), {"x": 0.02, "y": 0.0}),
    "far from the mean": (LINEAR.model(**G2), {"x": 0.15, "y": -0.05}),
    "two square roots": (LONGSTAFF_SCHWARTZ, {"u": [[0], [1.2]], "v": [[0], [0.7]]}),
    "stochastic variance": (
        gaussian(
            x, drift=[0.3 * (0.05 - x), 0.8 * (2e-4 - y)], diffusion=sp.diag(1, 0.03) * sp.sqrt(y)
        ).model(rho=0.5),
        {"x": 0.04, "y": 2e-4},
    ),
    "slanted boundary": (
        independent([x, y], [0.02 - 0.4 * (x + y) + y, -y], [0.1 * sp.sqrt(x + y), 0], x + 2 * y),
        {"x": 0.03, "y": 0.01},
    ),
    "volatility in steps": (
        gaussian(
            x + y + 0.05, diffusion=sp.diag(sigma, eta * sp.Piecewise((2, t < 1.3), (1, True)))
        ).model(**G2),
        {"x": 0.0, "y": 0.0},
    ),
}


@pytest.mark.parametrize(("model", "state"), AFFINE.values(), ids=AFFINE)
def test_zero_rates_against_the_riccati_system(model, state):
    close(on_the_grid(model).zero_rate(T, **state), model.zero_rate(T, **state))


def test_forward_rates_later_dates_and_smooth_dependence_on_time():
    model = gaussian((x + y) * (1 + sp.sin(t) / 3) + 0.05).model(**G2)
    where, grid = {"t": 1.5, "x": 0.01, "y": 0.0}, on_the_grid(model)
    close(grid.forward_rate([1.5, 2, 6], **where), model.forward_rate([1.5, 2, 6], **where))
    close(grid.price(EUROPEANS[0], **where), model.price(EUROPEANS[0], **where))


def test_rounding_does_not_make_a_perfect_correlation_of_tiny_noises_invalid():
    model = LINEAR.model(**G2 | {"rho": 1, "sigma": 1.2e-6, "eta": 7e-7})
    close(on_the_grid(model).zero_rate(2, x=0.01, y=0), model.zero_rate(2, x=0.01, y=0))


def test_a_thousand_maturities_from_zero():
    model, maturities = LINEAR.model(**G2), np.linspace(0, 30, 1000)
    found = on_the_grid(model).zero_rate(maturities, x=0.01, y=0)
    close(found, model.zero_rate(maturities, x=0.01, y=0))


@pytest.mark.parametrize("name", ["no noise", "correlation 1", "stochastic variance"])
def test_european_options_against_the_transform(name):
    model, state = AFFINE[name]
    for option in EUROPEANS[:2]:
        close(on_the_grid(model).price(option, **state), model.price(option, **state))


def test_options_at_many_strikes():
    model, options = LINEAR.model(**G2), tl.BondOption([[1], [2]], 7, np.linspace(0.7, 0.85, 40))
    close(on_the_grid(model).price(options, x=0, y=0), model.price(options, x=0, y=0))


def test_options_at_several_states():
    model, states = LINEAR.model(**G2), {"x": [-0.01, 0, 0.02], "y": 0.005}
    close(on_the_grid(model).price(EUROPEANS[2], **states), model.price(EUROPEANS[2], **states))


@pytest.mark.parametrize(
    "rate", [lambda s: sp.Max(s, 0.01), sp.Abs, lambda s: sp.Piecewise((0.01, s < 0.02), (s, True))]
)
def test_a_kink_or_a_step_along_any_line(rate):
    # With one speed of reversion, 2 x - y is a factor of its own.
    model = gaussian(rate(2 * x - y)).model(**G2 | {"a": 0.2, "b": 0.2, "m": 0.02})
    volatility = (4 * 0.012**2 + 0.009**2 + 4 * 0.7 * 0.012 * 0.009) ** 0.5
    alone = independent([x], [0.2 * (0.04 - x)], [volatility], rate(x))
    close(model.zero_rate(T, x=0.01, y=0.015), alone.zero_rate(T, x=0.005))
    close(model.price(BERMUDAN, x=0.01, y=0.015), alone.price(BERMUDAN, x=0.005))


@pytest.mark.parametrize(
    ("state", "drift", "volatility", "rate"),
    [
        (u, 0.1 * (0.05 - u), 0.3 * sp.sqrt(u), u + u**2),
        (x, 0, 0.3 * x, x),
        (u, 0.0408 - 0.5921 * u, 1.2924 * u**1.5, u),
        (x, 0.3 * (0.05 - x), 0.3 * sp.sqrt((x - 0.01) * (0.12 - x)), x),
    ],
    ids=["no Feller", "lognormal", "CKLS", "Jacobi"],
)
def test_the_rates_of_independent_factors_add(state, drift, volatility, rate):
    both = independent([state, y], [drift, -0.2 * y], [volatility, 0.01], rate + sp.Max(y, 0))
    alone = independent([state], [drift], [volatility], rate).replace(tol=1e-7)
    first = alone.zero_rate(T, **{state.name: 0.04})
    second = tl.ShadowRate(kappa=0.2, theta=0, sigma=0.01).zero_rate(T, x=-0.01)
    close(both.zero_rate(T, y=-0.01, **{state.name: 0.04}), first + second)


def test_kinks_inside_one_another():
    s = x + y
    nested, flat = (
        sp.Min(abs(s), 0.03),
        sp.Piecewise((0.03, s < -0.03), (-s, s < 0), (s, s < 0.03), (0.03, True)),
    )
    close(*(gaussian(rate).model(**G2).zero_rate(T, x=0.01, y=0) for rate in (nested, flat)))


def test_an_explosive_drift_against_simulation():
    drift, volatility = [0.3 * (v - u), 0.2 * v * (0.01 + v - u)], [0.2 * u, 0.1 * v]
    model, state = independent([u, v], drift, volatility, u), {"u": 0.04, "v": 0.05}
    simulated = model.price(tl.Bond(10), paths=4000, rng=0, **state)
    close(model.bond([10, 30], **state)[0], simulated, 4 * simulated.standard_error)


def test_a_volatility_that_steps_at_a_threshold():
    volatility = sp.Piecewise((0.01, x < 0.045), (0.02, True))
    model = independent([x, y], [0.3 * (0.05 - x), -y], [volatility, 0], x + y)
    finite_differences = [0.04134290824003, 0.04454733985402, 0.04626161965205, 0.0479162047691]
    close(model.zero_rate(T[1:], x=0.04, y=0), finite_differences)


@pytest.mark.parametrize(
    ("model", "state", "expected", "tol"),
    [
        (LINEAR.model(**G2), {"x": 0, "y": 0}, 0.01902538766298, 3e-6),
        (LONGSTAFF_SCHWARTZ, {"u": 1.2, "v": 0.7}, 0.01887858336205, 8e-7),
        (gaussian(sp.Max(x + y + 0.01, 0)).model(**G2), {"x": 0, "y": 0}, 3.107270520669e-05, 2e-7),
    ],
)
def test_bermudans_against_finite_differences(model, state, expected, tol):
    close(model.price(BERMUDAN, **state), expected, tol)


def test_a_fitted_bermudan_with_an_idle_factor_is_hull_white():
    curve = tl.Curve.from_zero_rates([1, 5, 10], [0.04, 0.048, 0.05])
    two = tl.HullWhite2F(curve, kappa=0.1, sigma=0.01, alpha=0.4, eta=0, rho=0)
    close(two.price(BERMUDAN), tl.HullWhite(curve, kappa=0.1, sigma=0.01).price(BERMUDAN))


def test_a_bermudan_with_a_factor_that_only_accumulates_variance_is_hull_white():
    cheyette = independent([x, y], [y - 0.1 * x, 1e-4 - 0.2 * y], [0.01, 0], 0.05 + x)
    hull_white = tl.HullWhite(tl.Curve.flat(0.05), kappa=0.1, sigma=0.01)
    close(cheyette.price(BERMUDAN, x=0, y=0), hull_white.price(BERMUDAN), 1e-8)


def test_the_gamma_of_a_bermudan_is_stable():
    def gamma(bump):
        prices = [LINEAR.model(**G2).price(BERMUDAN, x=0, y=k * bump) for k in (-1, 0, 1)]
        return np.diff(prices, 2)[0] / bump**2

    assert gamma(1e-4) == pytest.approx(gamma(5e-4), rel=2e-3)


def test_an_error_beyond_the_tolerance_is_reported_at_the_callers_line(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_NODES", 2500)
    curved = gaussian(sp.Piecewise((0.01, x**2 + y**2 < 1e-4), (0.05, True))).model(**G2)
    with pytest.warns(RuntimeWarning, match="could not reach tol=1e-07") as caught:
        curved.zero_rate(5, x=0, y=0)
    assert [warning.filename for warning in caught] == [__file__]


def test_an_infinite_price_is_never_silent(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_NODES", 2500)
    with pytest.warns(RuntimeWarning, match="explodes"):
        gaussian(-0.02 * sp.exp(20 * (x + y))).model(**G2).zero_rate(20, x=0, y=0)


@pytest.mark.filterwarnings("ignore:.*no process has these dynamics")
def test_a_factor_that_leaves_its_domain_is_refused():
    with pytest.warns(RuntimeWarning, match="no process"):
        model = independent([u, y], [0.1 * (0.02 - u), -y], [0.02, 0.01], u * sp.exp(y))
    with pytest.raises(ValueError, match="cross the end of its domain by its volatility"):
        model.zero_rate(10, u=0.02, y=0)


def test_the_yield_map_is_accurate_and_smooth_in_the_parameters():
    case = CASES[0]
    model, states, tenors = (
        reference_model(case),
        *map(np.array, (case["states"], case["maturities"])),
    )
    curve = model._method.yield_map(tenors, states)
    close([curve(state)[0] for state in states], case["zero_rates"], 1e-5)
    slopes = [(curve(states[1] + d)[0] - curve(states[1] - d)[0]) / 2e-5 for d in 1e-5 * np.eye(2)]
    close(curve(states[1])[1].T, slopes, 1e-3)
    with warnings.catch_warnings(action="error"):
        moved = [model.replace(floor=k * 1e-5, sigma=0.018 + k * 1e-5) for k in range(4)]
        rates = [each._method.yield_map(tenors, states, curve)(states[1])[0] for each in moved]
    close(np.diff(rates, 3, axis=0), 0, 1e-9)


def test_the_yield_map_covers_factors_that_lie_far_apart():
    model = independent([x, y], [0.2 * (-3 - x), -0.5 * y], [0.2, 0.01], sp.exp(x) + y)
    states = np.array([[-3.4, 0.01], [-2.7, -0.01]])
    curve = model._method.yield_map(T[1:3], states)
    exact = model.zero_rate(T[1:3], x=states[:, :1], y=states[:, 1:])
    close([curve(state)[0] for state in states], exact, 1e-5)


def outline(drift, volatility, end):
    """Where the grid expects the state to go from the origin, in the declared coordinates."""
    equation = on_the_grid(independent([x, y], drift, volatility, x))._method.equation(end)
    return Domain(Axes(equation, np.eye(2)), np.zeros((2, 1)), 0.0, end / 4, end)


@pytest.mark.parametrize("end", [0.01, 9])
def test_the_outline_of_a_brownian_motion_is_its_normal_law(end):
    domain, deviation = outline([0, 0], [0.01, 0.02], end), 0.02 * end**0.5
    assert domain.core(1) / deviation == pytest.approx([-2, 2], rel=0.25)
    assert domain.mesh(1, 0).edges[[0, -1]] / deviation == pytest.approx(
        [-reach(0), reach(0)], rel=0.25
    )
    assert domain.likelihood(1, np.linspace(-1, 1, 201) * deviation).max() == pytest.approx(1, 0.01)
    assert domain.likelihood(1, np.array([-0.1, 0.1]) * deviation).min() > 0.95


def test_the_outline_follows_a_factor_that_the_other_pulls_along():
    # Without noise x = -t / 100, and y lags it by a tenth of a year.
    domain = outline([-0.01, 10 * (x - y)], [0, 0], 5)
    assert domain._quantiles[:, -1, 0, 3] == pytest.approx([-0.05, -0.049], abs=1e-4)


@pytest.mark.parametrize("drift", [-0.01, 0.01])
def test_the_outline_gives_weight_to_the_whole_path_of_the_mean(drift):
    domain = outline([drift, 0], [0.005, 0.01], 4)
    assert domain.likelihood(0, drift * np.linspace(0, 4, 9)).min() > 0.8


def test_the_room_behind_a_drifting_factor_does_not_grow_with_its_noise():
    still, noisy = (outline([0.01, 0], [noise, 0.01], 4).core(0)[0] for noise in (0, 0.002))
    assert still < 0 and noisy == pytest.approx(still, rel=0.02)


def test_a_mesh_does_not_depend_on_where_the_zero_of_its_factor_lies():
    axes = outline([0, 0], [0.01, 0.02], 4).axes
    here, there = (Domain(axes, np.full((2, 1), start), 0.0, 1e-3, 4) for start in (0.0, 1.0))
    close(there.mesh(0, 0).edges - 1, here.mesh(0, 0).edges)


def test_the_coarsest_mesh_resolves_the_density_at_the_first_date():
    mesh = outline([0, 0], [0.01, 0.02], 4).mesh(0, 0)
    points = np.linspace(-0.04, 0.04, 201)
    found = mesh.interpolation(points) @ np.exp(-(mesh.x**2) / 2e-4)
    close(found, np.exp(-(points**2) / 2e-4), 0.01)


def test_noise_is_added_in_the_corners_of_the_grid_and_not_where_the_state_goes():
    domain = outline([0, 0], [0.01, 0.02], 1)
    lattice = Lattice(domain.axes, domain, (0, 0, 0), 1e-8)
    scores = np.hypot(lattice.x[0] / 0.01, lattice.x[1] / 0.02).reshape(lattice.shape)
    assert lattice._remote[np.ix_([0, -1], [0, -1])].min() > 0.99
    assert lattice._remote[scores < 2].max() < 1e-4


def test_refinement_soon_gives_up_on_a_result_that_is_never_finite():
    equation, degrees = outline([0, 0], [0.01, 0.02], 1).axes.equation, set()

    def evaluate(lattice):
        degrees.update(mesh.degree for mesh in lattice.meshes)
        return np.array([np.nan])

    with pytest.warns(RuntimeWarning, match="could not reach"):
        solution = refinement.solve(equation, np.zeros((2, 1)), np.ones(1), evaluate, tol=1e-5)
    assert solution.error == np.inf and len(degrees) == 5
