"""Help in choosing: what a model is, and what each transformation gives on it."""
