"""The checker of certificates. It imports nothing else of this package, and can be read alone.

`exact_model` reads the model, `sums` does the algebra on a box, and `checker` follows the proof.
"""
