"""The linear relaxation at a node of a tree, on a compiled simplex method."""
