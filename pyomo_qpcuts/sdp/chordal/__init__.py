"""The semidefinite relaxation of a sparse problem, split along the cliques of its graph."""
