"""Heuristics that choose the integers, and then solve for the rest."""
