"""Solving on the branch-and-cut of SCIP or Gurobi, with our cuts or without."""
