"""A jump diffusion, with Itô's formula, its generator and its pricing equation."""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple, Self, TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef

from tenorlab._inputs import require, require_type, warn
from tenorlab.symbolic.events import breakpoints, is_root
from tenorlab.symbolic.jump import Jump, Law, expression, expressions, random_variables

Result = TypeVar("Result")


class Differential(NamedTuple):
    """The coefficients of dt, of each dW and of each dN in a stochastic differential."""

    drift: sp.Expr
    diffusion: tuple[sp.Expr, ...]
    jumps: tuple[sp.Expr, ...]


@dataclass(frozen=True, init=False)
class Dynamics:
    """The symbolic side of `tenorlab.SDE`, which documents the arguments."""

    state: tuple[sp.Symbol, ...]
    drift: tuple[sp.Expr, ...]
    diffusion: sp.ImmutableMatrix
    short_rate: sp.Expr
    jumps: tuple[Jump, ...]
    correlation: sp.ImmutableMatrix
    time: sp.Symbol
    # The price of risk or the real drift, whichever was given, with the name of its argument.
    _risk: tuple[tuple[str, tuple[sp.Expr, ...]], ...] = field(default=(), repr=False)

    def __init__(
        self,
        *,
        state: Sequence[sp.Symbol],
        drift: Sequence[Any],
        diffusion: Any,
        short_rate: Any,
        jumps: Sequence[Jump] = (),
        correlation: Any = None,
        time: sp.Symbol | None = None,
        price_of_risk: Sequence[Any] | None = None,
        real_drift: Sequence[Any] | None = None,
    ) -> None:
        risk = {"price_of_risk": price_of_risk, "real_drift": real_drift}
        if not isinstance(jumps, Sequence) or not all(isinstance(jump, Jump) for jump in jumps):
            raise TypeError(f"jumps={jumps!r} must be a list of Jump objects")
        loadings = _matrix("diffusion", diffusion)
        vars(self).update(
            state=expressions("state", state),
            drift=expressions("drift", drift),
            diffusion=loadings,
            short_rate=expression("short_rate", short_rate),
            jumps=tuple(jumps),
            correlation=_correlation(correlation, loadings.cols),
            time=sp.Symbol("t", real=True) if time is None else time,
            _risk=tuple((name, expressions(name, x)) for name, x in risk.items() if x is not None),
        )
        self._check_shapes()
        self._check_symbols(time_given=time is not None)
        self._check_equivalence()

    def _check_shapes(self) -> None:
        state, shocks = list(self.state), self.diffusion.cols
        if not state or not all(isinstance(x, sp.Symbol) for x in state):
            raise TypeError(f"state={state} must be a list of sympy Symbols")
        require_type("time", self.time, sp.Symbol, "a sympy Symbol")
        if len({*state, self.time}) <= len(state):
            raise ValueError(f"state={state} and time={self.time} must all differ")
        if len(self._risk) > 1:
            raise ValueError("give price_of_risk or real_drift, not both: each implies the other")
        lists = [("drift", self.drift), ("diffusion", self.diffusion.tolist()), *self._risk]
        for name, x in lists + [("a jump's size", jump.size) for jump in self.jumps]:
            count, each = len(state), f"factor of state={state}"
            if name == "price_of_risk":
                count, each = shocks, f"of the {shocks} Wiener processes, the columns of diffusion"
            if len(x) != count:
                raise ValueError(f"{name} has {len(x)} entries, but must have one for each {each}")

    def _check_symbols(self, time_given: bool) -> None:
        fixed = (*self.drift, *self.diffusion, *self.correlation, self.short_rate)
        if random := random_variables(*fixed, *self._real_terms):
            raise ValueError(f"the random variable {random[0]} may appear only in a jump's size")
        if not time_given and any(x.name == "t" for x in self._atoms):
            raise ValueError("the symbol t must be declared: pass time=t, or rename it")
        if twice := [name for name in self._names if self._names.count(name) > 1]:
            raise ValueError(
                f"two different symbols are named {twice[0]}, perhaps with different "
                "assumptions; use one of them throughout, or rename the other"
            )
        for law in self.laws:
            if sp.Tuple(*law.terms).has(*self.state, self.time) or random_variables(*law.terms):
                raise ValueError(
                    f"the law of {law.value} must be fixed; put any dependence on the state or "
                    f"on time in the size, as in size=[{self.state[0]} * {law.value}]"
                )

    def _check_equivalence(self) -> None:
        causes = ["the drift changes in a direction without noise"] * (self._prices is None)
        for k, jump in enumerate(self.jumps, 1):
            if (jump.intensity == 0) != (jump.real_world().intensity == 0):
                causes.append(f"jump {k} can happen under only one of them")
        for cause in causes:
            warn(f"the two measures are not equivalent, which allows arbitrage: {cause}")

    @cached_property
    def _prices(self) -> tuple[sp.Expr, ...] | None:
        """Solve diffusion @ prices = the change in drift, or None if the noise cannot make it.

        Where several solutions exist, the prices of the spare Wiener processes are zero.
        """
        count, correlation = self.diffusion.cols, self.correlation
        change = [(x - y).expand() for x, y in zip(self.real_drift, self.drift, strict=True)]
        if all(x == 0 for x in change):
            return (sp.S.Zero,) * count
        # Wiener processes that are perfectly correlated cannot be given different drifts.
        reach = correlation if correlation.det() == 0 else sp.eye(count)
        unknowns = sp.symbols(f"z:{count}", cls=sp.Dummy, seq=True)
        system = self.diffusion * reach, sp.Matrix(change)
        for solution in sp.linsolve(system, unknowns) if count else ():
            return tuple(reach * sp.Matrix(solution).subs(dict.fromkeys(unknowns, 0)))
        return None

    @property
    def price_of_risk(self) -> tuple[sp.Expr, ...]:
        """The price of the risk of each Wiener process, as given or as the real drift implies."""
        prices = dict(self._risk).get("price_of_risk", self._prices)
        if prices is None:
            raise ValueError("no price of risk exists: the drift changes where there is no noise")
        return prices

    @cached_property
    def real_drift(self) -> tuple[sp.Expr, ...]:
        """The drift under the real-world measure, which is drift + diffusion @ price_of_risk."""
        if prices := dict(self._risk).get("price_of_risk"):
            return tuple(sp.Matrix(self.drift) + self.diffusion * sp.Matrix(prices))
        return dict(self._risk).get("real_drift", self.drift)

    def replace(self, **changes: Any) -> Self:
        """Return the declaration with some arguments changed.

        A new `price_of_risk` or `real_drift` takes the place of whichever the declaration had.

        Examples
        --------
        >>> import sympy as sp, tenorlab as tl
        >>> sde = tl.Vasicek(kappa=0.2, theta=0.05, sigma=0.01).sde
        >>> sde.replace(price_of_risk=[sp.Symbol("lam")]).real_drift
        (kappa*(-r + theta) + lam*sigma,)
        """
        given = self.__getstate__()
        risk = dict(given.pop("_risk", ()))
        if self.correlation == sp.eye(self.diffusion.cols):
            given["correlation"] = None  # so that the number of Wiener processes may change
        if changes.keys() & {"price_of_risk", "real_drift"}:
            risk = {}
        return type(self)(**(given | risk | changes))

    def real_world(self) -> Self:
        """Return the same factors under the real-world measure, as a declaration of their own."""
        return self._real_world if self._real_terms else self

    @cached_property
    def _real_world(self) -> Self:
        jumps = [jump.real_world() for jump in self.jumps]
        return self.replace(drift=self.real_drift, jumps=jumps, real_drift=None)

    @cached_property
    def _real_terms(self) -> tuple[sp.Expr, ...]:
        """The expressions that matter in the real world alone."""
        rates = (jump.real_intensity for jump in self.jumps if jump.real_intensity is not None)
        return (*(term for _, terms in self._risk for term in terms), *rates)

    @cached_property
    def laws(self) -> tuple[Law, ...]:
        """The laws of the random variables in the jump sizes."""
        return tuple(dict.fromkeys(law for jump in self.jumps for law in jump.laws))

    @cached_property
    def coefficients(self) -> tuple[sp.Expr, ...]:
        """Every expression that prices depend on."""
        jumps = (term for jump in self.jumps for term in (jump.intensity, *jump.moves))
        laws = (term for law in self.laws for term in law.terms)
        return (*self.drift, *self.diffusion, *self.correlation, self.short_rate, *jumps, *laws)

    @cached_property
    def _atoms(self) -> set[sp.Expr]:
        """The symbols and the unspecified functions in use, but for the random sizes."""
        terms = sp.Tuple(*self.coefficients, *self._real_terms)
        return (terms.free_symbols | terms.atoms(AppliedUndef)) - {law.value for law in self.laws}

    @cached_property
    def parameters(self) -> tuple[sp.Expr, ...]:
        """The free symbols and the unspecified functions, in alphabetical order."""
        return tuple(sorted(self._atoms - {*self.state, self.time}, key=lambda x: x.name))

    @cached_property
    def _names(self) -> list[str]:
        sizes = (law.value for law in self.laws)
        return [x.name for x in (*self.state, self.time, *self.parameters, *sizes)]

    @cached_property
    def time_dependent(self) -> bool:
        """Whether any coefficient depends on time."""
        return any(term.has(self.time) for term in self.coefficients)

    @cached_property
    def covariance(self) -> sp.ImmutableMatrix:
        """The instantaneous covariance matrix of the factors' continuous parts."""
        return self.diffusion * self.correlation * self.diffusion.T

    @cached_property
    def floors(self) -> tuple[sp.Expr, ...]:
        """The level below which each factor's variance has no meaning, or minus infinity."""
        floors = []
        for x, mu, variance in zip(self.state, self.drift, self.covariance.diagonal(), strict=True):
            slope, level = variance.diff(x), variance.subs(x, 0)
            roots = (is_root(p) for p in self.diffusion.atoms(sp.Pow) if p.base == x)
            held, ones = sp.Or(bool(x.is_nonnegative), *roots), dict.fromkeys(self.state, 1)
            if not slope.has(*self.state) and not level.has(*self.state) and slope != 0:
                floor = sp.Piecewise((-level / slope, slope > 0), (-sp.oo, True))
            elif held != sp.false and slope != 0 and not level.has(sp.zoo, sp.nan):
                floor = sp.Piecewise((0, held & sp.Eq(level.subs(ones), 0)), (-sp.oo, True))
            else:  # a level at and below which the factor stands still holds it too
                below = sp.Dummy(nonnegative=True)
                edges = [c for c in breakpoints([variance], x) if not c.has(*self.state)]
                still = (c for c in edges if sp.Tuple(mu, variance).subs(x, c - below) == (0, 0))
                floor = sp.Max(-sp.oo, *still)
            floors.append(floor.xreplace({sp.zoo: -sp.oo}))  # from a case without a slope
        return tuple(floors)

    def ito(self, function: Any) -> Differential:
        """Apply Itô's formula to a function of time and the state.

        Returns
        -------
        Differential
            `.drift`, `.diffusion` and `.jumps`: the coefficients of dt, of each Wiener process
            and of each counting process. The counting processes are not compensated.
        """
        f = expression("function", function)
        slopes = sp.Matrix([[f.diff(x) for x in self.state]])
        changes = (self._moved(f, jump.size) - f for jump in self.jumps)
        drift = f.diff(self.time) + self._continuous(f)
        return Differential(drift, tuple(slopes * self.diffusion), tuple(changes))

    def generator(self, function: Any) -> sp.Expr:
        """Return the expected rate of change of a function of the state, jumps included."""
        f = expression("function", function)
        jumps = (j.intensity * (j.mean(self._moved(f, j.moves)) - f) for j in self.jumps)
        return self._continuous(f) + sp.Add(*jumps)

    def _continuous(self, f: sp.Expr) -> sp.Expr:
        first = (mu * f.diff(x) for mu, x in zip(self.drift, self.state, strict=True))
        pairs = product(enumerate(self.state), repeat=2)
        second = (self.covariance[i, j] * f.diff(x, y) / 2 for (i, x), (j, y) in pairs)
        return sp.Add(*first, *second)

    def _moved(self, f: sp.Expr, size: Sequence[sp.Expr]) -> sp.Expr:
        shift = {x: x + move for x, move in zip(self.state, size, strict=True)}
        return f.subs(shift, simultaneous=True)

    def pricing_equation(self, price: Any = None) -> sp.Eq:
        """Return the Feynman-Kac equation F_t + (generator) F = r F.

        Parameters
        ----------
        price : expression, optional
            A candidate solution to insert. The default is an unknown F(t, state).
        """
        unknown = sp.Function("F")(self.time, *self.state)
        f = unknown if price is None else expression("price", price)
        return sp.Eq(f.diff(self.time) + self.generator(f), self.short_rate * f, evaluate=False)

    def __getstate__(self) -> dict[str, Any]:
        # The hash of a sympy object differs between processes, so no cache may travel.
        return {f.name: getattr(self, f.name) for f in fields(self) if f.repr or self._risk}

    @cached_property
    def _hash(self) -> int:
        return hash(tuple(self.__getstate__().values()))

    def __hash__(self) -> int:
        # Derived code is cached by SDE, so the hash is on the path of every new model.
        return self._hash


def once(function: Callable[[Dynamics], Result]) -> Callable[[Dynamics], Result]:
    """Cache a function of an SDE. Equal declarations share the result, and are compared once."""
    shared, key = lru_cache(maxsize=256)(function), f"{function.__module__}.{function.__name__}"

    def cached(sde: Dynamics) -> Result:
        known = sde.__dict__
        return known[key] if key in known else known.setdefault(key, shared(sde))

    return cached


def fresh(name: str, taken: Container[str], **assumptions: bool) -> sp.Symbol:
    """Return a symbol of that name, with as many zeros after it as make it new."""
    while name in taken:
        name += "0"
    return sp.Symbol(name, **assumptions)


def roles(sde: Dynamics) -> Iterator[tuple[str, sp.Expr]]:
    """Yield each term of the pricing equation, after the words by which a message names it."""
    yield "short rate", sde.short_rate
    for i, x in enumerate(sde.state):
        yield f"drift of {x}", sde.drift[i]
        yield f"variance of {x}", sde.covariance[i, i]
        for j, y in enumerate(sde.state[:i]):
            yield f"covariance of {y} and {x}", sde.covariance[i, j]
    for k, jump in enumerate(sde.jumps, 1):
        yield from ((f"size of jump {k}", move) for move in jump.moves)
        yield f"intensity of jump {k}", jump.intensity


def _matrix(name: str, value: Any) -> sp.ImmutableMatrix:
    rows = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(rows, Sequence) or not all(isinstance(row, list | tuple) for row in rows):
        raise TypeError(f"{name}={value!r} must be a list of rows, as in [[a, b], [c, d]]")
    if len({len(row) for row in rows}) > 1:
        raise ValueError(f"{name}={value!r} must have one entry per Wiener process in every row")
    entries = [x for i, row in enumerate(rows) for x in expressions(f"{name}[{i}]", row)]
    return sp.ImmutableMatrix(len(rows), len(rows[0]) if rows else 0, entries)


def _correlation(value: Any, size: int) -> sp.ImmutableMatrix:
    if value is None:
        return sp.ImmutableMatrix(sp.eye(size))
    matrix = _matrix("correlation", value)
    shape = f"be {size} by {size}, with a row for each column of diffusion"
    require(matrix.shape == (size, size), "correlation", value, shape)
    if not all(map(_negligible, [*(matrix - matrix.T), *(x - 1 for x in matrix.diagonal())])):
        raise ValueError(f"correlation={value!r} must be symmetric, with ones on the diagonal")
    if any(x.is_number and abs(x) > 1 + 1e-14 for x in matrix):
        raise ValueError(f"correlation={value!r} must have entries between -1 and 1")
    if not matrix.free_symbols and not (matrix + sp.eye(size) / 10**12).is_positive_definite:
        raise ValueError(f"correlation={value!r} must be positive semidefinite")
    return matrix


def _negligible(difference: sp.Expr) -> bool:
    """Allow the rounding of an estimated correlation matrix."""
    return bool(abs(difference) < 1e-14) if difference.is_number else difference.expand() == 0
