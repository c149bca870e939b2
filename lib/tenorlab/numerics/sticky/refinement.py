"""A result at finer and finer resolutions, until two agree."""

from collections.abc import Callable, Iterator

import numpy as np

from tenorlab._inputs import Array, warn
from tenorlab.numerics import held
from tenorlab.numerics.sticky.axes import Axes, Resolution
from tenorlab.numerics.sticky.generator import Generator

MOST_LEVELS = 10
ENOUGH_NODES = 500
CHUNK = 4096


def refine(
    axes: Axes,
    evaluate: Callable[[Generator], Array],
    tol: float,
    weigh: Callable[[Array], Array] | None = None,
) -> Array:
    """Return the first result that is within `tol` of the one before, or the best with a warning.

    `weigh` gives, from a result, the factors that turn its errors into errors of price. A result
    that has blown up agrees with no other, so it is never returned.
    """
    best, least, previous, gaps, tol = None, np.inf, None, [], held.tolerance(tol)
    with np.errstate(all="ignore"):
        for level in range(int(tol < 3e-10), MOST_LEVELS):
            generator = Generator(axes, Resolution.at(level, tol))
            value = evaluate(generator)
            if previous is not None:
                gap = np.max(np.abs(value - previous) * (weigh(value) if weigh else 1))
                gaps.append(held.error(gap, tol))
                # Where convergence is slow, two results may agree by chance. So a sudden fall of
                # the gap has to be confirmed, and with a kink three results have to agree.
                before = gaps[-2] if len(gaps) > 1 else np.inf if axes.kinked else 0
                error = np.maximum(gaps[-1], before / (1 if axes.kinked else 10))
                if error <= tol:
                    return value
                if error < least:
                    best, least = value, error
                if len(generator.rates) > ENOUGH_NODES and len(gaps) > 1:
                    break
            previous = value
    if best is None or least > 1e-3:
        raise ValueError(
            "these parameters cannot be priced: no two resolutions of the grid agree, as happens "
            "when the rate explodes; shorten the maturity, or simulate"
        )
    warn(
        f"the sticky barrier's grid could not reach tol={tol:g}: it estimates its error at "
        f"{least:.1e}. Raise tol if that will do; the usual causes are a tolerance near rounding "
        "error, very little volatility and a hazard that is not smooth"
    )
    return best


def chunks(count: int) -> Iterator[slice]:
    """Yield slices that bound the memory taken by a large request."""
    return (slice(start, start + CHUNK) for start in range(0, count, CHUNK))
