"""Whole solves, and the choice between them."""
