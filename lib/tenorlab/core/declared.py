"""The declaration of a model, and the model that its parameter values make."""

from functools import cached_property
from typing import Any, Self

import sympy as sp

from tenorlab._inputs import POSITIVE, REAL, Bounds, mismatch, number
from tenorlab.core.factors import FactorModel
from tenorlab.methods.base import TOL
from tenorlab.methods.choose import default_tol
from tenorlab.methods.coefficients import FunctionOfTime
from tenorlab.methods.domain import check_parameters, domain
from tenorlab.symbolic import Dynamics, once
from tenorlab.symbolic.derivation import derive, equations
from tenorlab.symbolic.moments import moment
from tenorlab.symbolic.riccati import Riccati, reduce_to_riccati
from tenorlab.symbolic.steps import Derivation, Typeset

_KEYWORDS = {"maturity", "t", "times", "paths", "rng", "digits", "instrument", "discount", "self"}


class SDE(Dynamics, Typeset):
    """A short-rate model under the pricing measure, declared in sympy.

    .. math:: dX = \\mu(t, X)\\,dt + \\Sigma(t, X)\\,dW + \\sum_j c_j(t, X)\\,dN_j

    See the chapter "Your own model".

    Parameters
    ----------
    state : list of Symbols
        The factors X. A symbol's assumptions, such as ``nonnegative=True``, give its domain.
    drift : list of expressions
        The drift of each factor. Jumps are not compensated.
    diffusion : list of rows
        A row for each factor and a column for each Wiener process.
    short_rate : expression
        The short rate as a function of the state.
    jumps : list of Jump, optional
        Independent counting processes.
    correlation : matrix, optional
        The correlation of the Wiener processes; by default they are independent.
    time : Symbol, optional
        The time, if a coefficient depends on it. An unspecified function of it, such as
        ``sympy.Function("theta")(t)``, is a parameter whose value is a Python function.
    price_of_risk : list of expressions, optional
        One for each Wiener process. The real-world drift is ``drift + diffusion @ price_of_risk``.
        Prices do not depend on it.
    real_drift : list of expressions, optional
        The real-world drift, in place of `price_of_risk`. Given neither, it is `drift`.

    Examples
    --------
    >>> import sympy as sp, tenorlab as tl
    >>> r = sp.Symbol("r", nonnegative=True)
    >>> kappa, theta, sigma = sp.symbols("kappa theta sigma")
    >>> sde = tl.SDE(
    ...     state=[r], drift=[kappa * (theta - r)], diffusion=[[sigma * sp.sqrt(r)]], short_rate=r
    ... )
    >>> sde.riccati()
    B' = -B**2*sigma**2/2 - B*kappa + 1
    A' = -B*kappa*theta
    >>> round(sde.model(kappa=0.3, theta=0.05, sigma=0.3).bond(10, r=0.03), 12)
    0.697621993149
    """

    def riccati(self) -> Riccati:
        """Return the ordinary differential equations of an affine model's bond price.

        Raises
        ------
        NotAffineError
            If the model is not affine. The message names the term at fault.
        """
        return reduce_to_riccati(self)

    def moment(self, expression: Any) -> Any:
        """Return the expectation of a polynomial of the state, the time `tau` from now.

        It is a closed form in the state now, at generic values of the parameters, and under the
        pricing measure; ``real_world().moment`` gives the real one.

        Raises
        ------
        NotImplementedError
            If the generator raises a polynomial's degree, or there is no closed form.

        Examples
        --------
        >>> import tenorlab as tl
        >>> sde = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1).sde
        >>> sde.moment(sde.state[0])
        r*exp(-kappa*tau) + theta - theta*exp(-kappa*tau)
        """
        return moment(self, expression)

    def latex(self) -> str:
        """Return the stochastic differential equations as aligned LaTeX."""
        return equations(self)

    _tex = latex

    def derivation(self) -> Derivation:
        """Return the steps from the SDE to its bond price, each with a `reason` and `equations`.

        They are the dynamics, Itô's formula, no arbitrage and the pricing equation. An affine
        model goes on to the exponential guess, the collected terms, the Riccati system, and its
        closed form if there is one. Any other ends with the term that is not affine.

        A notebook typesets the whole, a slice or one step, and so does `sympy.latex`.

        Examples
        --------
        >>> import tenorlab as tl
        >>> steps = tl.Vasicek(kappa=0.3, theta=0.05, sigma=0.01).sde.derivation()
        >>> steps[6].equations[0]
        Eq(Derivative(B(tau), tau), -kappa*B(tau) + 1)
        """
        return derive(self)

    def model(self, /, **parameters: Any) -> "Declared":
        """Give each parameter a value, by its symbol's name, and return the model.

        The declaration chooses the method, and the model's `method` says which. The symbolic work
        is done once for an SDE, so further models from it are cheap.

        `tol` is the absolute tolerance in price of the grid and of the Fourier transform (1e-8 by
        default, and 1e-7 where only the two-factor grid uses it). They warn if they miss it.
        """
        return Declared(declaration=self, given=(), _tol=default_tol(self)).replace(**parameters)


@once
def _rules(sde: Dynamics) -> dict[str, Bounds | None]:
    """Check that an SDE can be priced. Return each parameter's bounds, or None for a function."""
    if taken := _KEYWORDS & {x.name for x in sde.state}:
        raise ValueError(f"a factor cannot be named {min(taken)}, which is a keyword of models")
    if len(sde.state) == 1 and any(x.name == "tol" for x in sde.parameters):
        raise ValueError("a parameter cannot be named tol, which is the model's tolerance")
    for term in (*sde.parameters, *sp.Tuple(*sde.coefficients).atoms(sp.Derivative)):
        if not term.is_Symbol and term.args != (sde.time,):
            raise ValueError(
                f"{term} must be written out before it can be priced: a Python function can stand "
                "only for a function of time alone, declared with time=, and a derivative needs "
                ".doit() or such a function of its own"
            )
    return {x.name: domain(x) if x.is_Symbol else None for x in sde.parameters}


class Declared(FactorModel):
    """A model made by `SDE.model`. Each parameter is an attribute, and so is `tol`."""

    declaration: SDE
    given: tuple[tuple[str, Any], ...]
    _tol: float = TOL

    def __post_init__(self) -> None:
        """Leave the checks to `replace`, through which every new set of values passes."""

    def replace(self, /, **changes: Any) -> Self:
        rules, given = _rules(self.sde), self.parameters | changes
        tol = self._tol if "tol" in rules else given.pop("tol", self._tol)
        if given.keys() != rules.keys():
            wrong = mismatch(given, rules, "a value for")
            raise TypeError(f"the model {wrong}; its parameters are {list(rules)}")
        for name, bounds in rules.items():
            if bounds or not callable(given[name]):
                given[name] = number(name, given[name], bounds or REAL)
        pairs, tol = tuple((k, given[k]) for k in rules), number("tol", tol, POSITIVE)
        model = type(self)(declaration=self.sde, given=pairs, _tol=tol)
        # A function that stays keeps what has been learnt of it by sampling.
        model._functions.update((k, f) for k, f in self._functions.items() if k not in changes)
        check_parameters(self.sde, model._values())
        return model

    @cached_property
    def _functions(self) -> dict[str, FunctionOfTime]:
        return {k: FunctionOfTime(x) for k, x in self.given if not _rules(self.sde)[k]}

    @property
    def sde(self) -> SDE:
        return self.declaration

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.given)

    def _values(self) -> list[Any]:
        return [self._functions.get(name, value) for name, value in self.given]

    def __getattr__(self, name: str) -> Any:
        given = {"tol": self._tol, **dict(vars(self).get("given", ()))}
        if name not in given:
            raise AttributeError(f"the model has no attribute or parameter {name}")
        return given[name]

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release stored the tolerance as `tol`.
        vars(self).update({"_tol" if name == "tol" else name: x for name, x in state.items()})

    def __repr__(self) -> str:
        return f"SDE(...).model({', '.join(f'{name}={value!r}' for name, value in self.given)})"
