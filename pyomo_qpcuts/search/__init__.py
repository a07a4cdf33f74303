"""The branch-and-bound tree, the incumbent and the progress log."""
