"""Filling numba's cache ahead of the first solve."""
