"""The method of Frobenius for a Riccati equation that has no closed form."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from tenorlab.symbolic.closed_form import Equations, Forms, blocks, solve_system
from tenorlab.symbolic.dynamics import fresh
from tenorlab.symbolic.frobenius_sum import SeriesValue, Summation
from tenorlab.symbolic.jump import readable
from tenorlab.symbolic.steps import Derivation, Typeset, latex, step

# Cached apart from the series, since generated code cannot be pickled.
_summation = lru_cache(maxsize=256)(Summation)


class Frobenius(Typeset):
    r"""The series for the one loading y that solves :math:`y' = f - g y - c y^2`.

    Here c is a constant, and f and g depend on the maturity through other loadings, which must be
    rational functions of one exponential :math:`x = e^{-\mu\tau}`. Putting :math:`y = w'/(c w)`
    makes the equation linear, and :math:`w = x^\epsilon Q(x)` turns it into

    .. math:: x^2 Q'' + a(x)\,x\,Q' + b(x)\,Q = 0, \qquad b(0) = 0,

    which is solved by :math:`\sum_k c_k x^{q + k}` at each indicial root q. See the chapter
    "A short rate with a moving mean". Get one from ``sde.riccati().frobenius()``.

    Attributes
    ----------
    riccati_equation, linear_equation, equation : Eq
        The equations for y, for w and for Q.
    variable : Eq
        x as a function of the time to maturity.
    a, b : expression
        The coefficients of the equation for Q.
    definitions : dict
        The meaning of each symbol that is no parameter: epsilon, and the speed mu if it needs a
        name. A later one may use an earlier one.
    indicial_polynomial : expression
        p(q), whose zeros are the `roots`.
    roots : tuple of expressions
        Zero, and then the root whose real part is not negative.

    Examples
    --------
    >>> import tenorlab as tl
    >>> model = tl.StochasticMeanCIR(kappa=0.25, sigma=0.15, alpha=0.76, beta=0.023, eta=0.035)
    >>> series = model.sde.riccati().frobenius()
    >>> series.roots
    (0, alpha/gamma - 2*epsilon)
    >>> print(f"{series.evaluate(10, model.parameters, terms=5).error:.0e}")
    2e-05
    """

    def __init__(self, riccati: Equations) -> None:
        self._riccati, tau = riccati, riccati.tau
        self._index, self._weight = _riccati_loading(riccati)
        y, slope = riccati.symbols[self._index], riccati.slopes[self._index]
        f, g, self._c = slope.subs(y, 0), -slope.diff(y).subs(y, 0), -slope.diff(y, 2) / 2

        taken = {symbol.name for symbol in sp.Tuple(*riccati.slopes).free_symbols}
        x, epsilon, gamma, self._q = (fresh(name, taken) for name in ("x", "epsilon", "gamma", "q"))
        w, Q = sp.Function("w")(tau), sp.Function("Q")(x)
        loadings = dict(zip(riccati.symbols, riccati.unknowns, strict=True))
        linear = w.diff(tau, 2) + g * w.diff(tau) - self._c * f * w
        self.riccati_equation = riccati.equations[self._index]
        self.linear_equation = sp.Eq(linear.xreplace(loadings), 0)

        forms = sp.Tuple(f, g).xreplace(_closed_forms(riccati, self._index))
        self._speed, (f, g) = _in_one_exponential(forms, tau, x)
        self.definitions: dict[sp.Symbol, sp.Expr] = {}
        if not self._speed.is_Atom:
            f, g = f.subs(self._speed, gamma), g.subs(self._speed, gamma)
            self.definitions[gamma], self._speed = self._speed, gamma
        self.variable = sp.Eq(x, sp.exp(-self._speed * tau))

        # As d/dtau is -speed x d/dx, a power x**epsilon solves the limit of the equation at x = 0
        # if epsilon**2 - damping epsilon - forcing vanishes there.
        damping, forcing = g / self._speed, self._c * f / self._speed**2
        self._damping, self._forcing = damping.subs(x, 0), forcing.subs(x, 0)
        middle = self._damping / 2
        self.definitions[epsilon] = middle - sp.sqrt(self._damping**2 / 4 + self._forcing)
        # Factored, what is left of each plainly vanishes at x = 0.
        damping, forcing = sp.factor(damping - self._damping), sp.factor(forcing - self._forcing)
        self.a, self.b = 1 + 2 * epsilon - self._damping - damping, -epsilon * damping - forcing
        self.equation = sp.Eq(x**2 * Q.diff(x, 2) + self.a * x * Q.diff(x) + self.b * Q, 0)
        self.roots = (sp.S.Zero, self._damping - 2 * epsilon)
        self.indicial_polynomial = self._q * (self._q - self.roots[1])

    @cached_property
    def recursion(self) -> sp.Eq:
        """c[k] for k >= 1 in terms of the root q and the earlier c[j], which are 0 for j < 0."""
        x, q, c = self.variable.lhs, self._q, sp.IndexedBase("c")
        j, k = sp.symbols("j k", integer=True)
        finite, general = sp.S.Zero, sp.S.Zero
        for function, factor in ((self.a, q + j), (self.b, 1)):
            polynomial, term = _taylor_coefficients(function, x, k - j)
            for (n,), coefficient in polynomial.terms():
                finite -= (factor * coefficient * c[j]).subs(j, k - n) if n else 0
            general -= factor * term
        total = finite + (sp.Sum(general * c[j], (j, 0, k - 1)) if general != 0 else 0)
        return sp.Eq(c[k], total / self.indicial_polynomial.subs(q, q + k), evaluate=False)

    def derivation(self) -> Derivation:
        """Return the steps from the Riccati equation to its series, as `SDE.derivation` does.

        They are the equation, the substitution that makes it linear, the change of variable, the
        indicial equation, the recursion, and the initial condition.
        """
        riccati, x, q = self._riccati, self.variable.lhs, self._q
        tau, y, epsilon = riccati.tau, riccati.unknowns[self._index], [*self.definitions][-1]
        w, Q, (c, k) = sp.Function("w")(tau), sp.Function("Q")(x), self.recursion.lhs.args
        s = sp.Dummy("s")
        integral = sp.Integral(y.subs(tau, s), (s, 0, tau))
        closed = _closed_forms(riccati, self._index).items()
        steps = [
            step(
                "This loading has a Riccati equation. The loadings in it have closed forms.",
                self.riccati_equation,
                *((sp.Function(B.name)(tau), form) for B, form in closed),
            ),
            step(
                "Write it as a logarithmic derivative. The squares cancel, and leave a linear "
                "equation.",
                (y, w.diff(tau) / (self._c * w)),
                self.linear_equation,
            ),
            step(
                "The coefficients are rational in one exponential, so take that as the variable, "
                "and divide out the power that $w$ follows at long maturities. The term in $Q$ "
                f"then vanishes at ${latex(x)} = 0$.",
                self.variable,
                (w, x**epsilon * Q),
                *self.definitions.items(),
                self.equation,
            ),
            step(
                "Try a power series. Its lowest power cancels only if $q$ solves the indicial "
                "equation, which has two roots.",
                (Q, sp.Sum(c[k] * x ** (q + k), (k, 0, sp.oo))),
                (self.indicial_polynomial, 0),
                *zip(sp.symbols("q_1 q_2"), self.roots, strict=True),
            ),
            step(
                "Each higher power must cancel too, which gives a coefficient from the earlier "
                "ones. Those with a negative index are zero.",
                (c[0], 1),
                self.recursion,
            ),
            step(
                "Let $Q$ be the combination of the two series that makes the loading zero at "
                "maturity. (Where the roots differ by an integer, one series has a logarithm.) "
                "Undoing the substitutions gives the loading, and the integral that $A$ needs.",
                ((epsilon * Q + Q.diff(x)).subs(x, 1), 0),
                (y, -self._speed / self._c * (epsilon + x * Q.diff(x) / Q)),
                (integral, sp.log(x**epsilon * Q / Q.subs(x, 1)) / self._c),
            ),
        ]
        return Derivation(steps)

    def coefficients(self, count: int, root: Any) -> list[sp.Expr]:
        """Return the first `count` coefficients of the series that starts with x**root."""
        (k,), known = self.recursion.lhs.indices, [sp.S.One]
        for n in range(1, count):
            term = self.recursion.rhs.subs({self._q: root, k: n}).doit()
            earlier = {c_j: c_j.indices[0] for c_j in term.atoms(sp.Indexed)}
            known.append(term.xreplace({s: known[j] if j >= 0 else 0 for s, j in earlier.items()}))
        return known[:count]

    def evaluate(
        self, tau: Any, parameters: Mapping[str, Any], *, digits: int = 30, terms: int | None = None
    ) -> SeriesValue:
        """Sum the series in mpmath, raising the working precision until `digits` are right.

        Where the roots coincide or differ by an integer, the solution with a logarithm takes the
        place of the series that does not exist. Complex roots are allowed.

        Parameters
        ----------
        tau : number
            The time to maturity.
        parameters : mapping
            The value of each parameter by name, as `model.parameters` gives them. A float is
            taken as an exact binary number; a Fraction or a sympy Rational as what it is.
        digits : int
            The number of significant digits wanted.
        terms : int, optional
            Stop each series after so many terms, instead of when the rest is negligible.

        Returns
        -------
        SeriesValue
            `.values` of the loadings and of A, the `.error` in them, the number of `.terms`,
            whether the solution is `.logarithmic`, and the `.pole` if one comes before `tau`.

        Raises
        ------
        ValueError
            If the series does not exist or does not converge at these parameters.
        """
        return _summation(self).evaluate(tau, parameters, digits, terms)

    def _tex(self) -> str:
        sides = self.equation, self.variable, *self.definitions.items()
        return step("The series solves this equation.", *sides)._tex()

    def __repr__(self) -> str:
        lines = [f"{x} = {y}" for x, y in [self.variable.args, *self.definitions.items()]]
        return "\n".join([f"{self.equation.lhs} = 0", *lines])


def _no_series(reason: str) -> NotImplementedError:
    return NotImplementedError(
        f"found no Frobenius series, because {reason}; .solve() looks for a closed form, and "
        "sde.model(...) solves any affine model numerically"
    )


def _riccati_loading(riccati: Equations) -> tuple[int, sp.Expr]:
    """Return the position of the last loading that is not linear, and its weight in A'."""
    symbols, slopes = riccati.symbols, riccati.slopes
    if sp.Tuple(*slopes).has(riccati.tau):
        raise _no_series("the coefficients depend on time")
    nonlinear = [
        b for b in blocks(symbols, slopes) for i in b if slopes[i].diff(symbols[i], 2) != 0
    ]
    if not nonlinear:
        raise _no_series("no loading has a Riccati equation")
    index = nonlinear[-1][0]
    y, weight = symbols[index], slopes[-1].diff(symbols[index])
    if any(slope.has(y) for i, slope in enumerate(slopes[:-1]) if i != index):
        raise _no_series(f"another loading depends on {y}")
    if slopes[index].diff(y, 2).has(*symbols):
        equation = f"{y}' = {readable(slopes[index])}"
        raise _no_series(f"{equation} is not quadratic in {y} with a constant factor")
    if weight.has(*symbols):
        raise _no_series(f"A' is not linear in {y} with a constant factor")
    return index, weight


def _closed_forms(riccati: Equations, index: int) -> Forms:
    """Return the closed form of each other loading in the equation at `index`."""
    symbols, slopes, needed = riccati.symbols, riccati.slopes, {index}
    for block in reversed(blocks(symbols, slopes)):
        if any(slopes[i].has(symbols[j]) for i in needed for j in block):
            needed |= {*block}
    kept = [slope if i in needed - {index} else sp.S.Zero for i, slope in enumerate(slopes)]
    forms = zip(symbols, solve_system(symbols, kept, riccati.tau), strict=True)
    return {B: form for B, form in forms if symbols[index] != B and slopes[index].has(B)}


def _in_one_exponential(forms: sp.Tuple, tau: sp.Symbol, x: sp.Symbol) -> tuple[sp.Expr, list[Any]]:
    """Return a speed, and the forms as rational functions of x = exp(-speed tau)."""
    rates = {e: sp.expand(e.exp / tau) for e in forms.atoms(sp.exp) if e.has(tau)}
    first = min(rates.values(), key=sp.default_sort_key, default=sp.S.One)
    first = -first if first.could_extract_minus_sign() else first
    ratios = {e: sp.cancel(rate / first) for e, rate in rates.items()}
    if not all(ratio.is_Rational for ratio in ratios.values()):
        raise _no_series("its coefficients decay at more than one speed")
    unit = abs(sp.gcd_list(list(ratios.values()))) if ratios else 1
    powers = {e: x ** (-ratio / unit) for e, ratio in ratios.items()}
    rational = [sp.together(form.xreplace(powers)) for form in forms]
    settled = not sp.Tuple(*rational).subs(x, 0).has(sp.zoo, sp.nan)
    if not settled or any(f.has(tau) or not f.is_rational_function(x) for f in rational):
        raise _no_series("its coefficients do not settle as rational functions of an exponential")
    return first * unit, rational


def _taylor_coefficients(function: sp.Expr, x: sp.Symbol, n: sp.Expr) -> tuple[sp.Poly, sp.Expr]:
    """Split a rational function into a polynomial and a fraction's coefficient of x**n."""
    numerator, denominator = (sp.Poly(part, x) for part in sp.together(function).as_numer_denom())
    quotient, remainder = numerator.div(denominator)
    poles, term = sp.roots(denominator, strict=True), sp.S.Zero
    # The coefficient is the residue of fraction/x**(n + 1) at zero, and all residues sum to zero.
    for pole, order in poles.items():
        others = sp.Mul(*((x - p) ** m for p, m in poles.items() if p != pole))
        regular = remainder.as_expr() / (denominator.LC() * others * x)
        residue = ((regular / x**n).diff(x, order - 1) * x**n).expand() / sp.factorial(order - 1)
        term -= sp.factor(residue.subs(x, pole)) * sp.factor(1 / pole) ** n
    return quotient, term
