"""The one signal that tells long computations to stop."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo_qpcuts.numerics.clock import clock


class Deadline:
    """A time limit that can also be cut short, as Ctrl-C does."""

    def __init__(self, seconds: float | None = None) -> None:
        self._start, self._wall_start = clock.now(), time.monotonic()
        self._seconds = math.inf if seconds is None else seconds
        self._parent: Deadline | None = None
        self._interrupted = False

    def __getstate__(self) -> tuple[float]:
        # Clocks differ between machines, so a worker receives the time that is left.
        return (self.remaining,)

    def __setstate__(self, state: tuple[float]) -> None:
        Deadline.__init__(self, state[0])

    @property
    def elapsed(self) -> float:
        """Seconds since the deadline was set."""
        return time.monotonic() - self._wall_start

    @property
    def compiling(self) -> float:
        """The part of `elapsed` that went into compiling, and does not count."""
        return self.elapsed - (clock.now() - self._start)

    @property
    def remaining(self) -> float:
        """Seconds left: never negative, and infinite without a limit."""
        return 0.0 if self.interrupted else max(0.0, self._seconds - (clock.now() - self._start))

    @property
    def expired(self) -> bool:
        """Whether work should stop now."""
        return self.remaining <= 0.0

    @property
    def interrupted(self) -> bool:
        """Whether `interrupt` was called here or on an enclosing deadline."""
        return self._interrupted or (self._parent is not None and self._parent.interrupted)

    def interrupt(self) -> None:
        """Expire at once."""
        self._interrupted = True

    def within(self, seconds: float) -> "Deadline":
        """Return a deadline for one phase: `seconds` from now, and no later than this one."""
        phase = Deadline(min(seconds, self.remaining))
        phase._parent = self
        return phase

    def twin(self) -> "Deadline":
        """Return the same deadline, but one whose `interrupt` leaves this one running."""
        twin = Deadline()
        vars(twin).update(vars(self), _parent=self, _interrupted=False)
        return twin


@contextmanager
def interrupt_on_ctrl_c(deadline: Deadline) -> Iterator[None]:
    """Let a first Ctrl-C expire the deadline; a second one acts as it would have."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return

    def interrupt(*_: object) -> None:
        deadline.interrupt()
        signal.signal(signal.SIGINT, previous)

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
