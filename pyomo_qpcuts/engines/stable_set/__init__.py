"""Binaries under conflicts: a search over the stable sets of the conflict graph."""
