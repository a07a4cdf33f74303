"""Branch-and-cut on our own simplex method, for any mix of integers, cones and products."""
