"""The declaration of a model, and the choice of the method that prices it."""

from typing import Any

from tenorlab.models.base import Model
from tenorlab.models.declared import Declared, DeclaredAffine
from tenorlab.models.one_factor import TOL, DeclaredAffineOneFactor, DeclaredOneFactor
from tenorlab.symbolic.derivation import derive
from tenorlab.symbolic.dynamics import Dynamics
from tenorlab.symbolic.notation import equations
from tenorlab.symbolic.riccati import NotAffineError, Riccati, reduce_to_riccati
from tenorlab.symbolic.steps import Derivation

_KEYWORDS = {"maturity", "t", "times", "paths", "rng", "digits", "instrument", "discount"}


class SDE(Dynamics):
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

    def latex(self) -> str:
        """Return the stochastic differential equations as aligned LaTeX."""
        return equations(self)

    def _latex(self, printer: Any) -> str:
        return self._repr_latex_().strip("$")

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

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

    def model(self, /, **parameters: Any) -> Model:
        """Give each parameter a value, by its symbol's name, and return the model.

        An affine model is priced through its Riccati system, and any other with one factor by
        the grid engine. The rest can be simulated. The symbolic work is done once for an SDE, so
        further models from it are cheap.

        A model with one factor also takes `tol`, the grid engine's absolute tolerance in price
        (1e-8 by default). The engine chooses its own domain and warns if it cannot reach `tol`.
        """
        if taken := _KEYWORDS & {x.name for x in self.state}:
            raise ValueError(f"a factor cannot be named {min(taken)}, which is a keyword of models")
        kinds: tuple[type[Declared], ...] = DeclaredAffine, Declared
        settings = {}
        if len(self.state) == 1:
            if any(x.name == "tol" for x in self.parameters):
                raise ValueError("a parameter cannot be named tol, which is the model's tolerance")
            kinds = DeclaredAffineOneFactor, DeclaredOneFactor
            settings = {"tol": parameters.pop("tol", TOL)}
        try:
            self.riccati()
            kind = kinds[0]
        except (NotAffineError, NotImplementedError):
            kind = kinds[1]
        return kind(declaration=self, given=tuple(parameters.items()), **settings)
