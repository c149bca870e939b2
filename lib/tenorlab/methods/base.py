"""What a pricing method offers to a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tenorlab._inputs import NONNEGATIVE, Array, Options, Pair, array, count, generator, require
from tenorlab.symbolic import Dynamics, NotAffineError

State = dict[str, Array]
Values = Sequence[Any]  # of `sde.parameters`: numbers, and functions of time
Hook = Callable[[float, Array, State], Array]  # of a date, maturities and a state
# The range of the only factor, and a `log_bond` for floats.
QuickBond = tuple[float, float, Callable[[float, float, float], Any]]
TOL = 1e-8
SIMULATE = "price(..., paths=, rng=) simulates instead, and gives a standard error"


@dataclass(frozen=True, eq=False)
class Paths:
    """Simulated paths. Every array but `times` is paths by times.

    Attributes
    ----------
    times : array
        The times of the columns.
    rate : array
        The short rate.
    discount : array
        The discount factor exp(-integral of the short rate) from time 0. For a square-root
        process it is that factor's expectation given the variables drawn, which prices any
        payoff at `times` without bias.
    factors : mapping
        Each factor by name. A factor is an attribute too, as in ``paths.r``.
    """

    times: Array
    rate: Array = field(repr=False)
    discount: Array = field(repr=False)
    factors: Mapping[str, Array] = field(repr=False)

    def __getattr__(self, name: str) -> Array:
        factors = vars(self).get("factors", {})
        if name not in factors:
            raise AttributeError(f"no factor is named {name}; there are {', '.join(factors)}")
        return factors[name]


class Method:
    """Prices at the date `t`, from inputs that are checked, free of NaN and broadcastable.

    A subclass writes either `rates`, or `log_bond` and `forward_rate`. What it leaves out of the
    rest is refused.
    """

    description = ""  # which method this is, and why it applies
    today: Mapping[str, float] = {}  # the factors that a caller may leave out at t = 0
    discrete: tuple[str, ...] = ()  # the factors and settings by which no price has a derivative

    # After today, a log price may be a difference with too few digits left for a shorter term.
    shortest = 1e-100

    def scalar(self) -> QuickBond | None:
        """Return what prices one plain bond quickly, if anything does."""
        return None

    def default_state(self, t: float) -> Mapping[str, float]:
        return {} if t else self.today

    def check_state(self, t: float, state: State) -> None:
        """Raise if the state breaks a rule that bounds cannot express. It may hold NaN."""

    def pinned(self, name: str, state: State) -> Any:
        """Tell where a factor cannot move while the others stay as they are."""
        return False

    def log_bond(self, t: float, maturity: Array, state: State) -> Array:
        return (t - maturity) * self.rates(t, maturity, state)

    def forward_rate(self, t: float, maturity: Array, state: State) -> Array:
        return self.rates(t, maturity, state, True)

    def bond(self, t: float, maturity: Array, state: State) -> Array:
        return np.exp(self.log_bond(t, maturity, state))

    def rates(self, t: float, maturity: Array, state: State, forward: bool = False) -> Array:
        """Return zero rates, or forward rates."""
        if forward:
            return self.forward_rate(t, maturity, state)
        tau = maturity - t
        due = tau < (self.shortest if t else 1e-100)  # a price underflows before its rate changes
        if not due.any():
            return -self.log_bond(t, maturity, state) / tau
        rates = -self.log_bond(t, maturity, state) / np.where(due, 1, tau)
        return np.where(due, self.forward_rate(t, np.asarray(t + due * tau / 2), state), rates)

    def long_rate(self) -> float:
        raise NotImplementedError("this model has no long rate")

    def loadings(self, t: float, maturity: Array, forward: bool = False) -> Array:
        """Return (B, A)/tau, or their derivative in the maturity, along a new first axis.

        Where the price has exploded, the B are 0 and A is infinite.
        """
        raise NotImplementedError("this model's rates are not linear in its state")

    def exact_log_bond(self, t: float, maturity: Array, state: State, digits: int) -> list[Any]:
        """Take vectors of one length, and return an mpf for each entry."""
        raise NotImplementedError(
            "this model is neither affine nor in closed form, so it has no exact price; use bond()"
        )

    def log_transform(self, t: float, maturity: Array, u: Any, state: State) -> Any:
        """Take vectors of one length, and a row of `u` for each entry. inf means infinite."""
        raise NotAffineError(
            "transform needs a model that is affine under a pricing measure; average over the "
            f"paths of simulate instead. This one's method is: {self.description}"
        )

    def european(self, t: float, options: Options, state: State) -> Array:
        """Price each row. All expire after `t`, and each factor is 0-d or has one per row."""
        raise NotImplementedError

    def bermudan(self, t: float, options: Options, state: State) -> Array:
        """Price the right to one of the rows, whose expiries ascend, in the shape of the state."""
        raise only_simulated("this model has no direct method for Bermudan swaptions")

    def present_values(self, t: float, options: Options, state: State) -> Pair:
        """Return the value of each payment and of each strike."""
        bonds = self.bond(t, np.concatenate([options.times.T, options.expiry[None]]), state)
        return options.amounts * bonds[:-1].T, options.strike * bonds[-1]

    def paths(self, run: "Run", state: State) -> Paths:
        """Simulate from a state that holds a vector for each factor, with an entry a path."""
        raise NotImplementedError

    def on_paths(self, paths: Paths, k: int, maturities: Array) -> Pair:
        """Return bond prices, and what to regress on, at `paths.times[k]`: a row for each path."""
        state = {name: x[:, k, None] for name, x in paths.factors.items()}
        return self.bond(float(paths.times[k]), maturities, state), np.hstack(list(state.values()))


class Run(NamedTuple):
    """A request for `size` paths from the date `t`, recorded at `times`.

    If the paths are for a price, `maturities` holds those that `on_paths` will be asked for.
    """

    t: float
    times: Array
    size: int
    rng: np.random.Generator
    maturities: Array | None = None

    @classmethod
    def of(cls, t: float, times: Any, paths: Any, rng: Any) -> "Run":
        """Check a caller's arguments."""
        grid = np.array(array("times", times, NONNEGATIVE, nan=False), ndmin=1)
        ascends = grid.ndim == 1 and grid.size and (np.diff(grid) >= 0).all()
        require(ascends, "times", times, "be one ascending list of at least one time")
        return cls(t, grid, count("paths", paths), generator(rng))

    def at(self, times: Any, maturities: Any) -> "Run":
        """Return the request for a price that needs these dates, in any order."""
        return self._replace(times=np.unique(times), maturities=np.unique(maturities))


def values_for(other: Dynamics, sde: Dynamics, values: Values, default: Any = None) -> list[Any]:
    """Return the values of the parameters of `other`, out of those of `sde`."""
    given = dict(zip(sde.parameters, values, strict=True))
    return [given.get(x, default) for x in other.parameters]


def numbers(sde: Dynamics, values: Values) -> dict[Any, float]:
    """Return the values by their symbols, leaving out the functions of time."""
    return {x: y for x, y in zip(sde.parameters, values, strict=True) if isinstance(y, float)}


def seen_from(t: float, options: Options) -> Options:
    """Count the dates from `t`, for a model in which nothing else depends on the date."""
    return options._replace(expiry=options.expiry - t, times=options.times - t) if t else options


def only_simulated(reason: str, remark: str = "") -> NotImplementedError:
    """Return the refusal of options that only a simulation can price."""
    return NotImplementedError(f"{reason}; {SIMULATE}{remark}")
