"""What every model offers, and the checks that every call goes through."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import mpmath as mp
import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, Array, Bounds
from tenorlab.market.instruments import Instrument, Options
from tenorlab.market.schedule import require_order
from tenorlab.models import monte_carlo, pricing
from tenorlab.models.simulation import Paths, simulate_sde
from tenorlab.symbolic.notation import latex

if TYPE_CHECKING:
    from tenorlab.models.sde import SDE

State = dict[str, Array]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Model:
    """A term-structure model with its parameters fixed. It is immutable and can be pickled.

    The state is given by keyword, as in ``model.bond(10, r=0.03)``. Maturities and states
    broadcast against each other, and NaN in either gives NaN in that place. With ``t=``, the
    state is that at time `t`, and `maturity` is still counted from today.
    """

    # A subclass is a frozen dataclass whose fields are the parameters. It sets these two, and
    # writes the hooks below, which get arrays that are checked, free of NaN and broadcastable.
    _bounds: ClassVar[Mapping[str, Bounds]] = {}
    _state_bounds: ClassVar[Mapping[str, Bounds]] = {}

    def __post_init__(self) -> None:
        fields = vars(self)
        for name, bounds in self._bounds.items():
            fields[name] = _inputs.number(name, fields[name], bounds)

    @property
    def sde(self) -> "SDE":
        """The declaration of the model, with its parameters as symbols."""
        raise NotImplementedError(f"{type(self).__name__} is not declared by one SDE")

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name."""
        return self.__getstate__()

    @property
    def long_rate(self) -> float:
        """The limit of the zero rate as the maturity grows, or -inf if prices explode."""
        raise NotImplementedError("this model has no long rate")

    def replace(self, **parameters: Any) -> Self:
        """Return a copy with some parameters changed."""
        if unknown := parameters.keys() - self.parameters.keys():
            raise TypeError(
                f"{type(self).__name__} has no parameter {min(unknown)}; it has "
                f"{', '.join(self.parameters)}"
            )
        return dataclasses.replace(self, **parameters)

    def bond(self, maturity: Any, *, t: Any = 0.0, **state: Any) -> Any:
        """Return the price of a zero-coupon bond that pays 1 at `maturity`."""
        return self._evaluate(self._bond, maturity, t, state)

    def zero_rate(self, maturity: Any, *, t: Any = 0.0, **state: Any) -> Any:
        """Return the continuously compounded yield to `maturity`: the short rate at zero."""
        return self._evaluate(self._zero_rate, maturity, t, state)

    def forward_rate(self, maturity: Any, *, t: Any = 0.0, **state: Any) -> Any:
        """Return the instantaneous forward rate at `maturity`."""
        return self._evaluate(self._forward_rate, maturity, t, state)

    def price(
        self, instrument: Instrument, *, paths: int | None = None, rng: Any = None, **state: Any
    ) -> Any:
        """Return today's price of an instrument, by the best method that the model has.

        European options are in closed form in Gaussian models and CIR. Other affine models use
        a Fourier transform, which warns if it misses 1e-8, or 1e-5 for a swaption with several
        factors. Other one-factor models, and Bermudan swaptions with one factor, use a grid.

        Parameters
        ----------
        instrument : Bond, BondOption, Cap, Floor or Swaption
            Its numeric fields broadcast against the state.
        paths, rng : int, and int or numpy.random.Generator, optional
            Give both to simulate instead. The result then has a `standard_error`. A Bermudan
            swaption follows an exercise rule found by regression, so its price is a little low.
        **state
            Each factor today.

        Examples
        --------
        >>> import tenorlab as tl
        >>> model, cap = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1), tl.Cap(5, 0.04)
        >>> estimate = model.price(cap, paths=10_000, rng=0, r=0.03)
        >>> abs(estimate - model.price(cap, r=0.03)) < 3 * estimate.standard_error
        True
        """
        checked = self._checked_state(state, 0.0)
        if paths is None and rng is None:
            return pricing.price(self, instrument, checked)
        return monte_carlo.simulated_price(self, instrument, checked, paths, rng)

    def exact_log_bond(
        self, maturity: Any, *, digits: int = 30, t: float = 0.0, **state: Any
    ) -> Any:
        """Return the logarithm of the bond price in mpmath, by a route independent of `bond`.

        The inputs are taken as exact binary numbers. The result is an `mpf`, or an array of them,
        good to `digits` significant digits.
        """
        digits, t = _inputs.count("digits", digits), _inputs.number("t", t, NONNEGATIVE)
        inputs = {"maturity": _maturity(maturity, t), **self._checked_state(state, t)}
        logs = np.full(_inputs.common_shape(inputs), mp.nan, dtype=object)
        known, columns = _known(inputs)
        if known.any():
            with mp.workdps(digits + 15):
                logs[known] = self._exact_log_bond(t, columns.pop("maturity"), columns, digits)
        return logs[()]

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
        grid = _inputs.time_grid(times)
        paths, start = _inputs.count("paths", paths), self._checked_state(state, 0.0)
        floats = paths * (grid.size + 8) * (len(start) + 4) + 256 * grid[-1]  # and short steps
        request = f"paths={paths} at {grid.size} times up to {grid[-1]:g} years"
        _inputs.require_memory(floats, request, "simulate fewer paths or years at a time")
        for name, value in start.items():
            if value.shape not in ((), (1,), (paths,)) or np.isnan(value).any():
                raise ValueError(f"{name}={value} must be one number, or one for each path")
        start = {name: np.broadcast_to(value, paths) for name, value in start.items()}
        return self._simulate(grid, paths, _inputs.generator(rng), start)

    def _log_bond(self, t: float, maturity: Array, state: State) -> Array:
        raise NotImplementedError(f"{type(self).__name__} does not price bonds")

    def _forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        raise NotImplementedError(f"{type(self).__name__} does not give forward rates")

    def _european(self, options: Options, state: State) -> Array:
        """Price each row. All expire after today, and each factor is 0-d or has one per row."""
        raise NotImplementedError(
            "this model has no direct method for options; if it gives future bond prices, "
            "price(..., paths=, rng=) simulates them"
        )

    def _bermudan(self, options: Options, state: State) -> Array:
        """Price the right to one of the rows, whose expiries ascend, in the shape of the state."""
        raise NotImplementedError(
            "this model has no direct method for Bermudan swaptions; price(..., paths=, rng=) "
            "simulates them, and gives a standard error"
        )

    def _bond(self, t: float, maturity: Array, state: State) -> Array:
        return np.exp(self._log_bond(t, maturity, state))

    def _zero_rate(self, t: float, maturity: Array, state: State) -> Array:
        tau = maturity - t
        due = tau < 1e-100  # below this a price would underflow before the rate changes
        if not due.any():
            return -self._log_bond(t, maturity, state) / tau
        rates = -self._log_bond(t, maturity, state) / np.where(due, 1, tau)
        return np.where(due, self._forward_rate(t, np.asarray(t), state), rates)

    def _exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        """Take vectors of one length, and return an mpf for each entry."""
        raise NotImplementedError(
            "this model is neither affine nor in closed form, so it has no exact price; use bond()"
        )

    def _simulate(self, times: Array, paths: int, rng: np.random.Generator, state: State) -> Paths:
        return simulate_sde(self.sde, self._values(), times, rng, state)

    def _simulate_for(
        self, times: Array, maturities: Array, paths: int, rng: np.random.Generator, state: State
    ) -> Paths:
        """Simulate paths on which `_on_paths` can price bonds with these maturities."""
        return self.simulate(times, paths=paths, rng=rng, **state)

    def _on_paths(self, run: Paths, k: int, maturities: Array) -> tuple[Array, Array]:
        """Return bond prices, and what to regress on, at `run.times[k]`: a row for each path."""
        state = {name: run.factors[name][:, k, None] for name in self._state_bounds}
        return self._bond(float(run.times[k]), maturities, state), np.hstack(list(state.values()))

    def _values(self) -> list[Any]:
        """Return the value of each of `sde.parameters`."""
        return [getattr(self, symbol.name) for symbol in self.sde.parameters]

    def _default_state(self, t: float) -> Mapping[str, float]:
        """Return the factors that a caller may leave out, as a fitted model's are today."""
        return {}

    def _check_state(self, t: float, state: State) -> None:
        """Raise if the state breaks a rule that `_state_bounds` cannot express. It may hold NaN."""

    def _checked_state(self, given: Mapping[str, Any], t: float) -> State:
        bounds, state = self._state_bounds, {**self._default_state(t), **given}
        if state.keys() != bounds.keys():
            wrong = [
                f"got an unknown {name}={given[name]!r}" for name in given if name not in bounds
            ]
            wrong += [f"needs the state {name}" for name in bounds if name not in state]
            usage = ", ".join(f"{name}=..." for name in bounds) or "no state"
            raise TypeError(f"{type(self).__name__} {' and '.join(wrong)}; pass {usage}")
        checked = {name: _inputs.array(name, state[name], bounds[name]) for name in bounds}
        self._check_state(t, checked)
        return checked

    def _evaluate(
        self, hook: Callable[[float, Array, State], Array], maturity: Any, t: Any, given: Any
    ) -> Any:
        if type(t) is not float and np.ndim(t):
            return self._evaluate_at_times(hook, maturity, t, given)
        t = _inputs.number("t", t, NONNEGATIVE)
        maturity = _maturity(maturity, t)
        state = self._checked_state(given, t)
        inputs = {"maturity": maturity, **state}
        shape = _inputs.common_shape(inputs)
        if 0 in shape or any(map(_has_nan, inputs.values())):
            values = np.full(shape, np.nan)
            known, columns = _known(inputs)
            if known.any():
                values[known] = hook(t, columns.pop("maturity"), columns)
        else:
            values = hook(t, maturity, state)
        return _inputs.result(values if np.shape(values) == shape else np.full(shape, values))

    def _evaluate_at_times(
        self, hook: Callable[[float, Array, State], Array], maturity: Any, t: Any, given: Any
    ) -> Array:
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
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _repr_latex_(self) -> str | None:
        try:
            dynamics = self.sde.latex()
        except NotImplementedError:
            return None
        pairs = zip(self.sde.parameters, self._values(), strict=True)
        values = [f"{latex(x)} = {value:.6g}" for x, value in pairs if isinstance(value, float)]
        rows = (r",\quad ".join(values[i : i + 3]) for i in range(0, len(values), 3))
        return r"$$\begin{gathered}" + r" \\ ".join([dynamics, *rows]) + r"\end{gathered}$$"


def _maturity(given: Any, t: float) -> Array:
    maturity = _inputs.array("maturity", given, NONNEGATIVE)
    if t:
        require_order("t", t, "maturity", maturity, strict=False)
    return maturity


def _has_nan(values: Array) -> bool:
    return math.isnan(values.item(values.argmax()))  # argmax stops at a NaN, and is quick


def _known(inputs: State) -> tuple[Any, State]:
    """Return where no input is NaN, and the inputs there as vectors."""
    arrays = np.broadcast_arrays(*inputs.values())
    known = ~np.any([np.isnan(value) for value in arrays], axis=0)
    return known, {name: value[known] for name, value in zip(inputs, arrays, strict=True)}
