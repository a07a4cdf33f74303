"""Steps that make a relaxation stronger, and the choice among them. All work on arrays."""
