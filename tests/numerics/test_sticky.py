"""The sticky barrier's meshes, its rule of refinement and its time of passage."""

from types import SimpleNamespace

import numpy as np
import pytest

from tenorlab.numerics.refinement import Goal
from tenorlab.numerics.sticky import prices
from tenorlab.numerics.sticky.axes import Axes, Request, Resolution
from tenorlab.numerics.sticky.process import Process, _passage

# Both the rate and the latency are Brownian motions.
PROCESS = Process(0.0, 0.0, 0.002, np.array([0.005]), np.ones(1), lambda z: 0.1 + 0 * z, 0.0, 0.5)


def axes(r, z):
    return Axes(PROCESS, Request(np.array([r]), np.array([z]), 1.0, 5.0, expiries=(1.0,)))


@pytest.mark.parametrize("name", ["rate", "latency"])
def test_elements_are_three_deviations_wide_within_two_of_the_state_and_wider_beyond(name):
    deviation = PROCESS.sigma if name == "rate" else PROCESS.vol
    for state in deviation * np.linspace(20, 30, 21):
        both = axes(state, 0.0) if name == "rate" else axes(0.0, state)
        scores = (getattr(both, name)(Resolution(0, 1e-8)).edges - state) / deviation
        low, high, widths = scores[:-1], scores[1:], np.diff(scores)
        assert widths[(high > -1.99) & (low < 1.99)] == pytest.approx(3)
        assert (widths[low > 2.01] > 3.001).all()


def test_with_a_kink_three_results_in_a_row_must_agree(monkeypatch):
    monkeypatch.setattr(prices, "Generator", lambda *_: SimpleNamespace(rates=()))
    results = iter([0, 1.5, 1.5, 2.2, 9])
    found = prices._refine(SimpleNamespace(kinked=True), lambda _: next(results), Goal(tol=1))
    assert found == 2.2


def test_without_noise_a_bridge_reaches_zero_where_its_chord_does():
    ends = np.repeat([0, 1e-300, 1e-200, 1e-9, 0.03], 20)
    shares = _passage(0.01 + 0 * ends, ends, 0 * ends, np.random.default_rng(0))
    assert shares == pytest.approx(0.01 / (0.01 + ends), rel=1e-12)
