"""Orders of convergence, on lattices of a fixed size."""

import numpy as np
import pytest

from tenorlab.numerics.grid import Equation, Lattice
from tenorlab.numerics.grid.mesh import Mesh
from tenorlab.numerics.grid.propagator import Propagator


def lattice(equation, edges, degree, dates, steps, state=0.0):
    propagator = Propagator(equation, Mesh(edges, degree))
    return Lattice(propagator, np.array([state]), np.array(dates, float), steps, 0.0)


def orders(errors):
    return np.log2(np.abs(errors[:-1] / errors[1:]))


def swaption(grid):
    strike = np.expm1(0.05)
    bonds = grid.bonds(1, [6, 2, 3, 4, 5])
    return grid.today(1, grid.mesh.positive(1 - bonds[:, 0] - strike * bonds.sum(axis=1)))[0]


LOGNORMAL = Equation(
    drift=lambda t, x: -0.1 * x,
    variance=lambda t, x: 0.04,
    rate=lambda t, x: 0.05 * np.exp(x),
    log_discount=lambda t: -0.05 * t,
)


def test_fitted_steps_are_of_second_order_and_extrapolate_to_fourth():
    edges = np.linspace(-2.8, 2.8, 15)
    grids = [lattice(LOGNORMAL, edges, 12, range(7), [n] * 6) for n in (1, 2, 4)]
    errors = np.array([swaption(grid) for grid in grids]) - 0.0129104837394
    assert orders(errors) == pytest.approx(2, abs=0.02)
    assert orders((4 * errors[1:] - errors[:-1]) / 3) == pytest.approx(4, abs=0.2)
    assert grids[0].today(6, grids[0].x ** 0) == pytest.approx(np.exp(-0.3), abs=1e-13)


def test_time_dependent_steps_are_of_second_order_and_extrapolate_to_fourth():
    equation = Equation(
        drift=lambda t, x: 0.02 * np.cos(t), variance=lambda t, x: 1e-4 * t, time_dependent=True
    )
    exact = np.exp(-0.02 * (1 - np.cos(4)) + 1e-4 * 4**4 / 24)
    grids = [lattice(equation, np.linspace(-0.3, 0.3, 61), 12, [0, 4], [n]) for n in (16, 32, 64)]
    errors = np.array([grid.today(4, grid.x**0)[0] for grid in grids]) - exact
    assert orders(errors) == pytest.approx(2, abs=0.02)
    assert orders((4 * errors[1:] - errors[:-1]) / 3) == pytest.approx(4, abs=0.1)
    backward = grids[0].mesh.interpolation(np.zeros(1)) @ grids[0].bonds(0, [4])
    assert backward - exact == pytest.approx(errors[0], rel=1e-7)


@pytest.mark.parametrize(("degree", "order"), [(2, 4), (3, 6)])
def test_the_order_in_the_state_is_at_least_twice_the_degree(degree, order):
    equation = Equation(drift=lambda t, x: 0.0, variance=lambda t, x: 4e-4)
    meshes = [np.linspace(-0.6, 0.6, n + 1) for n in (24, 48)]
    grids = [lattice(equation, edges, degree, [0, 10], [1]) for edges in meshes]
    errors = np.array([grid.today(10, grid.x**0)[0] for grid in grids]) - np.exp(4e-4 * 1000 / 6)
    assert orders(errors) > order - 0.3


def test_a_kink_in_the_rate_between_nodes_costs_little_order():
    def price(floor, edges, degree, **rate):
        equation = Equation(
            drift=lambda t, x: -0.1 * x, variance=lambda t, x: 4e-4, floor=floor, **rate
        )
        grid = lattice(equation, edges, degree, [0, 5], [1], state=0.05)
        return grid.today(5, grid.x**0)[0]

    floors = np.linspace(-0.02, 0.0, 7)
    exact = np.array([price(k, k + np.linspace(-0.3, 0.3, 9), 12) for k in floors])
    errors = [
        np.abs(
            [price(k, np.linspace(-0.3, 0.3, n + 1), 6, rate=lambda t, x: x) for k in floors]
            - exact
        ).max()
        for n in (12, 24)
    ]
    assert orders(np.array(errors)) > 4  # sampling the rate at the nodes gives 2


def test_a_steady_step_is_the_exponential():
    equation = Equation(drift=lambda t, x: 0.0, variance=lambda t, x: 0.0)
    grid = lattice(equation, np.array([0.0, 1.0]), 4, [0, 6], [1])
    assert grid.bonds(0, [6])[:, 0] == pytest.approx(np.exp(-6 * grid.x), rel=1e-9)


def test_only_the_given_dates_exist():
    with pytest.raises(KeyError, match="t=0.5 is not among the dates"):
        lattice(LOGNORMAL, np.linspace(-1, 1, 3), 4, [0, 1], [2]).bonds(0.5, [1])
