"""Continuous convex problems, which need no tree."""
