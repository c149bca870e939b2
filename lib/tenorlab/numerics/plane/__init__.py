"""The grid engine for two factors: pricing equations of diffusions in a plane, to a tolerance.

`equation` states the problem, and turns the axes so that its boundaries and kinks lie along them.
`domain` finds where the state goes, and puts the one-factor engine's elements on each axis.
`lattice` builds the generator on their product, `krylov` exponentiates it, `refinement` repeats
all that until results agree, and `prices` holds bonds and options.
"""

from tenorlab.numerics.plane.equation import Equation
from tenorlab.numerics.plane.prices import Pricer, YieldMap
