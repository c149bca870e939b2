"""Vasicek's quadrature against the grid engine, which prices the same SDE when it is declared."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tenorlab as tl


@settings(max_examples=25)
@given(
    kappa=st.sampled_from([-0.03, 0, 1e-8, 0.1, 2]),
    sigma=st.sampled_from([1e-4, 0.01, 0.03]),
    strike=st.floats(-0.01, 0.08),
    kind=st.sampled_from(["payer", "receiver"]),
    exercise=st.sampled_from([[1, 2, 3], [0.3, 0.55, 7], list(np.arange(1, 20) / 2)]),
)
def test_agrees_with_the_grid(kappa, sigma, strike, kind, exercise):
    model = tl.Vasicek(kappa=kappa, theta=0.04, sigma=sigma)
    swaption = tl.Swaption(exercise[0], 10, strike, kind=kind, exercise=exercise)
    on_grid = model.sde.model(**model.parameters, tol=1e-9).price(swaption, r=0.03)
    assert model.price(swaption, r=0.03) == pytest.approx(on_grid, abs=1e-9)


def test_reference_value_and_several_states():
    model = tl.HullWhite(tl.Curve.flat(0.05), kappa=0.1, sigma=0.01)
    swaption = tl.Swaption(1, 6, np.expm1(0.05), tenor=1, exercise=[1, 2, 3, 4, 5])
    assert model.price(swaption) == pytest.approx(0.0194674408225, abs=1e-12)
    model, rates = tl.Vasicek(kappa=0.1, theta=0.05, sigma=0.01), [-0.05, 0.05, 0.2]
    one_by_one = [model.price(swaption, r=r) for r in rates]
    np.testing.assert_allclose(model.price(swaption, r=rates), one_by_one, rtol=0, atol=1e-12)
