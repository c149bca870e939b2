"""Random declarations, on which two routes must agree unless the library warns or refuses.

`python -m tests.methods.test_random_declarations MINUTES [SEED]` searches for longer, and prints
the seed of each declaration that fails.
"""

import collections
import itertools
import random
import signal
import sys
import time
import warnings

import numpy as np
import pytest
import sympy as sp
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from sympy import Heaviside, Max, Mod, Piecewise, exp, sqrt, stats

import tenorlab as tl
from tenorlab.methods.affine.options import Affine
from tenorlab.methods.grid import Grid
from tenorlab.methods.simulated import Simulated
from tenorlab.symbolic.structure import structure_of
from tests.conftest import forced

t = sp.Symbol("t")
DATES = [0.7, 2.0, 4.5]
# The splitting simulator's bias, which is of first order in its step at worst.
BIAS = 1e-4


def in_time(pick):
    """A positive function of time of about 1, or 1 itself."""
    when, high = pick([0.3, 1, 1.9]), pick([0.2, 2])
    return pick(
        [1] * 14
        + [
            Piecewise((1, t < when), (high, True)),
            1 + (high - 1) * Heaviside(t - when),
            Piecewise((30, Mod(t, 1) > 0.99), (1, True)),
            Piecewise((9, (t > when) & (t < when + 0.02)), (1, True)),
            1 + sp.sin(pick([1, 20]) * t) / 2,
            1 + 20 * exp(-(((t - when) / 0.004) ** 2)),
            1 + sp.Abs(t - when) / 4,
            1 + sp.floor(t) / 5,
        ]
    )


def declaration(pick):
    """Return a model and its state. Each factor y is about 0.03, and is declared as x."""
    n = pick([1, 1, 1, 1, 2, 2, 3])
    state, ys, drift, volatilities, start, scales = [], [], [], [], {}, []
    for name in "xyz"[:n]:
        kind = pick(["Gaussian"] * 3 + ["root"] * 3 + ["lognormal", "power", "threshold"])
        scale, offset = pick([(1, 0), (1, 0), (0.01, 0), (0.01, 0.02), (-2, 0.01)])
        bounded = kind not in ("Gaussian", "threshold") and scale > 0 == offset
        x = sp.Symbol(name, **pick([{}, {"real": True}, {"nonnegative": True}][: 2 + bounded]))
        y, size = offset + scale * x, pick([0, 0.3, 1, 1, 1, 3])
        speed, level = pick([0, 1e-9, 0.1, 0.3, 0.3, 2]), pick([0.01, 0.04]) * in_time(pick)
        pull = speed * (level + sum(pick([0, 0, 0.3]) * other for other in ys) - y)
        volatility = size * in_time(pick) ** pick([1, sp.S.Half]) * {
            "Gaussian": 0.01,
            "root": pick([0.06 * sqrt(y), sqrt(0.0036 * y), 0.06 * y**0.5]),
            "lognormal": 0.2 * y,
            "power": 0.1 * y ** pick([0.75, 1.5]),
            "threshold": pick([Piecewise((0.006, y < 0.035), (0.012, True)), 0.005 + abs(y) / 9]),
        }[kind]  # fmt: skip
        state.append(x), ys.append(y), scales.append(scale), volatilities.append(volatility / scale)
        drift.append(pick([sp.sympify, sp.expand])(pull / scale))
        start[name] = (pick([0.002, 0.03, 0.06]) - offset) / scale
    total = sum(pick([1, 1, 0.5]) * y for y in ys) / n
    rate = pick([total] * 6 + [Max(total, 0.02), 25 * total**2, 0.01 * exp(20 * total)])
    jumps = []
    for k in range(pick([0, 0, 0, 0, 1, 1, 2])):
        i, name = pick(range(n)), f"J{k}"
        size = pick(
            [
                lambda: 0.004,
                lambda: -0.002,
                lambda: stats.Exponential(name, 200),  # noqa: B023
                lambda: stats.Normal(name, 0, 0.004),  # noqa: B023
                lambda: stats.Uniform(name, 0, 0.01) if n == 1 else 0.01,  # noqa: B023
                lambda: -ys[i] / 4,  # noqa: B023
            ]
        )()
        intensity = pick([0.5, 3, 1 + 30 * ys[0]]) * in_time(pick)
        moves = [size / scales[i] * int(i == j) for j in range(n)]
        jumps.append(tl.Jump(intensity=intensity, size=moves))
    rho = pick([0, 0, 0.5, -0.4])
    sde = tl.SDE(
        state=state,
        drift=drift,
        diffusion=sp.diag(*volatilities),
        correlation=[[1 if i == j else rho for i in range(n)] for j in range(n)],
        short_rate=rate + pick([0, 0, 0, 0.01 * in_time(pick)]),
        jumps=jumps,
        time=t,
    )
    # The grid for two factors is slow at its default tolerance when coefficients move in time.
    return sde.model(tol=1e-5 if n == 2 and structure_of(sde).fault else 1e-8), start


def compare(model, state):
    """Hold each route against another."""
    bonds, affine = model.bond(DATES, **state), not structure_of(model.sde).fault
    forward, tol = bonds[2] / bonds[1], 3 * model.tol
    options = [tl.BondOption(2, 4.5, forward * 0.995, kind) for kind in ("call", "put")]
    estimate = forced(Simulated, model).price(tl.Bond(DATES), paths=1000, rng=0, **state)
    assert (np.abs(estimate - bonds) < 5 * estimate.standard_error + BIAS).all(), "simulation"
    call, put = (model.price(option, **state) for option in options)
    assert call - put == pytest.approx(0.005 * bonds[2], abs=2 * tol), "parity"
    for kind in [Affine] * affine + [Grid] * (len(state) == 1):
        if type(model._method) is not kind:
            other = forced(kind, model)
            assert other.bond(DATES, **state) == pytest.approx(bonds, abs=tol), kind
            assert other.price(options[0], **state) == pytest.approx(call, abs=tol), kind
    if affine:
        estimate = model.price(options[0], paths=1000, rng=1, **state)
        assert abs(estimate - call) < 5 * estimate.standard_error + BIAS, "simulated option"


def outcome(pick, quick=False):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            model, state = declaration(pick)
            # A grid takes seconds where time moves both it and jumps, or a second factor.
            heavy = model.sde.jumps or (len(state) == 2 and structure_of(model.sde).fault)
            if quick:
                assume(not (heavy and model.sde.time_dependent))
            compare(model, state)
        except (RuntimeWarning, ValueError, NotImplementedError, ArithmeticError) as error:
            # Only the library's own words count, and not a failure inside numpy or sympy.
            frame = error.__traceback__
            while frame.tb_next:
                frame = frame.tb_next
            if not frame.tb_frame.f_globals["__name__"].startswith("tenorlab"):
                raise
            return "warned" if isinstance(error, Warning) else "refused"
    return "agreed"


@settings(max_examples=20, suppress_health_check=list(HealthCheck))
@given(st.data())
def test_two_routes_agree_or_the_library_says_so(data):
    assert outcome(lambda choices: data.draw(st.sampled_from(choices)), quick=True) in OUTCOMES


def test_some_declarations_on_which_the_routes_must_agree_without_a_word():
    seeds = 1, 5, 8, 22, 186, 1393
    assert [outcome(random.Random(seed).choice) for seed in seeds] == ["agreed"] * len(seeds)


OUTCOMES = "agreed", "warned", "refused"


def give_up(*_):
    raise TimeoutError


if __name__ == "__main__":
    signal.signal(signal.SIGALRM, give_up)
    end, counts = time.time() + 60 * float(sys.argv[1]), collections.Counter()
    for seed in itertools.count(int((*sys.argv, 0)[2])):
        if time.time() > end:
            break
        signal.alarm(30)  # a few declarations take many minutes
        try:
            counts[outcome(random.Random(seed).choice)] += 1
        except TimeoutError:
            counts["too slow"] += 1
            print(seed, "was too slow", flush=True)
        except Exception as error:
            counts["failed"] += 1
            print(seed, repr(error)[:200], flush=True)
    print(dict(counts))
