"""The errors that the package raises on bad input."""

from collections.abc import Iterator
from contextlib import contextmanager


class ModelError(ValueError):
    """The model is outside what the call supports; the message names the component."""


class FormatError(ValueError):
    """A file is not a valid instance; the message gives the file, the line and the cause."""


class CheckpointError(ValueError):
    """A checkpoint is damaged, belongs to another model, or cannot be written."""


@contextmanager
def needing_extra(extra: str, module: str, feature: str) -> Iterator[None]:
    """Turn a failed import of an optional `module` into the command that installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != module:
            raise
        message = f'{feature} needs {module}: pip install "pyomo-qpcuts[{extra}]"'
        raise ModuleNotFoundError(message, name=module) from error
