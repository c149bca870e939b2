"""The laws of jump sizes as numerical distributions."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from tenorlab.methods.coefficients import Values, as_numpy
from tenorlab.numerics.distribution import Distribution
from tenorlab.symbolic.codegen import lambdify
from tenorlab.symbolic.dynamics import Dynamics
from tenorlab.symbolic.events import breakpoints
from tenorlab.symbolic.jump import Law


def distribution(law: Law, sde: Dynamics, values: Values) -> Distribution:
    """Return the numerical distribution of one of `sde.laws`."""
    return _distribution(law, sde, tuple(values))


@lru_cache(maxsize=32)
def _distribution(law: Law, sde: Dynamics, values: Values) -> Distribution:
    points, *log_density = _law_code(law, sde)
    with np.errstate(all="ignore"):  # a parameter of zero can send a kink to infinity
        numbers, name = [float(x) for x in points(as_numpy(values))], law.value.name
    if law.outcomes:
        return Distribution.finite(name, numbers[::2], numbers[1::2])
    low, high, *kinks = numbers
    logs = partial(log_density[0], values)
    return Distribution.from_density(name, logs, low, high, kinks, law.discrete)


@lru_cache(maxsize=256)
def _law_code(law: Law, sde: Dynamics) -> tuple[Callable[..., Any], ...]:
    parameters = sde.parameters
    if law.outcomes:
        return (lambdify([parameters], list(law.terms)),)
    pieces = sp.piecewise_fold(law.density)
    pieces = pieces.args if isinstance(pieces, sp.Piecewise) else [(pieces, True)]
    logs = sp.Piecewise(*((_logarithm(density), where) for density, where in pieces))
    # The quadrature is cut wherever the density, or a size made from the variable, is not smooth.
    kinks = breakpoints(sde.coefficients, law.value)
    points = [*law.support, *(kink for kink in kinks if kink.free_symbols <= set(parameters))]
    return lambdify([parameters], points), lambdify([parameters, law.value], logs)


def _logarithm(density: sp.Expr) -> sp.Expr:
    """Take the logarithm factor by factor, so that a far tail does not underflow."""
    total = sp.S.Zero
    for factor in sp.Mul.make_args(density):
        base, power = factor.as_base_exp()
        if isinstance(base, sp.factorial | sp.gamma):
            total += power * sp.loggamma(base.args[0] + int(isinstance(base, sp.factorial)))
        else:
            total += power * sp.log(sp.Abs(base, evaluate=base.is_number)) if base != 0 else -sp.oo
    return total
