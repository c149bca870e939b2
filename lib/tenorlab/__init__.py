"""Term-structure models declared in sympy, checked in mpmath and priced in numpy.

The names listed here, and their public attributes, are the library's interface. The modules below
them are internal.
"""

from tenorlab import _compat as _compat
from tenorlab import claims, plots
from tenorlab.calibration import calibrate, calibrate_panel, estimate, filter_yields
from tenorlab.core.declared import SDE
from tenorlab.core.inversion import invert_yield_curve, shift_to_curve
from tenorlab.market import Bond, BondOption, Cap, Curve, Floor, Swaption
from tenorlab.market.quotes import implied_volatility, price_from_volatility
from tenorlab.market.reader import read_yields
from tenorlab.models.bdfs import BDFS
from tenorlab.models.black_derman_toy import BlackDermanToy
from tenorlab.models.black_karasinski import BlackKarasinski
from tenorlab.models.cir import CIR
from tenorlab.models.cir_plus_plus import CIRPlusPlus
from tenorlab.models.extended_cir import ExtendedCIR
from tenorlab.models.hjm import HJM
from tenorlab.models.hull_white import HoLee, HullWhite, HullWhite2F
from tenorlab.models.jump_affine import JumpAffine
from tenorlab.models.miller_platen import MillerPlaten, MillerPlatenCIR
from tenorlab.models.minimal_market import MinimalMarket
from tenorlab.models.quasi_cir import QuasiCIR
from tenorlab.models.shadow_rate import ShadowRate
from tenorlab.models.sticky_barrier import PowerHazard, StickyBarrier
from tenorlab.models.stochastic_mean import StochasticMeanCIR, StochasticMeanGaussian
from tenorlab.models.vasicek import Vasicek
from tenorlab.symbolic.jump import Jump
from tenorlab.symbolic.riccati import NotAffineError

__all__ = [
    "BDFS",
    "BlackDermanToy",
    "BlackKarasinski",
    "Bond",
    "BondOption",
    "CIR",
    "CIRPlusPlus",
    "Cap",
    "Curve",
    "ExtendedCIR",
    "Floor",
    "HJM",
    "HoLee",
    "HullWhite",
    "HullWhite2F",
    "Jump",
    "JumpAffine",
    "MillerPlaten",
    "MillerPlatenCIR",
    "MinimalMarket",
    "NotAffineError",
    "PowerHazard",
    "QuasiCIR",
    "SDE",
    "ShadowRate",
    "StickyBarrier",
    "StochasticMeanCIR",
    "StochasticMeanGaussian",
    "Swaption",
    "Vasicek",
    "calibrate",
    "calibrate_panel",
    "claims",
    "estimate",
    "filter_yields",
    "implied_volatility",
    "invert_yield_curve",
    "plots",
    "price_from_volatility",
    "read_yields",
    "shift_to_curve",
]
