"""Forward-rate volatilities, from the forms in which a user may write them."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, Array
from tenorlab.symbolic import codegen
from tenorlab.symbolic.events import breakpoints

SYMBOLS = t, T, r, f = sp.symbols("t T r f", real=True)
_NAMED = {x.name: x for x in SYMBOLS}


class Volatilities:
    """Numbers, sympy expressions or Python functions, one for each Wiener process.

    Attributes
    ----------
    given : tuple
        The checked input.
    expressions : list
        Each in `SYMBOLS`, with an unknown function for a Python one.
    random : bool
        Whether any depends on the short rate or the forward rate.
    breaks : ndarray
        The times and maturities at which an expression jumps or bends.
    """

    def __init__(self, given: Any) -> None:
        listed = isinstance(given, list | tuple | sp.MatrixBase) or np.ndim(given)
        terms = [
            _checked(f"volatilities[{k}]", x) for k, x in enumerate(given if listed else [given])
        ]
        if not terms:
            raise ValueError(f"volatilities={given!r} must hold one for each Wiener process")
        self.given = tuple(terms)
        pairs = [_compiled(f"sigma_{k}", term) for k, term in enumerate(terms, 1)]
        self.expressions, self._functions = zip(*pairs, strict=True)
        self.random = any(term.has(r, f) for term in self.expressions)
        points = (p for x in (t, T) for p in breakpoints(self.expressions, x))
        self.breaks = np.array([float(p) for p in points if p.is_number])

    def __call__(self, time: Any, maturity: Any, rate: Any, forward: Any) -> Array:
        """Return the volatilities along a new first axis.

        A discrete step can take a rate below zero, where a root of it has no value. Such a
        volatility is taken at zero instead.
        """
        with np.errstate(all="ignore"):
            values = [function(time, maturity, rate, forward) for function in self._functions]
            if self.random and any(np.isnan(value).any() for value in values):
                floored = time, maturity, np.maximum(rate, 0), np.maximum(forward, 0)
                pairs = zip(values, self._functions, strict=True)
                values = [np.where(np.isnan(x), function(*floored), x) for x, function in pairs]
        times, maturities, *values = np.broadcast_arrays(time, maturity, *values)
        table = np.array(values, float)
        if not np.isfinite(table).all():
            k, *where = np.argwhere(~np.isfinite(table))[0]
            raise ValueError(
                f"volatilities[{k}] must be finite, and is {table[k][*where]} at "
                f"t={times[*where]:.6g}, T={maturities[*where]:.6g}"
            )
        return table


def _checked(name: str, term: Any) -> Any:
    if not isinstance(term, sp.Expr):
        return term if callable(term) else _inputs.number(name, term, NONNEGATIVE)
    unknown = [x for x in term.free_symbols if x.name not in _NAMED] + [*term.atoms(AppliedUndef)]
    if unknown:
        raise ValueError(
            f"{name}={term} holds {min(unknown, key=str)}, but may depend only on symbols named "
            "t, T, r (the short rate) and f (the forward rate); give the rest values with subs"
        )
    return term


def _compiled(name: str, term: Any) -> tuple[sp.Expr, Callable[..., Any]]:
    """Return the expression, and a function of arrays t, T, r and f."""
    if isinstance(term, float):
        return sp.Float(term), lambda *_: term
    if isinstance(term, sp.Expr):
        term = term.xreplace({x: _NAMED[x.name] for x in term.free_symbols})
        return term, codegen.lambdify(SYMBOLS, term)
    try:
        signature = inspect.signature(term)
        state = [x for x in (r, f) if x.name in list(signature.parameters)[2:]]
        signature.bind(t, T, **{x.name: x for x in state})
    except (TypeError, ValueError):
        raise TypeError(
            f"volatilities={term!r} must take the time and the maturity, as in lambda t, T: ..., "
            "and may take r or f after them"
        ) from None

    def function(time: Any, maturity: Any, rate: Any, forward: Any) -> Any:
        extra = {x.name: rate if x == r else forward for x in state}
        return _inputs.elementwise(term, time, maturity, **extra)

    return sp.Function(name)(t, T, *state), function
