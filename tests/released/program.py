"""A user's program, whose results and pickles pin a release.

`python -m tests.released.program COMMIT`, with that commit installed, records it.
"""

import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import sympy as sp
from sympy import stats

import tenorlab as tl

HERE = Path(__file__).parent
TIMES = [0.5, 2.0, 7.0]
INSTRUMENTS = {
    "bond": tl.Bond([2, 4.25], 0.03),
    "option": tl.BondOption(1.5, 5, 0.89),
    "cap": tl.Cap(2, 0.03),
    "floor": tl.Floor(2, 0.025, tenor=1),
    "swaption": tl.Swaption(1, 4, 0.03, kind="receiver"),
    "bermudan": tl.Swaption(1, 4, 0.03, tenor=1, exercise=[1, 2, 3]),
}


def curves():
    return {
        "flat": tl.Curve.flat(0.03),
        "zero": tl.Curve.from_zero_rates([1, 3, 10], [0.025, 0.03, 0.036]),
        "discount": tl.Curve.from_discounts([1, 3, 10], [0.98, 0.93, 0.75]),
        "par": tl.Curve.from_par_yields([1, 5, 30], [0.02, 0.028, 0.035]),
        "forward": tl.Curve.from_forward(lambda T: 0.04 - 0.01 * np.exp(-T), horizon=10),
    }


def declarations():
    r, (x, t, k) = sp.Symbol("r", nonnegative=True), sp.symbols("x t k", real=True)
    one = {"state": [x], "drift": [k * (0.04 - x)], "diffusion": [[0.01]], "short_rate": x}
    two = {"state": [x, r], "drift": [k * (r - x), 0.02 - r / 2], "short_rate": x}
    two["diffusion"] = sp.diag(0.01, 0.05 * sp.sqrt(r))
    return {
        "jumps": tl.SDE(**one, jumps=[tl.Jump(intensity=1, size=[stats.Normal("J", 0, 0.005)])]),
        "dated": tl.SDE(**one | {"diffusion": [[0.01 + t / 1000]]}, time=t),
        "not affine": tl.SDE(**one | {"short_rate": sp.Max(x, 0.02)}),
        "two factors": tl.SDE(**two),
    }


def models():
    """Each model with its state."""
    curve, low = curves()["zero"], {"r": 0.03}
    gaussian, root = {"kappa": 0.2, "sigma": 0.01}, {"kappa": 0.3, "sigma": 0.06}
    mean, index = {"alpha": 0.2, "beta": 0.002}, {"eta": 0.015, "theta0": 0.15}
    sticky, moving = gaussian | {"theta": 0.03}, low | {"theta": 0.01}
    hazard, sizes = tl.PowerHazard(alpha=0.3, beta=0.05, gamma=2), {0.005: 0.25, 0.01: 0.75}
    bdfs = tl.BDFS(lam=0.1, gamma=0.003, a=0.9, b=1e-4, rho=0.3, **mean, **gaussian)
    jumps = {"alpha0": 0.01, "alpha1": -0.3, "beta0": 1e-4, "beta1": 0, "jumps": [(0.005, 1, 0)]}
    named = [
        (tl.Vasicek(theta=0.04, **gaussian), low),
        (tl.CIR(theta=0.04, **root), low),
        (tl.JumpAffine(**jumps), low),
        (tl.StochasticMeanCIR(eta=0.03, **mean, **root), moving),
        (tl.StochasticMeanGaussian(eta=0.003, rho=0.3, **mean, **gaussian), moving),
        (bdfs, moving | {"v": 1e-4}),
        (tl.QuasiCIR(theta=0.04, alpha=0.001, **root), low),
        (tl.HoLee(curve, sigma=0.01), {}),
        (tl.HullWhite(curve, **gaussian), {}),
        (tl.HullWhite2F(curve, alpha=0.1, eta=0.005, rho=-0.3, **gaussian), {}),
        (tl.CIRPlusPlus(curve, theta=0.02, x0=0.015, **root), {}),
        (tl.ExtendedCIR(curve, **root), {}),
        (tl.ExtendedCIR.jamshidian(curve, sigma=0.06, delta=2), {}),
        (tl.BlackKarasinski(curve, kappa=0.1, sigma=0.2), {}),
        (tl.BlackDermanToy(curve, yield_vols={2: 0.2, 8: 0.17}), {}),
        (tl.HJM(curve, volatilities=[0.006, 0.01 * sp.exp(-sp.Symbol("T") / 9)]), {}),
        (tl.StickyBarrier(jump=sizes, hazard=hazard, **sticky), {"r": 0.01}),
        (tl.ShadowRate(tol=1e-9, **sticky), {"x": 0.0}),
        (tl.MinimalMarket(eta=0.05, theta0=0.5), {}),
        (tl.MillerPlaten(curve, **gaussian, **index), {}),
        (tl.MillerPlatenCIR(curve, theta=0.012, x0=0.01, **root, **index), {}),
        (tl.invert_yield_curve(bdfs, curve, theta=0.01, v=1e-4), {}),
    ]
    found = {type(model).__name__: (model, state) for model, state in named}
    found["any hazard"] = tl.StickyBarrier(jump=0.01, hazard=np.exp, **sticky), {"r": 0.01}
    for name, sde in declarations().items():
        settings = {"tol": 1e-9} if len(sde.state) == 1 else {}
        found[name] = sde.model(k=0.3, **settings), {x.name: 0.03 for x in sde.state}
    return found


def others():
    """What else a user may have stored."""
    model, bonds = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1), tl.Bond([1, 2, 5, 10])
    prices, start = model.price(bonds, r=0.02), model.replace(theta=0.03)
    hjm = models()["HJM"][0]
    return {
        "curves": curves(),
        "instruments": INSTRUMENTS,
        "declarations": {name: m.sde for name, (m, _) in models().items() if _has_sde(m)},
        "riccati": model.sde.riccati(),
        "fit": tl.calibrate(start, bonds, prices, free=["theta", "r"], state={"r": 0.01}),
        "estimate": model.price(INSTRUMENTS["cap"], paths=50, rng=0, r=0.03),
        "estimates": model.price(bonds, paths=50, rng=0, r=0.03),
        "paths": model.simulate([1, 2], paths=2, rng=0, r=0.03),
        "curve paths": hjm.simulate([1], paths=2, rng=0, maturities=[3]),
    }


def _has_sde(model):
    return not isinstance(model, tl.HJM | tl.BlackDermanToy)


def calls(model, state):
    """Each result of a model, by name, as a function that computes it."""

    def paths():
        run = model.simulate([0.5, 1.25], paths=3, rng=7, **state)
        return [run.rate, run.discount, *run.factors.values()]

    found = {
        "bond": lambda: model.bond(TIMES, **state),
        "forward": lambda: model.forward_rate(TIMES, **state),
        "paths": paths,
        "simulated": lambda: model.price(INSTRUMENTS["option"], paths=40, rng=1, **state),
    }
    for name, instrument in INSTRUMENTS.items():
        found[f"price of {name}"] = lambda x=instrument: model.price(x, **state)
    return found


def signatures():
    """The kind and the default of each argument of everything public."""
    found = {}
    for name in tl.__all__:
        top = getattr(tl, name)
        members = {f"{name}.{m}": getattr(top, m) for m in dir(top) if not m.startswith("_")}
        if inspect.ismodule(top):
            members = {k: x for k, x in members.items() if "tenorlab" in str(inspect.getmodule(x))}
        for key, thing in {name: top, **members}.items():
            plain = inspect.isclass(thing) and not issubclass(thing, Exception)
            found[key] = []
            if plain or inspect.isfunction(thing) or inspect.ismethod(thing):
                for x in inspect.signature(thing).parameters.values():
                    default = None if x.default is x.empty else repr(x.default)
                    found[key].append([x.name, x.kind.name, default])
    return found


def record(commit):
    results = {}
    for name, (model, state) in models().items():
        results[name] = {}
        for key, call in calls(model, state).items():
            try:
                results[name][key] = np.asarray(call()).tolist()
            except NotImplementedError:
                continue
    text = json.dumps({"signatures": signatures(), "results": results}, separators=(",", ":"))
    (HERE / f"{commit}.json").write_text(text.replace('],"', '],\n"') + "\n")
    (HERE / f"{commit}.pickle").write_bytes(pickle.dumps((models(), others()), protocol=4))


if __name__ == "__main__":
    record(sys.argv[1])
