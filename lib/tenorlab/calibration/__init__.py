"""Fit any model to market prices, or estimate it on a table of yields."""

from tenorlab.calibration.estimation import estimate, filter_yields
from tenorlab.calibration.filtered import Estimate, Filtered
from tenorlab.calibration.fit import calibrate
from tenorlab.calibration.panel import calibrate_panel
from tenorlab.calibration.result import Fit
