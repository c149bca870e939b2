"""Figures with sliders. Their JavaScript runs here in Node; `make pages` runs it in Chromium."""

import json
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import playwright
import pytest
import sympy as sp
from sympy import stats

import tenorlab as tl
from book.sliders import OPENINGS, stress_model
from tenorlab.core.parameters import moved
from tools.verdicts import BOOK, chapters

NODE = next(Path(playwright.__file__).parent.glob("driver/node*"))
RUNNER = """
const { code, data, moves } = eval(`(${require("fs").readFileSync(0, "utf8")})`);
const part = () => ({ tags: [], setv(values) { Object.assign(this, values); } });
Object.assign(data, { range: part(), shade: part() });
const note = {}, redraw = new Function("data", "note", `"use strict";${code}`);
console.log(JSON.stringify(moves.map((move) => {
  for (const slider of data.sliders) slider.value = move[slider.name];
  redraw(data, note);
  const curves = data.names.map((name) => Array.from(data.source.data[name], String));
  return { curves, note: note.text, shaded: data.shade.visible };
})));
"""
CURVE = tl.Curve.from_zero_rates([1, 3, 10, 30], [0.02, 0.025, 0.035, 0.037])
CIR = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1)
r, x, y, t, kappa, theta, sigma, a = sp.symbols("r x y t kappa theta sigma a", real=True)
VALUES = {"kappa": 0.3, "theta": 0.04, "sigma": 0.02, "a": 0.8}


def declared(**changes):
    fields = {"state": [r], "drift": [kappa * (theta - r)], "diffusion": [[sigma]], "short_rate": r}
    sde = tl.SDE(**fields | {"time": t} | changes)
    return sde.model(**{p.name: VALUES.get(p.name, np.cos) for p in sde.parameters})


def sliders(figure):
    return figure.layout.children[2].children


def callback(figure):
    return figure.layout.children[0].js_property_callbacks["change:inner_width"][0]


def plain(value):
    if isinstance(value, np.ndarray):
        return value.tolist()
    return {
        k: getattr(value, k)
        for k in ("name", "start", "end", "step", "tags", "data")
        if hasattr(value, k)
    }


def redraw(figure, *changes):
    """Return what the figure's script draws after each of the changes to its first position."""
    start = {slider.name: slider.value for slider in sliders(figure)}
    moves = [start | change for change in changes]
    job = {"code": callback(figure).code, "data": callback(figure).args["data"], "moves": moves}
    job = json.dumps(job, default=plain)
    run = subprocess.run([NODE, "-e", RUNNER], input=job, capture_output=True, encoding="utf-8")
    assert run.returncode == 0, run.stderr
    results = json.loads(run.stdout)
    return [
        (move, np.array(x["curves"], float) / 100, x)
        for move, x in zip(moves, results, strict=True)
    ]


def library(model, move, dates, date=0.0, **state):
    with warnings.catch_warnings(action="ignore"):
        model, state = moved(model, state, move)
        return np.array([f(dates, t=date, **state) for f in (model.zero_rate, model.forward_rate)])


def jumping(size):
    return declared(jumps=[tl.Jump(intensity=a, size=[size])])


QUADRATIC = {
    "state": [x, y],
    "drift": [-kappa * x + a * y / 10, theta - y],
    "short_rate": x**2 + x * y + y**2 + x / 10,
}
QUADRATIC |= {"diffusion": sp.diag(sigma, 0.1), "correlation": [[1, a / 2], [a / 2, 1]]}
STEP = sp.Piecewise((1, t < 3 * a), (3, t < 3 * a + 0.01), (2, True))
MEAN = tl.StochasticMeanGaussian(kappa=0.3, sigma=0.01, alpha=0.5, beta=0.006, eta=0.003, rho=0.3)
LIVE = {
    "Vasicek": (lambda: tl.Vasicek(kappa=0.3, theta=0.05, sigma=0.01), {"r": 0.03}),
    "CIR, later": (lambda: CIR, {"r": 0.03, "t": 2}),
    "BDFS": (lambda: OPENINGS["hyll4-bdfs"].model, {"r": 0.1, "theta": 0.03, "v": 0.001}),
    "fixed jumps": (lambda: OPENINGS["hyll1-affine"].model, {"r": 0.03}),
    "exponential jumps": (stress_model, {"r": 0.04, "s": 2}),
    "normal jumps": (lambda: jumping(stats.Normal("J", theta / 9, 0.01)), {"r": 0.03}),
    "quadratic": (lambda: declared(**QUADRATIC), {"x": 0.1, "y": -0.05}),
    "steps in time": (lambda: declared(drift=[STEP * kappa * (theta - r)]), {"r": 0.03, "t": 1}),
    "seasons": (lambda: declared(drift=[theta * (1 + sp.sin(a * t)) - r]), {"r": 0.03}),
    "dated rate": (lambda: declared(short_rate=r * sp.exp(-t / 9) + theta * STEP), {"r": 0.03}),
    "Ho-Lee": (lambda: tl.HoLee(CURVE, sigma=0.01), {"r": 0.03, "t": 4}),
    "Hull-White": (lambda: tl.HullWhite(CURVE, kappa=0.1, sigma=0.01), {}),
    "two-factor Hull-White": (
        lambda: tl.HullWhite2F(CURVE, kappa=0.5, sigma=0.01, alpha=0.1, eta=0.004, rho=-0.4),
        {"r": 0.03, "u": 0.002, "t": 2},
    ),
    "CIR++": (lambda: tl.CIRPlusPlus(CURVE, **CIR.parameters, x0=0.01), {"x": 0.02, "t": 3}),
    "inverted": (
        lambda: tl.invert_yield_curve(MEAN, CURVE, theta=0.01),
        {"r": 0.03, "theta": 0.02, "t": 1},
    ),
    "inverted, weighted": (
        lambda: tl.invert_yield_curve(declared(short_rate=a * r), CURVE),
        {"r": 0.03, "t": 1},
    ),
    "shifted quadratic": (
        lambda: tl.shift_to_curve(declared(**QUADRATIC), CURVE, x=0.1, y=0.05),
        {"x": 0.05, "y": 0.1, "t": 2},
    ),
}


@pytest.mark.parametrize("name", LIVE)
def test_the_browser_solves_the_model_as_the_library_does(name):
    model, state = LIVE[name][0](), dict(LIVE[name][1])
    date = state.pop("t", 0.0)
    dates, rng = date + np.array([0, 0.1, 1, 2.5, 7, 20]), np.random.default_rng(0)
    figure = tl.plots.explore(model, maturity=dates, t=date, **state)
    assert figure.live
    changes = [
        {x.name: rng.uniform(x.value and x.start, x.end) for x in sliders(figure)} for _ in range(3)
    ]
    for move, curves, _ in redraw(figure, {}, *changes):
        np.testing.assert_allclose(curves, library(model, move, dates, date), rtol=1e-9, atol=1e-9)


IN_ADVANCE = {
    "a Python function": lambda: declared(drift=[sp.Function("g")(t) / 50 - kappa * r]),
    "a narrow peak": lambda: declared(drift=[sp.exp(-1e6 * (t - 1) ** 2) - kappa * r]),
    "a sum": lambda: declared(drift=[sp.Sum(sp.cos(x * t), (x, 1, 3)) / 100 - kappa * r]),
    "jumps with no transform": lambda: jumping(stats.Beta("J", 2, 3) / 100),
    "a grid": lambda: declared(short_rate=sp.Max(r, 0)),
    "another solution": lambda: tl.QuasiCIR(kappa=0.25, theta=0.08, sigma=0.1, alpha=0.001),
    "a weight that moves": lambda: tl.invert_yield_curve(declared(short_rate=r / kappa), CURVE),
}


@pytest.mark.parametrize("name", IN_ADVANCE)
def test_other_models_have_their_curves_computed_in_advance(name):
    model, dates = IN_ADVANCE[name](), np.array([0.5, 2, 5])
    figure = tl.plots.explore(model, maturity=dates, r=(0.02, 0.06, 3), kappa=(0.2, 0.4, 2))
    assert not figure.live
    for move, curves, _ in redraw(figure, {}, {"r": 0.06, "kappa": 0.2}, {"r": 0.02, "kappa": 0.4}):
        np.testing.assert_allclose(curves, library(model, move, dates), atol=1e-7)


@pytest.mark.parametrize("in_advance", [False, True])
@pytest.mark.parametrize(
    ("build", "state", "move"),
    [
        (stress_model, {"r": 0.04, "s": 1}, {"delta": 3.5}),
        (stress_model, {"r": 0.04, "s": 1}, {"m": 0.3}),
        (lambda: declared(short_rate=-a * r**2), {"r": 0.1}, {"sigma": 0.5}),
        (lambda: declared(short_rate=-STEP * r**2), {"r": 0.1}, {"sigma": 0.3}),
    ],
)
def test_an_explosion_shows_as_one(build, state, move, in_advance):
    model, dates = build(), np.linspace(0, 20, 11)
    spans = {name: (model.parameters[name], value, 2) for name, value in move.items()}
    curves = {"y": type(model).zero_rate if in_advance else "zero_rate", "f": "forward_rate"}
    figure = tl.plots.explore(model, maturity=dates, curves=curves, **state, **spans)
    assert figure.live != in_advance
    (_, curves, after), (_, _, back) = redraw(figure, move, {})
    expected = library(model, move, dates, **state)
    assert np.isneginf(expected[:, -1]).all()
    np.testing.assert_allclose(curves, expected, rtol=1e-7, atol=1e-9)
    assert after["shaded"] and "explodes" in after["note"]
    assert not back["shaded"] and not back["note"]


@pytest.mark.parametrize(
    ("build", "name", "span"),
    [
        (lambda: declared(diffusion=[[sp.sqrt(a + r)]]), "a", (-1, 1)),
        (lambda: jumping(0.01), "a", (-1, 1)),
        (
            lambda: declared(jumps=[tl.Jump(intensity=1, size=[stats.Bernoulli("J", a) / 99])]),
            "a",
            (-1, 1),
        ),
        (
            lambda: declared(jumps=[tl.Jump(intensity=1, size=[stats.Exponential("J", a) / 99])]),
            "a",
            (-1, 1),
        ),
        (
            lambda: declared(
                diffusion=[[sigma] * 3], correlation=[[1, a, 0.8], [a, 1, 0.8], [0.8, 0.8, 1]]
            ),
            "a",
            (-0.5, 1),
        ),
    ],
)
def test_no_curve_is_drawn_where_no_model_exists(build, name, span):
    figure = tl.plots.explore(build().replace(a=1), maturity=[1, 2], r=0.03, **{name: span})
    ((_, curves, shown),) = redraw(figure, {name: span[0]})
    assert np.isnan(curves).all() and shown["shaded"] and shown["note"]


def test_a_factor_that_is_stuck_at_zero_makes_nothing_explode():
    s = sp.Symbol("s", nonnegative=True)
    fields = {"state": [r, s], "drift": [theta - r, -s / 9], "short_rate": r - s}
    model, dates = declared(**fields, diffusion=sp.diag(sigma, a * sp.sqrt(s))), [1, 20]
    with pytest.warns(RuntimeWarning, match="explodes"):
        figure = tl.plots.explore(model, maturity=dates, r=0.03, s=(0, 1))
    (move, curves, shown), (_, _, off_zero) = redraw(figure, {"s": 0}, {"s": 0.01})
    np.testing.assert_allclose(curves, library(model, move, dates, r=0.03), atol=1e-10)
    assert not shown["shaded"] and "explodes" in off_zero["note"]


def test_a_warning_is_shown_only_at_the_states_that_it_is_about():
    model = tl.QuasiCIR(kappa=0.25, theta=0.08, sigma=0.03, alpha=0.06)
    figure = tl.plots.explore(model, maturity=[1, 5], r=(0.03, 0.13, 3))
    low, high = (shown["note"] for *_, shown in redraw(figure, {"r": 0.03}, {"r": 0.13}))
    assert "outside the bounds" in low and not high


def test_the_solver_gives_up_aloud():
    ((_, curves, shown),) = redraw(tl.plots.explore(CIR, r=0.03, kappa=(0, 1e7)), {"kappa": 1e7})
    assert np.isnan(curves[:, -1]).all() and "stiff" in shown["note"]
    fitted = tl.HullWhite(CURVE, kappa=0.1, sigma=0.01)
    figure = tl.plots.explore(fitted, t=1, r=0.03, kappa=(-1, 1))
    ((move, curves, shown),) = redraw(figure, {"kappa": -0.6})
    drawn, expected = np.isfinite(curves), library(fitted, move, np.linspace(1, 30, 121), 1, r=0.03)
    assert drawn.any() and not drawn.all() and "too extreme" in shown["note"]
    np.testing.assert_allclose(curves[drawn], expected[drawn], rtol=1e-6)


@pytest.mark.parametrize(
    "name", ["</script><b>x", "a`${1}'\"", "$$x$$ \\(y\\)", "p", "y[0]", "Math", "a.b", "κ₁"]
)
def test_a_name_stays_text(name):
    speed, rate = sp.Symbol(name), sp.Symbol(f"{name} r")
    sde = tl.SDE(state=[rate], drift=[speed * (0.05 - rate)], diffusion=[[0.01]], short_rate=rate)
    figure = tl.plots.explore(sde.model(**{name: 0.3}), maturity=[1, 9], **{rate.name: 0.03})
    assert [x.title.replace("\u2060", "") for x in sliders(figure)] == [rate.name, name]
    assert not any(re.search(r"\$\$|\\[(\[]", x.title) for x in sliders(figure))
    plainly = tl.SDE(state=[r], drift=[a * (0.05 - r)], diffusion=[[0.01]], short_rate=r).model(a=1)
    assert "<b>x" not in figure.html() and len(callback(figure).code) == len(
        callback(tl.plots.explore(plainly, r=0.03)).code
    )
    ((_, curves, _),) = redraw(figure, {name: 0.5})
    np.testing.assert_allclose(curves, library(plainly, {"a": 0.5}, [1, 9], r=0.03), atol=1e-10)


def test_a_notebook_shows_a_page_that_needs_no_network():
    shown = tl.plots.explore(CIR, r=0.03)._repr_html_()
    assert shown.startswith("<iframe srcdoc=") and "script src" not in shown


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({}, TypeError, "needs the state r"),
        ({"r": 0.03, "kapa": (0, 1)}, TypeError, "kapa cannot have a slider"),
        ({"r": 0.03, "kapa": 1}, TypeError, "no parameter kapa"),
        ({"r": np.nan}, ValueError, "r=nan must be"),
        ({"r": (0.1, 0)}, ValueError, "low first"),
        ({"r": (0, 0.1, 1)}, ValueError, "count"),
        ({"r": 0.03, "sigma": (-1, 1)}, ValueError, "sigma=-1"),
        ({"r": 0.03, "maturity": 0}, ValueError, "must be later"),
        ({"r": (0, 1, 10**5), "curves": ["term_premium"]}, ValueError, "too many"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(options, error, words):
    with pytest.raises(error, match=words):
        tl.plots.explore(CIR, **options)


def test_without_bokeh_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(ImportError, match="pip install bokeh"):
        tl.plots.explore(CIR, r=0.03)


def test_the_chapter_on_your_own_model_draws_the_model_that_it_declares():
    cells, names = json.loads((BOOK / "own-model.ipynb").read_text("utf-8"))["cells"], {}
    sources = ["".join(cell["source"]) for cell in cells]
    for cell, source in zip(cells, sources, strict=True):
        if cell["cell_type"] == "code" and "model" not in names:
            exec(source.replace("plots.use_style()", ""), names)
    assert names["model"] == OPENINGS["own-model"].model
    (call,) = re.findall(r"```python\n(tl.plots.explore.*?)```", "".join(sources), re.S)
    assert eval(call, names).live


def test_each_figure_belongs_to_a_chapter():
    assert set(OPENINGS) <= {path.stem for path in chapters()}
