"""An SDE's coefficients as numpy functions. Code is generated once for each SDE."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from tenorlab._inputs import Array
from tenorlab.numerics.distribution import Distribution
from tenorlab.symbolic.codegen import breakpoints, lambdify
from tenorlab.symbolic.dynamics import Dynamics
from tenorlab.symbolic.jump import Law
from tenorlab.symbolic.riccati import affine_parts

Values = Sequence[Any]  # of `sde.parameters`: numbers, and functions of time


class Coefficients:
    """Functions `f(t, x, values)` of a time, a state (factors by points) and parameter values.

    Each returns an array whose last axis runs over the points, or has length 1.
    """

    def __init__(self, sde: Dynamics) -> None:
        self.sde = sde

    def compile(
        self, terms: Any, *shape: int, extra: Sequence[sp.Symbol] = ()
    ) -> Callable[[Any, Any, Values], Array]:
        """Compile terms to such a function. `extra` symbols follow the state in `x`."""
        sde, terms = self.sde, list(terms)
        function = lambdify([sde.time, [*sde.state, *extra], sde.parameters], terms)

        def evaluate(t: Any, x: Any, values: Values) -> Array:
            entries = function(t, x, as_numpy(values))
            out = np.empty((len(entries), *np.broadcast_shapes((1,), *map(np.shape, entries))))
            for i, entry in enumerate(entries):
                out[i] = entry
            return out.reshape(*shape, *out.shape[1:]) if shape else out

        return evaluate

    def _with_real_roots(self, term: sp.Expr) -> sp.Expr:
        """Keep a step that overshoots the edge of the domain from taking a negative root."""
        maximum = sp.Function("maximum")  # numpy's: sympy drops a Max that assumptions make idle
        return term.replace(
            lambda p: p.is_Pow and p.base.has(*self.sde.state) and not p.exp.is_integer,
            lambda p: maximum(p.base, 0) ** p.exp,
        )

    @cached_property
    def drift_and_rate(self) -> Callable[[Any, Any, Values], Array]:
        return self.compile(map(self._with_real_roots, [*self.sde.drift, self.sde.short_rate]))

    @cached_property
    def short_rate(self) -> Callable[[Any, Any, Values], Array]:
        return self.compile([self.sde.short_rate])

    @cached_property
    def diffusion(self) -> Callable[[Any, Any, Values], Array]:
        matrix = self.sde.diffusion
        return self.compile(map(self._with_real_roots, matrix), *matrix.shape)

    @cached_property
    def variances(self) -> Callable[[Any, Any, Values], Array]:
        return self.compile(self.sde.covariance.diagonal())

    @cached_property
    def correlation(self) -> Callable[[Any, Any, Values], Array]:
        return self.compile(self.sde.correlation, *self.sde.correlation.shape)

    @cached_property
    def intensities(self) -> Callable[[Any, Any, Values], Array]:
        return self.compile(jump.intensity for jump in self.sde.jumps)

    @cached_property
    def sizes(self) -> list[Callable[[Any, Any, Values], Array]]:
        """The size of each jump. `x` goes on with a value for each of the jump's `laws`."""
        return [self.compile(j.moves, extra=[law.value for law in j.laws]) for j in self.sde.jumps]

    @cached_property
    def _floors(self) -> Callable[[Any, Any, Values], Array]:
        return self.compile(self.sde.floors)

    def floors(self, t: float, values: Values) -> Array:
        """Return `sde.floors` as a column."""
        with np.errstate(all="ignore"):
            return self._floors(t, np.zeros(len(self.sde.state)), values)

    @cached_property
    def _breakpoints(self) -> Callable[..., Any]:
        points = breakpoints(self.sde.coefficients, self.sde.time)
        fixed = [point for point in points if not point.has(*self.sde.state)]
        return lambdify([self.sde.parameters], fixed, "mpmath")

    def breakpoints(self, values: Values) -> list[float]:
        """Return the times at which a coefficient is declared to jump or bend."""
        return [float(t) for t in self.exact_breakpoints(values)]

    def exact_breakpoints(self, values: Values) -> list[Any]:
        """Return the same at mpmath's working precision."""
        if not self.sde.time_dependent:
            return []
        return self._breakpoints([x if callable(x) else mp.mpf(x) for x in values])

    @cached_property
    def affine(self) -> Callable[[Any, Any, Values], Array]:
        """A row for each drift, the short rate and each covariance, as in `affine_parts`."""
        sde = self.sde
        terms = [*sde.drift, sde.short_rate, *sde.covariance]
        parts = [part for term in terms for part in affine_parts(term, sde.state, "coefficient")]
        return self.compile(parts, len(terms), len(sde.state) + 1)

    def distribution(self, law: Law, values: Values) -> Distribution:
        """Return the numerical distribution of one of `sde.laws`."""
        return _distribution(law, self.sde, tuple(values))


@lru_cache(maxsize=256)
def coefficients(sde: Dynamics) -> Coefficients:
    """Return the one `Coefficients` of an SDE."""
    return Coefficients(sde)


def as_numpy(values: Values) -> list[Any]:
    """Make numbers numpy's, so that a zero divisor in an unused branch raises no exception."""
    return [value if callable(value) else np.float64(value) for value in values]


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
    return lambdify([parameters], points), lambdify([law.value, parameters], logs)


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


@lru_cache(maxsize=32)
def _distribution(law: Law, sde: Dynamics, values: Values) -> Distribution:
    points, *log_density = _law_code(law, sde)
    with np.errstate(all="ignore"):  # a parameter of zero can send a kink to infinity
        numbers, name = [float(x) for x in points(as_numpy(values))], law.value.name
    if law.outcomes:
        return Distribution.finite(name, numbers[::2], numbers[1::2])
    low, high, *kinks = numbers
    return Distribution.from_density(
        name, lambda x: log_density[0](x, values), low, high, kinks, law.discrete
    )
