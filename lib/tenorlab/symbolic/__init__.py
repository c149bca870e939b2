"""Derivations in sympy. Nothing here evaluates a price."""
