"""Affine models seen through their loadings: sensitivities, benchmark rates and the series."""

from typing import Any

import mpmath as mp
import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, Array
from tenorlab.core.model import Model
from tenorlab.methods.affine.exact import warn_of_explosion
from tenorlab.methods.affine.system import affine_system
from tenorlab.methods.base import State

_RATE_ERROR = 1e-14  # what the engine typically leaves in a rate


class FactorModel(Model):
    """What an affine model adds: its loadings, its change of factors and its series solution."""

    @property
    def source(self) -> str:
        """The generated numpy code of the Riccati system's slopes and their Jacobian."""
        return affine_system(self.sde).source

    def loadings(self, maturity: Any, *, kind: str = "zero") -> dict[str, Any]:
        """Return the change in the rate at `maturity` for a unit change in each factor.

        Parameters
        ----------
        maturity : float or array
        kind : "zero" or "forward"
            The loading of a zero rate is B(T)/T, and that of a forward rate is B'(T).

        Returns
        -------
        dict
            The loadings by the name of the factor. They are NaN where the price has exploded.

        Examples
        --------
        >>> import tenorlab as tl
        >>> model = tl.StochasticMeanCIR(kappa=0.25, sigma=0.15, alpha=0.76, beta=0.023, eta=0.035)
        >>> {name: round(x, 3) for name, x in model.loadings(3, kind="forward").items()}
        {'r': 0.436, 'theta': 0.697}
        """
        rows = self._table(_inputs.array("maturity", maturity, NONNEGATIVE), kind)[:-1]
        return dict(zip(self._state_bounds, map(_inputs.result, rows), strict=True))

    def implied_state(self, maturities: Any, rates: Any, *, kind: str = "zero") -> dict[str, Any]:
        """Return the state at which the model has the given benchmark rates.

        This makes the benchmarks the model's factors: the result is ready for any other call,
        as in ``model.bond(10, **state)``. If a factor falls outside its domain, the model cannot
        produce those rates, and a warning says so.

        Parameters
        ----------
        maturities : array
            The maturities of the benchmarks, as many as there are factors.
        rates : array
            The benchmark rates along the last axis, such as a table with a row for each date.
        kind : "zero" or "forward"
            Whether the benchmarks are zero rates or instantaneous forward rates.

        Examples
        --------
        >>> import tenorlab as tl
        >>> model = tl.StochasticMeanCIR(kappa=0.25, sigma=0.15, alpha=0.76, beta=0.023, eta=0.035)
        >>> state = model.implied_state([1, 10], [0.08, 0.095])
        >>> model.zero_rate([1, 10], **state).round(12)
        array([0.08 , 0.095])
        """
        names = list(self._state_bounds)
        dates = np.atleast_1d(_inputs.array("maturities", maturities, NONNEGATIVE, nan=False))
        quotes = np.atleast_1d(_inputs.array("rates", rates))
        if not dates.shape == quotes.shape[-1:] == (len(names),):
            raise ValueError(
                f"maturities of shape {dates.shape} and rates of shape {quotes.shape} must give "
                f"one benchmark for each of the factors {', '.join(names)}, along the last axis"
            )
        table = self._table(dates, kind)
        sizes = np.linalg.svd(np.nan_to_num(table[:-1]), compute_uv=False)
        # Loadings that have all decayed are rounding noise, which can be well conditioned.
        if np.isnan(table).any() or sizes[-1] < 1e-10 * max(sizes[0], 1):
            raise ValueError(
                f"the rates at maturities={dates.tolist()} do not determine the state; choose "
                "different maturities, well apart, at which every factor still moves the curve"
            )
        inverse = np.linalg.inv(table[:-1])
        factors = np.moveaxis((quotes + table[-1]) @ inverse, -1, 0)
        state = {}
        for name, x, noise in zip(names, factors, _RATE_ERROR * abs(inverse).sum(0), strict=True):
            inside = np.clip(x, *self._state_bounds[name])
            outside = np.abs(x - inside) > noise
            if outside.any():
                _inputs.warn(
                    f"these rates need {name}={np.extract(outside, x)[0]:.6g}, which is outside "
                    "its domain, so the model cannot produce them with these parameters"
                )
            state[name] = _inputs.result(np.where(outside, x, inside))
        return state

    def series_log_bond(
        self, maturity: Any, *, digits: int = 30, terms: int | None = None, **state: Any
    ) -> Any:
        """Return the logarithm of today's bond price by the method of Frobenius, in mpmath.

        It takes and returns what `exact_log_bond` does, and shares no method with it. `terms`
        stops each series early; ``sde.riccati().frobenius().evaluate`` then gives the error too.

        Examples
        --------
        >>> import mpmath as mp, tenorlab as tl
        >>> model = tl.StochasticMeanCIR(kappa=0.25, sigma=0.15, alpha=0.76, beta=0.023, eta=0.035)
        >>> mp.nstr(model.series_log_bond(1, r=0.1, theta=0.025), 18)
        '-0.100210779644000589'
        """
        series, digits = self.sde.riccati().frobenius(), _inputs.count("digits", digits)
        parameters = {x.name: v for x, v in zip(self.sde.parameters, self._values(), strict=True)}
        inputs = {"maturity": _inputs.array("maturity", maturity, NONNEGATIVE)}
        inputs |= self._checked_state(state, 0.0)

        def summed(dates: Array, factors: State) -> list[Any]:
            # The spare digits are for the cancellation between the terms of the price.
            sums = [series.evaluate(x, parameters, digits=digits + 10, terms=terms) for x in dates]
            if poles := [value.pole for value in sums if value.pole]:
                warn_of_explosion(float(poles[0]))
            rows = zip((value.values for value in sums), *factors.values(), strict=True)
            with _inputs.precision(digits + 15):
                return [A if mp.isinf(A) else A - mp.fdot(B, x) for (*B, A), *x in rows]

        return _inputs.where_known(inputs, summed, mp.nan)[()]

    def _table(self, maturity: Array, kind: str) -> Array:
        """Return today's loadings, with NaN at missing maturities and past an explosion."""
        _inputs.require_choice("kind", kind, "zero", "forward")
        table = np.full((len(self._state_bounds) + 1, *maturity.shape), np.nan)
        if (known := ~np.isnan(maturity)).any():
            table[:, known] = self._method.loadings(0.0, maturity[known], kind == "forward")
        return np.where(np.isfinite(table[-1]), table, np.nan)
