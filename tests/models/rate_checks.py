"""What the tests of the models of Hyll's essays 3 to 5 share."""

import numpy as np
from hypothesis import strategies as st


def between(low, high):
    """Floats spread evenly over orders of magnitude."""
    return st.floats(np.log(low), np.log(high)).map(np.exp)


def assert_rates(model, log_prices, times, state):
    """Hold zero rates to the promised 1e-12 + 1e-11 |rate|."""
    expected = -np.array(log_prices, dtype=float) / times
    np.testing.assert_allclose(model.zero_rate(times, **state), expected, atol=1e-12, rtol=1e-11)
