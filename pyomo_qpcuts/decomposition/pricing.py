"""Pricing all blocks at once: here, on threads, or on any executor."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.decomposition.block_set import BinaryBox, BlockSet, Priced, termwise_bound
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.workers import Workers

Blocks = Sequence[BlockSet]


@dataclass(frozen=True, eq=False)
class PricingTask:
    """The pricing problem of the block with this number."""

    block: int
    weights: FloatArray
    box: BinaryBox
    count: int
    exact: bool
    seed: int
    work: float | None = None
    """Under a budget, the most work for an exact search."""


class Pricer:
    """Hands pricing problems to workers, if there are any and at least `least_batches`."""

    def __init__(
        self, blocks: Blocks, workers: Workers[Blocks] | None = None, least_batches: int = 1
    ) -> None:
        self._blocks, self._workers, self._least_batches = blocks, workers, least_batches

    def __call__(self, tasks: Sequence[PricingTask], deadline: Deadline) -> list[Priced]:
        """Return an answer with a valid bound for each task, whatever the workers do."""
        blocks = self._blocks
        # Blocks with a list of their points take microseconds, so they travel together.
        listed = [task for task in tasks if blocks[task.block].table is not None]
        batches = [[task] for task in tasks if blocks[task.block].table is None]
        batches += [listed] if listed else []
        if self._workers is None or len(batches) < self._least_batches:
            answers = _price(blocks, tasks, deadline)
        else:
            parts = self._workers.map(_price, batches, deadline)
            answers = {block: answer for part in parts for block, answer in (part or {}).items()}
        return [answers.get(task.block) or self._unanswered(task) for task in tasks]

    def _unanswered(self, task: PricingTask) -> Priced:
        nothing = np.zeros((0, self._blocks[task.block].size), dtype=bool)
        return Priced(nothing, math.inf, termwise_bound(task.weights), exact=False)


@contextmanager
def open_pricer(blocks: Blocks, executor: Executor | None, threads: int) -> Iterator[Pricer]:
    """Price on the user's executor, which is left open, or else on `threads` threads."""
    if executor is None and threads == 1:
        yield Pricer(blocks)
        return
    with Workers(blocks, executor, threads) as workers:
        yield Pricer(blocks, workers, least_batches=2 if executor is None else 1)


def _price(blocks: Blocks, tasks: Sequence[PricingTask], deadline: Deadline) -> dict[int, Priced]:
    """Solve tasks until the deadline; this is what a worker runs."""
    return {
        task.block: blocks[task.block].price(
            task.weights, task.box, task.count, task.exact, task.seed, deadline, task.work
        )
        for task in tasks
        if not deadline.expired
    }
