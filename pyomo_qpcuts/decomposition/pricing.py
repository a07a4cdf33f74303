"""Pricing all blocks at once: here, on threads, or on any executor."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.decomposition.block_set import BinaryBox, BlockSet, Priced, termwise_bound
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline

_SECONDS_BETWEEN_CHECKS = 0.1


@dataclass(frozen=True, eq=False)
class PricingTask:
    """One block's pricing problem. Pickled, it holds that block's rows and weights and no more."""

    points: BlockSet
    weights: FloatArray
    box: BinaryBox
    count: int
    exact: bool
    seed: int


def price_batch(tasks: Sequence[PricingTask], deadline: Deadline) -> list[Priced]:
    """Solve tasks one after another; this is what a worker runs."""
    return [
        _unanswered(task)
        if deadline.expired
        else task.points.price(task.weights, task.box, task.count, task.exact, task.seed, deadline)
        for task in tasks
    ]


class Pricer:
    """Hands pricing problems to an executor, if there is one."""

    def __init__(self, executor: Executor | None = None, least_batches: int = 1) -> None:
        self._executor, self._least_batches = executor, least_batches

    def __call__(self, tasks: Sequence[PricingTask], deadline: Deadline) -> list[Priced]:
        """Return an answer with a valid bound for each task, whatever the workers do."""
        if self._executor is None:
            return price_batch(tasks, deadline)
        # Blocks with a list of their points take microseconds, so they travel together.
        listed = [index for index, task in enumerate(tasks) if task.points.table is not None]
        batches = [[index] for index, task in enumerate(tasks) if task.points.table is None]
        batches += [listed] if listed else []
        if len(batches) < self._least_batches:
            return price_batch(tasks, deadline)
        try:
            answers = _gather(
                self._executor, [[tasks[index] for index in batch] for batch in batches], deadline
            )
        except BrokenExecutor:  # A process pool does not survive the death of a worker.
            self._executor = None
            return price_batch(tasks, deadline)
        answer_of = dict(zip((index for batch in batches for index in batch), answers, strict=True))
        return [answer_of[index] for index in range(len(tasks))]


@contextmanager
def open_pricer(executor: Executor | None, threads: int) -> Iterator[Pricer]:
    """Price on the user's executor, which is left open, or else on `threads` threads."""
    if executor is not None or threads == 1:
        yield Pricer(executor)
        return
    with ThreadPoolExecutor(threads) as pool:
        yield Pricer(pool, least_batches=2)


def _gather(
    executor: Executor, batches: Sequence[Sequence[PricingTask]], deadline: Deadline
) -> list[Priced]:
    futures: list[Future[list[Priced]]] = []
    phase = deadline.within(math.inf)
    try:
        for batch in batches:
            futures.append(executor.submit(price_batch, batch, phase))
        while wait(futures, _SECONDS_BETWEEN_CHECKS).not_done and not deadline.expired:
            pass
        return [
            answer
            for future, batch in zip(futures, batches, strict=True)
            for answer in (future.result() if future.done() else map(_unanswered, batch))
        ]
    finally:
        phase.interrupt()  # After an error the other threads need not finish.
        for future in futures:
            future.cancel()


def _unanswered(task: PricingTask) -> Priced:
    nothing = np.zeros((0, task.points.size), dtype=bool)
    return Priced(nothing, math.inf, termwise_bound(task.weights), exact=False)
