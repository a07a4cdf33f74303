"""The block that all transformations share: reading it, adding to it, and its accessors."""
