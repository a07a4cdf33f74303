"""Convex and hidden conic rows: recognition, the perspective, and a tree on their tangents."""
