"""The array form of a model, its structure and its bounds."""
