"""Whole solves, each for one kind of problem. The driver chooses among them."""
