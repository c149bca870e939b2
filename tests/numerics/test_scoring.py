"""The search for a maximum, on sums of squares whose maxima are plain to see."""

import numpy as np
import pytest

from tenorlab.numerics.kalman import Terms
from tenorlab.numerics.scoring import _Local, maximise


class Squares:
    """The likelihood of the standard normal `errors(x)`."""

    def __init__(self, errors, size, low=-np.inf, high=np.inf):
        self.errors, self.low, self.high = errors, np.full(size, low), np.full(size, high)

    def settle(self, x, afresh=False):
        return Terms(np.array(self.errors(x), float), np.zeros(0), np.zeros(0), 0)

    def __call__(self, points):
        return map(self.settle, points)


def one_step(errors, x):
    f = Squares(errors, len(x))
    return _Local(f, x, f.settle(x), np.ones(len(x)), central=True).climb([], 1e-10)


def test_a_step_is_taken_for_a_slight_gain_where_the_likelihood_is_all_but_flat():
    # The information is as small as the least damping, which halves the step.
    point, gain, _ = one_step(lambda x: 1e-5 * (x - 122), np.array([100.0]))
    assert point == pytest.approx([111]) and gain == pytest.approx(1e-10 * (22**2 - 11**2) / 2)


@pytest.mark.parametrize(("near", "leaps"), [([1.1, 0.94], True), ([1.1, 0.96], False)])
def test_a_step_that_roughly_keeps_a_product_leaps_to_the_other_signs(near, leaps):
    # The maximum is at (-1, -1), and there is a lower one near the start.
    point, *_ = one_step(lambda x: [*(x - near), 1] if x[0] > 0 else [*(x + 1), 0], np.ones(2))
    assert point == pytest.approx([-1, -1] if leaps else near)


def test_unknowns_between_close_bounds_are_undetermined_if_only_their_sum_counts():
    f = Squares(lambda x: [100 * (x[0] + x[1] - 0.1), 100 * (x[2] - 0.03)], 3, low=0.0, high=0.2)
    found = maximise(f, np.full(3, 0.06), 20, lambda: None)
    assert not found.failure and found.undetermined.tolist() == [True, True, False]
    assert [found.x[:2].sum(), found.x[2]] == pytest.approx([0.1, 0.03], abs=1e-5)
