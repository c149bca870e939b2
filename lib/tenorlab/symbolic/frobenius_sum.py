"""The sum of a Frobenius series in mpmath, to any precision.

Write D for x d/dx. Cleared of denominators, the equation for Q is the sum over j of
x**j p_j(D) Q = 0, with a few quadratics p_j. That gives a recursion of fixed length, where the
textbook's convolution costs more with every term.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, NamedTuple

import mpmath as mp
import sympy as sp

from tenorlab import _inputs
from tenorlab.symbolic.closed_form import solve_system

Exact = tuple[sp.Rational, ...]  # the values of the parameters
Quadratics = Sequence[Sequence[Any]]  # the coefficients of each p_j, the highest first

MOST_TERMS = 30_000
MOST_EXTRA_DIGITS = 2_000
_WAY_OUT = "exact_log_bond integrates the equations instead"


class SeriesValue(NamedTuple):
    """A summed series.

    Attributes
    ----------
    values : tuple of mpf
        The loadings and then A. At or past a pole, A is infinite and the loading is NaN.
    error : float
        An estimate of the largest absolute error in them: how far they move when the series is
        continued, at a higher precision, until its terms are negligible.
    terms : int
        The number of terms in the longer of the two series.
    logarithmic : bool
        Whether the indicial roots coincide or differ by an integer.
    pole : mpf or None
        The first time to maturity at which the loading is infinite, if it has been passed.
    """

    values: tuple[Any, ...]
    error: float
    terms: int
    logarithmic: bool
    pole: Any


class _Series:
    """x**root times the sum of (plain[k] + logs[k] log x) x**k."""

    def __init__(
        self, quadratics: Quadratics, root: Any, gap: int | None, reach: Any, terms: int | None
    ) -> None:
        """Run the recursion from `root`, far enough for x up to `reach`.

        If the other root is `gap` steps higher, p_0 vanishes there. A multiple of log x then takes
        up what is left over, because p(D) turns x**s log x into x**s (p(s) log x + p'(s)).
        """
        plain, logs = [mp.mpf(gap != 0)], [mp.mpf(gap == 0)]
        largest, quiet, (first, *later) = mp.mpf(1), 0, quadratics
        for k in range(1, terms or MOST_TERMS):
            u, v = mp.mpf(0), mp.mpf(0)
            for j, (p2, p1, p0) in enumerate(later[:k], 1):
                s = root + (k - j)
                p = (p2 * s + p1) * s + p0
                u -= p * plain[-j]
                if logs[-j]:
                    u, v = u - (2 * p2 * s + p1) * logs[-j], v - p * logs[-j]
            s = root + k
            p, slope = (first[0] * s + first[1]) * s, 2 * first[0] * s + first[1]
            u, v = (mp.mpf(0), u / slope) if k == gap else ((u - slope * v / p) / p, v / p)
            plain.append(u)
            logs.append(v)
            size = (abs(u) + abs(v)) * reach**k * k * k
            largest = max(largest, size)
            # Terms may swell again near the other root, but a run of negligible ones leaves a
            # negligible residual in the equation, so the rest is a multiple of the other series.
            quiet = quiet + 1 if size <= mp.eps * largest else 0
            if not terms and quiet > len(later):
                break
        if not terms and quiet <= len(later):
            raise ValueError(f"the series needs over {MOST_TERMS} terms here; {_WAY_OUT}")
        self.root, self.plain, self.logs = root, plain, logs if any(logs) else []

    def at(self, log_x: Any) -> tuple[Any, Any]:
        """Return the value and x times the derivative."""
        x, power = mp.exp(log_x), mp.exp(self.root * log_x)
        u, du = _horner(self.plain, x)
        v, dv = _horner(self.logs, x)
        value = u + v * log_x
        return power * value, power * (self.root * value + du + dv * log_x + v)


def _horner(coefficients: Sequence[Any], x: Any) -> tuple[Any, Any]:
    """Return a polynomial and x times its derivative."""
    value, slope = mp.mpf(0), mp.mpf(0)
    for coefficient in reversed(coefficients):
        value, slope = value * x + coefficient, slope * x + value
    return value, slope * x


class _Solution:
    """The solution w = x**epsilon Q with w = 1 and w' = 0 at x = 1."""

    def __init__(self, code: "Summation", exact: Exact, reach: Any, terms: int | None) -> None:
        numbers, radius = [mp.mpf(x) for x in exact], mp.inf
        with suppress(ZeroDivisionError):  # the singular point has moved to infinity
            radius = min(map(abs, code.singular_points(*numbers)), default=mp.inf)
        if radius <= reach:
            raise ValueError(
                f"the series converges only for x < {float(radius):.6g}, and is needed at "
                f"x = {float(reach):.6g}; {_WAY_OUT}"
            )
        self.speed, self.c, self.weight, damping, forcing = code.constants(*numbers)
        square = damping**2 + 4 * forcing
        whole = int(mp.nint(mp.sqrt(max(square, 0))))
        # Roots within rounding of a resonance are those of an equation within rounding of this one.
        self.logarithmic = abs(square - whole**2) <= 1000 * mp.eps * (damping**2 + whole**2)
        gap = mp.mpf(whole) if self.logarithmic else mp.sqrt(square)
        self.epsilon = epsilon = (damping - gap) / 2
        self.stiffness = partial(code.stiffness, *numbers, epsilon)
        quadratics = code.quadratics(*numbers, epsilon)
        lower = _Series(quadratics, mp.mpf(0), whole if self.logarithmic else None, reach, terms)
        self.series = lower, _Series(quadratics, gap, None, reach, terms)
        (u, du), (v, dv) = (series.at(mp.mpf(0)) for series in self.series)
        wronskian = u * dv - v * du or mp.eps  # if rounding has left nothing, `lost` says so
        self.weights = ((epsilon * v + dv) / wronskian, -(epsilon * u + du) / wronskian)
        largest = [max(map(abs, series.plain + series.logs)) for series in self.series]
        # The digits that cancel between the terms of w.
        self.lost = int(mp.log10(max(*largest, mp.fdot(map(abs, self.weights), largest))))

    def at(self, log_x: Any) -> tuple[Any, Any]:
        """Return w and x times its derivative, which are real even if the roots are not."""
        (u, du), (v, dv) = (series.at(log_x) for series in self.series)
        q, dq = mp.fdot(self.weights, (u, v)), mp.fdot(self.weights, (du, dv))
        power = mp.exp(self.epsilon * log_x)
        return mp.re(power * q), mp.re(power * (self.epsilon * q + dq))

    def first_zero(self, end: Any) -> Any:
        """Return the log x between 0 and `end` at which w first vanishes, or None.

        The sign at the end does not tell, since w can oscillate. By Sturm's comparison theorem
        its zeros are at least pi/sqrt(stiffness) apart, so shorter steps cannot miss one.
        """
        here = mp.mpf(0)
        while here != end:
            with mp.workdps(30):
                points = mp.linspace(mp.exp(here), mp.exp(end), 17)
                most = max(mp.re(self.stiffness(x)[0]) for x in points)
                step = 2 / mp.sqrt(most) if most > 0 else mp.inf
            before, here = here, end if step >= abs(end - here) else here + step * mp.sign(end)
            if self.at(here)[0] <= 0:
                ends = before, here
                return mp.findroot(self._angle, ends, solver="anderson", tol=1e-30, verify=False)
        return None

    def _angle(self, log_x: Any) -> Any:
        """Return w over w and its slope together, which is of order one however small w is."""
        w, slope = self.at(log_x)
        return w / mp.hypot(w, slope)


class Summation:
    """The compiled form of a `Frobenius`."""

    def __init__(self, series: Any) -> None:
        self._riccati, self._index = series._riccati, series._index
        slopes = sp.Tuple(*self._riccati.slopes)
        self._parameters = sorted(slopes.free_symbols - {*self._riccati.symbols}, key=str)
        x, a, b = series.variable.lhs, series.a, series.b
        *named, (epsilon, _) = series.definitions.items()
        constants = series._speed, series._c, series._weight, series._damping, series._forcing

        def compiled(terms: Any, *more: sp.Symbol) -> Callable[..., Any]:
            # Dummies would be numbered by the whole process, and so vary the order of the sums.
            plain = {x: sp.Symbol(f"p{k}") for k, x in enumerate([*self._parameters, *more])}
            terms = sp.Tuple(*terms).xreplace(dict(named)).xreplace(plain)
            return sp.lambdify([*plain.values()], terms, "mpmath")

        denominator = sp.lcm(*(sp.together(f).as_numer_denom()[1] for f in (a, b)))
        columns = [sp.Poly(sp.cancel(f * denominator), x) for f in (1, a - 1, b)]
        rows = range(max(column.degree() for column in columns) + 1)
        self.constants = compiled(constants)
        self.quadratics = compiled([tuple(c.nth(j) for c in columns) for j in rows], epsilon)
        self.singular_points = compiled(sp.roots(columns[0]))
        # With Q scaled to remove the first derivative in log x, the equation is Q'' = -this Q.
        self.stiffness = compiled([b - (a - 1) ** 2 / 4 - x * a.diff(x) / 2], epsilon, x)
        self._solve = lru_cache(maxsize=16)(lambda _precision, *given: _Solution(self, *given))
        self._rest = lru_cache(maxsize=16)(self._solve_rest)

    def _solve_rest(self, exact: Exact) -> Callable[..., Any]:
        """Solve the system without the loading. Exact values leave no 0/0 at equal speeds."""
        riccati, index = self._riccati, self._index
        values = dict(zip(self._parameters, exact, strict=True))
        slopes = [s.subs(riccati.symbols[index], 0).xreplace(values) for s in riccati.slopes]
        slopes[index] = sp.S.Zero
        forms = solve_system(riccati.symbols, slopes, riccati.tau)
        return sp.lambdify(riccati.tau, forms, "mpmath")

    def evaluate(
        self, tau: Any, parameters: Mapping[str, Any], digits: int, terms: int | None
    ) -> SeriesValue:
        digits = _inputs.count("digits", digits)
        terms = None if terms is None else _inputs.count("terms", terms)
        if missing := [x.name for x in self._parameters if x.name not in parameters]:
            raise TypeError(f"parameters={dict(parameters)} lacks {', '.join(missing)}")
        exact = tuple(_exact(x.name, parameters[x.name]) for x in self._parameters)
        tau = _exact("tau", tau, _inputs.NONNEGATIVE)
        full = self._settle(exact, tau, digits, None)
        if terms is None or full.pole is not None:
            return full
        short = self._settle(exact, tau, digits, terms)
        return short._replace(error=_distance(short, full) + full.error)

    def _settle(self, exact: Exact, tau: Any, digits: int, terms: Any) -> SeriesValue:
        """Raise the precision until two sums agree."""
        # Two precisions could agree by both losing a tiny term altogether, so start above that.
        smallest = min([1, *(abs(x) for x in exact if x)]) * min(1, tau or 1)
        extra, previous = 20 * (1 - int(mp.log10(mp.mpf(smallest)) / 5)), None
        while extra < MOST_EXTRA_DIGITS:
            with mp.workdps(digits + extra):
                end = -self._speed(exact) * mp.mpf(tau)
                solution = self._solve(mp.mp.prec, exact, mp.exp(max(end, 0)), terms)
                if solution.lost > extra - 10:
                    extra = max(2 * extra, solution.lost + 40)
                    continue
                result = self._sum(solution, exact, mp.mpf(tau), terms)
                if previous and _agree(result, previous, mp.mpf(10) ** -digits):
                    return result._replace(error=_distance(result, previous))
            extra, previous = 2 * extra if previous else extra + 20, result
        raise ValueError(f"the series loses too many digits to cancellation here; {_WAY_OUT}")

    def _speed(self, exact: Exact) -> Any:
        with suppress(ZeroDivisionError):
            speed, c, *_ = self.constants(*map(mp.mpf, exact))
            if speed and c and not mp.im(speed):
                return speed
        given = dict(zip(self._parameters, map(float, exact), strict=True))
        raise ValueError(
            f"there is no series at {given}: it needs a speed of reversion and a volatility "
            f"that are not zero; {_WAY_OUT}"
        )

    def _sum(self, solution: _Solution, exact: Exact, tau: Any, terms: Any) -> SeriesValue:
        speed, c, end = solution.speed, solution.c, -solution.speed * tau
        values = [mp.re(value) for value in self._rest(exact)(tau)]
        zero = None if terms else solution.first_zero(end)
        w, slope = solution.at(end)
        if zero is not None or w <= 0:
            values[self._index], values[-1] = mp.nan, mp.inf
        else:
            values[self._index] = -speed * slope / (c * w)
            values[-1] += solution.weight * mp.log(w) / c
        count = max(len(series.plain) for series in solution.series)
        pole = None if zero is None else -zero / speed
        values = values if tau else [mp.mpf(0)] * len(values)
        return SeriesValue(tuple(values), 0.0, count, solution.logarithmic, pole)


def _exact(name: str, value: Any, bounds: _inputs.Bounds = _inputs.REAL) -> sp.Rational:
    rounded = _inputs.number(name, value, bounds)
    if isinstance(value, mp.mpf):
        return sp.Rational(*mp.libmp.to_rational(value._mpf_))
    return sp.Rational(value if hasattr(value, "denominator") else rounded)


def _agree(first: SeriesValue, second: SeriesValue, tolerance: Any) -> bool:
    if first.pole is not None and second.pole is not None:
        return bool(abs(first.pole - second.pole) <= 1e-12 * first.pole)
    if mp.isinf(first.values[-1]) or mp.isinf(second.values[-1]):
        return bool(first.values[-1] == second.values[-1])
    pairs = zip(first.values, second.values, strict=True)
    return all(abs(u - v) <= tolerance * abs(u) for u, v in pairs)


def _distance(first: SeriesValue, second: SeriesValue) -> float:
    pairs = zip(first.values, second.values, strict=True)
    return float(max((abs(u - v) for u, v in pairs if u != v and not mp.isnan(u - v)), default=0))
