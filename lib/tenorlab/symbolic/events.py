"""Where a term steps, bends or may hide a narrow peak."""

from collections.abc import Iterable, Sequence

import sympy as sp

_STAIRS = sp.floor | sp.ceiling | sp.frac | sp.Mod


def _switches(node: sp.Basic) -> list[sp.Expr]:
    """Return the expressions at whose zeros this node, if not its arguments, steps or bends."""
    if isinstance(node, sp.Rel):
        return [node.lhs - node.rhs]
    if isinstance(node, sp.Abs | sp.Heaviside | sp.sign):
        return [node.args[0]]
    if isinstance(node, _STAIRS):
        return [sp.sin(sp.pi * node.args[0] / (*node.args, 1)[1])]
    if isinstance(node, sp.Max | sp.Min):
        return [a - b for k, a in enumerate(node.args) for b in node.args[:k]]
    return []


def _nodes(terms: Iterable[sp.Expr], x: sp.Symbol) -> list[sp.Basic]:
    """Return each subexpression that holds `x` once, the inner ones first."""
    nodes = dict.fromkeys(node for term in terms for node in sp.postorder_traversal(term))
    return [node for node in nodes if node.has(x)]


def _is_linear(g: sp.Expr, x: sp.Symbol) -> bool:
    return bool(g.is_polynomial(x)) and not g.diff(x).has(x)


def breakpoints(terms: Iterable[sp.Expr], x: sp.Symbol) -> list[sp.Expr]:
    """Return where in `x` a term jumps or bends, if that solves a linear equation."""
    switches = (g for node in _nodes(terms, x) for g in _switches(node) if _is_linear(g, x))
    return sorted({-g.subs(x, 0) / g.diff(x) for g in switches if g.diff(x) != 0}, key=str)


def lines(zeros: Iterable[sp.Expr], state: Sequence[sp.Symbol], time: sp.Symbol) -> list[sp.Tuple]:
    """Return (normal..., level) for each expression that vanishes where normal . state = level."""
    fixed = (g for g in sp.ordered(set(zeros)) if g.is_polynomial(*state) and g.has(*state))
    found = (sp.Tuple(*map(g.diff, state), -g.subs(dict.fromkeys(state, 0))) for g in fixed)
    return [line for line in found if not line.has(*state, time)]


def kinks(terms: Iterable[sp.Expr], state: Sequence[sp.Symbol], time: sp.Symbol) -> list[sp.Tuple]:
    """Return the `lines` on which a term jumps or bends."""
    nodes = sp.postorder_traversal(sp.Tuple(*terms))
    zeros = (branch for node in nodes for g in _switches(node) for branch in _branches(g))
    return lines(zeros, state, time)


def _branches(g: sp.Expr) -> list[sp.Expr]:
    """Return what an expression is for each outcome of the maxima and moduli inside it."""
    for f in g.atoms(sp.Max, sp.Min, sp.Abs):
        outcomes = f.args if len(f.args) > 1 else (f.args[0], -f.args[0])
        return [branch for each in outcomes for branch in _branches(g.xreplace({f: each}))]
    return [g]


def is_root(power: sp.Pow) -> sp.Basic:
    """Return the condition that an exponent is not whole, which a parameter's value may decide."""
    return sp.Ne(power.exp % 1, 0)


def floored(rate: sp.Expr, *variables: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """Split max(rate, floor) into the rate and a floor that is free of the variables."""
    if isinstance(rate, sp.Max) and (level := [a for a in rate.args if not a.has(*variables)]):
        return sp.Max(*(a for a in rate.args if a not in level)), sp.Max(*level)
    return rate, -sp.oo


def has_hidden_breakpoints(terms: Iterable[sp.Expr], x: sp.Symbol) -> bool:
    """Tell whether a term may jump or bend somewhere in `x` that `breakpoints` cannot find."""
    return not all(_is_linear(g, x) for node in _nodes(terms, x) for g in _switches(node))


def switches(terms: Iterable[sp.Expr], x: sp.Symbol, time: sp.Symbol) -> list[sp.Expr]:
    """Return expressions that change sign at the steps and bends in `x` that move or are hidden.

    Each comes after its slope, since a narrow window lies around a turning point.
    """
    pairs = ((node, g) for node in _nodes(terms, x) for g in _switches(node))
    return _after_slopes([(node, g) for node, g in pairs if g.has(time) or not _is_linear(g, x)], x)


def landmarks(terms: Iterable[sp.Expr], x: sp.Symbol) -> list[sp.Expr]:
    """Return expressions whose changes of sign mark the other events, to be searched in order.

    A narrow window or a narrow peak lies around a zero or a turning point of an inner expression.
    So each comes after its own slope, and after whatever is inside it.
    """
    found = []
    for node in _nodes(terms, x):
        inner = [g for g in _switches(node) if not _is_linear(g, x)]
        if node.is_Pow and node.exp not in (2, 3, 4):
            inner = [g for g in node.args if g != x]
        elif isinstance(node, sp.exp | sp.sin | sp.cos):
            inner = [g for g in node.args if not _is_linear(g, x)]
        elif node.is_Function and not _switches(node) and not node.is_Piecewise:
            inner = [g for g in node.args if isinstance(g, sp.Expr) and g != x]
        found += [(node, g) for g in inner]
    return _after_slopes(found, x)


def _after_slopes(pairs: list[tuple[sp.Basic, sp.Expr]], x: sp.Symbol) -> list[sp.Expr]:
    """List each node's expression once, after its slope unless the node is a staircase."""
    found = sp.flatten(
        [g] if isinstance(node, _STAIRS) else [smooth_slope(g, x), g] for node, g in pairs
    )
    return [g for g in dict.fromkeys(found) if g.has(x)]


def smooth_slope(g: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Differentiate between the steps, with every symbol taken as real."""
    real = {y: sp.Dummy(real=True) for y in {x, *g.free_symbols} if y == x or not y.is_real}
    slope = g.xreplace(real).rewrite(sp.floor).diff(real[x])
    steps = sp.Subs | sp.Derivative | sp.DiracDelta
    smooth = slope.replace(lambda node: isinstance(node, steps), lambda _: sp.S.Zero)
    return smooth.xreplace({dummy: y for y, dummy in real.items()})


def profiles(terms: Iterable[sp.Expr], x: sp.Symbol) -> list[sp.Expr]:
    """Return the functions and powers of `x` that the terms are made of."""
    nodes = (node for node in _nodes(terms, x) if isinstance(node, sp.Expr))
    return [node for node in nodes if node.is_Function or node.is_Pow]
