"""ODE, grid, quadrature and path engines. Nothing here knows a model."""
