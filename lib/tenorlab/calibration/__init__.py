"""Fit any model to market prices, on one date or on each date of a table."""

from tenorlab.calibration.fit import calibrate
from tenorlab.calibration.panel import calibrate_panel
from tenorlab.calibration.result import Fit

__all__ = ["Fit", "calibrate", "calibrate_panel"]
