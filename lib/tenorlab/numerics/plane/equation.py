"""The problem that the two-factor engine solves, and the axes on which it does so."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tenorlab._inputs import REAL, Array, Bounds, Function
from tenorlab.numerics import grid


@dataclass(frozen=True, kw_only=True)
class Equation:
    """The pricing equation u_t + b . grad u + trace(a hess u) / 2 = max(rate, floor) u.

    Attributes
    ----------
    coefficients : callable
        From one time and states, a row for each factor, to the rows b1, b2, a11, a12, a22, rate.
    bounds : pair of pairs
        The domain of each factor. Other boundaries are found where a variance vanishes.
    walls : sequence of pairs
        The normal of each line that may be such a boundary.
    kinks : sequence of triples
        (n1, n2, c) for each line n1 x1 + n2 x2 = c on which a coefficient is not smooth.
    breaks : sequence of floats
        The times at which a coefficient is not smooth.
    """

    coefficients: Callable[[float, Array], Array]
    floor: float = -np.inf
    bounds: Sequence[Bounds] = (REAL, REAL)
    walls: Sequence[Any] = ()
    kinks: Sequence[Any] = ()
    breaks: Sequence[float] = ()
    time_dependent: bool = False

    def short_rate(self, t: float, x: Array) -> Array:
        """Return the rate at each state."""
        return self.coefficients(t, x)[5].clip(self.floor)

    def roughest_term(self, terms: Array) -> float:
        """Only a kink makes a short bond a rougher function of the state than a long one."""
        return max(terms[0], 0.01) if self.kinks else terms[-1] / 4


class Axes:
    """The equation in the coordinates z = matrix @ x - origin, which put the first kink at zero.

    Attributes
    ----------
    kinks : pair of lists
        The kinks that cross each axis at a right angle.
    """

    def __init__(self, equation: Equation, matrix: Array) -> None:
        self.equation, self.matrix, self._inverse = equation, matrix, np.linalg.inv(matrix)
        lines = [(np.array(line[:2]) @ self._inverse, line[2]) for line in equation.kinks]
        levels = [[c / n[i] for n, c in lines if abs(n[1 - i]) < 1e-12 * abs(n[i])] for i in (0, 1)]
        self._origin = np.array([[*along, 0.0][:1] for along in levels])
        self.kinks = [np.unique(along - self._origin[i]) for i, along in enumerate(levels)]
        self._turn = np.eye(6)
        self._turn[:2, :2] = matrix
        # The covariance turns as M a M', and its two equal entries are held once.
        self._turn[2:5, 2:5] = np.kron(matrix, matrix)[[0, 1, 3]] @ np.eye(3)[[0, 1, 1, 2]]

    def coordinates(self, x: Array) -> Array:
        """Return z for states x, each with a row for each factor."""
        return self.matrix @ x - self._origin

    def states(self, z: Array) -> Array:
        """Return x for coordinates z."""
        return self._inverse @ (z + self._origin)

    def coefficients(self, t: float, z: Array) -> Array:
        """Return the equation's six rows for the coordinates."""
        return self._turn @ self.equation.coefficients(t, self.states(z))

    def section(self, axis: int, point: Array) -> grid.Equation:
        """Return the equation along one axis through a point, without its discounting."""

        def along(t: float, z: Array) -> Array:
            rows = self.coefficients(t, np.where(np.arange(2)[:, None] == axis, z, point[:, None]))
            # A factor also ends where the variance of the other one would turn negative.
            return np.where(rows[4 - 2 * axis] < -1e-18, np.nan, rows)

        bounds = REAL
        for unit, ends in zip(np.eye(2), self.equation.bounds, strict=True):
            if (self.matrix[axis] == unit).all():
                bounds = (ends[0] - self._origin[axis, 0], ends[1] - self._origin[axis, 0])
        return grid.Equation(
            drift=lambda t, z: along(t, z)[axis],
            variance=lambda t, z: along(t, z)[2 + 2 * axis],
            bounds=bounds,
        )


def choose_axes(equation: Equation, period: Bounds, state: Array, varying: Function | None) -> Axes:
    """Return axes across the boundaries, else across the kinks, else along the slope of `varying`.

    By default that is the short rate. An axis that is left free is made independent of the other
    halfway through the period, so that even a correlation near one leaves no ridge on the grid.
    """
    from scipy.linalg import expm

    units, near = np.eye(2), state[:, None] + 1e-6 * np.eye(2, 3, 1)
    rows = equation.coefficients(sum(period) / 2, near)
    heights = varying(near) if varying else rows[5]
    normals = [units[i] for i in (0, 1) if equation.bounds[i] != REAL]
    normals += [np.array(line[:2], float) for line in (*equation.walls, *equation.kinks)]
    normals = [n for n in normals if n.any()] or [heights[1:] - heights[0]]
    normals += [n for n in rows[2:5, 1:] - rows[2:5, :1] if n.any()]  # along which noise changes
    normals = [n / n[np.abs(n).argmax()] for n in normals]
    first = normals[0] if np.isfinite(normals[0]).all() else units[0]
    for second in normals:
        if abs(np.linalg.det([first, second])) > 1e-4:
            return Axes(equation, np.array([first, second]))
    # The covariance of the linearised factors solves C' = J C + C J' + a.
    jacobian, system = 1e6 * (rows[:2, 1:] - rows[:2, :1]), np.zeros((5, 5))
    system[:4] = np.c_[np.kron(jacobian, units) + np.kron(units, jacobian), rows[[2, 3, 3, 4], 0]]
    covariance = expm(np.ptp(period) / 2 * system)[:4, 4].reshape(2, 2)
    second, variance = units[np.abs(first).argmin()], first @ covariance @ first
    if variance > 1e-4 * first**2 @ covariance.diagonal():
        second = second - first * (second @ covariance @ first) / variance
    return Axes(equation, np.array([first, second]))
