"""Paths of any SDE: by exact steps where its law is known, and by splitting otherwise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tenorlab._inputs import Array
from tenorlab.models.coefficients import Values, coefficients
from tenorlab.numerics.paths import gaussian_paths, square_root_paths
from tenorlab.numerics.splitting import JumpDiffusion, split_paths
from tenorlab.symbolic.dynamics import Dynamics
from tenorlab.symbolic.riccati import NotAffineError


@dataclass(frozen=True, eq=False)
class Paths:
    """Simulated paths. Every array but `times` is paths by times.

    Attributes
    ----------
    times : array
        The times of the columns.
    rate : array
        The short rate.
    discount : array
        The discount factor exp(-integral of the short rate) from time 0. For a square-root
        process it is that factor's expectation given the variables drawn, which prices any
        payoff at `times` without bias.
    factors : mapping
        Each factor by name. A factor is an attribute too, as in ``paths.r``.
    """

    times: Array
    rate: Array = field(repr=False)
    discount: Array = field(repr=False)
    factors: Mapping[str, Array] = field(repr=False)

    def __getattr__(self, name: str) -> Array:
        factors = vars(self).get("factors", {})
        if name not in factors:
            raise AttributeError(f"no factor is named {name}; there are {', '.join(factors)}")
        return factors[name]


def simulate_sde(
    sde: Dynamics,
    values: Values,
    times: Array,
    rng: np.random.Generator,
    state: Mapping[str, Array],
) -> Paths:
    """Simulate from a state that holds a vector for each factor, with an entry for each path."""
    code, start = coefficients(sde), np.array([state[x.name] for x in sde.state])
    exact = _exact_method(sde, values)
    if exact:
        x, integral = exact(start, times, rng)
    else:
        with np.errstate(all="ignore"):  # the engine raises on a path that is not finite
            process = _process(sde, values)
            x, integral = split_paths(process, start, times, rng, code.breakpoints(values))
    if sde.short_rate in sde.state:
        rate = x[sde.state.index(sde.short_rate)]
    else:
        rate = code.short_rate(times[:, None], x, values)[0] + np.zeros_like(integral)
    discount = np.exp(np.negative(integral, out=integral), out=integral)
    factors = {symbol.name: path.T for symbol, path in zip(sde.state, x, strict=True)}
    return Paths(times, rate.T, discount.T, factors)


def _exact_method(sde: Dynamics, values: Values) -> Callable[..., tuple[Array, Array]] | None:
    """Recognise a Gaussian or a square-root model from its coefficients."""
    if sde.jumps or sde.time_dependent:
        return None
    n = len(sde.state)
    try:
        table = coefficients(sde).affine(0.0, np.zeros(n), values)[..., 0]
    except NotAffineError:
        return None
    drift, rate, covariance = table[:n], table[n], table[n + 1 :].reshape(n, n, n + 1)
    if np.abs(covariance[..., :n]).max() < 1e-60:
        return partial(gaussian_paths, drift, covariance[..., n], rate)
    if n == 1 and rate.tolist() == [1, 0] and covariance[0, 0, 0] > 0:
        (slope, level), (pull, push) = covariance[0, 0], drift[0]
        floor = -level / slope
        if push + pull * floor < 0:
            raise ValueError(
                f"the drift at {sde.state[0]}={floor + 0:g}, where the variance vanishes, is "
                f"{push + pull * floor:g}; it must not be negative, or there are no such paths"
            )

        def shifted(start: Array, times: Array, rng: np.random.Generator) -> tuple[Array, Array]:
            above = np.maximum(start[0] - floor, 0)
            x, integral = square_root_paths(
                -pull, push + pull * floor, slope**0.5, above, times, rng
            )
            x += floor
            integral += floor * times[:, None]
            return x[None], integral

        return shifted
    return None


def _process(sde: Dynamics, values: Values) -> JumpDiffusion:
    code = coefficients(sde)

    def sampler(k: int) -> Callable[[float, Array, np.random.Generator], Array]:
        laws = [code.distribution(law, values) for law in sde.jumps[k].laws]
        return lambda t, x, rng: code.sizes[k](
            t, [*x, *(law.sample(rng, x.shape[1]) for law in laws)], values
        )

    return JumpDiffusion(
        drift=lambda t, x: code.drift_and_rate(t, x, values),
        diffusion=lambda t, x: code.diffusion(t, x, values),
        correlation=lambda t, x: code.correlation(t, x, values),
        intensities=lambda t, x: code.intensities(t, x, values),
        sizes=[sampler(k) for k in range(len(sde.jumps))],
        fixed_sizes=not sde.laws and not any(m.has(*sde.state) for j in sde.jumps for m in j.moves),
        floors=lambda t: code.floors(t, values),
    )
