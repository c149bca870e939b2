"""The grid engine: one-factor pricing equations, to a tolerance.

`equation` states the problem. `domain` finds where the state goes and places the elements of
`mesh` there. `propagator` exponentiates the generator on that mesh, `lattice` steps with it and
fits a shift to a curve, and `refinement` repeats all that until two results agree. `prices` holds
bonds and options, which use `frame` where the drift swamps the volatility, and `fitted`
reads a fitted shift and the curve at later times.
"""

from tenorlab.numerics.grid.equation import Equation, Jumps
from tenorlab.numerics.grid.fitted import later_term_structure, shifts
from tenorlab.numerics.grid.lattice import Lattice
from tenorlab.numerics.grid.mesh import condensed
from tenorlab.numerics.grid.prices import bermudan, european, term_structure
from tenorlab.numerics.grid.refinement import solve

__all__ = [
    "Equation",
    "Jumps",
    "Lattice",
    "bermudan",
    "condensed",
    "european",
    "later_term_structure",
    "shifts",
    "solve",
    "term_structure",
]
