"""What an expander keeps from node to node: a linear program, pseudocosts, scratch arrays."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Kept = TypeVar("Kept")


class WorkerState(Generic[Kept]):
    """Gives each worker an object of its own, which need not pickle.

    A fork goes on with a copy of its parent's. A thread, or a process of an executor, makes one
    when it first asks, and keeps it for the rest of the search. A node may reach any worker, so
    the object may make a node faster but must never be needed to make it right.
    """

    def __init__(self, make: Callable[[], Kept]) -> None:
        """`make` must pickle."""
        self._make = make
        self._by_thread: dict[int, Kept] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._make,)

    def get(self) -> Kept:
        """Return the object of the calling worker."""
        thread = threading.get_ident()
        if thread not in self._by_thread:
            self._by_thread[thread] = self._make()
        return self._by_thread[thread]
