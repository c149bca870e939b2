"""Any method, with a function of time added to its short rate.

The shift is deterministic, so it only rescales each discount factor. Every price is therefore a
price by the base method, and a path is a base path moved by the shift.
"""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from tenorlab._inputs import Array, Options, Pair
from tenorlab.methods.base import Method, Paths, QuickBond, Run, State
from tenorlab.methods.coefficients import coefficients
from tenorlab.methods.simulated import Simulated
from tenorlab.numerics.timeline import shift_integral
from tenorlab.symbolic import Dynamics, lambdify, once, structure_of


class Shifted(Method):
    """A subclass writes `shift` and `log_scale`. The factor `carrier`, if any, moves with them."""

    shortest = 1e-5

    def __init__(self, base: Method, carrier: str = "", weight: float = 1.0) -> None:
        self.base, self.carrier, self.weight = base, carrier, weight

    def shift(self, t: Any) -> Array:
        raise NotImplementedError

    def log_scale(self, t: Any) -> Array:
        """Return minus the integral of the shift from 0."""
        raise NotImplementedError

    def carried(self, t: Any) -> Any:
        """Return by how much the carrier exceeds the base method's factor."""
        return self.shift(t) / self.weight

    def unshifted(self, t: float, state: State) -> State:
        if not (self.carrier and (moved := self.carried(t))):
            return state
        return state | {self.carrier: np.asarray(state[self.carrier] - moved)}

    def check_state(self, t: float, state: State) -> None:
        # No rule can involve the carrier, so the shift need not be taken off.
        self.base.check_state(t, state)

    def log_bond(self, t: float, maturity: Array, state: State) -> Array:
        scale = self.log_scale(maturity)
        own = self.base.log_bond(t, maturity, self.unshifted(t, state))
        return own + (scale - self.log_scale(t) if t else scale)

    def forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        return self.shift(maturity) + self.base.forward_rate(t, maturity, self.unshifted(t, state))

    def log_transform(self, t: float, maturity: Array, u: Any, state: State) -> Any:
        logs = self.base.log_transform(t, maturity, u, self.unshifted(t, state))
        if self.carrier:
            logs = logs + u[:, list(state).index(self.carrier)] * self.carried(maturity)
        return logs + self.log_scale(maturity) - (self.log_scale(t) if t else 0)

    def scales(self, t: float, dates: Array) -> Array:
        """Return the factor by which the shift changes the discount factors from `t` to `dates`."""
        logs = self.log_scale(dates) - (self.log_scale(t) if t else 0)
        if np.abs(logs).max() > 600:
            raise ValueError(
                f"by maturity {dates[np.abs(logs) > 600].min():g} the discount factors leave the "
                "range of a float; use a shorter one, less volatility or more mean reversion"
            )
        return np.exp(logs)

    def _in_base(self, t: float, options: Options, state: State) -> tuple[float, Options, State]:
        expiry, times, amounts, strike, sign = options
        scales = self.scales(t, np.column_stack([times, expiry]))
        scaled = Options(expiry, times, amounts * scales[:, :-1], strike * scales[:, -1], sign)
        return t, scaled, self.unshifted(t, state)

    def european(self, t: float, options: Options, state: State) -> Array:
        return self.base.european(*self._in_base(t, options, state))

    def bermudan(self, t: float, options: Options, state: State) -> Array:
        return self.base.bermudan(*self._in_base(t, options, state))

    def paths(self, run: Run, state: State) -> Paths:
        shift, scale = self.shift(run.times), self.scales(run.t, run.times)
        paths = self.base.paths(run, self.unshifted(run.t, state))
        rate, factors = paths.rate + shift, dict(paths.factors)
        if self.carrier:
            moved, own = self.carried(run.times), factors[self.carrier]
            # Where the short rate is itself the carrier, one array serves both.
            same = np.may_share_memory(paths.rate, own) and (moved == shift).all()
            factors[self.carrier] = rate if same else own + moved
        discount = np.multiply(paths.discount, scale, out=paths.discount)
        return dataclasses.replace(paths, rate=rate, discount=discount, factors=factors)

    def on_paths(self, paths: Paths, k: int, maturities: Array) -> Pair:
        if self.carrier:
            return super().on_paths(paths, k, maturities)
        bonds, factors = self.base.on_paths(paths, k, maturities)
        return bonds * self.scales(float(paths.times[k]), maturities), factors


class DeclaredShift(Shifted):
    """A shift that the declaration gives. `general` is the method that would ignore that."""

    _table: Any = None

    def __init__(self, base: Method, general: Simulated) -> None:
        carrier, self._terms, constants = _code(general.sde)
        self._reversion, weight = constants(*general.values)
        super().__init__(base, carrier, weight)
        self.general, self.sde, self.values = general, general.sde, general.values

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"{self.base.description}; the functions of time only shift the rate"

    def log_scale(self, t: Any, order: int = 0) -> Array:
        """Return `log_scale`, or its derivative, from a table that grows as needed."""
        end = t if type(t) is float else t.item(t.argmax())
        if self._table is None or end > self._table.x[-1]:
            sde, values = self.sde, self.values
            known = coefficients(sde).landmarks(values, max(end, 1e-9))
            terms = partial(self._terms, values)
            table = shift_integral(terms, self._reversion, self.weight, known)
            if not np.isfinite(table.c.sum()):
                times = np.linspace(0, end, 4097)
                finite = np.isfinite(self._terms(values, times)[:2]).all(axis=0)
                time = end if finite.all() else times[finite.argmin()]
                raise ValueError(
                    f"a coefficient of the SDE, or the mean of its rate, is not finite at "
                    f"t={time:.3g}; check its parameters"
                )
            self._table = table
        return self._table(t, order)

    def shift(self, t: Any) -> Array:
        return -self.log_scale(t, 1)

    def carried(self, t: Any) -> Any:
        if type(t) is float and not t:
            return 0.0
        offset = self._terms(self.values, np.ravel(t))[1].reshape(np.shape(t))
        return (self.shift(t) - offset) / self.weight

    def scalar(self) -> QuickBond | None:
        def formula(t: float, maturity: float, x: float) -> Any:
            if t:
                return self.log_bond(t, np.asarray(maturity), {name: np.asarray(x)})
            return base[2](t, maturity, x) + float(self.log_scale(maturity))

        base: Any = self.base.scalar()
        name = self.sde.state[0].name
        return base and (*base[:2], formula)

    def loadings(self, t: float, maturity: Array, forward: bool = False) -> Array:
        return self.general.loadings(t, maturity, forward)

    def long_rate(self) -> float:
        return self.general.long_rate()

    def exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        return self.general.exact_log_bond(t, maturity, state, digits)


@once
def _code(sde: Dynamics) -> tuple[Any, ...]:
    shift, code = structure_of(sde).shift, coefficients(sde)
    assert shift is not None
    terms = code.in_time([shift.forcing, shift.offset, *code.profiles])
    return shift.carrier, terms, lambdify(sde.parameters, [shift.reversion, shift.weight])
