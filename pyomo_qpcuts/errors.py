"""The errors that the package raises on bad input."""


class ModelError(ValueError):
    """The model is outside what the call supports; the message names the component."""


class FormatError(ValueError):
    """A file is not a valid instance; the message gives the file, the line and the cause."""
