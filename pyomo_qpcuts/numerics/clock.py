"""The clock of time limits, which stands still while numba loads or compiles."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _Clock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._state: tuple[float, float | None] = 0.0, None
        """The seconds of all finished pauses, and the start of one that is under way."""
        self.on_change: Callable[[bool], object] = lambda is_paused: None

    def now(self) -> float:
        """Return seconds from an arbitrary start, without the pauses."""
        paused, since = self._state
        return (time.monotonic() if since is None else since) - paused

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the clock for a block of code."""
        self.pause()
        try:
            yield
        finally:
            self.resume()

    def pause(self) -> None:
        """Stop the clock. Pauses nest, as one kernel compiles those that it calls."""
        with self._lock:
            self._depth += 1
            if self._depth == 1:
                self._state = self._state[0], time.monotonic()
                self.on_change(True)

    def resume(self) -> None:
        """End a pause."""
        with self._lock:
            self._depth -= 1
            paused, since = self._state
            if self._depth == 0 and since is not None:
                self._state = paused + time.monotonic() - since, None
                self.on_change(False)


clock = _Clock()
