"""Convex quadratics and second-order cones: found in a problem, split up, and solved."""
