"""Branch-and-bound on the semidefinite bound."""
