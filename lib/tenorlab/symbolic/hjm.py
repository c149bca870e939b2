"""The drift condition of Heath, Jarrow and Morton (1992)."""

from collections.abc import Iterable

import sympy as sp


def drift(
    volatilities: Iterable[sp.Expr], t: sp.Symbol, T: sp.Symbol, forward: sp.Symbol | None = None
) -> sp.Expr:
    """Return the drift of the forward rate f(t, T) that makes discounted bonds martingales.

    It is the sum, over independent Wiener processes, of each volatility times its integral over
    the maturities from `t` to `T`. The integrals are left standing: `doit()` evaluates them.

    Parameters
    ----------
    volatilities : list of expressions
    t, T : Symbol
        The time and the maturity.
    forward : Symbol, optional
        Stands for f(t, T) itself in a volatility, and so varies along the integral.

    Examples
    --------
    >>> t, T, sigma = sp.symbols("t T sigma")
    >>> drift([sigma], t, T).doit().expand()
    T*sigma**2 - sigma**2*t
    """
    terms = [sp.sympify(term, strict=True) for term in volatilities]
    if forward is not None:
        terms = [term.subs(forward, sp.Function(forward.name)(t, T)) for term in terms]
    taken = {x.name for x in sp.Tuple(t, T, *terms).free_symbols}
    u = (sp.Dummy if "u" in taken else sp.Symbol)("u", real=True)
    return sp.Add(*(term * sp.Integral(term.subs(T, u), (u, t, T)) for term in terms))
