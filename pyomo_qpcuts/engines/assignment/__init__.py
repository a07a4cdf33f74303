"""Quadratic objectives over the assignments of one set to another."""
