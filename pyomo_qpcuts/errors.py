"""The errors that the package raises on bad input."""


class ModelError(ValueError):
    """The model is outside what the call supports; the message names the component."""
