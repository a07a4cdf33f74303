"""Reductions that make a problem smaller or plainer, each with the way back."""
