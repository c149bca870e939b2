"""What every model offers, and the checks that every call goes through."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self, dataclass_transform

import mpmath as mp
import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, POSITIVE, Array, Bounds, Pair
from tenorlab.core import monte_carlo, pricing
from tenorlab.core.sensitivities import Sensitivities
from tenorlab.market import Instrument, require_order
from tenorlab.methods.base import TOL, Hook, Method, Paths, Run, State, numbers, values_for
from tenorlab.methods.choose import choose
from tenorlab.methods.domain import check_equivalence, domain
from tenorlab.methods.moments import motion
from tenorlab.symbolic import Dynamics, once
from tenorlab.symbolic.derivation import equations
from tenorlab.symbolic.steps import latex

_factors_alone = once(lambda sde: sde.replace(short_rate=0, real_drift=None))


@once
def natural_bounds(sde: Dynamics) -> tuple[dict[str, Bounds], dict[str, Bounds]]:
    """Return the bounds of the parameters and of the factors, from their symbols' assumptions."""
    symbols = [x for x in sde.parameters if x.is_Symbol]
    bounds = {x.name: domain(x) for x in symbols}
    for name in (x.name for x in symbols if x in list(sde.correlation)):
        bounds[name] = max(bounds[name][0], -1.0), min(bounds[name][1], 1.0)
    return bounds, {x.name: domain(x) for x in sde.state}


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field,))
@dataclass(frozen=True, kw_only=True)
class Model:
    """A term-structure model with its parameters fixed. It is immutable and can be pickled.

    The state is given by keyword, as in ``model.bond(10, r=0.03)``. Maturities and states
    broadcast against each other, and NaN in either gives NaN in that place. With ``t=``, the
    state is that at time `t`, and `maturity` is still counted from today.
    """

    # The fields of a named model are the parameters of its `sde`. `_limits` holds the bounds that
    # the symbols' assumptions do not give.
    sde: ClassVar[Any]
    _limits: ClassVar[dict[str, Bounds]] = {}

    def __init_subclass__(cls) -> None:
        """Make each of the library's models a frozen dataclass. A user's subclass chooses."""
        if cls.__module__.startswith("tenorlab."):
            dataclass(cls, frozen=True, kw_only=True)

    def __post_init__(self) -> None:
        for name, bounds in self._bounds.items():
            vars(self)[name] = _inputs.number(name, vars(self)[name], bounds)

    @cached_property
    def _method(self) -> Method:
        return choose(self.sde, self._values(), self._tol)

    @property
    def _tol(self) -> float:
        return vars(self).get("tol", TOL)

    @property
    def _bounds(self) -> dict[str, Bounds]:
        return natural_bounds(self.sde)[0] | self._limits

    @property
    def _state_bounds(self) -> dict[str, Bounds]:
        return natural_bounds(self.sde)[1]

    @property
    def method(self) -> str:
        """Which method prices the model, and why.

        Examples
        --------
        >>> import tenorlab as tl
        >>> tl.JumpAffine(alpha0=0.01, alpha1=-0.2, beta0=1e-4, beta1=0).method
        "Vasicek's closed form, because there is one Gaussian factor"
        """
        return self._method.description

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name."""
        return self.__getstate__()

    @property
    def long_rate(self) -> float:
        """The limit of the zero rate as the maturity grows, or -inf if prices explode."""
        return self._method.long_rate()

    def replace(self, **parameters: Any) -> Self:
        """Return a copy with some parameters changed."""
        if unknown := parameters.keys() - self.parameters.keys():
            own = ", ".join(self.parameters)
            raise TypeError(f"{type(self).__name__} has no parameter {min(unknown)}; it has {own}")
        return replace(self, **parameters)

    @cached_property
    def _scalar(self) -> tuple[Any, ...]:
        """The name and the finite bounds of the only factor, and a formula for the log price."""
        if not (scalar := self._method.scalar()):
            return None, 0, 0, None
        ((name, (low, high)),) = self._state_bounds.items()
        return name, max(low, scalar[0], -1e9), min(high, scalar[1], 1e9), scalar[2]

    def bond(self, maturity: Any, *, t: Any = 0.0, **state: Any) -> Any:
        """Return the price of a zero-coupon bond that pays 1 at `maturity`."""
        # One plain, valid bond skips the array checks, which cost more than its price.
        if type(maturity) in (float, int) and type(t) is float and len(state) == 1:
            name, low, high, formula = self._scalar
            x = state.get(name)
            valid = isinstance(x, float) and low <= x <= high and 0 <= t <= maturity < 1e9
            if valid and (log := formula(t, float(maturity), x)) < 700:
                return math.exp(log)
        return self._evaluate(self._method.bond, maturity, t, state)

    def zero_rate(self, maturity: Any, *, t: Any = 0.0, **state: Any) -> Any:
        """Return the continuously compounded yield to `maturity`: the short rate at zero."""
        return self._evaluate(self._method.rates, maturity, t, state)

    def forward_rate(self, maturity: Any, *, t: Any = 0.0, **state: Any) -> Any:
        """Return the instantaneous forward rate at `maturity`."""
        return self._evaluate(self._method.forward_rate, maturity, t, state)

    def price(
        self,
        instrument: Instrument,
        *,
        t: float = 0.0,
        paths: int | None = None,
        rng: Any = None,
        **state: Any,
    ) -> Any:
        """Return the price of an instrument, by the model's `method`.

        Parameters
        ----------
        instrument : Bond, BondOption, Cap, Floor or Swaption
            Its numeric fields broadcast against the state. Its dates are counted from today.
        t : float
            The date of the price. A coupon due on that date has been paid, and an option that
            expires on it can still be exercised. A caplet whose rate was fixed earlier, and which
            has yet to pay, is left out with a warning: the state does not hold that rate.
        paths, rng : int, and int or numpy.random.Generator, optional
            Give both to simulate instead. The result then has a `standard_error`. A Bermudan
            swaption follows an exercise rule found by regression, so its price is a little low.
        **state
            Each factor at `t`.

        Examples
        --------
        >>> import tenorlab as tl
        >>> model, cap = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1), tl.Cap(5, 0.04)
        >>> estimate = model.price(cap, paths=10_000, rng=0, r=0.03)
        >>> abs(estimate - model.price(cap, r=0.03)) < 3 * estimate.standard_error
        True
        >>> fitted = tl.HullWhite(tl.Curve.flat(0.04), kappa=0.05, sigma=0.01)
        >>> round(fitted.price(tl.Bond(5, 0.04), t=1, r=0.03), 10)
        1.0324388626
        """
        t = _inputs.number("t", t, NONNEGATIVE)
        checked = self._checked_state(state, t)
        if paths is None and rng is None:
            return pricing.price(self._method, t, instrument, checked)
        run = Run.of(t, [t], paths, rng)
        return monte_carlo.simulated_price(self._method, run, instrument, checked)

    def sensitivities(self, instrument: Instrument, *, t: float = 0.0, **state: Any) -> Any:
        """Return the derivatives of `price` by each factor and each parameter, in a dict.

        Each has the shape of the price, and is good to 1e-6 of its size plus 1e-9, or comes with a
        warning. At a bound, such as ``sigma=0``, it is taken from the inside. A number within a
        parameter has a dotted name, as in `calibrate`: ``"hazard.beta"`` or ``"jumps.0.1"``. A
        parameter that is a function or a mapping has no entry, and nor has a tree's `node`.

        A fitted model is fitted again as a parameter moves, and has the entry ``"curve"``, for a
        parallel shift of the zero rates. A factor that you leave out moves with the fit, as the
        short rate does with the curve; one that you give stays where it is.

        Examples
        --------
        >>> import tenorlab as tl
        >>> model = tl.HullWhite(tl.Curve.flat(0.03), kappa=0.1, sigma=0.01)
        >>> {k: round(x, 5) for k, x in model.sensitivities(tl.Swaption(2, 7, 0.03)).items()}
        {'r': 1.39068, 'kappa': -0.05652, 'sigma': 1.78553, 'curve': 2.15971}
        """
        return Sensitivities(self, _inputs.number("t", t, NONNEGATIVE), instrument, state).all()

    def transform(self, u: Any = None, /, maturity: Any = None, *, t: Any = 0, **state: Any) -> Any:
        """Return E[exp(-integral of r + u . X)] in an affine model, with X the state at `maturity`.

        This is the transform of Duffie, Pan and Singleton (2000). At u = 0 it is the bond price.
        Where the expectation is infinite at the real part of `u`, it is inf, with a warning.

        Parameters
        ----------
        u : array
            Real or complex, and so is the result. Its last axis has an entry for each factor, in
            the order of `sde.state`; with one factor that axis may be left out. Its other axes
            broadcast against `maturity` and the state.
        maturity, t, **state
            As in `bond`. If a factor is named u too, give the first argument by position.

        Examples
        --------
        >>> import tenorlab as tl
        >>> model = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1)
        >>> model.transform([0, -2, 10j], 5, r=0.03).round(6)
        array([0.822495+0.j      , 0.753754+0.j      , 0.721045+0.339156j])
        """
        given, t = state.pop("u", None) if u is None else u, _inputs.number("t", t, NONNEGATIVE)
        state = self._checked_state(state, t)
        return pricing.transform(self._method, t, _maturity(maturity, t), given, state)

    def exact_log_bond(
        self, maturity: Any, *, digits: int = 30, t: float = 0.0, **state: Any
    ) -> Any:
        """Return the logarithm of the bond price in mpmath, by a route independent of `bond`.

        The inputs are taken as exact binary numbers. The result is an `mpf`, or an array of them,
        good to `digits` significant digits.
        """
        digits, t = _inputs.count("digits", digits), _inputs.number("t", t, NONNEGATIVE)
        inputs = {"maturity": _maturity(maturity, t), **self._checked_state(state, t)}
        hook = partial(self._method.exact_log_bond, t, digits=digits)
        with _inputs.precision(digits + 15):
            return _inputs.where_known(inputs, hook, mp.nan)[()]

    def simulate(self, times: Any, *, paths: int, rng: Any, **state: Any) -> Paths:
        """Simulate the model from today's state.

        Parameters
        ----------
        times : array
            Ascending times at which to record the paths. They need not start at 0, and their
            spacing does not affect the accuracy.
        paths : int
            The number of paths.
        rng : int or numpy.random.Generator
            The source of randomness.
        **state
            Each factor today: one number, or one for each path.

        Returns
        -------
        Paths
            `.rate`, `.discount` and each factor by name, as arrays of paths by times.
        """
        run = Run.of(0.0, times, paths, rng)
        return monte_carlo.simulate(self._method, run, self._checked_state(state, 0.0))

    def real_world(self) -> "Model":
        """Return the same factors under the real-world measure, to simulate or to take `moments`.

        A model that declares no price of risk is its own real world.
        """
        real = self.sde.real_world()
        if real is self.sde:
            return self
        check_equivalence(self.sde, self._values())
        given = zip(real.parameters, self._given(real), strict=True)
        return real.model(**{"tol": self._tol} | {x.name: value for x, value in given})

    def moments(self, t: Any, **state: Any) -> Pair:
        """Return the mean and the covariance of the factors at the time `t`, from today's state.

        They are under the pricing measure; ``real_world().moments`` gives the real ones. They are
        exact if the drift is linear and the variance at most quadratic, jumps included. Any other
        model needs one factor, and is solved on the grid to `tol`.

        Returns
        -------
        mean, covariance : numpy.ndarray
            In the shape to which `t` and the state broadcast, followed by one axis and by two that
            run over the factors in the order of `sde.state`.

        Examples
        --------
        >>> import tenorlab as tl
        >>> mean, covariance = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1).moments(2, r=0.03)
        >>> mean.round(6), covariance.round(6)
        (array([0.039024]), array([[0.000417]]))
        """
        inputs = {"t": _inputs.array("t", t, NONNEGATIVE), **self._checked_state(state, 0.0)}

        def table(times: Array, x: State) -> Array:
            law = self._motion(_factors_alone(self.sde))
            mean, covariance = law.moments(times, np.column_stack([*x.values()]))
            return np.hstack([mean[:, None], covariance])

        both = _inputs.where_known(inputs, table, np.nan, len(inputs), len(inputs) - 1)
        return both[..., 0, :], both[..., 1:, :]

    def term_premium(self, maturity: Any, *, t: Any = 0.0, **state: Any) -> Any:
        """Return the zero rate less the real-world expectation of the average short rate.

        It includes convexity, so it is slightly negative where risk has no price.

        Examples
        --------
        >>> import tenorlab as tl
        >>> sde = tl.Vasicek(kappa=0.2, theta=0.05, sigma=0.01).sde.replace(price_of_risk=[-0.2])
        >>> round(sde.model(kappa=0.2, theta=0.05, sigma=0.01).term_premium(10, r=0.03), 6)
        0.005201
        """
        real = (world := self.real_world())._motion(world.sde)

        def premium(t: float, maturity: Array, state: State) -> Array:
            ends, *x = np.broadcast_arrays(maturity, *state.values())
            terms, term = np.unique(np.maximum(ends.ravel() - t, 1e-9), return_inverse=True)
            points, point = np.unique(np.reshape(x, (len(x), -1)).T, axis=0, return_inverse=True)
            _inputs.require_memory(4 * terms.size * len(points), "term_premium", "split it up")
            average = real.average_rate(t, terms, points)[point.ravel(), term].reshape(ends.shape)
            return np.where(ends > t, self._method.rates(t, maturity, state) - average, 0.0)

        return self._evaluate(premium, maturity, t, state)

    def _motion(self, sde: Dynamics) -> Any:
        return motion(self._method, self._tol, sde, self._given(sde))

    def _given(self, sde: Dynamics) -> list[Any]:
        """Return the values that another declaration needs of this model's."""
        return values_for(sde, self.sde, self._values())

    def _values(self) -> list[Any]:
        """Return the value of each of `sde.parameters`."""
        return [getattr(self, symbol.name) for symbol in self.sde.parameters]

    def _default_state(self, t: float) -> Mapping[str, float]:
        """Return the factors that a caller may leave out, as a fitted model's are today."""
        return self._method.default_state(t)

    def _checked_state(self, given: Mapping[str, Any], t: float) -> State:
        bounds, state = self._state_bounds, {**self._default_state(t), **given}
        if state.keys() != bounds.keys():
            wrong = _inputs.mismatch(state, bounds, "the state")
            usage = ", ".join(f"{name}=..." for name in bounds) or "no state"
            raise TypeError(f"{type(self).__name__} {wrong}; pass {usage}")
        checked = {name: _inputs.array(name, state[name], bounds[name]) for name in bounds}
        self._method.check_state(t, checked)
        return checked

    @_inputs.watched
    def _evaluate(self, hook: Hook, maturity: Any, t: Any, given: Any) -> Any:
        if type(t) is not float and np.ndim(t):
            return self._evaluate_at_times(hook, maturity, t, given)
        t = _inputs.number("t", t, NONNEGATIVE)
        maturity = _maturity(maturity, t)
        state = self._checked_state(given, t)
        inputs = {"maturity": maturity, **state}
        shape = _inputs.common_shape(inputs)
        if 0 in shape or any(map(_has_nan, inputs.values())):
            return _inputs.result(_inputs.where_known(inputs, partial(hook, t)))
        values = hook(t, maturity, state)
        return _inputs.result(values if np.shape(values) == shape else np.full(shape, values))

    def _evaluate_at_times(self, hook: Hook, maturity: Any, t: Any, given: Any) -> Array:
        inputs = {name: _inputs.array(name, value) for name, value in given.items()}
        inputs |= {"maturity": _inputs.array("maturity", maturity), "t": _inputs.array("t", t)}
        values = np.full(_inputs.common_shape(inputs), np.nan)
        times = inputs.pop("t")
        for time in np.unique(times[~np.isnan(times)]):
            now = np.broadcast_to(times == time, values.shape)
            part = {name: np.broadcast_to(x, values.shape)[now] for name, x in inputs.items()}
            values[now] = self._evaluate(hook, part.pop("maturity"), time, part)
        return values

    def __getstate__(self) -> dict[str, Any]:
        # Cached attributes hold generated code, which cannot be pickled.
        return {x.name: getattr(self, x.name) for x in fields(self)}

    def _repr_latex_(self) -> str | None:
        try:
            dynamics = equations(self.sde)
        except NotImplementedError:
            return None
        values = [f"{latex(x)} = {y:.6g}" for x, y in numbers(self.sde, self._values()).items()]
        rows = (r",\quad ".join(values[i : i + 3]) for i in range(0, len(values), 3))
        return r"$$\begin{gathered}" + r" \\ ".join([dynamics, *rows]) + r"\end{gathered}$$"


class Numerical(Model):
    """A model with a tolerance: absolute, in price."""

    tol: float = TOL

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["tol"] = _inputs.number("tol", self.tol, POSITIVE)


def _maturity(given: Any, t: float) -> Array:
    maturity = _inputs.array("maturity", given, NONNEGATIVE)
    if not t:
        return maturity
    require_order("t", t, "maturity", maturity, strict=False)
    return np.asarray(np.maximum(maturity, t))


def _has_nan(values: Array) -> bool:
    return math.isnan(values.item(values.argmax()))  # argmax stops at a NaN, and is quick
