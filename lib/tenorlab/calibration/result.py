"""The outcome of a fit, and how it shows itself."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tenorlab import plots
from tenorlab._inputs import Array
from tenorlab.calibration import solver
from tenorlab.calibration.targets import Targets

# The scale and the unit of a level, and the unit of an error.
_UNITS = {
    "price": (1, "per unit", "bp of notional"),
    "yield": (100, "%", "bp"),
    "volatility": (100, "%", "bp"),
}


@dataclass(frozen=True, repr=False)
class Table:
    """A sentence above rows of text. The first row holds the headings."""

    title: str
    rows: Sequence[Sequence[str]]

    @classmethod
    def of(cls, title: str, values: Any, errors: Any, at_bounds: Sequence[str]) -> "Table":
        """Tabulate estimates and their standard errors, both by name."""
        rows = [("parameter", "value", "standard error")]
        for name, error in errors.items():
            shown = {"inf": "not determined", "nan": "unknown"}.get(str(error), f"{error:.2g}")
            rows.append((name, f"{values[name]:.4g}", "at a bound" if name in at_bounds else shown))
        return cls(title, rows)

    def __repr__(self) -> str:
        width = max(len(name) for name, *_ in self.rows)
        lines = (a.ljust(width) + "".join(map(str.rjust, rest, (12, 16))) for a, *rest in self.rows)
        return "\n".join([self.title, *lines])

    def _repr_html_(self) -> str:
        head, *body = (
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in zip(["th", *["td"] * len(self.rows)], self.rows, strict=False)
        )
        return (
            f'<p>{html.escape(self.title)}</p><table class="dataframe"><thead>{head}</thead>'
            f"<tbody>{''.join(body)}</tbody></table>"
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """What `calibrate` found. It prints as a table, in a notebook too.

    Attributes
    ----------
    model : Model
        The fitted model.
    state : dict
        The state, with the fitted values: ``fit.model.zero_rate(10, **fit.state)``.
    parameters : dict
        The fitted value of each name in `free`.
    residuals : numpy.ndarray
        Model minus market for each instrument, unweighted, in the unit that `errors` chose.
    converged : bool
        Whether the search ended at a local minimum, which may still be a poor fit, or in a valley
        so flat that 10 steps took less than 2% off the sum of squares. `message` says which.
    at_bounds : tuple of str
        The names that ended on a bound.
    message : str
        Why the search ended.
    evaluations : int
        How many times the instruments were priced.
    """

    model: Any
    state: dict[str, Any]
    parameters: dict[str, float]
    residuals: Array
    converged: bool
    at_bounds: tuple[str, ...]
    message: str
    evaluations: int
    _targets: Targets
    _solution: solver.Solution

    @property
    def covariance(self) -> Array:
        """The covariance matrix behind `standard_errors`, in the order of `free`."""
        return solver.covariance(self._solution)

    @property
    def standard_errors(self) -> dict[str, float]:
        """The linearised standard error of each parameter.

        They take the errors as independent, with variances inverse to the weights. A model's
        errors along a curve are seldom independent, so read them as a measure of how well the
        quotes pin a parameter down. One is infinite if the quotes do not determine the parameter,
        and NaN if it is at a bound or no quote is spare.
        """
        return dict(zip(self.parameters, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def rms(self) -> float:
        """The root mean square of the residuals, unweighted, over the quotes that were fitted."""
        return float(np.sqrt(np.mean(self._quoted()[self._targets.weights > 0] ** 2)))

    def plot(self) -> "plots.style.Figure":
        """Draw the market and the model above the residuals, and return the figure.

        Quotes are placed by maturity, or else by expiry or strike, if that tells them apart.
        """
        targets = self._targets
        label, x = targets.axis()
        order = np.argsort(x)
        x, market, residuals = x[order], targets.market[order], self._quoted()[order]
        scale, unit, error_unit = _UNITS[targets.errors]
        y = f"{targets.errors.capitalize()} ({unit})"
        fig, (top, bottom) = plots.figure(2, x=label, y=y, sharex=True, height_ratios=[2, 1])
        style = "x" if label == "Instrument" or len(targets.groups) > 1 else ".-"
        top.plot(x, scale * market, "o", color=plots.COLORS[1], mfc="none", label="Market")
        top.plot(x, scale * (market + residuals), style, color=plots.COLORS[0], label="Model")
        top.legend(frameon=False)
        bottom.stem(x, 1e4 * residuals, basefmt="k-")
        bottom.set_ylabel(f"Model − market\n({error_unit})")
        return fig

    def _quoted(self) -> Array:
        return self.residuals.ravel()[self._targets.quoted]

    def _summary(self) -> Table:
        errors = self._targets.errors
        title = (
            f"{type(self.model).__name__} fitted to {(self._targets.weights > 0).sum()} quotes: "
            f"{self.message}. RMS error in {errors} {1e4 * self.rms:.2f} {_UNITS[errors][2]}."
        )
        return Table.of(title, self.parameters, self.standard_errors, self.at_bounds)

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()
