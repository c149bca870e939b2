"""A derivation must show what the pricer uses, and each of its lines must follow from the last."""

import pickle
import re

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from sympy.stats import Bernoulli, Exponential, Normal, Uniform

import tenorlab as tl
from tenorlab.symbolic.steps import _WIDTH, E, _width, d, step

r, v, t = sp.symbols("r v t", real=True)
kappa, theta, sigma, rho, h = sp.symbols("kappa theta sigma rho h", positive=True)
VALUES = {"kappa": 0.4, "theta": 0.05, "sigma": 0.1, "rho": 0.3, "h": 0.7}


def one_factor(**changes):
    fields = {"drift": [kappa * (theta - r)], "diffusion": [[sigma]], "short_rate": r}
    return tl.SDE(state=[r], **fields | changes)


AFFINE = {
    "vasicek": one_factor(),
    "cir": one_factor(diffusion=[[sigma * sp.sqrt(r)]]),
    "no noise": one_factor(diffusion=[[]]),
    "time": one_factor(drift=[theta * sp.exp(-t) - kappa * r], time=t),
    "random jumps": one_factor(jumps=[tl.Jump(intensity=h, size=[Exponential("J", 100)])]),
    "two jumps": one_factor(
        jumps=[
            tl.Jump(intensity=h * r, size=[Bernoulli("J", rho) / 100]),
            tl.Jump(intensity=h, size=[Uniform("U", 0, theta)]),
        ]
    ),
    "correlated": tl.SDE(
        state=[r, v],
        drift=[kappa * (theta - r), h * (theta - v)],
        diffusion=[[sp.sqrt(v) / 10, 0], [0, sigma * sp.sqrt(v)]],
        correlation=[[1, rho], [rho, 1]],
        short_rate=r + v / 2,
    ),
}
each_affine = pytest.mark.parametrize("sde", AFFINE.values(), ids=AFFINE)


def gap(equation):
    return equation.lhs - equation.rhs


@each_affine
@pytest.mark.filterwarnings("ignore:.*the intensity of jump 1.*no process")
def test_the_odes_shown_give_the_price_of_the_model(sde):
    equations = sde.derivation()[6].equations
    odes, starts = equations[: len(sde.state) + 1], equations[len(sde.state) + 1 :]
    assert list(odes) == sde.riccati().equations
    values = {x: VALUES[x.name] for x in sde.parameters} | {sde.riccati().maturity: 5}
    unknowns = [ode.lhs.expr for ode in odes]
    slopes = [ode.rhs.subs(values) for ode in odes]
    slope = sp.lambdify([sde.riccati().tau, unknowns], slopes, ["scipy"])
    start = [float(x.rhs) for x in starts]
    *loadings, level = solve_ivp(slope, (0, 5), start, rtol=1e-11, atol=1e-13).y[:, -1]
    model = sde.model(**{x.name: VALUES[x.name] for x in sde.parameters})
    price = model.bond(5, **{x.name: 0.03 for x in sde.state})
    assert price == pytest.approx(np.exp(level - 0.03 * sum(loadings)), rel=1e-9)


@each_affine
def test_each_line_follows_from_the_one_before(sde):
    _, ito, fair, pide, guess, collected, *_ = (step.equations for step in sde.derivation())
    assert pide[0] == sde.pricing_equation()
    written_out = gap(fair[1]).subs(*ito[1].args)
    for jump in sde.jumps:
        means = [x for x in written_out.atoms(E) if x.has(jump.laws[0].value)]
        written_out = written_out.subs({x: jump.mean(x.args[0]) for x in means})

    price, form = guess[0].args
    tau = guess[1].lhs
    loadings = {y: sp.sin(tau + k) / 3 for k, y in enumerate(sde.riccati().unknowns)}
    trial = form.subs(loadings).subs(*guess[1].args)
    point = {x: 0.2 + k / 17 for k, x in enumerate([sde.time, *sde.state, *sde.parameters])}
    point[sde.riccati().maturity] = 2

    def value(term):
        term = term.replace(price.func, sp.Lambda(price.args, trial)).subs(loadings)
        return float(term.doit(integrals=False).subs(*guess[1].args).subs(point).evalf())

    residual = value(gap(pide[0]))
    assert abs(residual) > 0.01
    for line in (written_out, *(gap(x) * price for x in collected)):
        assert value(line) == pytest.approx(residual, rel=1e-10)
    assert [value(gap(x)) for x in guess] == pytest.approx([0] * len(guess), abs=1e-12)


@pytest.mark.parametrize("name", ["vasicek", "cir", "time"])
def test_the_closed_form_solves_the_odes(name):
    *_, odes, closed = AFFINE[name].derivation()
    solution = {x.lhs: x.rhs for x in closed.equations}
    assert solution == AFFINE[name].riccati().solve()
    for ode in odes.equations[:2]:
        residual = gap(ode).subs(solution).doit()
        assert abs(residual.subs(dict.fromkeys(residual.free_symbols, 0.3))) < 1e-12


def test_the_dynamics_and_ito_carry_every_shock():
    dW1, dW2, dN = (d(sp.Symbol(name)) for name in ("W_1", "W_2", "N"))
    sde = AFFINE["correlated"]
    assert sp.Eq(dW1 * dW2, rho * d(sde.time)) in sde.derivation()[0].equations
    dynamics, ito = AFFINE["random jumps"].derivation()[:2]
    J, price = sp.Symbol("J", real=True), ito.equations[0].lhs.args[0]
    assert dynamics.equations[0].rhs.coeff(dN) == J
    assert ito.equations[0].rhs.coeff(dN) == price.subs(r, r + J) - price
    assert ito.equations[0].rhs.coeff(d(sp.Symbol("W"))) == sigma * price.diff(r)


@pytest.mark.parametrize(
    ("changes", "role", "term"),
    [
        ({"diffusion": [[sigma * r]]}, "variance of $r$", sigma**2 * r**2),
        ({"short_rate": sp.Max(r, 0)}, "short rate", sp.Max(r, 0)),
        ({"drift": [sp.Function("m")(t) * r**3], "time": t}, "drift", sp.Function("m")(t) * r**3),
        ({"jumps": [tl.Jump(intensity=h, size=[-r / 2])]}, "size of jump 1", -r / 2),
        ({"jumps": [tl.Jump(intensity=r**2, size=[h])]}, "intensity of jump 1", r**2),
    ],
)
def test_a_model_that_is_not_affine_stops_at_the_term(changes, role, term):
    *_, pide, last = one_factor(**changes).derivation()
    assert pide.equations[0] == one_factor(**changes).pricing_equation()
    assert role in last.reason and "not affine" in last.reason and last.equations[0].rhs == term
    name = last.equations[0].lhs.name
    assert role in name and re.search(f"because the {re.escape(name)} (is|depends) ", last.reason)
    assert rf"\text{{{name.split()[0]} " in last._repr_markdown_()


@pytest.mark.parametrize("name", ["T", "tau"])
def test_the_time_is_never_confused_with_the_maturity(name):
    time = sp.Symbol(name, nonnegative=True)
    sde = one_factor(drift=[theta * time - kappa * r], time=time)
    riccati = sde.riccati()
    assert len({x.name for x in (time, riccati.tau, riccati.maturity)}) == 3
    price = sp.exp(
        riccati.log_bond.subs(riccati.solve()).subs(*sde.derivation()[4].equations[1].args)
    )
    residual = gap(sde.pricing_equation(price))
    assert (
        abs(residual.subs(riccati.maturity, 2).subs(dict.fromkeys(residual.free_symbols, 0.3)))
        < 1e-12
    )


def test_names_are_typeset_as_they_are_meant():
    names = ["lam_1", "lamb", r"\bar r", "P(t, T)", "phi", "varphi"]
    expected = [r"\lambda_{1}", "lamb", r"\bar r", "P(t, T)", r"\phi", r"\varphi"]
    text = sp.latex(step("So.", *((sp.Symbol(name), 0) for name in names)))
    assert re.findall(r"& (.*) = 0", text) == expected


def test_awkward_declarations_still_have_a_derivation():
    coupled = tl.Jump(intensity=h, size=[Normal("X", 0, 1) * Normal("Y", 0, 1)])
    assert "couples" in one_factor(jumps=[coupled]).derivation()[-1].reason
    F, W, T = sp.symbols("F W T")
    steps = one_factor(drift=[F - T * r], diffusion=[[W]]).derivation()
    assert not steps[0].equations[0].has(d(W)) and "F0" in str(steps[3].equations[0])
    unknown = one_factor(drift=[sp.Function("phi")(t) - kappa * r], time=t)
    assert unknown.derivation()[-1].equations[-1].rhs.has(sp.Integral)


@each_affine
def test_everything_is_typeset(sde):
    steps = sde.derivation()
    assert pickle.loads(pickle.dumps(steps[:2])) == steps[:2]
    for shown in (steps, steps[1:3], steps[-1], sde, sde.riccati()):
        text = sp.latex(shown)
        assert text.startswith(r"\begin{aligned}") and "$" not in text
        assert text.count("{") == text.count("}")
        for line in text.split("\n"):
            assert len(re.findall(r"\\left\b", line)) == len(re.findall(r"\\right\b", line))
    assert all(step.reason in steps._repr_markdown_() for step in steps)


def test_breaking_a_line_keeps_its_signs():
    odes = AFFINE["cir"].derivation()[6]._repr_markdown_()
    assert r"B' = 1 - \kappa B - \frac{\sigma^{2} B^{2}}{2}" in odes
    assert r"A' = - \kappa \theta B" in odes


@pytest.mark.parametrize(
    "model",
    [
        tl.StochasticMeanCIR(kappa=0.25, sigma=0.15, alpha=0.76, beta=0.023, eta=0.035),
        tl.BDFS(
            kappa=0.25,
            alpha=0.76,
            beta=0.02,
            gamma=0.01,
            a=0.3,
            b=0.01,
            sigma=0.1,
            rho=-0.1,
            lam=0.2,
        ),
    ],
    ids=["mean", "volatility"],
)
def test_following_the_steps_of_frobenius_gives_the_loading(model):
    riccati = model.sde.riccati()
    series = riccati.frobenius()
    assert sp.latex(series).startswith(r"\begin{aligned}") and "$" not in sp.latex(
        series.derivation()
    )
    assert all(f"{sp.latex(name)} = " in sp.latex(series) for name in series.definitions)
    _, linear, change, indicial, recursion, undone = (x.equations for x in series.derivation())
    assert linear[1].args == series.linear_equation.args
    assert change[-1].args == series.equation.args

    def numbers(term):
        term = term.subs([x.args for x in reversed(change[2:-1])])
        return term.xreplace({x: sp.S(model.parameters.get(x.name, x)) for x in term.free_symbols})

    x, Q, (c, k) = change[0].lhs, indicial[0].lhs, recursion[1].lhs.args
    (q,), rule, solutions = numbers(indicial[1].lhs).free_symbols, numbers(recursion[1].rhs), []
    for root in (numbers(equation.rhs) for equation in indicial[2:]):
        assert abs(numbers(indicial[1].lhs).subs(q, root)) < 1e-12
        known = {c[0]: recursion[0].rhs} | {c[-n]: 0 for n in range(1, 5)}
        for n in range(1, 12):
            known[c[n]] = rule.subs({q: root, k: n}).doit().xreplace(known).evalf()
        solutions.append(sum(known[c[n]] * x ** (root + n) for n in range(12)))

    def insert(term, solution):
        return numbers(term).replace(Q.func, sp.Lambda(x, solution)).doit()

    first, second = (insert(undone[0].lhs, y) for y in solutions)
    combined, at = second * solutions[0] - first * solutions[1], numbers(change[0].rhs)
    loading, integral = (insert(y.rhs, combined) for y in undone[1:])
    at, speed = at.subs(riccati.tau, 5), at.diff(riccati.tau).subs(riccati.tau, 5)

    expected = float(
        series.evaluate(5, model.parameters).values[riccati.unknowns.index(undone[1].lhs)]
    )
    assert complex(loading.subs(x, at)) == pytest.approx(expected, rel=1e-7)
    assert complex(integral.diff(x).subs(x, at) * speed) == pytest.approx(expected, rel=1e-7)
    assert abs(complex(integral.subs(x, 1))) < 1e-9


@pytest.mark.parametrize(
    ("side", "expected"),
    [
        (sp.Mul(-1, r + v, evaluate=False), r"- \Bigl( r + v \Bigr)"),
        (sp.Derivative(r + v**2, v), r"\left(r + v^{2}\right)"),
        (sp.Function("d")(t) * d(t), r"d{\left(t \right)}\,dt"),
        ((r - v) * d(t), r"\left(r - v\right)\,dt"),
    ],
)
def test_typesetting_keeps_the_brackets_that_matter(side, expected):
    assert expected in " ".join(sp.latex(step("So.", (h, side))).split())


def test_a_closed_form_of_many_pages_is_kept_but_not_typeset():
    coupled = tl.SDE(
        state=[r, v], drift=[v - kappa * r, rho * r - h * v], diffusion=sp.eye(2), short_rate=r
    )
    closed = coupled.derivation()[-1]
    assert (
        "too long" in sp.latex(closed)
        and dict(x.args for x in closed.equations) == coupled.riccati().solve()
    )


def test_the_pricing_equation_ends_in_a_bond_that_pays_one():
    price, payment = AFFINE["vasicek"].derivation()[3].equations[1].args
    assert {x.name for x in price.args} == {"r", "T"} and payment == 1


@pytest.mark.parametrize(("letters", "broken"), [(0, False), (1, True)])
def test_a_bracket_is_broken_only_if_it_does_not_fit_on_an_indented_line(letters, broken):
    # The indent and a sign take four of the line's letters.
    front = sp.symbols("a:z")[: _WIDTH - 4 - _width(sp.latex(-(r + v) * t)) + 2 + letters]
    term = sp.Mul(*front, t, r + v)
    assert _width(sp.latex(term)) == _WIDTH - 4 + letters
    assert (r"\Bigl(" in sp.latex(step("So.", (h, term)))) == broken


@pytest.mark.parametrize(("operations", "shown"), [(899, True), (900, False)])
def test_a_side_is_typeset_if_it_has_under_900_operations(operations, shown):
    side = sp.Add(*sp.symbols(f"x:{operations + 1}"))
    assert ("too long" not in sp.latex(step("So.", (h, side)))) == shown
