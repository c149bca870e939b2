"""The one place where a declaration and its parameter values choose a method."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tenorlab.methods.affine.options import Affine, Gaussian
from tenorlab.methods.base import TOL, Method, State, Values, values_for
from tenorlab.methods.closed_form import Vasicek, closed_form
from tenorlab.methods.fitted import FittedShift, HullWhite
from tenorlab.methods.grid import Grid
from tenorlab.methods.plane import Plane
from tenorlab.methods.quadratic import Quadratic
from tenorlab.methods.shifted import DeclaredShift
from tenorlab.methods.simulated import Simulated
from tenorlab.symbolic import Dynamics, lambdify, lift, once, structure_of


def choose(sde: Dynamics, values: Values, tol: float = TOL) -> Method:
    """Return the quickest method that the structure of the model allows."""
    if method := closed_form(sde, values, tol):
        return method
    general = _general(sde, values, tol)
    if structure_of(sde).shift:
        return DeclaredShift(_steady(sde, values, tol), general)
    return general


def _general(sde: Dynamics, values: Values, tol: float) -> Simulated:
    if not structure_of(sde).fault:
        return (Gaussian if _is_gaussian(sde)(*values) else Affine)(sde, values, tol)
    if lift(sde):
        return Quadratic(sde, values, tol)
    if len(sde.state) == 2 and not sde.jumps:
        return Plane(sde, values, tol)
    return (Grid if len(sde.state) == 1 else Simulated)(sde, values, tol)


@once
def default_tol(sde: Dynamics) -> float:
    """Return a looser tolerance where it governs only the two-factor grid, which is costly."""
    plane, kind = len(sde.state) == 2 and not sde.jumps, structure_of(sde)
    return 10 * TOL if plane and (kind.fault or not kind.slopes) else TOL


@once
def _is_gaussian(sde: Dynamics) -> Any:
    """Return a test of the parameter values, since a zero can make an affine model Gaussian."""
    slopes = structure_of(sde).slopes
    if any(term.has(*sde.state, sde.time) for term in slopes):
        return lambda *values: False
    function = lambdify(sde.parameters, slopes)
    return lambda *values: not any(function(*values))


def _steady(sde: Dynamics, values: Values, tol: float) -> Method:
    """Return the method of the model without its shift."""
    shift: Any = structure_of(sde).shift
    return choose(shift.steady, values_for(shift.steady, sde, values), tol)


def fit(sde: Dynamics, values: Values, curve: Any, today: Mapping[str, float]) -> FittedShift:
    """Let the curve determine the function of time that shifts an SDE.

    `today` holds the factors that do not start at zero.
    """
    shift: Any = structure_of(sde).shift
    start = {x.name: np.array(today.get(x.name, 0.0)) for x in sde.state}
    steady = _steady(sde, values, default_tol(sde))
    return shifted(steady, curve, start, shift.carrier, float(shift.weight))


def shifted(base: Method, curve: Any, start: State, carrier: str, weight: float) -> FittedShift:
    """Return the method that fits any other to a curve."""
    kind = HullWhite if carrier and isinstance(base, Vasicek) else FittedShift
    return kind(base, curve, start, carrier, weight)
