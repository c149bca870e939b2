import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tenorlab as tl
from tests.conftest import reference


# Some cases solve the equation of a model whose intensity can turn negative.
@pytest.mark.filterwarnings("ignore:.*no process has these dynamics")
@pytest.mark.parametrize("case", reference("affine", "JumpAffine"), ids=lambda case: case["note"])
def test_reference_values(case):
    model, maturities = tl.JumpAffine(**case["params"]), case["maturities"]
    expected = -np.array(case["log_price"], dtype=float) / maturities
    rates = model.zero_rate(maturities, **case["state"])
    np.testing.assert_allclose(rates, expected, atol=1e-12, rtol=1e-11)
    with mp.workdps(30):
        exact = model.exact_log_bond(maturities[5], **case["state"])
        assert abs(exact / mp.mpf(case["log_price"][5]) - 1) < 1e-24


@settings(max_examples=15)
@given(
    alpha1=st.sampled_from([0, -1e-9, 1e-3, -0.4]),
    beta1=st.sampled_from([0, 1e-14, 0.02]),
    size=st.floats(-9, -1.5).map(lambda power: 10**power),
    flow=st.floats(0, 0.3),
)
def test_agrees_with_mpmath(alpha1, beta1, size, flow):
    jumps = [(size, 0.02 * flow / size, flow / size)]
    model = tl.JumpAffine(alpha0=0.01, alpha1=alpha1, beta0=0, beta1=beta1, jumps=jumps)
    maturities = np.array([1e-8, 1, 30, 2000])
    expected = -model.exact_log_bond(maturities, r=0.03, digits=15).astype(float) / maturities
    np.testing.assert_allclose(
        model.zero_rate(maturities, r=0.03), expected, atol=1e-12, rtol=1e-11
    )


def test_without_jumps_it_is_cir():
    model = tl.JumpAffine(alpha0=0.015, alpha1=-0.3, beta0=0, beta1=0.01)
    cir = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1)
    np.testing.assert_allclose(
        model.forward_rate([0, 3, 40], r=0.02), cir.forward_rate([0, 3, 40], r=0.02)
    )


@pytest.mark.filterwarnings("ignore:.*no process has these dynamics")
def test_bad_input():
    good = {"alpha0": 0.015, "alpha1": -0.3, "beta0": 1e-4, "beta1": 0.0}
    with pytest.raises(ValueError, match="beta0=-0.1"):
        tl.JumpAffine(**good | {"beta0": -0.1})
    with pytest.raises(ValueError, match="delta0=-1"):
        tl.JumpAffine(**good, jumps=[(0.01, -1, 0)])
    with pytest.raises(TypeError, match="size, delta0, delta1"):
        tl.JumpAffine(**good, jumps=[(0.01, 1)])
    with pytest.raises(ValueError, match="intensity of jump 1.*r=-0.2"):
        tl.JumpAffine(**good, jumps=[(0.01, 1, 10)]).bond(1, r=[0.1, -0.2])
    with pytest.raises(ValueError, match="variance of r.*r=-0.02"):
        tl.JumpAffine(**good | {"beta1": 0.01}).bond(1, r=-0.02)
