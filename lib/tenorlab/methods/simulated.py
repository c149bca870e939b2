"""Paths of any SDE: by exact steps where its law is known, and by splitting otherwise."""

from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from tenorlab._inputs import Array, Options, Pair
from tenorlab.methods.base import Method, Paths, Run, State, Values
from tenorlab.methods.coefficients import coefficients, distribution
from tenorlab.methods.domain import check_state, first_fault, warn_of_fault
from tenorlab.numerics import gaussian_paths, square_root_paths, subdivide
from tenorlab.numerics.splitting import JumpDiffusion, split_paths
from tenorlab.symbolic import Dynamics, NotAffineError, structure_of


class Simulated(Method):
    """What every SDE has. The methods that are derived from an SDE extend it."""

    name, reason = "Simulation alone", "the model has no structure that another method can use"
    _events = 0.0, np.empty(0)

    def __init__(self, sde: Dynamics, values: Values, tol: float) -> None:
        self.sde, self.values, self.tol = sde, values, tol

    @property
    def description(self) -> str:  # type: ignore[override]
        fault = structure_of(self.sde).fault
        return f"{self.name}, because {self.reason}" + (f"; {fault}" if fault else "")

    @cached_property
    def _at_fault(self) -> bool:
        return bool(first_fault(self.sde, self.values))

    def events(self, end: float) -> Array:
        """Return the times before `end` between which the coefficients are smooth in time."""
        reach, found = self._events
        if end > reach:
            reach, found = self._events = end, coefficients(self.sde).events(self.values, end)
            if self.sde.time_dependent and not self._at_fault:
                # Today was checked when the model was made. Later dates are, as they come into use.
                times = subdivide([0, *found, end], max(end / 256, 1 / 16))
                if fault := first_fault(self.sde, self.values, (times[1:] + times[:-1]) / 2):
                    self._at_fault = True
                    warn_of_fault(fault)
        return found[found < end]

    def check_state(self, t: float, state: State) -> None:
        check_state(self.sde, self.values, t, state)

    def loadings(self, t: float, maturity: Array, forward: bool = False) -> Array:
        raise NotAffineError(f"{structure_of(self.sde).fault}, so the rates have no loadings")

    def rates(self, t: float, maturity: Array, state: State, forward: bool = False) -> Array:
        raise NotAffineError(
            f"{structure_of(self.sde).fault}, so this model can only be simulated. "
            "price(Bond(maturity), paths=, rng=) gives its bond prices with a standard error, and "
            "simulate(...) its paths and discount factors. Its options have no method, not even "
            "with paths=, since they need the bond prices at expiry"
        )

    def european(self, t: float, options: Options, state: State) -> Array:
        return self.rates(t, options.times, state)  # which refuses

    def paths(self, run: Run, state: State) -> Paths:
        sde, start = self.sde, np.array(list(state.values()))
        x, integral = self._exact_steps(start, run) or self._split_steps(start, run)
        if sde.short_rate in sde.state:
            rate = x[sde.state.index(sde.short_rate)]
        else:
            rate = coefficients(sde).short_rate(run.times[:, None], x, self.values)[0]
            rate = rate + np.zeros_like(integral)
        discount = np.exp(np.negative(integral, out=integral), out=integral)
        return Paths(run.times, rate.T, discount.T, dict(zip(state, x.swapaxes(1, 2), strict=True)))

    def table(self) -> tuple[Array, Array, Array]:
        """Return the drifts, the rate and the covariances of an affine model, as in (x, 1)."""
        n, table = len(self.sde.state), coefficients(self.sde).affine(self.values, np.zeros(1))
        return table[:n, :, 0], table[n, :, 0], table[n + 1 :].reshape(n, n, n + 1)

    def _exact_steps(self, start: Array, run: Run) -> Pair | None:
        """Recognise a Gaussian or a square-root model from the values of its coefficients."""
        sde, times = self.sde, run.times - run.t
        if sde.jumps or sde.time_dependent or structure_of(sde).fault:
            return None
        drift, rate, covariance = self.table()
        if np.abs(covariance[..., :-1]).max() < 1e-60:
            return gaussian_paths(drift, covariance[..., -1], rate, start, times, run.rng)
        if len(start) > 1 or rate[0] * covariance[0, 0, 0] <= 0:
            return None
        (slope, level), (pull, push), (weight, offset) = covariance[0, 0], drift[0], rate
        floor = -level / slope
        if (inflow := weight * (push + pull * floor)) < 0:
            raise ValueError(
                f"the drift at {sde.state[0]}={floor + 0:g}, where the variance vanishes, is "
                f"{inflow / abs(weight):g} inward; it must not be negative, or no paths exist"
            )
        above = np.maximum(weight * (start[0] - floor), 0)
        sigma = (weight * slope) ** 0.5
        x, integral = square_root_paths(-pull, inflow, sigma, above, times, run.rng)
        x /= weight
        x += floor
        integral += (weight * floor + offset) * times[:, None]
        return x[None], integral

    @np.errstate(all="ignore")  # the engine raises on a path that is not finite
    def _split_steps(self, start: Array, run: Run) -> Pair:
        sde, values, code = self.sde, self.values, coefficients(self.sde)

        def size(k: int, t: float, x: Array, rng: np.random.Generator) -> Array:
            laws = (distribution(law, sde, values) for law in sde.jumps[k].laws)
            return code.sizes[k](t, [*x, *(law.sample(rng, x.shape[1]) for law in laws)], values)

        sizes = [partial(size, k) for k in range(len(sde.jumps))]
        fixed = not sde.laws and not any(x.has(*sde.state) for j in sde.jumps for x in j.moves)
        drift, noise, correlation, rates = (lambda t, x, f=f: f(t, x, values) for f in code.motion)
        floors = partial(code.floors, values)
        process = JumpDiffusion(drift, noise, correlation, rates, sizes, fixed, floors)
        # A step samples its middle only, so a short event needs several.
        edges = np.append(0, self.events(run.times[-1]))
        cuts = [np.linspace(a, b, 17 if b - a < 0.25 else 2) for a, b in pairwise(edges)]
        breaks = np.concatenate([edges, *cuts])
        return split_paths(process, start, run.times, run.rng, breaks, run.t)
