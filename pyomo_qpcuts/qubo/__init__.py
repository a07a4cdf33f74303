"""Unconstrained binary quadratic optimisation."""
