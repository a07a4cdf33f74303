"""A root bound from the sparse semidefinite relaxation."""
