"""Readers and generators of benchmark instances."""
