"""Pyomo in and out: extraction, transformations and solver plugins."""
