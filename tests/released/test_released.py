"""A program written against a release keeps its results, and what it stored still opens."""

import json
import pickle
from functools import cache

import pytest
from numpy.testing import assert_allclose

from tests.released import program

RELEASES = {path.stem: json.loads(path.read_text()) for path in program.HERE.glob("*.json")}
every_release = pytest.mark.parametrize("commit", RELEASES)
every_model = pytest.mark.parametrize(
    ("commit", "name"), [(commit, name) for commit, x in RELEASES.items() for name in x["results"]]
)
models = cache(program.models)


@cache
def stored(commit):
    return pickle.loads((program.HERE / f"{commit}.pickle").read_bytes())


@every_release
def test_every_call_is_still_valid(commit):
    now = program.signatures()
    for name, then in RELEASES[commit]["signatures"].items():
        named = {x[0]: x for x in now[name]}
        for position, (argument, kind, default) in enumerate(then):
            if kind.startswith("VAR"):
                continue
            assert named[argument][1] == kind, name
            assert named[argument][2] in (default, "None") or default is None, name
            assert kind == "KEYWORD_ONLY" or now[name][position][0] == argument, name
        required = {x[0] for x in now[name] if x[2] is None and not x[1].startswith("VAR")}
        # QuasiCIR.simulate took any arguments, and refuses whatever they are.
        assert required <= {x[0] for x in then} or name == "QuasiCIR.simulate", name


@every_model
@pytest.mark.filterwarnings("ignore:expiry=0.5 comes before the tree")
def test_a_stored_model_is_whole_and_gives_the_same_prices_and_paths(commit, name):
    model, state = stored(commit)[0][name]
    assert model == models()[name][0] and hash(model) == hash(models()[name][0])
    calls = program.calls(model, state)
    for key, then in RELEASES[commit]["results"][name].items():
        # Normal draws have an angle in single precision, whose last bit depends on the machine.
        tol = 1e-6 if key in ("paths", "simulated") else 1e-8
        assert_allclose(calls[key](), then, rtol=0, atol=tol, err_msg=key)


@every_release
def test_everything_else_that_was_stored_is_whole(commit):
    then, now = stored(commit)[1], program.others()
    for name in "instruments", "declarations", "riccati":
        assert then[name] == now[name]
    for name, curve in then["curves"].items():
        assert_allclose(curve.bond(program.TIMES), now["curves"][name].bond(program.TIMES), 1e-12)
        assert_allclose(curve.knots, now["curves"][name].knots)
    fit = then["fit"]
    assert fit.converged and fit.rms < 1e-9 and "theta" in repr(fit)
    assert fit.parameters == pytest.approx({"theta": 0.05, "r": 0.02})
    assert fit.model.bond(3, **fit.state) == pytest.approx(now["fit"].model.bond(3, r=0.02))
    for name in "estimate", "estimates":
        assert_allclose(then[name].standard_error, now[name].standard_error, 1e-6)
    assert_allclose(then["paths"].r, now["paths"].r, 1e-6)
    assert_allclose(then["curve paths"].bonds, now["curve paths"].bonds, 1e-6)
