"""A table of yields, checked and made ready for a filter."""

from typing import Any

import numpy as np

from tenorlab._inputs import Array, array, caution, require, require_type
from tenorlab.core import Model
from tenorlab.market.conventions import zero_rates
from tenorlab.methods.simulated import Simulated


class Observations:
    """Zero rates in order of time. The step after date t has the length `lengths[kind[t]]`.

    The rest is shared by all models that are tried on the table. Yields that are not affine come
    from the user's `formula`, or are solved for on the states `region`, with the grid of `like`.
    """

    region: Any = None
    like: Any = None

    def __init__(self, model: Any, yields: Any, formula: Any) -> None:
        import pandas as pd

        require_type("model", model, Model, "a model, such as sde.model(...) gives")
        declared = isinstance(model._method, Simulated)
        if not declared or model.sde.time_dependent or model.sde.real_world().time_dependent:
            raise ValueError(
                "model must not be fitted to a curve or depend on time, and its SDE must determine "
                "its prices, as in Vasicek, CIR, ShadowRate or sde.model(...)"
            )
        self.formula = formula
        if isinstance(yields, pd.DataFrame):
            sizes = np.abs(array("yields", yields.to_numpy()))
            if np.isnan(largest := np.fmax.reduce(sizes, None, initial=np.nan)):
                raise ValueError(f"yields, of shape {yields.shape}, is empty: it holds no yield")
            if largest > 1:
                raise ValueError(
                    f"yields holds {largest:g}, which means {100 * largest:g}% a year: rates are "
                    "decimals, so divide by 100 if they are in percent"
                )
            yields = yields.sort_index()
        self.tenors, rates = zero_rates(yields)
        self.rates = np.array(rates, order="C")
        self.index, self.columns = yields.index, yields.columns
        dates = self.index.to_timestamp() if isinstance(self.index, pd.PeriodIndex) else self.index
        if dates.inferred_type in ("datetime64", "datetime", "date"):
            dates = pd.DatetimeIndex(dates)
            dates = (dates - dates[0]) / pd.Timedelta(days=365.25)
        elif isinstance(dates, pd.RangeIndex) and dates.start == 0 and len(dates) > 1:
            caution(
                "yields.index is 0, 1, 2, ..., so its rows count as a year apart; index it by "
                "dates, or by times in years as floats"
            )
        times = array("yields.index", dates.to_numpy(), nan=False)
        if not (steps := np.diff(times)).all():
            date = self.index[steps.argmin()]
            raise ValueError(f"yields has the repeated date {date}; keep one row for each")
        # Equal steps differ in their last bits, and can share one transition.
        rounded = np.rint(steps / (2e-14 * np.abs(times).max()))
        self.kind = np.unique(rounded).searchsorted(rounded)
        self.lengths = np.bincount(self.kind, steps) / np.bincount(self.kind)
        self.count = np.count_nonzero(np.isfinite(self.rates))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"like": None}

    def noise(self, given: Any) -> Array:
        """Check the deviation of the measurement errors: one number, or one for each tenor."""
        if hasattr(given, "keys") and set(given.keys()) == set(self.columns):
            given = [given[tenor] for tenor in self.columns]
        noise = array("noise", given, (0.0, 0.5), nan=False)
        rule = f"be one number, or one for each of {self.tenors.size} tenors"
        require(noise.shape in ((), self.tenors.shape), "noise", given, rule)
        return noise
