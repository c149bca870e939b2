"""What must hold of every model that is fitted by a shift."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql
import sympy as sp
from numpy.testing import assert_allclose

import tenorlab as tl
from book import jgb
from tenorlab.methods.affine.options import Affine
from tests.conftest import forced

CURVE = jgb.curve("2001-05-02")
x, y = sp.symbols("x y", real=True)
sigma = sp.Symbol("sigma", nonnegative=True)
# The short rate is not a factor, and takes the first one twice.
SUM = tl.SDE(
    state=[x, y],
    drift=[0.01 - x / 2 - y / 4, 0.002 - y / 10],
    diffusion=[[sigma, 0], [sigma / 2, sigma]],
    short_rate=2 * x + y,
)
MODELS = {
    "HoLee": tl.HoLee(CURVE, sigma=0.005),
    "HullWhite": tl.HullWhite(CURVE, kappa=0.1, sigma=0.01),
    "HullWhite2F": tl.HullWhite2F(CURVE, kappa=0.5, sigma=0.01, alpha=0.05, eta=0.004, rho=-0.3),
    "CIRPlusPlus": tl.CIRPlusPlus(CURVE, kappa=0.1, theta=0.1, sigma=0.5, x0=0.03),
    "inverted": tl.invert_yield_curve(SUM.model(sigma=0.005), CURVE, y=0.01),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
TIMES = np.array([0, 0.3, 1, 7.7, 30, 45])


@every_model
def test_the_curve_is_reproduced(model):
    for method in "bond", "zero_rate", "forward_rate":
        assert_allclose(getattr(model, method)(TIMES), getattr(CURVE, method)(TIMES), 1e-12)
    assert model.long_rate == CURVE.long_rate
    assert model.exact_log_bond(7.7) == pytest.approx(np.log(CURVE.bond(7.7)), abs=1e-15)


@every_model
def test_the_declared_sde_gives_the_same_future_prices(model):
    """The Riccati system with phi in it knows nothing of the inversion formula."""
    values = dict(zip([p.name for p in model.sde.parameters], model._values(), strict=True))
    declared, state = (
        forced(Affine, model.sde.model(**values)),
        dict.fromkeys(model._state_bounds, 0.02),
    )
    for method in "bond", "forward_rate":
        ours, theirs = (getattr(m, method)(14.5, t=10.5, **state) for m in (model, declared))
        assert ours == pytest.approx(theirs, abs=1e-10)
    assert "phi" in model._repr_latex_()


@pytest.mark.parametrize("name", ["HullWhite", "CIRPlusPlus", "inverted"])
def test_exact_future_prices(name):
    model = MODELS[name]
    state = dict.fromkeys(model._state_bounds, 0.02)
    rough, fine = (model.exact_log_bond(5, t=2, digits=n, **state) for n in (20, 30))
    assert float(rough) == pytest.approx(np.log(model.bond(5, t=2, **state)), abs=1e-14)
    with mp.workdps(40):
        assert abs(rough / fine - 1) < 1e-20


@every_model
def test_without_volatility_a_path_is_the_curve_at_any_step(model):
    still = model.replace(**{k: 0 for k in ("sigma", "eta") if k in model.parameters})
    paths = still.simulate(TIMES, paths=2, rng=0)
    assert_allclose(paths.discount, [CURVE.bond(TIMES)] * 2, 1e-12)
    assert_allclose(paths.rate, [CURVE.forward_rate(TIMES)] * 2, 0, 1e-14)
    swap = CURVE.bond(2) - CURVE.bond(7) - 0.001 * CURVE.bond(np.arange(3, 8)).sum()
    assert_allclose(still.price(tl.Swaption(2, 7, [0.001, 0.1], 1)), [swap, 0], 0, 1e-14)


@every_model
def test_discounted_bonds_are_martingales(model):
    paths = model.simulate([3, 8], paths=20_000, rng=3)
    state = {name: factor[:, 1] for name, factor in paths.factors.items()}
    values = paths.discount[:, 1] * model.bond(20, t=8, **state)
    assert abs(values.mean() - CURVE.bond(20)) < 3.5 * values.std() / np.sqrt(values.size)
    assert_allclose(model.forward_rate(8, t=8, **state), paths.rate[:, 1], 0, 1e-14)


@every_model
def test_a_model_is_a_value(model):
    model.price(tl.Cap(2, 0.01))
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model != model.replace(sigma=0.02)
    assert hash(copy) == hash(model)
    assert model.replace(curve=tl.Curve.flat(0.02)).zero_rate(3) == pytest.approx(0.02)
    assert np.isnan(model.phi([1, np.nan])).tolist() == [False, True]
    with pytest.raises(TypeError, match="must be a Curve"):
        model.replace(curve=0.03)
    with pytest.raises(TypeError, match="needs the state"):
        model.bond(5, t=1)
    with pytest.raises(ValueError, match="sigma=-1"):
        model.replace(sigma=-1)


def test_an_explosive_base_model_leaves_no_wrong_number():
    model = MODELS["HullWhite2F"].replace(kappa=-0.2)
    assert model.zero_rate(100) == CURVE.zero_rate(100)
    with pytest.warns(RuntimeWarning, match="digits are lost"):
        model.zero_rate(100, t=99, r=0.0, u=0.0)
    with pytest.raises(ValueError, match="range of a float"):
        model.price(tl.Cap(100, 0.01))


def test_cir_plus_plus_agrees_with_quantlib():
    model = tl.CIRPlusPlus(tl.Curve.flat(0.04), kappa=0.3, theta=0.03, sigma=0.1, x0=0.02)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.04, ql.Actual360()))
    peer = ql.ExtendedCoxIngersollRoss(curve, 0.03, 0.3, 0.1, 0.02)
    expected = peer.discountBondOption(ql.Option.Call, 0.85, 2, 6)
    assert model.price(tl.BondOption(2, 6, 0.85)) == pytest.approx(expected, abs=1e-10)
    assert model.bond(6, t=2, r=0.05) == pytest.approx(peer.discountBond(2, 6, 0.05), abs=1e-10)
    with pytest.raises(ValueError, match="r=0.0 must be"):
        model.bond(6, t=2, r=0.0)
    with pytest.raises(ValueError, match="theta=-0.01"):
        model.replace(theta=-0.01)
