"""The modules and classes that pickles of the first release name, and that have since moved."""

import sys
from types import ModuleType

from tenorlab import models
from tenorlab.core import declared, factors, inversion, model, monte_carlo
from tenorlab.methods import base
from tenorlab.models import extended_cir

_MOVED = {"base": model, "factors": factors, "inversion": inversion, "monte_carlo": monte_carlo}
_MOVED |= {"simulation": base, "declared": declared, "one_factor": declared, "sde": declared}
_MOVED |= {"jamshidian": extended_cir}
_MERGED = "DeclaredAffine", "DeclaredOneFactor", "DeclaredAffineOneFactor"

for _name, _module in _MOVED.items():
    _alias = ModuleType(f"{models.__name__}.{_name}")
    vars(_alias).update(vars(_module) | dict.fromkeys(_MERGED, declared.Declared) | vars(_alias))
    sys.modules[_alias.__name__] = vars(models)[_name] = _alias
