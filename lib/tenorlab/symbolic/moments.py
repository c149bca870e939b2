"""Moments from the generator, where it maps a polynomial to one of no higher degree."""

import sympy as sp

from tenorlab.symbolic.closed_form import solve_system
from tenorlab.symbolic.codegen import Mean
from tenorlab.symbolic.dynamics import Dynamics, fresh
from tenorlab.symbolic.events import breakpoints, has_hidden_breakpoints, smooth_slope
from tenorlab.symbolic.jump import Jump, Law, expression


def _terms(term: sp.Expr, *variables: sp.Symbol) -> list[sp.Expr]:
    """Multiply out, but not inside a function of other symbols, whose parts could overflow."""
    kept = {f: sp.Dummy() for f in term.atoms(sp.Function) if not f.has(*variables)}
    # A volatility is real, so sqrt(a x) sqrt(b x) is sqrt(a b) x whatever the signs may seem to be.
    parts = sp.Add.make_args(sp.expand(term.xreplace(kept), force=True))
    return [part.xreplace({name: f for f, name in kept.items()}) for part in parts]


def monomials(term: sp.Expr, sde: Dynamics, degree: float = sp.oo) -> dict[sp.Expr, sp.Expr]:
    """Map each monomial of the state in `term` to its coefficient, in each case of time."""
    random = *sde.state, *(law.value for law in sde.laws)
    for piece in sp.ordered(term.atoms(sp.Piecewise)):
        cases, conditions = zip(*piece.args, strict=True)
        if piece.has(*sde.state) and not sp.Tuple(*conditions).has(*random):
            tables = [monomials(term.xreplace({piece: case}), sde, degree) for case in cases]
            columns = {m: [table.get(m, 0) for table in tables] for own in tables for m in own}
            return {m: piece.func(*zip(x, conditions, strict=True)) for m, x in columns.items()}
    found: dict[sp.Expr, sp.Expr] = {}
    for part in _terms(term, *sde.state):
        coefficient, monomial = part.as_independent(*sde.state, as_Add=False)
        monomial = monomial or sp.S.One
        if not monomial.is_polynomial(*sde.state) or sp.total_degree(monomial) > degree:
            raise NotImplementedError(
                f"the moments have no closed form, because of the term {part}: the model is not "
                "polynomial"
            )
        found[monomial] = found.get(monomial, 0) + coefficient
    return found


def _mean(term: sp.Expr, jump: Jump) -> sp.Expr:
    """Return the expectation over a jump's size, as a `Mean` for each independent variable."""
    total = sp.S.Zero
    for part in _terms(term, *(law.value for law in jump.laws)):
        for law in jump.laws:
            rest, own = part.as_independent(law.value, as_Add=False)
            if any(own.has(other.value) for other in jump.laws if other != law):
                raise NotImplementedError(f"the moments need the joint law of the jump size {own}")
            part = rest * Mean(own, law.value) if own.has(law.value) else part
        total += part
    return total


def generator(sde: Dynamics, f: sp.Expr) -> sp.Expr:
    """Return `sde.generator(f)`, with each expectation over a jump's size as a `Mean`."""
    jumps = (j.intensity * _mean(sde._moved(f, j.moves) - f, j) for j in sde.jumps)
    return sde._continuous(f) + sp.Add(*jumps)


def quadratic_form(term: sp.Expr, sde: Dynamics, degree: int = 2) -> list[sp.Expr]:
    """Return the rows of the symmetric matrix M with term = z' M z, where z = (state, 1)."""
    parts, z = monomials(term, sde, degree), (*sde.state, sp.S.One)
    return [parts.get(a * b, sp.S.Zero) / (1 if a == b else 2) for a in z for b in z]


def linear_form(sde: Dynamics) -> list[sp.Expr]:
    """If the short rate is g(weights . state), return the weights and the kinks of g."""
    x, rate = sde.state, sde.short_rate
    pivot = next(y for y in x if rate.has(y))
    weights = [sp.simplify(smooth_slope(rate, y) / smooth_slope(rate, pivot)) for y in x]
    line = rate.subs(others := {y: 0 for y in x if y != pivot})
    if sp.Tuple(*weights).has(*x, sp.nan) or has_hidden_breakpoints([line], pivot):
        return []
    # The slopes are blind to a step across another direction, which leaves its factor here.
    along = rate.subs(pivot, 2 * pivot - sp.Matrix(weights).dot(x)).expand()
    return [] if along.has(*others) else [*weights, *breakpoints([line], pivot)]


def local_moments(sde: Dynamics) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """Return the mean and the covariance of the factors' change in a unit of time, with jumps."""
    spread = sp.Matrix(list(sde.covariance))
    for jump in sde.jumps:
        products = (a * b for a in jump.moves for b in jump.moves)
        spread += jump.intensity * sp.Matrix([_mean(x, jump) for x in products])
    return [generator(sde, x) for x in sde.state], list(spread)


def moment(sde: Dynamics, polynomial: object) -> sp.Expr:
    """Return the expectation of a polynomial after the time tau, given the state now.

    It is a polynomial too, and the backward equation is a linear system for its coefficients.
    """
    tau, end = fresh("tau", sde._names, nonnegative=True), sp.Dummy("T")
    laws = {law.value: law for law in sde.laws}
    start = monomials(expression("expression", polynomial).subs(sde.time, end), sde)
    basis, images = list(start), []
    for monomial in basis:  # which grows, until the generator makes nothing new
        image = generator(sde, monomial).replace(Mean, lambda f, z: _exact(f, laws[z]))
        images.append(monomials(image.subs(sde.time, end - tau), sde, sp.total_degree(monomial)))
        basis += [new for new in images[-1] if new not in basis]
    changes = tuple(sp.Dummy("c") for _ in basis)
    weights = [start.get(m, 0) + change for m, change in zip(basis, changes, strict=True)]
    matrix = sp.Matrix([[image.get(m, 0) for image in images] for m in basis])
    slopes = tuple(matrix * sp.Matrix(weights))
    try:
        solved = solve_system(changes, slopes, tau)
    except NotImplementedError:
        raise NotImplementedError(
            f"the factors are too closely coupled for a closed form of the mean of {polynomial}; "
            "model.moments gives numbers"
        ) from None
    terms = ((start.get(m, 0) + change) * m for m, change in zip(basis, solved, strict=True))
    return sp.Add(*terms).subs(end, sde.time + tau)


def _exact(function: sp.Expr, law: Law) -> sp.Expr:
    """Return a power's mean from the moment generating function, and else a sum or an integral."""
    base, power = function.as_base_exp()
    u = sp.Dummy("u", real=True)
    if base == law.value and power.is_Integer and power > 0 and not law.outcomes:
        transform = law.exponential_mean(u * base)
        if not transform.has(sp.Integral, sp.Sum):
            return transform.diff(u, power).subs(u, 0)
    if law.density is not None and not law.discrete:
        z, (low, high) = law.value, law.support
        term = function * law.density.subs({z >= low: True, z <= high: True})
        if term.is_polynomial(z):
            return sp.integrate(term, (z, low, high))
    return law.mean(function)
