"""The series of Hyll's essays 3 and 4 as printed, in float64, to show where that goes wrong."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from tenorlab.symbolic.frobenius import Frobenius


def printed_series(
    series: Frobenius, tau: Any, terms: int, **parameters: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return w'/w and log w, which are c times the loading and c times its integral.

    The maturity and the parameters may be arrays. There is no logarithmic solution, and no guard
    against rounding.
    """
    tau, *values = np.broadcast_arrays(tau, *parameters.values())
    known = {
        name: value.astype(complex)
        for name, value in zip(parameters, values, strict=True)
    }

    def compiled(term: sp.Expr) -> Callable[..., Any]:
        symbols = sorted(term.free_symbols, key=str)
        function = sp.lambdify(symbols, term, "numpy", dummify=True)
        return lambda **more: function(*((known | more)[x.name] for x in symbols))

    # The recursion is linear: it has a weight for each earlier coefficient that it mentions.
    (k,), right = series.recursion.lhs.indices, series.recursion.rhs
    right = right.replace(sp.Sum, lambda term, limits: term)
    weights = [
        (k - c.indices[0], compiled(right.diff(c))) for c in right.atoms(sp.Indexed)
    ]
    weights.sort(key=lambda pair: str(pair[0]))

    with np.errstate(all="ignore"):
        for symbol, definition in series.definitions.items():
            known[symbol.name] = compiled(definition)()
        epsilon, log_x = (
            known["epsilon"],
            compiled(series.variable.rhs.exp)(tau=tau),
        )
        n = np.arange(terms).reshape(-1, *[1] * epsilon.ndim)
        sums = []
        for root in series.roots:
            q, c = compiled(root)(), np.zeros((terms, *epsilon.shape), complex)
            c[0] = 1
            for i in range(1, terms):
                for lag, weight in weights:
                    if not lag.is_Integer:
                        c[i] += (weight(q=q, k=i, j=n[:i]) * c[:i]).sum(axis=0)
                    elif lag <= i:
                        c[i] += weight(q=q, k=i) * c[i - int(lag)]
            at_tau = c * np.exp((n + q) * log_x)
            sums.append(
                [x.sum(axis=0) for x in (c, (n + q) * c, at_tau, (n + q) * at_tau)]
            )
        first, second = np.array(sums)
        ratio = -(first[1] + epsilon * first[0]) / (second[1] + epsilon * second[0])
        start, _, Q, slope = first + ratio * second
        return (log_x / tau * (epsilon + slope / Q)).real, (
            epsilon * log_x + np.log(Q / start)
        ).real
