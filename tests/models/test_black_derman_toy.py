import pickle

import numpy as np
import pandas as pd
import pytest

import tenorlab as tl

PUBLISHED = tl.Curve.from_discounts([1, 2, 3], [1.10**-1, 1.11**-2, 1.12**-3])
SLOPED = tl.Curve.from_par_yields([1, 2, 5, 10], [0.01, 0.018, 0.03, 0.033])
VOLS = {1: 0.25, 3: 0.22, 10: 0.17}


def test_the_published_example():
    model = tl.BlackDermanToy(PUBLISHED, yield_vols=[0.19, 0.18])
    rates = 100 * np.concatenate(model.tree(3))
    assert rates == pytest.approx([10, 9.79, 14.32, 9.76, 13.77, 19.42], abs=0.005)


@pytest.mark.parametrize("given", [{3: 0.18, 2: 0.19}, lambda T: 0.21 - T / 100])
def test_ways_to_give_the_volatilities(given):
    expected = tl.BlackDermanToy(PUBLISHED, yield_vols=np.array([0.19, 0.18])).tree(3)[2]
    assert tl.BlackDermanToy(PUBLISHED, yield_vols=given).tree(3)[2] == pytest.approx(expected)
    series = pd.Series({1: 0.2, 2: 0.19, 3: 0.18})
    assert tl.BlackDermanToy(PUBLISHED, yield_vols=series).tree(3)[2] == pytest.approx(expected)


@pytest.mark.parametrize("step", [1, 1 / 12])
def test_the_tree_gives_back_yields_and_volatilities(step):
    model = tl.BlackDermanToy(SLOPED, yield_vols=VOLS, step=step)
    dates = np.array([2, 3, 7, 10])
    bonds = model.bond(dates, t=step, node=[[0], [1]])
    assert SLOPED.bond(step) * bonds.mean(axis=0) == pytest.approx(SLOPED.bond(dates), abs=1e-13)
    low, high = bonds ** (-step / (dates - step)) - 1
    expected = np.interp(dates, list(VOLS), list(VOLS.values()))
    assert np.log(high / low) / (2 * step**0.5) == pytest.approx(expected, abs=1e-10)


def test_dates_within_a_step_fit_the_curve_too():
    model = tl.BlackDermanToy(SLOPED, yield_vols=VOLS)
    dates = np.array([0.4, 0.9, 1.0, 2.01, 6.5])
    assert model.bond(dates, t=0.4) == pytest.approx(SLOPED.bond(dates) / SLOPED.bond(0.4), 1e-13)
    assert model.forward_rate(dates, t=0.4) == pytest.approx(SLOPED.forward_rate(dates), 1e-12)
    logs = np.log(model.bond([4.3 - 1e-5, 4.3 + 1e-5], t=2.5, node=2))
    assert model.forward_rate(4.3, t=2.5, node=2) == pytest.approx(-np.diff(logs)[0] / 2e-5)
    assert model.zero_rate(2.5, t=2.5, node=2) == model.forward_rate(2.5, t=2.5, node=2)
    assert np.isnan(model.bond([3, np.nan], t=1, node=[np.nan, 1])).all()


def test_a_bermudan_against_every_path():
    model = tl.BlackDermanToy(SLOPED, yield_vols=VOLS)
    rates, strike = model.tree(6), 0.035

    def swap(i, j):
        if i == 6:
            return 0.0
        return (rates[i][j] - strike + (swap(i + 1, j) + swap(i + 1, j + 1)) / 2) / (
            1 + rates[i][j]
        )

    def option(i, j, dates):
        if i == 6:
            return 0.0
        later = (option(i + 1, j, dates) + option(i + 1, j + 1, dates)) / 2 / (1 + rates[i][j])
        return max(later, swap(i, j)) if i in dates else later

    for dates in [2], [2, 3, 5]:
        swaption = tl.Swaption(2, 6, strike, tenor=1, exercise=dates)
        assert model.price(swaption) == pytest.approx(option(0, 0, dates), abs=1e-14)


def test_exercise_dates_are_used_as_given():
    model = tl.BlackDermanToy(SLOPED, yield_vols=VOLS)
    prices = [model.price(tl.Swaption(t, 6, 0.0, tenor=1)) for t in (2, 2.01, 2.6)]
    assert prices == pytest.approx(SLOPED.bond([2, 2.01, 2.6]) - SLOPED.bond(6), abs=1e-13)
    both = tl.Swaption(2.01, 6, 0.0, tenor=1, exercise=[2.01, 2.6, 4])
    assert model.price(both) == pytest.approx(prices[1], abs=1e-13)
    assert model.price(tl.BondOption(0, 5, 0.8)) == pytest.approx(SLOPED.bond(5) - 0.8)


def test_simulation_agrees_with_prices():
    model = tl.BlackDermanToy(SLOPED, yield_vols=VOLS, step=0.25)
    run = model.simulate([0, 0.1, 3.3, 10], paths=20_000, rng=1)
    for values, expected in (
        (run.discount, 1),
        (run.discount * run.rate, SLOPED.forward_rate(run.times)),
    ):
        error = values.mean(axis=0) - SLOPED.bond(run.times) * expected
        assert (np.abs(error) < 4 * values.std(axis=0) / 20_000**0.5 + 1e-12).all()
    for instrument in tl.Cap(6, 0.03), tl.Swaption(2.1, 7, 0.04, kind="receiver"):
        estimate = model.price(instrument, paths=20_000, rng=2)
        assert abs(estimate - model.price(instrument)) < 4 * estimate.standard_error


@pytest.mark.parametrize(("step", "times"), [(1, [9.7]), (0.25, [0.3, 1, 5.5])])
def test_without_volatility_paths_are_the_curve(step, times):
    run = tl.BlackDermanToy(SLOPED, yield_vols=0, step=step).simulate(times, paths=3, rng=0)
    assert run.discount[2] == pytest.approx(SLOPED.bond(times), abs=1e-13)
    assert run.rate[2] == pytest.approx(SLOPED.forward_rate(times), abs=1e-13)


def test_it_is_a_value():
    model = tl.BlackDermanToy(SLOPED, yield_vols=VOLS)
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model
    assert hash(copy) == hash(model)
    assert copy.price(tl.Cap(5, 0.03, tenor=1)) == model.price(tl.Cap(5, 0.03, tenor=1))
    assert model.replace(yield_vols=0.3).price(tl.Cap(5, 0.03, tenor=1)) > model.price(
        tl.Cap(5, 0.03, tenor=1)
    )
    assert model.long_rate == SLOPED.long_rate
    assert r"\Delta = 1" in model._repr_latex_()


@pytest.mark.parametrize(
    ("curve", "vols", "message"),
    [
        (tl.Curve.flat(-0.005), 0.2, "must be positive, and they are not from maturity 0"),
        (SLOPED, [0.3, 0.02], "maturity 3 cannot be fitted.*too low"),
        (SLOPED, [0.1, 2.0], "maturity 3 cannot be fitted.*too high"),
        (SLOPED, [19, 18], "decimals"),
        (SLOPED, [0.2, -0.1], "not negative"),
        (SLOPED, [0.2, np.nan], "finite"),
        (SLOPED, [], "must hold a volatility"),
    ],
)
def test_what_cannot_be_fitted(curve, vols, message):
    with pytest.raises(ValueError, match=message):
        tl.BlackDermanToy(curve, yield_vols=vols)


def test_what_a_tree_does_not_give():
    model = tl.BlackDermanToy(PUBLISHED, yield_vols=[0.19, 0.18])
    with pytest.raises(ValueError, match="ends at 3"):
        model.price(tl.BondOption(1, 3.5, 0.8))
    for node in 2, 0.5:
        with pytest.raises(ValueError, match="whole number of moves"):
            model.bond(3, t=1, node=node)
    with pytest.raises(TypeError, match="needs the state node"):
        model.bond(3, t=1)
    with pytest.raises(NotImplementedError, match="binomial tree"):
        _ = model.sde
    with pytest.raises(NotImplementedError, match="no exact"):
        model.exact_log_bond(2)
