"""The exact method for the quadratic knapsack problem."""
