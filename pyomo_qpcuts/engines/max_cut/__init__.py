"""Sparse binary problems without rows, solved as cuts of a graph."""
