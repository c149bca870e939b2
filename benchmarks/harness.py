"""Timing for the benchmarks: two callables side by side, so that the ratio is what counts."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One comparison. Times are in seconds, and errors are absolute unless `task` says otherwise.

    `most` is the target for ours/peer. A row without a peer has its target in seconds, and a
    row without a target is there for comparison only.
    """

    task: str
    ours: float
    peer_name: str = ""
    peer: float | None = None
    most: float | None = None
    error: float | None = None
    peer_error: float | None = None
    unit: str = "s"  # or "B", for memory

    @property
    def measure(self) -> float:
        return self.ours / self.peer if self.peer else self.ours


def best_times(*functions: Callable[[], object], rounds: int = 7) -> list[float]:
    """Return the least time of one call of each function.

    The functions take turns, so that a slow spell of the machine falls on all of them. A quick
    one is called repeatedly for about 20 ms a round.
    """

    def timed(function: Callable[[], object], calls: int) -> float:
        start = time.perf_counter()
        for _ in range(calls):
            function()
        return (time.perf_counter() - start) / calls

    best = [timed(function, 1) for function in functions]  # this also warms up
    for _ in range(rounds):
        pairs = zip(functions, best, strict=True)
        best = [min(least, timed(f, max(1, int(0.02 / least)))) for f, least in pairs]
    return best
