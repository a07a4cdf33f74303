"""The branch-and-bound tree, primal heuristics and the progress log."""
