"""What every model offers. It checks and broadcasts a call, and leaves the rest to a method."""

from tenorlab.core.declared import SDE
from tenorlab.core.factors import FactorModel
from tenorlab.core.fitted import Fitted, Shifted
from tenorlab.core.model import Model, Numerical, natural_bounds
