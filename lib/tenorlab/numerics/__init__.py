"""ODE, grid, quadrature and path engines. Nothing here knows a model."""

from tenorlab.numerics.formulas import GaussianRate, SquareRootRate, decay_integral
from tenorlab.numerics.paths import gaussian_paths, matrix_root, poisson, square_root_paths
from tenorlab.numerics.quadrature import gauss_rule, integrate_each, subdivide
