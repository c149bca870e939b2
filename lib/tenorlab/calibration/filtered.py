"""What a filter and an estimation leave, and how they show it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from tenorlab import plots
from tenorlab._inputs import Array, require_choice
from tenorlab.calibration.observations import Observations
from tenorlab.calibration.result import Table
from tenorlab.calibration.state_space import Filter, System
from tenorlab.numerics import kalman


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Filtered:
    """What `filter_yields` found. Its tables have a row for each date, and are made on first use.

    Attributes
    ----------
    model : Model
    noise : float or numpy.ndarray
        The standard deviation of a measurement error: one number, or one for each tenor.
    log_likelihood : float
        The log density of all the observed zero rates, in decimals.
    """

    model: Any
    noise: Any
    log_likelihood: float
    _data: Observations

    @cached_property
    def _filter(self) -> Filter:
        return Filter([System(self.model, self.noise, self._data)])

    def _frame(self, values: Array, factors: bool = False) -> Any:
        import pandas as pd

        columns = list(self.model._state_bounds) if factors else self._data.columns
        return pd.DataFrame(values, self._data.index, columns)

    @cached_property
    def filtered(self) -> Any:
        """The mean of each factor, given the yields up to its date."""
        return self._frame(self._filter.run.means[:, 0], factors=True)

    @cached_property
    def smoothed(self) -> Any:
        """The mean of each factor, given the yields of all dates."""
        return self._frame(kalman.smooth(self._filter.run, self._filter.predict)[:, 0], True)

    @cached_property
    def fitted(self) -> Any:
        """The model's zero rates at the filtered state."""
        return self._frame(self._filter.first.zero_rates(self._filter.run.means[:, 0]))

    @cached_property
    def term_premium(self) -> Any:
        """`fitted`, less the real-world expectation of the average short rate to each tenor."""
        return self._frame(self._filter.first.term_premia(self._filter.run.means[:, 0]))

    def uncertainty(self, name: str = "term_premium", *, sandwich: bool = False) -> Any:
        """Return the standard errors of "filtered", "fitted" or "term_premium", as a like table.

        They are linearised. They count the filter's doubt about the state and, after `estimate`,
        the covariance of the parameters: by the Hessian, or by the `sandwich`.
        """
        methods = {"fitted": System.zero_rates, "term_premium": System.term_premia}
        require_choice("name", name, "filtered", *methods)
        value, run = methods.get(name, lambda system, x: x), self._filter.run
        x, moves = run.means[:, 0], np.moveaxis(run.roots[:, 0], -1, 0) / 100
        ends = [value(self._filter.first, x + move) for move in [*moves, *-moves]]
        variance = (np.subtract(*np.split(np.array(ends), 2)) ** 2).sum(axis=0) * 50**2
        return self._frame(np.sqrt(variance + self._doubt(value, sandwich)), name == "filtered")

    def _doubt(self, value: Any, sandwich: bool) -> Any:
        """Return the variance that the parameters add to a function of a system and its states."""
        return 0.0

    def plot(self, tenors: Any = None, *, sandwich: bool = False) -> "plots.style.Figure":
        """Draw the filtered factors above the term premia, with 95% bands from `uncertainty`.

        `tenors` is one of the table's tenors or a list of them; by default, the longest.
        """
        index = self._data.index
        dates = index.to_timestamp() if hasattr(index, "to_timestamp") else index
        chosen = np.atleast_1d(max(self._data.columns) if tenors is None else tenors)
        for tenor in chosen.tolist():
            require_choice("tenors", tenor, *self._data.columns)
        fig, axes = plots.figure(2, x="Year" if dates.dtype.kind in "fi" else "Date", sharex=True)
        panels = ("filtered", self.filtered, "{}"), ("term_premium", chosen, "{:g}-year")
        for ax, (name, columns, label) in zip(axes, panels, strict=True):
            errors = self.uncertainty(name, sandwich=sandwich)
            for column, color in zip(columns, itertools.cycle(plots.COLORS)):
                y, band = 100 * getattr(self, name)[column], 196 * errors[column]
                ax.plot(dates, y, color=color, linewidth=1.2, label=label.format(column))
                ax.fill_between(dates, y - band, y + band, color=color, alpha=0.2, linewidth=0)
            ax.set_ylabel("Factors (%)" if name == "filtered" else "Term premium (%)")
            ax.legend(frameon=False, ncols=4, loc="lower left", bbox_to_anchor=(0, 0.95))
        return fig

    def summary(self) -> Table:
        """Return a table of the parameters, which prints as text and in a notebook."""
        rows = [(name, f"{x:.4g}") for name, x in self.model.parameters.items() if name != "tol"]
        return Table(self._title(), [("parameter", "value"), *rows])

    def _title(self) -> str:
        data, system = self._data, self._filter.first
        exact = system.gaussian and not system.motion.sde.jumps
        kind = ("Log" if exact else "Quasi log") if system.affine else "Extended filter's log"
        rms = np.sqrt(np.nanmean((self.fitted.to_numpy() - data.rates) ** 2))
        return (
            f"{data.count} yields on {len(data.rates)} dates. {kind}-likelihood "
            f"{self.log_likelihood:.2f}. RMS error {1e4 * rms:.2f} bp."
        )

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __getstate__(self) -> dict[str, Any]:
        # The filter holds generated code, which cannot be pickled.
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate(Filtered):
    """What `estimate` found: the filter's results at the estimates, and the following.

    Attributes
    ----------
    parameters : dict
        The estimate of each name in `free`, and of "noise", or of "noise[10]" and so on by tenor.
    converged : bool
        Whether the search ended at a local maximum. `message` says why not.
    at_bounds, undetermined : tuple of str
        The names that ended on a bound, and those that the yields cannot tell apart.
    """

    parameters: dict[str, float]
    converged: bool
    at_bounds: tuple[str, ...]
    undetermined: tuple[str, ...]
    message: str
    # Small steps in the parameters, the covariance in their units, and the models a step each way.
    _steps: Array
    _inverse: Array
    _neighbours: Sequence[tuple[Any, Array]]

    @cached_property
    def _around(self) -> Filter:
        return Filter([System(*point, self._data) for point in self._neighbours])

    def _covariance(self, sandwich: bool) -> Array:
        if not (sandwich and self._neighbours):
            return self._inverse
        run = self._around.run
        scores = np.subtract(*np.split((run.errors**2 / 2 + run.logs).sum(axis=2).T, 2)) / 2
        return self._inverse @ scores @ scores.T @ self._inverse

    def _doubt(self, value: Any, sandwich: bool) -> Any:
        if not self._neighbours:
            return 0.0
        ends = map(value, self._around.systems, self._around.run.means.swapaxes(0, 1))
        slopes = np.subtract(*np.split(np.array(list(ends)), 2)) / 2
        return (np.tensordot(self._covariance(sandwich), slopes, 1) * slopes).sum(axis=0)

    def _errors(self, sandwich: bool) -> dict[str, float]:
        errors = np.sqrt(np.diag(self._steps.T @ self._covariance(sandwich) @ self._steps))
        found = dict(zip(self.parameters, errors.tolist(), strict=True))
        found |= dict.fromkeys(self.at_bounds, np.nan)
        return found | dict.fromkeys(self.undetermined, np.inf)

    @property
    def standard_errors(self) -> dict[str, float]:
        """By name, from the Hessian. One is NaN at a bound, and infinite if undetermined."""
        return self._errors(sandwich=False)

    @property
    def sandwich_errors(self) -> dict[str, float]:
        """White's standard errors, for errors that are not normal, as in a quasi-likelihood.

        They still take the scores of different dates as uncorrelated.
        """
        return self._errors(sandwich=True)

    def summary(self, *, sandwich: bool = False) -> Table:
        """Return a table of the estimates and their standard errors, the `sandwich`'s if asked."""
        title = f"{self._title()} The search {self.message}."
        return Table.of(title, self.parameters, self._errors(sandwich), self.at_bounds)
