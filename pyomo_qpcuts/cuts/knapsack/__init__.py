"""Cover inequalities of knapsack rows, and their forms in the lifted space (Fampa et al.)."""
