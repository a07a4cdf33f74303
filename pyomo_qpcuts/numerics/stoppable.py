"""Running a step that looks at no clock, such as a factorisation, where it can be ended."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.forked_pool import ForkedPool, can_fork

QUICK_ORDER = 2000
"""Up to this many rows and columns even a dense factorisation takes a fraction of a second."""
_Result = TypeVar("_Result")
_SECONDS_BETWEEN_CHECKS = 0.02
_GRACE_SECONDS = 0.2
"""How long after the deadline a step may still hand in what it has."""


def stoppable(step: Callable[[], _Result], deadline: Deadline) -> _Result | None:
    """Return the result of a step, or None if the deadline comes first.

    The step runs in a forked process, so it must return all that it does. Where forking is not safe
    it runs in a thread, which is left to end by itself.
    """
    if deadline.expired:
        return None
    if can_fork():
        pool = ForkedPool(lambda _: step())
        # If the fork or the step fails, the thread shows why.
        with pool, contextlib.suppress(ChildProcessError):
            return _awaited(pool.submit(int), pool.wait, deadline)
    future: Future[_Result] = Future()
    threading.Thread(target=_fulfil, args=(future, step), daemon=True).start()
    return _awaited(future, lambda seconds: wait([future], seconds), deadline)


def _fulfil(future: Future[Any], step: Callable[[], object]) -> None:
    try:
        future.set_result(step())
    except BaseException as error:
        future.set_exception(error)


def _awaited(
    future: Future[_Result], pause: Callable[[float], object], deadline: Deadline
) -> _Result | None:
    give_up_at = math.inf
    while not future.done():
        if deadline.expired:
            give_up_at = min(give_up_at, time.monotonic() + _GRACE_SECONDS)
        if time.monotonic() >= give_up_at:
            return None
        pause(_SECONDS_BETWEEN_CHECKS)
    return future.result()
