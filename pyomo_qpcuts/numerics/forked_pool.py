"""Worker processes that start in milliseconds, with all that this process has in memory.

Threads would wait for each other's Python code, and a fresh interpreter takes seconds to load the
kernels. `ProcessPoolExecutor` can fork too, but it cannot stop a busy worker, and its workers
outlive a parent that is killed.
"""

import contextlib
import gc
import math
import mmap
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray


def can_fork() -> bool:
    """Return whether forking is safe now.

    A lock that another thread holds would stay locked in the copy, and macOS's system libraries
    start such threads themselves.
    """
    return sys.platform == "linux" and threading.active_count() == 1


def shared_zeros(shape: tuple[int, ...]) -> FloatArray:
    """Return an array that workers forked later share with this process, and do not copy."""
    size = math.prod(shape)
    return np.frombuffer(mmap.mmap(-1, 8 * max(size, 1)), count=size).reshape(shape)


class ForkedPool(Executor):
    """Forks a worker whenever a call finds none idle. Futures only end during `wait`."""

    def __init__(self, on_start: Callable[[], object]) -> None:
        """`on_start` runs in each new worker, and need not pickle."""
        self._on_start = on_start
        self._processes: dict[Connection, int] = {}
        self._busy: dict[Connection, Future[Any]] = {}

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Start a call at once."""
        line = next((line for line in self._processes if line not in self._busy), None)
        line = line or self._fork()
        line.send((function, args, kwargs))
        future = self._busy[line] = Future()
        future.set_running_or_notify_cancel()
        return future

    def wait(self, seconds: float) -> None:
        """Wait until some calls have ended, for at most this long."""
        ready = wait(list(self._busy), seconds)
        for line in [line for line in self._busy if line in ready]:
            future = self._busy.pop(line)
            try:
                future.set_result(line.recv())
            except (EOFError, OSError):
                future.set_exception(ChildProcessError("a worker process has ended"))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers, busy or not."""
        processes, self._processes, self._busy = self._processes, {}, {}
        for line, process in processes.items():
            with contextlib.suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)
            line.close()
        for process in processes.values():
            with contextlib.suppress(ChildProcessError):  # The program may reap children itself.
                os.waitpid(process, 0)

    def _fork(self) -> Connection:
        ours, theirs = Pipe()
        with theirs, warnings.catch_warnings():
            # Python also counts the sleeping threads of BLAS and HiGHS, which a worker never needs.
            warnings.simplefilter("ignore", DeprecationWarning)
            if process := os.fork():
                self._processes[ours] = process
                return ours
            try:
                # With these closed, the end of the parent ends the worker's line.
                for line in (ours, *self._processes):
                    line.close()
                _leave_the_program()
                self._on_start()
                while True:
                    function, args, kwargs = theirs.recv()
                    theirs.send(function(*args, **kwargs))
            finally:
                os._exit(0)


def _leave_the_program() -> None:
    """Keep the finalisers and signal handlers of the user's program from running a second time."""
    gc.freeze()
    signal.set_wakeup_fd(-1)
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the parent to act on.
