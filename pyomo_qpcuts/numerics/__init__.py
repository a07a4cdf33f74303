"""Numerical services that know nothing of quadratic problems."""
