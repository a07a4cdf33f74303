"""Families of valid inequalities, one a file."""
