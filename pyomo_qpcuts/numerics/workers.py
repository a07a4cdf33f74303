"""Tasks that share one large object, run here, on threads, on forks, or on any executor."""

import logging
import math
import os
import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.deadline import Deadline, interrupt_on_ctrl_c
from pyomo_qpcuts.numerics.forked_pool import ForkedPool, can_fork

Shared = TypeVar("Shared")
Argument = TypeVar("Argument")
Result = TypeVar("Result")

_SECONDS_BETWEEN_CHECKS = 0.05
_GRACE_SECONDS = 0.3
"""How long after its deadline another process may still answer."""
_KEPT_PER_WORKER = 4
"""Nobody tells a worker that a solve is over, so it keeps the objects that it used last."""

_logger = logging.getLogger("pyomo_qpcuts")


@dataclass(eq=False)
class Task:
    """One call. `result` stays None if the deadline passes without an answer."""

    function: Callable[[Any, Any, Deadline], Any]
    argument: Any
    deadline: Deadline
    """Its own, which counts from when it was submitted."""
    result: Any = None
    missed: bool = False
    """Whether it has reached a worker that lacked the shared object."""
    give_up_at: float = math.inf


class Workers(Generic[Shared]):
    """Runs `function(shared, argument, deadline)`; use it in a `with` statement.

    Threads see `shared` itself, and forks inherit a copy. Any other process gets one, pickled when
    it is first needed, and keeps it. If an executor fails, the tasks run here. The user's executor
    is left open.
    """

    def __init__(
        self, shared: Shared, executor: Executor | None = None, threads: int = 1, fork: bool = False
    ) -> None:
        """With `fork`, processes stand in for the threads where that is safe."""
        self._shared = shared
        self._key = uuid.uuid4().hex
        self._own_pool: Executor | None = None
        if executor is None and threads > 1 and fork and can_fork():
            self._own_pool = ForkedPool(partial(_run_on_fork, shared))
            threads = min(threads, max(2, os.cpu_count() or 1))  # More would only take memory.
        elif executor is None and threads > 1:
            self._own_pool = ThreadPoolExecutor(threads)
        self._executor = executor or self._own_pool
        self._on_threads = isinstance(self._executor, ThreadPoolExecutor)
        self.slots = threads if executor is None or threads > 1 else _size_of(executor)
        """How many tasks run at once."""
        self._waiting: deque[Task] = deque()
        self._running: dict[Future[Any], Task] = {}
        self._pickled: bytes | None = None
        self._some_worker_lacks_it = True

    def __enter__(self) -> "Workers[Shared]":
        return self

    def __exit__(self, *_: object) -> None:
        for future, task in self._running.items():
            task.deadline.interrupt()
            future.cancel()
        if self._own_pool is not None:
            self._own_pool.shutdown()

    @property
    def has_room(self) -> bool:
        """Whether a task submitted now would find a worker idle."""
        return len(self._waiting) + len(self._running) < self.slots

    def submit(
        self,
        function: Callable[[Shared, Argument, Deadline], object],
        argument: Argument,
        deadline: Deadline,
    ) -> Task:
        """Queue a call of a module-level function; `collect` returns the task when it has ended."""
        task = Task(function, argument, deadline.within(math.inf))
        self._waiting.append(task)
        return task

    def collect(self) -> list[Task]:
        """Wait until some tasks have ended, and return them; none if none is left."""
        while self._waiting or self._running:
            while self._waiting and len(self._running) < self.slots:
                task = self._waiting.popleft()
                if task.deadline.expired:
                    return [task]
                if self._executor is None:
                    task.result = task.function(self._shared, task.argument, task.deadline)
                    return [task]
                self._send(self._executor, task)
            if isinstance(self._own_pool, ForkedPool):
                self._own_pool.wait(_SECONDS_BETWEEN_CHECKS)
            else:
                wait(self._running, _SECONDS_BETWEEN_CHECKS, FIRST_COMPLETED)
            ended = [task for future, task in list(self._running.items()) if self._ends(future)]
            if ended:
                return ended
        return []

    def map(
        self,
        function: Callable[[Shared, Argument, Deadline], Result],
        arguments: Iterable[Argument],
        deadline: Deadline,
    ) -> list[Result | None]:
        """Return the results in order, with None for each that the deadline cut off."""
        tasks = [self.submit(function, argument, deadline) for argument in arguments]
        while self.collect():
            pass
        return [task.result for task in tasks]

    def _send(self, executor: Executor, task: Task) -> None:
        try:
            if self._on_threads:
                future = executor.submit(task.function, self._shared, task.argument, task.deadline)
            elif isinstance(executor, ForkedPool):
                future = executor.submit(task.function, task.argument, task.deadline)
            else:
                call = pickle.dumps((task.function, task.argument, task.deadline))
                future = executor.submit(_serve, self._key, self._parcel(task), call, uuid.uuid4())
        except Exception as error:
            self._take_back(task, error)
        else:
            self._running[future] = task

    def _parcel(self, task: Task) -> bytes | None:
        """Return the shared object, if this task should carry it."""
        if not (task.missed or self._some_worker_lacks_it):
            return None
        self._some_worker_lacks_it = False
        self._pickled = self._pickled or pickle.dumps(self._shared)
        return self._pickled

    def _ends(self, future: Future[Any]) -> bool:
        """Look at a running task, and return whether it has ended for good."""
        task = self._running[future]
        if not future.done():
            if not (task.deadline.expired and self._gives_up(future, task)):
                return False
            del self._running[future]
            return True
        del self._running[future]
        if self._on_threads and not future.cancelled():
            task.result = future.result()
            return True
        try:
            reply: _Reply | None = future.result()
        except (Exception, KeyboardInterrupt) as error:
            # If the task itself is at fault, it raises again here, with its own traceback.
            self._take_back(task, error)
            return False
        if reply is None:
            task.missed = True
            self._waiting.appendleft(task)
            return False
        # An executor cannot address a worker, so the second try may have reached another one.
        self._some_worker_lacks_it |= task.missed and not reply.unpacked
        task.result = reply.result
        return True

    def _gives_up(self, future: Future[Any], task: Task) -> bool:
        if self._on_threads:  # A thread that has started sees the deadline.
            return future.cancel()
        task.give_up_at = min(task.give_up_at, time.monotonic() + _GRACE_SECONDS)
        overdue = time.monotonic() >= task.give_up_at
        if overdue:
            future.cancel()
        return overdue

    def _take_back(self, task: Task, error: BaseException) -> None:
        if self._executor is not None and not task.deadline.interrupted:
            _logger.warning("The executor failed (%r); qpcuts goes on in this process.", error)
        self._executor, self.slots = None, 1
        self._waiting.appendleft(task)


def _size_of(executor: Executor) -> int:
    """Return how many tasks an executor runs at once, which its interface does not tell."""
    client = getattr(executor, "_client", None)
    if client is not None and getattr(client, "status", None) == "running":
        size = sum(client.nthreads().values())
    else:
        size = getattr(executor, "_max_workers", 0)
    return size or os.cpu_count() or 1


class _Reply(NamedTuple):
    result: Any
    unpacked: bool


_kept: dict[str, Any] = {}
_kept_lock = threading.Lock()


def _run_on_fork(
    shared: object, function: Callable[..., object], argument: object, deadline: Deadline
) -> _Reply:
    with interrupt_on_ctrl_c(deadline):
        return _Reply(function(shared, argument, deadline), unpacked=False)


def _serve(key: str, parcel: bytes | None, call: bytes, _unique: uuid.UUID) -> _Reply | None:
    """Run a task on a worker; None asks for the shared object.

    Dask would answer a call with the arguments of an earlier one from its memory, hence `_unique`.
    """
    function, argument, deadline = pickle.loads(call)
    with _kept_lock:
        known = key in _kept
        if known:
            shared = _kept.pop(key)
        elif parcel is None:
            return None
        else:
            shared = pickle.loads(parcel)
        _kept[key] = shared
        if len(_kept) > _KEPT_PER_WORKER:
            del _kept[next(iter(_kept))]
    with interrupt_on_ctrl_c(deadline), single_blas_thread():
        return _Reply(function(shared, argument, deadline), unpacked=not known)
