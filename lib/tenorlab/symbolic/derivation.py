"""The steps from an SDE to its bond price, made from the objects that the pricers use.

Each function gives one part. `derive` joins them, so a new part is one more function there.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import sympy as sp

from tenorlab.symbolic.dynamics import Dynamics, fresh, roles
from tenorlab.symbolic.jump import readable
from tenorlab.symbolic.quadratic import lift, monomials
from tenorlab.symbolic.riccati import Riccati, reduce_to_riccati
from tenorlab.symbolic.steps import Derivation, E, Step, aligned, d, latex, step
from tenorlab.symbolic.structure import structure_of


def derive(sde: Dynamics) -> Derivation:
    """Go as far as the model allows: to its pricing equation, its ODEs or their solution."""
    price = sp.Function(fresh("F", sde._names).name)(sde.time, *sde.state)
    steps = [_dynamics(sde), *_girsanov(sde), *_pricing_equation(sde, price)]
    if fault := structure_of(sde).fault:
        return Derivation([*steps, _obstacle(sde, fault), *_quadratic(sde, price)])
    riccati = reduce_to_riccati(sde)
    return Derivation([*steps, *_affine(sde, price, riccati), *_solution(riccati)])


def equations(sde: Dynamics) -> str:
    """Return the stochastic differential equations as aligned LaTeX, with each law by its name."""
    drifts = zip(sde.state, sde.real_drift, strict=True) if sde.real_world() is not sde else ()
    lines = [rf"\text{{real drift of }} {latex(x)} &= {latex(drift)}" for x, drift in drifts]
    for law in sde.laws:
        distribution = law.variable.pspace.distribution
        name = type(distribution).__name__.removesuffix("Distribution")
        arguments = ", ".join(map(latex, distribution.args))
        lines.append(rf"{latex(law.value)} &\sim \text{{{name}}}\left({arguments}\right)")
    return aligned(_declaration(sde), *lines)


def _shocks(sde: Dynamics) -> Iterator[list[sp.Expr]]:
    """Yield the differentials of the Wiener processes, and then those of the counting processes."""
    for letter, count in ("W", sde.diffusion.cols), ("N", len(sde.jumps)):
        name = fresh(letter, sde._names)
        yield [d(sp.Symbol(f"{name}_{k + 1}") if count > 1 else name) for k in range(count)]


def _differential(sde: Dynamics, *coefficients: sp.Expr) -> sp.Expr:
    """Return the sum of the coefficients times dt, each dW and each dN."""
    dW, dN = _shocks(sde)
    return sp.Add(*(x * y for x, y in zip(coefficients, [d(sde.time), *dW, *dN], strict=True)))


def _declaration(sde: Dynamics) -> list[sp.Eq]:
    """Return the change of each factor, then the short rate, correlations and intensities."""
    dt, (dW, dN) = d(sde.time), _shocks(sde)
    lines = []
    for i, x in enumerate(sde.state):
        moves = (jump.moves[i] for jump in sde.jumps)
        lines.append((d(x), _differential(sde, sde.drift[i], *sde.diffusion[i, :], *moves)))
    if str(sde.short_rate) != "r":
        lines.append((sp.Symbol("short_rate"), sde.short_rate))
    pairs = sde.correlation.todok().items()
    lines += [(dW[i] * dW[j], rho * dt) for (i, j), rho in pairs if i < j]
    lines += [(E(x), jump.intensity * dt) for x, jump in zip(dN, sde.jumps, strict=True)]
    return [sp.Eq(*sides, evaluate=False) for sides in lines]


def _dynamics(sde: Dynamics) -> Step:
    lines = _declaration(sde)
    for law in sde.laws:
        p = sp.Function(f"p_{law.value}")
        lines += [(p(x), chance) for x, chance in law.outcomes or [(law.value, law.density)]]
    return step(
        "The model gives the dynamics of the state under the pricing measure."
        + " Each $N$ counts jumps." * bool(sde.jumps)
        + " A random size has the density or probability $p$ on its range." * bool(sde.laws),
        *lines,
    )


def _girsanov(sde: Dynamics) -> Iterator[Step]:
    if (real := sde.real_world()) is sde:
        return
    dt, (dW, dN) = d(sde.time), _shocks(sde)
    own = {x: d(sp.Symbol(f"{x.args[0]}^P")) for x in dW + dN}
    lines = [(x, own[x] + price * dt) for x, price in zip(dW, sde._prices or (), strict=False)]
    lines += [(x.lhs, x.rhs.xreplace(own)) for x in _declaration(real)[: len(sde.state)]]
    lines += [(E(own[x]), jump.intensity * dt) for x, jump in zip(dN, real.jumps, strict=True)]
    yield step(
        "By Girsanov's theorem, each Wiener process is a real-world one, marked $P$, plus its "
        "price of risk times time. Inserting that gives the dynamics in the real world."
        if sde._prices is not None
        else "Girsanov's theorem gives no equivalent measure with these real-world dynamics.",
        *lines,
    )


def _pricing_equation(sde: Dynamics, price: sp.Expr) -> Iterator[Step]:
    ito, drift = sde.ito(price), fresh("mu_F", sde._names)
    changes = [x.xreplace({law.variable: law.value for law in sde.laws}) for x in ito.jumps]
    yield step(
        f"Write the price of a bond as ${latex(price)}$. Itô's formula gives its change"
        + ", in which a jump adds the new price less the old" * bool(sde.jumps)
        + ".",
        (d(price), _differential(sde, drift, *ito.diffusion, *changes)),
        (drift, ito.drift),
    )
    jumps = (j.intensity * (E(x) if j.laws else x) for j, x in zip(sde.jumps, changes, strict=True))
    yield step(
        "There is no arbitrage if, under the pricing measure, the bond is expected to earn the "
        "short rate. A Wiener increment has mean zero"
        + ", and jumps add their intensity times their mean effect" * bool(sde.jumps)
        + ".",
        (E(d(price)), sde.short_rate * price * d(sde.time)),
        (drift + sp.Add(*jumps), sde.short_rate * price),
    )
    yield step(
        "Writing out the drift"
        + " and the expectation" * bool(sde.laws)
        + " gives the pricing equation. At maturity the bond pays 1.",
        sde.pricing_equation(price),
        (price.subs(sde.time, fresh("T", sde._names, nonnegative=True)), 1),
    )


def _obstacle(sde: Dynamics, message: str) -> Step:
    """Show the coefficient that the reduction to a Riccati system names in its refusal."""
    symbols = {x.name: f"${latex(x)}$" for x in (*sde.state, *(law.value for law in sde.laws))}
    marked = partial(re.sub, r"\w+", lambda word: symbols.get(word[0], word[0]))
    line = sde.pricing_equation()
    for role, term in roles(sde):
        if message.startswith(named := f"the {role}, {readable(term)},"):
            message, line = message.replace(named, f"the {role}"), (sp.Symbol(marked(role)), term)
    because = "An exponential-affine guess gives no ordinary differential equations, because"
    return step(f"{because} {marked(message)}.", line)


def _affine(sde: Dynamics, price: sp.Expr, riccati: Riccati) -> Iterator[Step]:
    tau, state, (*loadings, _) = riccati.tau, sde.state, riccati.unknowns
    guess, ageing = sp.exp(riccati.log_bond), -riccati.log_bond.diff(tau)
    slopes = [x for x in sde.ito(price).drift.atoms(sp.Derivative) if sde.time not in x.variables]
    ratios = {x: guess.diff(*x.variables).subs(guess, 1) for x in sp.ordered(slopes)}
    ratios = {price.diff(sde.time): ageing, **ratios}
    yield step(
        "Every coefficient is affine in the state, so guess that the logarithm of the price is "
        f"too, with unknown functions of the time to maturity ${latex(tau)}$"
        + " (and of the maturity date, which is held fixed)" * sde.time_dependent
        + ". Each derivative is then a multiple of the price.",
        (price, guess),
        (tau, riccati.maturity - sde.time),
        *((slope, ratio * price) for slope, ratio in ratios.items()),
    )
    jumps = sp.Add(*(jump.intensity * (jump.transform(loadings) - 1) for jump in sde.jumps))
    inserted = sde.ito(price).drift.xreplace(ratios) + jumps - sde.short_rate
    *gaps, last = (x.lhs - x.rhs for x in riccati.equations)
    yield step(
        "Insert the guess in the pricing equation, and divide by the price."
        + " A jump multiplies the price by a factor whose mean is free of the state." * bool(jumps)
        + " Then collect the terms in each factor.",
        (inserted.subs(sde.time, riccati.maturity - tau), 0),
        (sp.Add(*(gap * x for gap, x in zip(gaps, state, strict=True))) - last, 0),
    )


def _quadratic(sde: Dynamics, price: sp.Expr) -> Iterator[Step]:
    if (lifted := lift(sde)) is None:
        return
    system, n, x = reduce_to_riccati(lifted), len(sde.state), sp.Matrix(sde.state)
    entries = (fresh(f"C_{y.name[:-1]}", sde._names) for y in lifted.state[:-n])
    symbols = (*entries, *system.symbols[-n - 1 :])
    slopes = sp.Tuple(*system.slopes).xreplace(dict(zip(system.symbols, symbols, strict=True)))
    system = Riccati(system.tau, system.maturity, (*monomials(sde.state),), symbols, (*slopes,))
    yield step(
        "But the factors are Gaussian and the short rate is quadratic in them. So guess that the "
        "logarithm of the price is quadratic too.",
        (price, sp.exp(system.log_bond)),
        (system.tau, system.maturity - sde.time),
    )
    yield step(
        "Insert the guess in the pricing equation, and divide by the price. What is left is a "
        "quadratic in the state, so each of its coefficients must vanish.",
        *system.equations,
        *((y.subs(system.tau, 0), 0) for y in system.unknowns),
    )
    zero, drift, rate = dict.fromkeys(x, 0), sp.Matrix(sde.drift), sp.Matrix([sde.short_rate])
    known = [drift.subs(zero), drift.jacobian(x), sde.covariance]
    known += [rate.jacobian(x).T.subs(zero), sp.hessian(rate, x) / 2]
    letters = zip("mMVqQ", known, strict=True)
    given = {sp.MatrixSymbol(fresh(name, sde._names).name, *y.shape): y for name, y in letters}
    (m, M, V, q, Q), p = given, fresh("p", sde._names)
    B, C = sp.MatrixSymbol("B", n, 1), sp.MatrixSymbol("C", n, n)
    yield step(
        f"This is a matrix Riccati system. With the state as a column $X$, the drift is ${m} + {M} "
        f"X$, the covariance ${V}$, the short rate ${p} + {q}^T X + X^T {Q} X$ and the logarithm "
        "of the price $A - B^T X - X^T C X$.",
        (sp.MatrixSymbol("C'", n, n), Q + M.T * C + C * M - 2 * C * V * C),
        (sp.MatrixSymbol("B'", n, 1), q + M.T * B + 2 * C * m - 2 * C * V * B),
        (sp.Symbol("A'"), sp.Trace(V * (B * B.T / 2 - C) - m * B.T) - p),
        *((name, sp.ImmutableMatrix(value)) for name, value in given.items()),
        (p, sde.short_rate.subs(zero)),
    )


def _solution(riccati: Riccati) -> Iterator[Step]:
    yield step(
        "This holds at every state only if the coefficient of each factor vanishes, and the rest "
        "too. A price of 1 at maturity gives the initial values.",
        *riccati.equations,
        *((y.subs(riccati.tau, 0), 0) for y in riccati.unknowns),
    )
    with suppress(NotImplementedError):
        yield step(
            "Solving the equations in turn gives the closed form. Where a parameter makes a "
            "denominator vanish, take the limit.",
            *riccati.solve().items(),
        )
