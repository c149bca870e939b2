"""The conventions that every model inherits."""

import pickle

import numpy as np
import pandas as pd
import pytest

import tenorlab as tl

MODELS = [
    tl.Vasicek(kappa=0.3, theta=0.05, sigma=0.01),
    tl.CIR(kappa=0.3, theta=0.05, sigma=0.1),
    tl.JumpAffine(alpha0=0.015, alpha1=-0.3, beta0=0, beta1=0.01, jumps=[(0.01, 0.5, 10)]),
]
pytestmark = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


@pytest.mark.parametrize("call", ["bond", "zero_rate", "forward_rate"])
def test_broadcasts_like_a_ufunc(model, call):
    f = getattr(model, call)
    assert type(f(5, r=0.03)) is type(f(np.array(5), r=np.float32(0.03))) is float
    grid = f(pd.Series([0, 5, np.nan]), r=[[0.03], [np.nan], [0]])
    assert np.isnan(grid).tolist() == [[0, 0, 1], [1, 1, 1], [0, 0, 1]]
    assert grid[0, 1] == pytest.approx(f(5, r=0.03), abs=1e-15)
    assert np.isnan(f(np.nan, r=0.03)) and np.isnan(f(5, r=np.nan))
    assert np.isnan(f(np.ma.array([1, -9], mask=[0, 1]), r=0.03)).tolist() == [False, True]
    assert f([], r=0.03).shape == (0,)
    np.testing.assert_allclose(f(7, t=[2, 7], r=[0.03, 0.01]), [f(5, r=0.03), f(0, r=0.01)])


def test_maturity_zero_gives_the_limit(model):
    assert model.bond(0, r=0.03) == 1 and model.exact_log_bond(0, r=0.03) == 0
    np.testing.assert_allclose(model.zero_rate([0, 1e-320], r=0.03), 0.03, rtol=1e-15)
    assert model.forward_rate(0, r=0.03) == pytest.approx(0.03, rel=1e-15)


def test_rates_survive_the_underflow_of_the_price(model):
    assert model.bond(1e5, r=0.03) == 0
    assert model.zero_rate(1e5, r=0.03) == pytest.approx(model.long_rate, abs=1e-5)


def test_is_an_immutable_value(model):
    model.bond(1, r=0.03)
    name, value = next(iter(model.parameters.items()))
    assert pickle.loads(pickle.dumps(model)) == model == model.replace()
    assert getattr(model.replace(**{name: 2 * value}), name) == 2 * getattr(model, name)
    with pytest.raises(AttributeError):
        setattr(model, name, 1.0)
    with pytest.raises(TypeError, match="no parameter speed"):
        model.replace(speed=1)
    with pytest.raises(ValueError, match=f"{name}=inf must be finite"):
        model.replace(**{name: np.inf})


@pytest.mark.parametrize(
    ("maturity", "state", "error", "words"),
    [
        (-1, {"r": 0.03}, ValueError, "maturity=-1.0 must be finite and not negative"),
        ([np.nan, np.inf], {"r": 0.03}, ValueError, "maturity=inf"),
        (1, {"r": 0.03, "t": 2.0}, ValueError, "maturity=1.0 must be at or after t=2.0"),
        ("5", {"r": 0.03}, TypeError, "maturity='5'"),
        (np.datetime64("2030"), {"r": 0.03}, TypeError, "years"),
        (1, {}, TypeError, "needs the state r"),
        (1, {"r0": 0.03}, TypeError, "unknown r0=0.03"),
        (1, {"r": 0.03, "v": 0.1}, TypeError, "unknown v"),
        (1, {"r": None}, TypeError, "r=None"),
        (1, {"r": np.inf}, ValueError, "r=inf"),
        (np.broadcast_to(1.0, 10**12), {"r": 0.03}, ValueError, "memory"),
        ([1, 2], {"r": [0.1, 0.2, 0.3]}, ValueError, "do not broadcast"),
        (np.ones((10**6, 1)), {"r": np.zeros(10**6)}, ValueError, "memory"),
    ],
)
def test_a_wrong_call_is_named(model, maturity, state, error, words):
    with pytest.raises(error, match=words):
        model.bond(maturity, **state)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"times": [2, 1]}, ValueError, "ascending"),
        ({"times": [np.nan]}, ValueError, "times=nan"),
        ({"paths": 0}, ValueError, "paths=0"),
        ({"paths": 10.5}, TypeError, "paths=10.5"),
        ({"paths": 10**12}, ValueError, "memory"),
        ({"rng": None}, TypeError, "rng=None"),
        ({"r": [0.1, 0.2]}, ValueError, "one for each path"),
    ],
)
def test_a_wrong_simulation_is_named(model, changes, error, words):
    with pytest.raises(error, match=words):
        model.simulate(**{"times": [1], "paths": 3, "rng": 0, "r": 0.03} | changes)


def test_paths_are_seeded_and_start_at_the_state(model):
    start = [0.01, 0.02, 0.03]
    paths = model.simulate([0, 1, 1, 2], paths=3, rng=5, r=start)
    again = model.simulate([0, 1, 1, 2], paths=3, rng=np.random.default_rng(5), r=start)
    assert paths.rate.shape == paths.discount.shape == (3, 4)
    assert paths.r[:, 0].tolist() == start and (paths.discount[:, 0] == 1).all()
    assert (paths.rate[:, 1] == paths.rate[:, 2]).all()
    assert (pickle.loads(pickle.dumps(paths)).r == again.rate).all()
