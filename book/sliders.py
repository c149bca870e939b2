"""The figure with sliders that each model's chapter opens on.

`tools/sliders.py` lays it over the chapter's first figure when the site is built, so the notebooks
need no Bokeh and store no script.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp
from scipy.stats import norm
from sympy.stats import Exponential

import tenorlab as tl
from book import jgb


@dataclass(frozen=True)
class Opening:
    """`sliders` has a label and a range for each name, and `options` the rest of `explore`'s."""

    model: Any
    sliders: dict[str, tuple[Any, ...]]
    caption: str
    options: dict[str, Any] = field(default_factory=dict)
    market: tl.Curve | None = None
    starts: dict[str, float] = field(default_factory=dict)  # if not halfway


def stress_model() -> Any:
    """Return the model that the chapter "Your own model" declares."""
    r, s = sp.Symbol("r", real=True), sp.Symbol("s", nonnegative=True)
    kappa, theta, sigma, alpha, eta = sp.symbols(
        "kappa theta sigma alpha eta", positive=True
    )
    h, m, delta = sp.symbols("h m delta", nonnegative=True)
    sde = tl.SDE(
        state=[r, s],
        drift=[kappa * (theta - r), alpha * (1 - s)],
        diffusion=[[sigma, 0], [0, eta * sp.sqrt(s)]],
        jumps=[tl.Jump(intensity=h * s, size=[-m * Exponential("J", 1), delta])],
        short_rate=r,
    )
    rate = {"kappa": 0.25, "theta": 0.05, "sigma": 0.005}
    return sde.model(**rate, alpha=1.2, eta=0.6, h=0.4, m=0.005, delta=1.5)


def two_volatilities(curve: tl.Curve) -> Any:
    """Return HJM with two exponential volatilities, which two Markov factors can carry."""
    x1, x2, kappa1, kappa2 = sp.symbols("x1 x2 kappa1 kappa2", real=True)
    sigma1, sigma2 = sp.symbols("sigma1 sigma2", nonnegative=True)
    sde = tl.SDE(
        state=[x1, x2],
        drift=[-kappa1 * x1, -kappa2 * x2],
        diffusion=[[sigma1, 0], [0, sigma2]],
        short_rate=x1 + x2,
    )
    model = sde.model(kappa1=0.03, kappa2=0.2, sigma1=0.004, sigma2=0.008)
    return tl.shift_to_curve(model, curve, x1=0, x2=0)


def with_a_price_of_risk() -> Any:
    """Return Vasicek's model with the price of risk lam0 + lam1 r."""
    plain = tl.Vasicek(kappa=0.15, theta=0.05, sigma=0.01)
    lam0, lam1 = sp.symbols("lam0 lam1", real=True)
    sde = plain.sde.replace(price_of_risk=[lam0 + lam1 * plain.sde.state[0]])
    return sde.model(**plain.parameters, lam0=-0.15, lam1=-5)


def expected_rate(model: Any, maturity: Any, **state: Any) -> Any:
    return model.zero_rate(maturity, **state) - model.term_premium(
        maturity, **state
    )


def two_factor_shadow_rate() -> Any:
    """Return the model that the chapter on the exact shadow rate declares."""
    x1, x2, rho, floor = sp.symbols("x1 x2 rho r_L", real=True)
    kappa, sigma1, sigma2 = sp.symbols("kappa sigma1 sigma2", positive=True)
    sde = tl.SDE(
        state=[x1, x2],
        drift=[0, -kappa * x2],
        diffusion=[[sigma1, 0], [0, sigma2]],
        correlation=[[1, rho], [rho, 1]],
        short_rate=sp.Max(x1 + x2, floor),
    )
    shocks = {"sigma1": 0.01817, "sigma2": 0.01972, "rho": -0.8371}
    return sde.model(kappa=0.1188, r_L=0.0008, **shocks, tol=1e-5)


def krippner(model: Any, maturity: Any, *, t: float, x1: Any, x2: Any) -> Any:
    """Return Krippner's zero rate: the mean of a call on each shadow forward rate."""
    kappa, s1, s2, total = model.kappa, model.sigma1, model.sigma2, 0.0
    for node, weight in zip(*np.polynomial.legendre.leggauss(40), strict=True):
        tau = (maturity - t) * (root := (node + 1) / 2) ** 2
        b = -np.expm1(-kappa * tau) / kappa
        cross = model.rho * s1 * s2 * b
        omega = np.sqrt(s1**2 * tau + 2 * cross + s2**2 * (b - kappa * b**2 / 2))
        convexity = (s1 * tau) ** 2 / 2 + cross * tau + (s2 * b) ** 2 / 2
        d = (x1 + x2 * np.exp(-kappa * tau) - convexity - model.r_L) / omega
        total += weight * root * omega * (d * norm.cdf(d) + norm.pdf(d))
    return model.r_L + total


def without_the_second_solution(model: Any, maturity: Any, **state: Any) -> Any:
    return model.replace(alpha=0).zero_rate(maturity, **state)


YEN_2001, YEN_2004 = jgb.curve("2001-05-02"), jgb.curve("2004-07-01")
DOTS = (
    " The dots are today's market: yen, 1 July 2004 (Ministry of Finance, Japan)."
)
ZERO_RATE = {"curves": ["zero_rate"]}

OPENINGS = {
    "survey-equilibrium": Opening(
        tl.Vasicek(kappa=0.3, theta=0.05, sigma=0.01),
        {
            "r": ("short rate r", -0.02, 0.08),
            "kappa": ("speed κ", 0.02, 1.02),
            "theta": ("level θ", 0, 0.1),
            "sigma": ("volatility σ", 0, 0.05),
        },
        "Vasicek's yield curve. Move the short rate past the level θ, and a rising "
        "curve becomes a falling one. More volatility pulls the long end down, the "
        "more so when the rate reverts slowly.",
    ),
    "own-model": Opening(
        stress_model(),
        {
            "r": ("short rate r", 0, 0.08),
            "s": ("stress s", 0, 10),
            "delta": ("feedback δ", 0, 4),
            "h": ("intensity h", 0, 1),
            "m": ("mean cut m", 0, 0.02),
            "alpha": ("calming α", 0.2, 2.2),
            "kappa": ("speed κ", 0.05, 1.05),
            "theta": ("level θ", 0.01, 0.11),
        },
        "The stress model's yield curve. High stress carves a trough in it, a shape "
        "that the models of Vasicek and of Cox, Ingersoll and Ross cannot take. Raise "
        "the feedback δ, and the cuts feed on themselves until the price explodes.",
    ),
    "hyll1-affine": Opening(
        tl.JumpAffine(
            alpha0=0.004,
            alpha1=-0.15,
            beta0=0,
            beta1=0.005,
            jumps=[(0.005, 0.3, 10)],
        ),
        {
            "r": ("short rate r", 0, 0.12),
            "jumps.0.0": ("jump size J", 0, 0.02),
            "jumps.0.1": ("intensity at 0", 0, 2),
            "jumps.0.2": ("intensity slope", 0, 20),
            "alpha0": ("drift at 0", 0, 0.02),
            "alpha1": ("drift slope", -0.5, 0),
            "beta1": ("variance / r", 0, 0.05),
        },
        "The yield curve of an affine model with jumps. Equal steps of the short rate "
        "move each yield by equal steps, which is what “affine” means. Set the jump "
        "size to zero to see the CIR model.",
        {"maturity": 20},
    ),
    "hyll2-inversion": Opening(
        tl.invert_yield_curve(
            tl.Vasicek(kappa=0.1, theta=0.045, sigma=0.005), YEN_2004
        ),
        {
            "r": (
                "short rate r",
                *(YEN_2004.zero_rate(0) + np.array([-0.03, 0.03])),
            ),
            "kappa": ("speed κ", 0, 1),
            "sigma": ("volatility σ", 0, 0.02),
        },
        "A Vasicek model after the inversion. At today's short rate it passes through "
        "every quote, whatever κ and σ are. Move the short rate, and κ decides how far "
        "along the curve the move is felt." + DOTS,
        market=YEN_2004,
    ),
    "hyll3-two-factor": Opening(
        tl.StochasticMeanCIR(
            kappa=0.25, sigma=0.15, alpha=0.76, beta=0.023, eta=0.035
        ),
        {
            "r": ("short rate r", 0, 0.2),
            "theta": ("second factor θ", 0, 0.07),
            "kappa": ("speed κ", 0.05, 1.05),
            "sigma": ("volatility σ", 0, 0.5),
            "alpha": ("speed α", 0.1, 2.1),
            "beta": ("inflow β", 0, 0.05),
            "eta": ("volatility η", 0, 0.5),
        },
        "The two-factor model's yield curve, starting from the essay's parameters. One "
        "short rate gives many curves: the second factor θ sets the target θ/κ to which "
        "the rate is being pulled, and so bends the middle.",
    ),
    "hyll4-bdfs": Opening(
        tl.BDFS(
            **{"kappa": 0.25, "lam": -0.1, "rho": -0.12},
            **{"alpha": 0.76, "beta": 0.023, "gamma": 0.005},
            **{"a": 0.29, "b": 0.0002, "sigma": 0.003},
        ),
        {
            "r": ("short rate r", 0, 0.2),
            "theta": ("mean θ", 0, 0.06),
            "v": ("variance v", 0, 0.02),
            "kappa": ("speed κ", 0.05, 1.05),
            "lam": ("price of risk λ", -2, 2),
            "a": ("speed a of v", 0.01, 1.01),
            "sigma": ("volatility σ of v", 0, 0.2),
            "rho": ("correlation ρ", -1, 1),
        },
        "The three-factor model's yield curve, starting from the essay's parameters. "
        "Today's variance v bends the curve. Make the variance volatile enough, and "
        "long bond prices explode.",
    ),
    "hyll5-quasi-cir": Opening(
        tl.QuasiCIR(kappa=0.25, theta=0.08, sigma=0.03, alpha=0.06),
        {
            "alpha": ("weight α", -0.06, 0.06, 13),
            "r": ("short rate r", 0.075, 0.085, 5),
            "kappa": ("speed κ", 0.15, 0.35, 3),
            "sigma": ("volatility σ", 0.02, 0.04, 3),
        },
        "Two solutions of one pricing equation. The dashed curve is CIR with θ = 8%, "
        "and the other adds α times a second solution to its bond price.",
        {
            "maturity": np.linspace(0, 30, 61),
            "curves": {
                "zero rate": "zero_rate",
                "CIR": without_the_second_solution,
            },
        },
    ),
    "survey-fitted": Opening(
        tl.HullWhite(YEN_2004, kappa=0.1, sigma=0.005),
        {
            "r": ("short rate r", -0.02, 0.06),
            "kappa": ("speed κ", 0, 1),
            "sigma": ("volatility σ", 0, 0.03),
        },
        "The Hull-White yield curve five years from now, given the short rate then. "
        "The model fits today's curve whatever κ and σ are; they only decide what "
        "becomes of it." + DOTS,
        {"t": 5, "maturity": 30},
        YEN_2004,
    ),
    "survey-lognormal": Opening(
        tl.BlackKarasinski(YEN_2004, kappa=0.1, sigma=0.4, tol=1e-6),
        {
            "r": ("short rate r", 0.002, 0.05, 13),
            "kappa": ("speed κ", 0.05, 0.35, 7),
            "sigma": ("volatility σ", 0.1, 0.7, 7),
        },
        "The Black-Karasinski yield curve five years from now, given the short rate "
        "then. However low that rate is, no yield is negative." + DOTS,
        {"t": 5, "maturity": np.linspace(5.25, 15, 27), **ZERO_RATE},
        YEN_2004,
    ),
    "survey-hjm": Opening(
        two_volatilities(YEN_2004),
        {
            "x1": ("push of W₁", -0.025, 0.025),
            "x2": ("push of W₂", -0.025, 0.025),
            "kappa1": ("decay κ₁", 0, 1),
            "kappa2": ("decay κ₂", 0, 1),
            "sigma1": ("volatility σ₁", 0, 0.02),
            "sigma2": ("volatility σ₂", 0, 0.02),
        },
        "The curve five years from now, when each of two Wiener processes moves the "
        "forward rates with the volatility σ exp(−κτ). The first two sliders say how far "
        "each has pushed the short rate by then. A slow decay shifts the whole curve, "
        "and a fast one turns it." + DOTS,
        {"t": 5, "maturity": 30},
        YEN_2004,
    ),
    "sticky-barrier": Opening(
        tl.StickyBarrier(
            kappa=0.24,
            theta=0.0581,
            sigma=0.0156,
            jump=0.005,
            hazard=tl.PowerHazard(beta=0.0868, gamma=2.077),
            tol=1e-6,
        ),
        {
            "z": ("time at zero z", 0, 4, 9),
            "hazard.beta": ("hazard β", 0.0217, 0.1519, 7),
            "hazard.gamma": ("its power γ", 1.577, 2.577, 5),
            "theta": ("level θ", 0.0281, 0.0681, 5),
        },
        "The model's yield curve from a short rate of zero, under the authors' first "
        "estimate. The longer the rate has been at zero, or the higher the hazard, the "
        "sooner the curve lifts off. The dots are the market on 2 May 2001, to which we "
        "have not refitted the model (Ministry of Finance, Japan).",
        {"r": 0, "maturity": np.linspace(0, 10, 41), **ZERO_RATE},
        YEN_2001,
        {"z": 0},
    ),
    "miller-platen": Opening(
        tl.MillerPlaten(
            YEN_2004, kappa=0.125, sigma=0.013, eta=0.015, theta0=0.15, tol=1e-4
        ),
        {
            "x": ("shadow move x", -0.04, 0.04, 17),
            "kappa": ("speed κ", 0.05, 0.2, 3),
            "sigma": ("volatility σ", 0.007, 0.013, 3),
        },
        "The model's yield curve after the shadow rate has moved by x. At x = 0 it fits "
        "the market, whatever κ and σ are. A fall cannot push yields below zero, so it "
        "lengthens the flat start." + DOTS,
        {"maturity": np.r_[0.5, 1:21], **ZERO_RATE},
        YEN_2004,
    ),
    "term-premium": Opening(
        with_a_price_of_risk(),
        {
            "r": ("short rate r", 0, 0.04, 5),
            "lam0": ("price of risk λ₀", -0.45, 0.15, 9),
            "lam1": ("its slope λ₁", -10, 5, 7),
            "sigma": ("volatility σ", 0.005, 0.015, 3),
        },
        "A yield curve in Vasicek's model, and the average short rate that is expected "
        "until each maturity. The gap between them is the term premium. The price of "
        "risk λ₀ + λ₁r changes no bond price, only how the yield is split.",
        {
            "maturity": np.linspace(0, 30, 41),
            "curves": {"zero rate": "zero_rate", "expected average": expected_rate},
        },
    ),
    "exact-shadow": Opening(
        two_factor_shadow_rate(),
        {
            "x1": ("level x₁", 0, 0.06, 7),
            "x2": ("slope x₂", -0.1, 0.02, 7),
            "sigma1": ("volatility σ₁", 0.00817, 0.01817, 3),
            "kappa": ("speed κ", 0.1188, 0.3188, 3),
        },
        "The exact yield curve of the two-factor shadow rate x₁ + x₂, and Krippner's "
        "approximation. The lower the shadow rate, the longer the curve stays on the "
        "floor. The two part at long maturities, the more so when the level is volatile.",
        {
            "maturity": np.r_[0.25, 0.5, 1:10, 10:31:2],
            "curves": {"exact": "zero_rate", "Krippner": krippner},
        },
    ),
}
