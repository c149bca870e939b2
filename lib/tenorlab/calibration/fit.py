"""Fit a model to one set of prices."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tenorlab._inputs import Array, count, gathered_warnings
from tenorlab.calibration import solver
from tenorlab.calibration.result import Fit
from tenorlab.calibration.targets import Targets
from tenorlab.calibration.unknowns import Unknowns
from tenorlab.core import Model
from tenorlab.market import Curve, Instrument


def calibrate(
    model: Model,
    instruments: Instrument | Sequence[Instrument],
    prices: Any,
    *,
    free: Sequence[str] | str,
    state: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    errors: str = "price",
    weights: Any = None,
    starts: int | Sequence[Mapping[str, float]] = 1,
    curve: Curve | None = None,
    kind: str = "black",
    shift: float = 0,
    max_steps: int = 500,
) -> Fit:
    """Fit a model to prices by bounded least squares.

    It minimises the weighted sum of squared errors. A trial point that cannot be priced shortens
    the step and the search goes on. The how-to "Use your own data" shows it at work.

    Parameters
    ----------
    model : Model
        Its parameters are the start, and those not in `free` stay as they are.
    instruments : instrument or list of instruments
        One with array fields, or a list, which may mix kinds.
    prices : array_like
        One for each instrument, per unit of notional, whatever `errors` is. NaN leaves one out.
    free : list of str
        The parameters and state variables to fit. ``"hazard.beta"`` reaches inside a parameter,
        and ``"jumps.0.1"`` into a list.
    state : dict, optional
        Today's state, and the start for a state variable in `free`.
    bounds : dict, optional
        ``(low, high)`` by name, to narrow the natural bounds; None leaves an end as it is. A start
        on or beyond a bound moves just inside it.
    errors : {"price", "yield", "volatility"}
        What to compare: prices, bonds' continuously compounded yields to maturity, or options'
        implied volatilities.
    weights : array_like, optional
        Multiply the squared errors: ideally one over the variance of each quote.
    starts : int or list of dict
        Further starting points after the model's own, or how many to try in all. These are spread,
        the same way each time, between the bounds where both are finite, and otherwise from a
        tenth to ten times the model's value. The best fit is returned.
    curve, kind, shift
        For ``errors="volatility"``, as in `implied_volatility`. By default the model's curve.
    max_steps : int
        The most steps to try from each start.

    Returns
    -------
    Fit
        Check its `converged`, `at_bounds` and `residuals`: a poor fit is reported, not raised.

    Examples
    --------
    >>> import tenorlab as tl
    >>> bonds = tl.Bond([1, 2, 5, 10, 30])
    >>> prices = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1).price(bonds, r=0.02)
    >>> start = tl.CIR(kappa=0.1, theta=0.03, sigma=0.1)
    >>> fit = tl.calibrate(start, bonds, prices, free=["kappa", "theta", "r"], state={"r": 0.01})
    >>> round(fit.model.kappa, 8), round(fit.state["r"], 8), fit.converged
    (0.3, 0.02, True)
    """
    unknowns = Unknowns(model, free, state, bounds)
    points, max_steps = unknowns.starts(starts), count("max_steps", max_steps)
    if errors != "volatility" and (curve is not None or kind != "black" or shift):
        raise ValueError(f"curve, kind and shift need errors='volatility', not {errors!r}")
    curve = getattr(model, "curve", None) if curve is None else curve
    quoting = {"curve": curve, "kind": kind, "shift": shift}
    with gathered_warnings():
        targets = Targets(instruments, prices, weights, unknowns.state, errors, quoting)
    used, names = targets.weights > 0, unknowns.names
    if used.sum() < len(names):
        needs = f"at least {len(names)} prices with a positive weight"
        raise ValueError(f"free={names} needs {needs}, and there are {used.sum()}")
    # In these units scipy's test on the gradient means the same for any quotes and weights.
    roots = np.sqrt(targets.weights[used] / targets.weights.max())
    roots /= np.abs(targets.market[used]).max() or 1.0
    evaluations, causes = 0, []

    def weighted(x: Array) -> Array | None:
        nonlocal evaluations
        evaluations += 1
        try:
            found = roots * (targets.values(*unknowns.at(x)) - targets.market)[used]
        except NotImplementedError:
            raise
        except (ValueError, ArithmeticError, RuntimeError, RuntimeWarning) as error:
            causes.append(str(error))
            return None
        return found if found @ found < 1e100 else None

    with gathered_warnings() as said, np.errstate(all="ignore"):
        found = [solver.solve(weighted, x, unknowns.low, unknowns.high, max_steps) for x in points]
    solutions = [solution for solution in found if solution is not None]
    if not solutions:
        cause = [*causes, *said, f"a {errors} is not finite"][0]
        raise ValueError(f"the start cannot be priced; change it, or give other starts: {cause}")
    # Of fits that are equally good, one that has converged.
    best = min(solutions, key=lambda s: s.errors @ s.errors * (1 - 1e-6 * s.converged))

    fitted, fitted_state = unknowns.at(best.x)
    residuals = np.full(targets.shape, np.nan)
    if said or not used.all():  # what the model says of the final point must reach the caller
        residuals.flat[targets.quoted] = targets.values(fitted, fitted_state) - targets.market
    else:
        residuals.flat[targets.quoted] = best.errors / roots
    return Fit(
        model=fitted,
        state=fitted_state,
        parameters=dict(zip(names, best.x.tolist(), strict=True)),
        residuals=residuals,
        converged=bool(best.converged),
        at_bounds=tuple(name for k, name in enumerate(names) if best.at_bounds[k]),
        message=best.message,
        evaluations=evaluations,
        _targets=targets,
        _solution=best,
    )
