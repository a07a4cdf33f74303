"""The best convex objective for a lifted relaxation (Fampa et al.)."""
