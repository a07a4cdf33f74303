"""Why a model is infeasible, and the smallest change that gives it a point."""
