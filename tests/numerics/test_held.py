"""A recorded discretisation is used again, where it suits."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.testing import assert_array_equal

from tenorlab.numerics import grid, held


def meshes(sigma=0.012, floor=0.0):
    """Return the edges of every mesh that the refinement tries."""
    seen = []

    def evaluate(lattice):
        seen.append(lattice.mesh.edges)
        return lattice.today(5, lattice.x**0)

    equation = grid.Equation(drift=lambda t, x: -x / 3, variance=lambda t, x: sigma**2, floor=floor)
    grid.solve(equation, 0.004, [5], evaluate, tol=1e-8)
    return np.concatenate(seen)


def replayed(**changes):
    record = held.Record()
    with held.holding(record):
        meshes()
    with held.holding(record):
        return meshes(**changes)


def test_a_nearby_problem_gets_the_same_meshes():
    assert_array_equal(replayed(sigma=0.0125), meshes())
    assert not np.array_equal(meshes(sigma=0.0125), meshes())


def test_the_meshes_follow_a_kink():
    assert_array_equal(replayed(floor=1e-4), meshes() + 1e-4)


def test_a_distant_problem_gets_meshes_of_its_own():
    assert_array_equal(replayed(sigma=0.03), meshes(sigma=0.03))


def test_another_thread_is_left_alone():
    with held.holding(record := held.Record(0.01)), ThreadPoolExecutor(1) as pool:
        elsewhere = pool.submit(meshes).result()
    assert not record.choices
    assert_array_equal(elsewhere, meshes())
