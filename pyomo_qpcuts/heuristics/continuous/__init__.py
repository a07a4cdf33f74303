"""Heuristics that descend from chosen starts, or use the bilinear form."""
