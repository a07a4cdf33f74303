"""Searches that use only steps for which the checker of certificates has a rule."""
