"""Holding a time limit on a large model, whichever step overruns it.

Factorisations, graph algorithms and much of SCIP look at no clock. On a small model each takes a
moment, and on a large one any of them may take minutes. So the search runs in a forked process,
which sends its log, points and bounds as it goes, and is ended if it stays past the deadline.
"""

import contextlib
import dataclasses
import math
import os
import signal
import threading
import time
from collections.abc import Callable
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from pyomo_qpcuts.numerics.clock import clock
from pyomo_qpcuts.numerics.compiled import load_kernels, loaded_kernels
from pyomo_qpcuts.numerics.forked_pool import can_fork, fork, leave_the_program
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run

LARGE_SIZE = 4000
"""The variables and rows from which one step can take seconds."""
TERMS_PER_VARIABLE = 50
"""This many terms count like one more variable."""
_GRACE_SECONDS, _GRACE_SHARE = 0.4, 0.03
"""After the deadline, a search has this long and this share of its time to end by itself."""
_SECONDS_BETWEEN_CHECKS = 0.02
_kernels_to_load: list[bytes] = []
"""What the last search loaded. This process catches up, or every search would load it again."""


def supervised(
    problem: Problem, run: Run, search: Callable[[], Outcome], is_watched: bool = False
) -> Outcome:
    """Return the outcome of a search on `run`, which must call none of the user's code.

    If somebody is watching the log, it goes on while a step is silent.
    """
    terms = problem.quadratic.nnz + problem.matrix.nnz + len(problem.row_products)
    is_large = problem.size + problem.row_count + terms / TERMS_PER_VARIABLE >= LARGE_SIZE
    if not (is_large and (is_watched or math.isfinite(run.deadline.remaining)) and can_fork()):
        return search()
    while _kernels_to_load:
        load_kernels(_kernels_to_load.pop())
    ours, theirs = Pipe(duplex=False)
    with ours:
        with theirs:
            try:
                process = fork()
            except OSError:
                return search()
            if process == 0:
                ours.close()
                _search_and_tell(run, search, theirs)
        listener = _Listener(run, process)
        try:
            return listener.listen(ours)
        finally:
            listener.close()


def _search_and_tell(run: Run, search: Callable[[], Outcome], line: Connection) -> NoReturn:
    lock, process = threading.RLock(), os.getpid()

    def tell(kind: str, *details: object) -> None:
        if os.getpid() == process:  # Workers that are forked from here inherit the callbacks.
            with lock:
                line.send((kind, details))

    try:
        os.setpgid(0, 0)  # So that its own workers can be ended with it.
        leave_the_program()
        signal.signal(signal.SIGINT, lambda *_: run.deadline.interrupt())
        run.tell, clock.on_change = tell, lambda is_paused: tell("clock", is_paused)
        run.log.redirect(lambda text: tell("note", text.removesuffix("\n")))
        run.incumbent.report_to(
            lambda *found: tell("point", *found), lambda rows: tell("blurred", rows)
        )
        tell("start")
        try:
            outcome = search()
        except Exception as error:
            tell("error", error)
        else:
            tell("end", outcome, run.statistics, run.incumbent.pool.entries, loaded_kernels())
    finally:
        os._exit(0)


class _Listener:
    """Keeps the user's run up to date with the search in another process."""

    def __init__(self, run: Run, process: int) -> None:
        self._run, self._process = run, process
        self._method, self._has_started, self._is_paused = "", False, False

    def listen(self, line: Connection) -> Outcome:
        run, deadline = self._run, self._run.deadline
        give_up_at, is_told = math.inf, False
        while time.monotonic() < give_up_at:
            if deadline.interrupted and self._has_started and not is_told:
                os.kill(self._process, signal.SIGINT)
                is_told = True
            if deadline.expired and math.isinf(give_up_at):
                share = 0.0 if deadline.interrupted else _GRACE_SHARE
                give_up_at = time.monotonic() + _GRACE_SECONDS + share * deadline.elapsed
            if not self._is_paused:
                run.log.remind(run.incumbent.value, run.bound)
            if line.poll(_SECONDS_BETWEEN_CHECKS):
                try:
                    kind, details = line.recv()
                except (EOFError, OSError):
                    run.log.note("The search has crashed, or the system has ended it.")
                    break
                if outcome := self._take(kind, *details):
                    return outcome
        else:
            run.log.note("A step did not stop in time, and was ended.")
        return dataclasses.replace(run.outcome(-math.inf, 0), method=self._method)

    def _take(self, kind: str, *details: Any) -> Outcome | None:
        run, incumbent = self._run, self._run.incumbent
        if kind == "error":
            raise details[0]
        if kind == "end":
            outcome, statistics, entries, kernels = details
            _kernels_to_load.append(kernels)
            run.statistics = statistics
            for value, point in entries:
                incumbent.keep(point, value)
            return outcome
        actions: dict[str, Callable[..., object]] = {
            "start": lambda: setattr(self, "_has_started", True),
            "method": lambda name: setattr(self, "_method", name),
            "clock": self._set_clock,
            "note": run.log.note,
            "point": incumbent.keep,
            "bound": self._raise_bound,
            "blurred": incumbent.on_blurred or id,
        }
        actions[kind](*details)
        return None

    def _raise_bound(self, bound: float) -> None:
        self._run.bound = max(self._run.bound, bound)  # The search writes the checkpoint.

    def _set_clock(self, is_paused: bool) -> None:
        if is_paused != self._is_paused:
            self._is_paused = is_paused
            (clock.pause if is_paused else clock.resume)()

    def close(self) -> None:
        """End the process and its workers."""
        self._set_clock(False)
        for kill in (os.killpg, os.kill):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                kill(self._process, signal.SIGKILL)
        with contextlib.suppress(ChildProcessError):  # The program may reap children itself.
            os.waitpid(self._process, 0)
