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
import pickle
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future
from multiprocessing.connection import wait
from typing import Any, NoReturn

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray

_BUFFER_BYTES = 2**21


def can_fork() -> bool:
    """Return whether forking is safe now.

    A lock that another thread holds would stay locked in the copy, and macOS's system libraries
    start such threads themselves.
    """
    return sys.platform == "linux" and threading.active_count() == 1


def fork() -> int:
    """Return 0 in a new copy of this process, and its id here."""
    with warnings.catch_warnings():
        # Python also counts the sleeping threads of BLAS and HiGHS, which a copy never needs.
        warnings.simplefilter("ignore", DeprecationWarning)
        return os.fork()


def shared_zeros(shape: tuple[int, ...]) -> FloatArray:
    """Return an array that workers forked later share with this process, and do not copy."""
    size = math.prod(shape)
    return np.frombuffer(mmap.mmap(-1, 8 * max(size, 1)), count=size).reshape(shape)


class ForkedPool(Executor):
    """Forks a worker whenever a call finds none idle. Futures only end during `wait`."""

    def __init__(self, run: Callable[..., object]) -> None:
        """Let workers answer `submit(*call)` with `run(*call)`; `run` need not pickle."""
        self._run = run
        self._processes: dict[socket.socket, int] = {}
        self._busy: dict[socket.socket, Future[Any]] = {}

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Start a call at once."""
        line = next((line for line in self._processes if line not in self._busy), None)
        line = line or self._fork()
        _send(line, (function, args, kwargs))
        future = self._busy[line] = Future()
        future.set_running_or_notify_cancel()
        return future

    def wait(self, seconds: float) -> None:
        """Wait until some calls have ended, for at most this long."""
        ready = wait(list(self._busy), seconds)
        for line in [line for line in self._busy if line in ready]:
            future = self._busy.pop(line)
            try:
                future.set_result(_receive(line))
            except (EOFError, OSError, pickle.UnpicklingError):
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

    def _fork(self) -> socket.socket:
        ours, theirs = socket.socketpair()
        for line in (ours, theirs):
            line.settimeout(None)  # The program may have set a default.
            line.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        with theirs:
            try:
                process = fork()
            except OSError as error:
                ours.close()
                raise ChildProcessError(f"no worker process could start: {error}") from error
            if process == 0:
                self._serve(theirs, parents=[ours, *self._processes])
        self._processes[ours] = process
        return ours

    def _serve(self, line: socket.socket, parents: list[socket.socket]) -> NoReturn:
        """Answer calls until the parent ends, or one fails and the parent must repeat it."""
        try:
            for inherited in parents:  # Or `line` would stay open when the parent is gone.
                inherited.close()
            leave_the_program()
            while True:
                function, args, kwargs = _receive(line)
                _send(line, self._run(function, *args, **kwargs))
        finally:
            os._exit(0)


def _send(line: socket.socket, message: object) -> None:
    # Arrays stream without a copy, which is several times as fast as `multiprocessing`'s pipes.
    with line.makefile("wb") as stream:
        pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)


def _receive(line: socket.socket) -> Any:
    with line.makefile("rb") as stream:
        return pickle.load(stream)


def leave_the_program() -> None:
    """Keep the finalisers and signal handlers of the user's program from running a second time."""
    gc.freeze()
    signal.set_wakeup_fd(-1)
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the parent to act on.
