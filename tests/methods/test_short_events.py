"""Short events in time, which every method must find from the declaration."""

import re

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from scipy.integrate import quad
from sympy import Abs, Heaviside, Mod, Piecewise, cos, exp, floor, pi

import tenorlab as tl
from tenorlab.methods.affine.options import Affine
from tenorlab.methods.grid import Grid
from tenorlab.methods.plane import Plane
from tests.conftest import forced

r, t = sp.symbols("r t", real=True)
PLAIN = tl.Vasicek(kappa=0.3, theta=0.05, sigma=0.015)


def declared(extra=0, volatility=0.015, **more):
    drift = 0.3 * (0.05 - r) + extra
    return tl.SDE(state=[r], drift=[drift], diffusion=[[volatility]], short_rate=r, time=t, **more)


def with_pulses(pulses, maturity):
    """The price when the drift gains each height between two times, by the exact integral."""
    gain = sum(
        height * (b - a - (np.exp(0.3 * (b - maturity)) - np.exp(0.3 * (a - maturity))) / 0.3) / 0.3
        for a, b, height in pulses
        if b <= maturity
    )
    return PLAIN.bond(maturity, r=0.04) * np.exp(-gain)


def pulse(condition, height=0.2):
    return Piecewise((height, condition), (0, True))


YEAR_ENDS = [(k + 0.99, k + 1, 0.2) for k in range(10)]
HALF = np.arccos(1 - 1e-7) / (2 * np.pi)
EVENTS = {
    "Mod": (pulse(Mod(t, 1) > 0.99), YEAR_ENDS),
    "floor": (pulse(t - floor(t) > 0.99), YEAR_ENDS),
    "Heaviside": (0.2 * Heaviside(sp.frac(t) - 0.99), YEAR_ENDS),
    "stairs": (0.2 * (floor(t + 0.01) - floor(t)), YEAR_ENDS),
    "Abs": (pulse(Abs(t - 2.3) < 1e-5, 300), [(2.3 - 1e-5, 2.3 + 1e-5, 300)]),
    "square": (pulse((t - 2.3) ** 2 < 1e-10, 300), [(2.3 - 1e-5, 2.3 + 1e-5, 300)]),
    "cosine": (
        pulse(cos(2 * pi * (t - 0.3)) > 1 - 1e-7, 20),
        [(k + 0.3 - HALF, k + 0.3 + HALF, 20) for k in range(10)],
    ),
}


def test_the_turn_of_the_year():
    bond = declared(EVENTS["Mod"][0]).model().bond(10, r=0.04)
    assert bond == pytest.approx(0.6041526094187, abs=1e-12)


@pytest.mark.parametrize("name", EVENTS)
def test_every_method_finds_a_pulse_however_it_is_written(name):
    extra, pulses = EVENTS[name]
    model, expected = declared(extra).model(), [with_pulses(pulses, T) for T in (2, 3, 4)]
    for method in model, forced(Affine, model), forced(Grid, model):
        assert method.bond([2, 3, 4], r=0.04) == pytest.approx(expected, abs=1e-8)
    assert forced(Affine, model).bond(4, r=0.04) == pytest.approx(expected[-1], abs=1e-10)
    estimate = forced(Affine, model).price(tl.Bond(3), paths=2000, rng=0, r=0.04)
    assert abs(estimate - expected[1]) < 4 * estimate.standard_error


def test_jumps_on_meeting_days():
    meetings = pulse(Mod(t, 0.125) > 0.125 - 1 / 365, 100)
    model = declared(jumps=[tl.Jump(intensity=meetings, size=[0.0025])]).model()
    assert model.bond(5, r=0.04) == pytest.approx(0.7669004030683, abs=1e-11)
    assert model.bond([1, 3, 5], r=0.04)[-1] == pytest.approx(0.7669004030683, abs=1e-11)
    option = tl.BondOption(1, 2, 0.94)
    price = model.price(option, r=0.04)
    assert forced(Grid, model).price(option, r=0.04) == pytest.approx(price, abs=2e-8)
    estimate = model.price(option, paths=4000, rng=1, r=0.04)
    assert abs(estimate - price) < 4 * estimate.standard_error


@pytest.mark.parametrize("width", [1e-2, 1e-3, 1e-5])
@pytest.mark.parametrize("shape", [lambda z: exp(-(z**2)), lambda z: 1 / (1 + z**4), sp.sech])
def test_a_narrow_smooth_bump(shape, width):
    z = sp.Symbol("z")
    bump = sp.lambdify(z, shape(z), "math")
    weighted = lambda z: bump(z) * -np.expm1(-0.3 * (1.7 - width * z)) / 0.3  # noqa: E731
    reach = min(600, 1.7 / width), min(600, 2.3 / width)
    gain = 0.01 * quad(weighted, -reach[1], reach[0], points=[-9, 0, 9], epsabs=1e-12)[0]
    model = declared(0.01 / width * shape((t - 2.3) / width)).model()
    for method in model, forced(Affine, model):
        assert method.bond(4, r=0.04) == pytest.approx(PLAIN.bond(4, r=0.04) / np.exp(gain), 1e-9)


@pytest.mark.parametrize(
    ("function", "pulses"),
    [
        (lambda t: 0.2 * (t % 1 > 0.99), YEAR_ENDS),
        (lambda t: 3 if 2.3 < t < 2.3 + 1 / 365 else 0, [(2.3, 2.3 + 1 / 365, 3)]),
        (lambda t: 0.01 * (t > 1.5), [(1.5, 4, 0.01)]),
        (
            lambda t: 0.01 / np.sqrt(np.pi) / 1e-4 * np.exp(-(((t - 2.3) / 1e-4) ** 2)),
            [(2.3 - 1e-4, 2.3 + 1e-4, 50)],
        ),
    ],
)
def test_a_python_function_is_scanned(function, pulses):
    model = declared(sp.Function("g")(t)).model(g=function)
    for method in model, forced(Affine, model), forced(Grid, model):
        assert method.bond(4, r=0.04) == pytest.approx(with_pulses(pulses, 4), abs=1e-8)


def test_a_scan_finds_both_ends_of_a_pulse_in_the_first_year():
    model = declared(sp.Function("g")(t)).model(g=lambda t: 3 * (0.3 < t < 0.303))
    assert np.unique(forced(Affine, model)._method.events(4).round(9)).tolist() == [0.3, 0.303]


def test_a_pulse_in_the_volatility_reaches_options():
    model = declared(volatility=Piecewise((0.15, Mod(t, 1) > 0.99), (0.015, True))).model()
    variance = sum(
        v**2 * (np.exp(0.6 * (b - 2)) - np.exp(0.6 * (a - 2))) / 0.6
        for k in range(2)
        for a, b, v in [(k, k + 0.99, 0.015), (k + 0.99, k + 1, 0.15)]
    )
    short, long = model.bond([2, 5], r=0.04)
    half = np.sqrt(variance) * -np.expm1(-0.9) / 0.3 / 2
    expected = long * float(sp.erf(half / np.sqrt(2)))
    assert model.price(tl.BondOption(2, 5, long / short), r=0.04) == pytest.approx(expected, 1e-10)


def test_an_impulse_is_refused_with_the_way_out():
    with pytest.raises(ValueError, match=r"DiracDelta\(t - 2.3\).*Piecewise"):
        declared(0.01 * sp.DiracDelta(t - 2.3)).model().bond(10, r=0.04)


@pytest.mark.parametrize("spelling", ["pieces", "one condition", "sum"])
def test_many_intervals(spelling):
    heights = [0.2 + k / 100 * (spelling != "one condition") for k in range(40)]
    pulses = [(k / 10 + 0.05, k / 10 + 0.06, height) for k, height in enumerate(heights)]
    pairs = [(height, (t > a) & (t < b)) for a, b, height in pulses]
    extra = {
        "pieces": lambda: Piecewise(*pairs, (0, True)),
        "one condition": lambda: pulse(sp.Or(*(condition for _, condition in pairs))),
        "sum": lambda: sp.Add(*(pulse(condition, height) for height, condition in pairs)),
    }[spelling]()
    assert declared(extra).model().bond(4, r=0.04) == pytest.approx(with_pulses(pulses, 4), 1e-11)


def test_paths_feel_a_narrow_bump_in_the_volatility():
    model = declared(volatility=0.015 * (1 + 20 * exp(-(((t - 1) / 0.004) ** 2)))).model()
    option = tl.BondOption(1.5, 4, 0.89)
    estimate = model.price(option, paths=20_000, rng=0, r=0.04)
    assert abs(estimate - model.price(option, r=0.04)) < 4 * estimate.standard_error


def test_the_frame_that_follows_a_rate_without_noise_feels_a_pulse():
    model = declared(pulse((t > 0.3) & (t < 0.32)), volatility=0).model()
    short, long = model.bond([2, 4], r=0.04)
    price = forced(Grid, model).price(tl.BondOption(2, 4, 0.9), r=0.04)
    assert price == pytest.approx(long - 0.9 * short, abs=1e-8)


def test_a_pulse_whose_condition_also_holds_the_state():
    model = declared(pulse(Mod(t, 1) + r / 1e12 > 0.99)).model()
    assert model.bond(4, r=0.04) == pytest.approx(with_pulses(YEAR_ENDS, 4), abs=1e-8)


@pytest.mark.parametrize(
    ("volatility", "variance"),
    [
        (Piecewise((0.1, Mod(t, 1) > 0.99), (0.01, True)), 0.99e-4 + 1e-4),
        (0.01 * sp.sqrt(1 + 2e4 * exp(-(((t - 1.3) / 1e-4) ** 2))), 1e-4 * (1 + np.sqrt(np.pi))),
        (lambda t, T: 0.01 + 0.09 * (abs(t - 1.3) < 0.002), 0.998e-4 + 0.002e-2),
        (0.01 + pulse(Mod(sp.Symbol("T"), 1) > 0.99, 1), 4e-4),
    ],
)
def test_a_pulse_in_the_volatility_of_forward_rates(volatility, variance):
    curve, option = tl.Curve.flat(0.03), tl.BondOption(2, 5, 0.91)
    expected = tl.HoLee(curve, sigma=np.sqrt(variance)).price(option)
    assert tl.HJM(curve, volatilities=[volatility]).price(option) == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize("width", [1e-3, 3e-3])
@pytest.mark.parametrize("symbolic", [False, True])
def test_a_spike_at_a_fixed_term_of_the_forward_curve_is_warned_of(symbolic, width):
    def volatility(time, maturity):
        return 0.01 + 0.5 * (abs(maturity - time - 2) < width)

    if symbolic:
        term = sp.Symbol("T") - sp.Symbol("t")
        volatility = sp.Piecewise((0.51, abs(term - 2) < width), (0.01, True))
    model = tl.HJM(tl.Curve.flat(0.03), volatilities=[volatility])
    assert model.price(tl.BondOption(1, 1.5, 0.98)) > 0
    with pytest.warns(RuntimeWarning) as said:
        model.price(tl.BondOption(1, 2.5, 0.95))
    assert "spike at T - t = 1.99" in str(said[0].message)


@pytest.mark.parametrize("start", [0.8, 2.2, 5.0, 6.6])
def test_a_python_spike_is_found_anywhere_before_expiry(start):
    def volatility(time, maturity):
        alive = (start <= time) * (time < start + 0.7)
        return 0.01 + 0.5 * alive * (abs(maturity - time - 2) < 1e-3)

    with pytest.warns(RuntimeWarning) as said:
        tl.HJM(tl.Curve.flat(0.03), volatilities=[volatility]).price(tl.BondOption(7.5, 10, 0.9))
    assert "spike at T - t = 1.99" in str(said[0].message)


@pytest.mark.parametrize(("start", "end"), [(0, 0.3), (0.1, 9), (0.4, 0.6)])
def test_a_spike_at_a_fixed_term_that_lasts_only_a_while_is_warned_of(start, end):
    def volatility(time, maturity):
        return 0.01 + 0.5 * (start <= time) * (time < end) * (abs(maturity - time - 2) < 1e-3)

    with pytest.warns(RuntimeWarning) as said:
        tl.HJM(tl.Curve.flat(0.03), volatilities=[volatility]).price(tl.BondOption(1, 2.5, 0.95))
    assert "spike at T - t = 1.99" in str(said[0].message)


@pytest.mark.parametrize(("start", "end"), [(1.6, 3.1), (2, 2.3), (3.5, 3.55)])
@pytest.mark.parametrize("smooth", [False, True])
def test_a_declared_spike_is_warned_of_however_briefly_it_lasts(start, end, smooth):
    gap = sp.Symbol("T", real=True) - t - 4.3
    spike = 2 * exp(-((gap / 1e-3) ** 2)) if smooth else pulse((gap > 0) & (gap < 0.003), 2)
    volatility = 0.01 + pulse((t > start) & (t < end), spike)
    with pytest.warns(RuntimeWarning) as said:
        tl.HJM(tl.Curve.flat(0.03), volatilities=[volatility]).price(tl.BondOption(4, 8, 0.88))
    assert re.search(r"spike at T - t = 4\.(3|29)", str(said[0].message))


@pytest.mark.parametrize(
    "volatility",
    [
        lambda t, T: 0.01 + (T % 1 > 0.99),
        lambda t, T: 0.01 + 5 / np.sqrt(np.pi) * np.exp(-(((T % 1 - 0.5) * 500) ** 2)),
    ],
)
def test_a_spike_at_a_fixed_maturity_is_priced_without_a_warning(volatility):
    curve, option = tl.Curve.flat(0.03), tl.BondOption(2, 5, 0.91)
    expected = tl.HoLee(curve, sigma=0.02).price(option)
    found = tl.HJM(curve, volatilities=[volatility]).price(option)
    assert found == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("joined", "nested"),
    [
        (pulse((t > 2) & (r > 0.04), 0.01), pulse(t > 2, 0.01) * pulse(r > 0.04, 1)),
        (pulse((t > 2) | (r > 0.04), 0.01), 0.01 - pulse(t <= 2, 0.01) * pulse(r <= 0.04, 1)),
    ],
)
def test_a_condition_may_join_the_time_and_the_state(joined, nested):
    models = declared(joined).model(), declared(nested).model()
    assert np.ptp([model.bond(4, r=0.04) for model in models]) < 2e-8
    first, second = (model.simulate([3], paths=50, rng=0, r=0.04).r for model in models)
    assert first == pytest.approx(second, abs=1e-12)


def test_a_condition_may_join_a_parameter_and_the_time():
    sde = declared(pulse((t > 2) & (sp.Symbol("on") > 0), 0.01))
    assert sde.model(on=1).bond(5, r=0.04) == pytest.approx(with_pulses([(2, 5, 0.01)], 5), 1e-11)
    assert sde.model(on=0).bond(5, r=0.04) == pytest.approx(PLAIN.bond(5, r=0.04), 1e-11)


def test_a_spike_in_a_hazard_is_warned_of():
    def spiked(z):
        return 0.01 + 500 * (abs(z - 1.3) < 0.001)

    model = tl.StickyBarrier(kappa=0.2, theta=0.03, sigma=0.02, jump=0.01, hazard=spiked)
    assert model.bond(1, r=0) > 0.99
    with pytest.warns(RuntimeWarning, match="spike near z=1.299"):
        model.bond(5, r=0)


@pytest.mark.parametrize("factors", [1, 2])
def test_a_grid_leaves_room_for_the_spread_that_a_pulse_causes(factors):
    u, volatility = sp.Symbol("u"), Piecewise((0.3, Mod(t, 1) > 0.99), (0.01, True))
    state = dict(list({"r": 0.04, "u": 0.0}.items())[:factors])
    model = tl.SDE(
        state=[r, u][:factors],
        drift=[0.3 * (0.05 - r), -u][:factors],
        diffusion=sp.diag(*[volatility, 0.005][:factors]),
        short_rate=sum([r, u][:factors]),
        time=t,
    ).model(tol=1e-7)
    option, grid = tl.BondOption(1, 2, 0.95), forced([Grid, Plane][factors - 1], model)
    assert grid.price(option, **state) == pytest.approx(model.price(option, **state), abs=1e-7)


def test_a_peak_of_the_hazard_beside_zero_is_resolved_in_silence():
    # With the law of a Brownian excursion as its stay, the barrier tends to Black's shadow rate.
    stay = stats.levy(scale=(1e-3 / 0.02) ** 2)
    model = tl.StickyBarrier(
        kappa=0, theta=0, sigma=0.02, jump=1e-3, hazard=lambda z: stay.pdf(z) / stay.sf(z), tol=1e-7
    )
    black = tl.ShadowRate(kappa=0, theta=0, sigma=0.02).zero_rate(10, x=0)
    assert model.zero_rate(10, r=0) == pytest.approx(black, abs=1e-5)
