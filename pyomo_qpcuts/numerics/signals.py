"""Keeping the exceptions of a program's signal handlers while a solver library runs.

Python runs a handler at its next line of code. Inside SCIP, Gurobi or Clarabel that is a line of
one of our callbacks, and the library would swallow what the handler raises.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any


@contextmanager
def diverting_signal_errors(keep: Callable[[BaseException], object]) -> Iterator[None]:
    """Pass what a signal handler raises to `keep`, which should see that the library stops."""

    def guarded(handler: Callable[..., object], *arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            keep(error)

    guards: dict[int, partial[None]] = {}
    if threading.current_thread() is threading.main_thread():
        for number in range(1, signal.NSIG):
            if callable(handler := signal.getsignal(number)):
                guards[number] = partial(guarded, handler)
    try:
        for number, guard in guards.items():
            signal.signal(number, guard)
        yield
    finally:
        for number, guard in guards.items():
            original = guard.args[0]
            if signal.getsignal(number) is guard:  # A handler may have installed another.
                signal.signal(number, original)
