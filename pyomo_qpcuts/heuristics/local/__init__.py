"""Local minima of continuous problems."""
