"""The grid engine: one-factor pricing equations, to a tolerance.

`equation` states the problem. `boundary`, `pilot` and `tail` find where the state can go, does go
and counts, and `domain` places the elements of a `mesh` there. `propagator` exponentiates the
generator on that mesh, and `lattice` steps through the dates, fitting a shift to a curve if asked.
`refinement` repeats all that until results agree. `prices` holds bonds and options, which use
`frame` where the drift swamps the volatility; `fitted` reads a shift and later curves.
"""

from tenorlab.numerics.grid.equation import Equation, Jumps
from tenorlab.numerics.grid.fitted import Fit
from tenorlab.numerics.grid.lattice import Lattice
from tenorlab.numerics.grid.mesh import condensed
from tenorlab.numerics.grid.prices import Pricer
from tenorlab.numerics.grid.refinement import solve
from tenorlab.numerics.pricing import distinct, gains, strips
