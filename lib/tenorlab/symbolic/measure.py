"""Girsanov's theorem: the prices of risk that change one drift into another."""

import sympy as sp


def prices_of_risk(
    diffusion: sp.Matrix, correlation: sp.Matrix, change: sp.Matrix
) -> tuple[sp.Expr, ...] | None:
    """Solve diffusion @ prices = change, or return None if the noise cannot make that change.

    Where several solutions exist, the prices of the spare Wiener processes are zero.
    """
    # Wiener processes that are perfectly correlated cannot be given different drifts.
    reach = correlation if correlation.det() == 0 else sp.eye(correlation.rows)
    unknowns = sp.symbols(f"z:{diffusion.cols}", cls=sp.Dummy, seq=True)
    change = change.expand()
    if change.is_zero_matrix:
        return (sp.S.Zero,) * diffusion.cols
    for solution in sp.linsolve((diffusion * reach, change), unknowns) if unknowns else ():
        return tuple(reach * sp.Matrix(solution).subs(dict.fromkeys(unknowns, 0)))
    return None
