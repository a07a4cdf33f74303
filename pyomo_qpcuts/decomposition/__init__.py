"""Dantzig-Wolfe decomposition: blocks, master and pricing."""
