"""Derivations in sympy. Nothing here evaluates a price."""

from tenorlab.symbolic.codegen import lambdify
from tenorlab.symbolic.dynamics import Dynamics, once
from tenorlab.symbolic.events import breakpoints, has_hidden_breakpoints
from tenorlab.symbolic.jump import Jump, Law, readable
from tenorlab.symbolic.quadratic import lift
from tenorlab.symbolic.riccati import NotAffineError, affine_parts, reduce_to_riccati
from tenorlab.symbolic.structure import structure_of
