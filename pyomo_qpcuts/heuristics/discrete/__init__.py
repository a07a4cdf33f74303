"""Annealing and tabu search over integers."""
