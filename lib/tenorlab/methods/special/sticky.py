"""A Gaussian rate that sticks at zero."""

from typing import Any

import numpy as np

from tenorlab._inputs import NONNEGATIVE, Array, Options, array, common_shape, warn
from tenorlab.methods.base import Method, Paths, Run, State, seen_from
from tenorlab.methods.coefficients import FunctionOfTime
from tenorlab.numerics import sticky


class Sticky(Method):
    """`free` is the method of the rate without its barrier. `scan` is for a user's hazard."""

    description = "Spectral elements in both regimes, because the two factors never move together"

    def __init__(self, process: sticky.Process, free: Method, tol: float, scan: bool) -> None:
        self.process, self.free, self.tol = process, free, tol
        self._scanned = 0.0 if scan else np.inf

    def _look_for_spikes(self, span: float, z: Array) -> None:
        """Warn of a peak or a dip of the hazard that is so narrow that meshes can miss it."""
        drift, noise = self.process.drift, 3 * self.process.vol * np.sqrt(span)
        reach = float(np.abs(z).max() + abs(drift) * span + noise)
        if not reach > self._scanned:
            return
        self._scanned = reach
        for side in (side for side in (1, -1) if noise or side * drift > 0):
            hazard = FunctionOfTime(lambda x, side=side: self.process.hazard(side * x))
            if spikes := hazard.spikes(reach):
                return warn(
                    f"hazard has a spike near z={side * spikes[0][0]:.4g} that is too narrow for "
                    "the grid and the paths to be sure of seeing; widen it to a month or more"
                )

    def long_rate(self) -> float:
        return sticky.long_rate(self.process, tol=self.tol)

    def default_state(self, t: float) -> dict[str, float]:
        return {"z": 0.0}

    def check_state(self, t: float, state: State) -> None:
        if not state["z"].any():
            return
        common_shape(state)
        r, z = np.broadcast_arrays(state["r"], state["z"])
        if (both := (r > 0) & (np.abs(z) > 0)).any():
            raise ValueError(
                f"r={float(r[both][0])!r} and z={float(z[both][0])!r} cannot both be non-zero: "
                "the latency runs only while the rate is at zero, so set one of them to 0"
            )
        if self.process.drift > 0 and not self.process.vol:
            array("z", z, NONNEGATIVE)

    def pinned(self, name: str, state: State) -> Any:
        return state["z" if name == "r" else "r"] != 0

    def rates(self, t: float, maturity: Array, state: State, forward: bool = False) -> Array:
        self._look_for_spikes(maturity.max() - t, state["z"])
        r, z, terms = state["r"], state["z"], maturity - t
        return sticky.term_structure(self.process, r, z, terms, tol=self.tol, forward=forward)

    def european(self, t: float, options: Options, state: State) -> Array:
        self._look_for_spikes(options.times.max() - t, state["z"])
        r, z, _ = np.broadcast_arrays(state["r"], state["z"], options.expiry)
        prices, free = np.empty(len(r)), self._is_free(r, options := seen_from(t, options))
        if free.any():
            prices[free] = self.free.european(0.0, options.take(free), {"r": r[free]})
        if (rest := ~free).any():
            rows = options.take(rest)
            prices[rest] = sticky.european(self.process, r[rest], z[rest], rows, tol=self.tol)
        return prices

    def bermudan(self, t: float, options: Options, state: State) -> Array:
        self._look_for_spikes(options.times.max() - t, state["z"])
        r, z = np.broadcast_arrays(state["r"], state["z"])
        if self._is_free(r, options := seen_from(t, options)).all():
            return self.free.bermudan(0.0, options, {"r": r})
        return sticky.bermudan(self.process, r, z, options, tol=self.tol).reshape(r.shape)

    def _is_free(self, r: Array, options: Options) -> Any:
        """Tell where zero is out of reach. The rate's law may then be too narrow for a mesh."""
        return (r > 0) & ~self.process.reaches_zero(r, options.times.max())

    def paths(self, run: Run, state: State) -> Paths:
        times = run.times - run.t
        self._look_for_spikes(times[-1], state["z"])
        r, z, integral = sticky.simulate(self.process, state["r"], state["z"], times, run.rng)
        return Paths(run.times, r.T, np.exp(-integral).T, {"r": r.T, "z": z.T})
