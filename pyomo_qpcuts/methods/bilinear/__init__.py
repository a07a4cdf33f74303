"""A tighter form of sparse bilinear models for a host."""
