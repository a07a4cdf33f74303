"""Keeping SCIP's complaints about tolerances and failed LPs off the terminal.

The status and the log tell the user what matters in them. SCIP has no switch for them: they go
straight to the process's error stream. So while a host runs, that stream goes to a file, from which
all other lines are passed on.
"""

import contextlib
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from typing import IO

_STDERR = 2
_COMPLAINT = re.compile(
    rb"(Cannot set \w+ tolerance to small value \S+ without \w+|\[\w+\.c(pp)?:\d+\] ERROR: ).*\n"
)


class _ErrorStream:
    """There is one for the process, however many threads run a host."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._users, self._read, self._terminal = 0, 0, -1
        self._file: IO[bytes] | None = None

    @contextlib.contextmanager
    def filtered(self) -> Iterator[None]:
        """Divert the stream, unless it is closed, no file can be made, or this is Windows."""
        with self._lock:
            self._users += 1
            if self._file is None and hasattr(os, "pread"):
                with contextlib.suppress(OSError):
                    self._divert()
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._restore()

    def pass_on(self, unfinished: bool = False) -> None:
        """Write what has arrived, up to the last end of a line unless `unfinished` lines go too."""
        with self._lock, contextlib.suppress(OSError):
            if self._file is None:
                return
            size = os.fstat(self._file.fileno()).st_size - self._read
            text = os.pread(self._file.fileno(), size, self._read) if size else b""
            text = text if unfinished else text[: max(text.rfind(b"\n"), text.rfind(b"\r")) + 1]
            self._read += len(text)
            if text := _COMPLAINT.sub(b"", text):
                os.write(self._terminal, text)

    def forget(self) -> None:
        """In a forked process, give the stream back and leave the file to the parent."""
        if self._file is not None:
            os.dup2(self._terminal, _STDERR)
        _ErrorStream.__init__(self)

    def _divert(self) -> None:
        os.fstat(_STDERR)
        file = tempfile.TemporaryFile()  # noqa: SIM115
        self._terminal = os.dup(_STDERR)
        self._file, self._read = file, 0
        os.dup2(file.fileno(), _STDERR)

    def _restore(self) -> None:
        if self._file is not None:
            os.dup2(self._terminal, _STDERR)
            self.pass_on(unfinished=True)
            os.close(self._terminal)
            self._file.close()
            self._file = None


error_stream = _ErrorStream()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=error_stream.forget)
