"""Term-structure models declared in sympy, checked in mpmath and priced in numpy."""

import importlib
from typing import Any

_HOMES = {
    "symbolic.jump": "Jump",
    "symbolic.riccati": "NotAffineError",
    "models.sde": "SDE",
    "models.vasicek": "Vasicek",
    "models.cir": "CIR",
    "models.jump_affine": "JumpAffine",
    "models.stochastic_mean": "StochasticMeanCIR StochasticMeanGaussian",
    "models.bdfs": "BDFS",
    "models.quasi_cir": "QuasiCIR",
    "models.inversion": "invert_yield_curve",
    "models.hull_white": "HoLee HullWhite HullWhite2F",
    "models.cir_plus_plus": "CIRPlusPlus",
    "models.extended_cir": "ExtendedCIR",
    "models.black_karasinski": "BlackKarasinski",
    "models.black_derman_toy": "BlackDermanToy",
    "models.hjm": "HJM",
    "models.sticky_barrier": "StickyBarrier PowerHazard",
    "models.shadow_rate": "ShadowRate",
    "models.minimal_market": "MinimalMarket",
    "models.miller_platen": "MillerPlaten MillerPlatenCIR",
    "market.curve": "Curve",
    "market.instruments": "Bond BondOption Cap Floor Swaption",
    "market.quotes": "implied_volatility price_from_volatility",
    "market.reader": "read_yields",
    "calibration": "calibrate calibrate_panel",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"tenorlab.{home}"), name)
    raise AttributeError(name)
