"""An SDE's coefficients as numpy functions, and the laws of its jumps as numerical distributions.

Code is generated once for each SDE.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from tenorlab._inputs import Array, Bounds, elementwise
from tenorlab.methods.base import Values
from tenorlab.numerics import timeline
from tenorlab.numerics.distribution import Distribution
from tenorlab.symbolic import Dynamics, Law, breakpoints, events, lambdify, once, structure_of
from tenorlab.symbolic.codegen import logarithm
from tenorlab.symbolic.events import is_root

Coefficient = Callable[[Any, Any, Values], Array]
InTime = Callable[[Values, Any], Array]


class FunctionOfTime:
    """A user's Python function, or a number in its place. It is known only where it is sampled."""

    def __init__(self, given: Any) -> None:
        self.given, self._scanned = given, (0.0, np.empty(0))

    def __call__(self, t: Any) -> Any:
        return elementwise(self.given, t) if callable(self.given) else self.given + 0 * t

    def events(self, end: float) -> Array:
        """Return the times up to `end`, or later, at which a dense scan finds it rough."""
        reach, found = self._scanned
        if end > reach and callable(self.given):
            found = timeline.rough_times(self, np.array([0, end]), scan=True)
            self._scanned = end, found
        return found

    def spikes(self, end: float) -> list[Bounds]:
        """Return each stretch before `end`, only days long, in which it peaks or dips."""
        return [span for span in pairwise(self.events(end)) if timeline.has_spike(self, *span)]


class Coefficients:
    """Functions `f(t, x, values)` of a time, a state (factors by points) and parameter values.

    Each returns an array whose last axis runs over the points, or has length 1.
    """

    def __init__(self, sde: Dynamics) -> None:
        self.sde, self._typical = sde, np.full(len(sde.state), 0.03)

    def compile(self, terms: Any, *shape: int, extra: Sequence[sp.Symbol] = ()) -> Coefficient:
        """Compile terms to such a function. `extra` symbols follow the state in `x`."""
        sde, terms = self.sde, list(terms)
        function = lambdify([sde.time, [*sde.state, *extra], sde.parameters], terms)

        def evaluate(t: Any, x: Any, values: Values) -> Array:
            entries = function(t, x, as_numpy(values))
            shapes = {getattr(entry, "shape", ()) or (1,) for entry in entries}
            size = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes((1,), *shapes)
            out = np.empty((len(entries), *size))
            for i, entry in enumerate(entries):
                out[i] = entry
            return out.reshape(*shape, *size) if shape else out

        return evaluate

    def in_time(self, terms: Any) -> InTime:
        """Compile terms to a row over the times for each, at a state that is typical of a rate."""
        # numpy also computes the cases of a Piecewise that do not apply, and would warn of them.
        function = np.errstate(all="ignore")(self.compile([*terms, self.sde.time]))
        return lambda values, t: function(t, self._typical, values)[:-1]

    def _with_real_roots(self, term: sp.Expr) -> sp.Expr:
        """Keep a step that overshoots the edge of the domain from taking a negative root."""
        maximum = sp.Function("maximum")  # numpy's: sympy drops a Max that assumptions make idle
        return term.replace(
            lambda p: p.is_Pow and p.base.has(*self.sde.state) and not p.exp.is_integer,
            lambda p: maximum(p.base, sp.Piecewise((0, is_root(p)), (-sp.oo, True))) ** p.exp,
        )

    @cached_property
    def motion(self) -> list[Coefficient]:
        """The drifts with the short rate, the diffusion, the correlation and the intensities."""
        sde = self.sde
        drifts = self.compile(map(self._with_real_roots, [*sde.drift, sde.short_rate]))
        diffusion = self.compile(map(self._with_real_roots, sde.diffusion), *sde.diffusion.shape)
        correlation = self.compile(sde.correlation, *sde.correlation.shape)
        return [drifts, diffusion, correlation, self.compile(j.intensity for j in sde.jumps)]

    @cached_property
    def short_rate(self) -> Coefficient:
        return self.compile([self.sde.short_rate])

    @cached_property
    def sizes(self) -> list[Coefficient]:
        """The size of each jump. `x` goes on with a value for each of the jump's `laws`."""
        return [self.compile(j.moves, extra=[law.value for law in j.laws]) for j in self.sde.jumps]

    @cached_property
    def floors(self) -> InTime:
        return self.in_time(self.sde.floors)

    @cached_property
    def affine(self) -> InTime:
        """The entries of `Structure.table`: rows by columns by times."""
        table = structure_of(self.sde).table
        function = self.in_time(sp.flatten(table))
        return lambda values, t: function(values, t).reshape(len(table), len(table[0]), -1)

    def _of_time(self, terms: list[sp.Expr]) -> list[sp.Expr]:
        """Leave out the terms in a jump's size. Those in the state are followed at `_typical`."""
        known = {self.sde.time, *self.sde.state, *self.sde.parameters}
        return [term for term in terms if term.free_symbols <= known]

    @cached_property
    def breakpoints(self) -> list[sp.Expr]:
        """The times at which a linear condition makes a coefficient step or bend."""
        return self._of_time(events.breakpoints(self.sde.coefficients, self.sde.time))

    @cached_property
    def profiles(self) -> list[sp.Expr]:
        """The functions of time that the coefficients are made of."""
        return self._of_time(events.profiles(self.sde.coefficients, self.sde.time))

    @cached_property
    def _events(self) -> list[Any]:
        landmarks = self._of_time(events.landmarks(self.sde.coefficients, self.sde.time))
        return [self.in_time(g) for g in [self.breakpoints, self.profiles, *zip(landmarks)]]

    def landmarks(self, values: Values, end: float) -> Array:
        """Return 0, `end` and the times between that may hold a step, a bend or a narrow peak."""
        points, _, *signs = self._events
        found = [value.events(end) for value in values if isinstance(value, FunctionOfTime)]
        if not (found or signs or self.breakpoints):
            return np.array([0, end])
        with np.errstate(all="ignore"):
            edges = timeline.merged(end, points(values, np.zeros(1))[:, 0], *found)
            for sign in signs:
                changes = timeline.sign_changes(partial(sign, values), edges)
                edges = timeline.merged(end, edges, changes)
        return edges

    def events(self, values: Values, end: float) -> Array:
        """Return times before `end` between which every coefficient is smooth in time."""
        if not self.sde.time_dependent or end < 1e-9:
            return np.empty(0)
        return timeline.rough_times(partial(self._events[1], values), self.landmarks(values, end))


coefficients = once(Coefficients)


def as_numpy(values: Values) -> list[Any]:
    """Make numbers numpy's, so that a zero divisor in an unused branch raises no exception."""
    return [value if callable(value) else np.float64(value) for value in values]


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
    if any(sp.Tuple(*total.limits).has(law.value) for total in law.density.atoms(sp.Sum)):
        raise ValueError(
            f"the density of {law.value} is a sum whose length varies, which cannot be "
            "compiled; declare it as a Piecewise, or as a sum of simpler variables"
        )
    pieces = sp.piecewise_fold(law.density)
    pieces = pieces.args if isinstance(pieces, sp.Piecewise) else [(pieces, True)]
    logs = sp.Piecewise(*((logarithm(density), where) for density, where in pieces))
    # The quadrature is cut wherever the density, or a size made from the variable, is not smooth.
    kinks = breakpoints(sde.coefficients, law.value)
    points = [*law.support, *(kink for kink in kinks if kink.free_symbols <= set(parameters))]
    return lambdify([parameters], points), lambdify([parameters, law.value], logs)
