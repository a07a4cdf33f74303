"""From any model that the solvers take to an exact quadratic one, and back."""
