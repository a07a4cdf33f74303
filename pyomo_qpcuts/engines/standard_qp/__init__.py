"""Bounds and exact methods for a quadratic objective over one simplex."""
