"""Curves, instruments, quotes and files. Nothing here knows a model."""

from tenorlab.market.curve import Curve, require_curve
from tenorlab.market.instruments import Bond, BondOption, Cap, Floor, Instrument, Swaption
from tenorlab.market.quotes import implied_volatility, price_from_volatility
from tenorlab.market.schedule import SAME_DATE, require_order
