"""Branch-and-bound with pluggable bounding and branching."""

import math
import statistics
import sys
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic

from pyomo_qpcuts.numerics.forked_pool import can_fork
from pyomo_qpcuts.numerics.workers import Task, Workers
from pyomo_qpcuts.search.batch import Batch, BatchResult, search_batch, share_point
from pyomo_qpcuts.search.frontier import Frontier, Selection
from pyomo_qpcuts.search.node import Expander, Expansion, Node, State
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run

SECONDS_ALONE = 0.04
"""A search starts workers of its own once it has run this long, and has about as much ahead."""
LEAST_SHARE_AHEAD = 0.1
"""Even with few open nodes, a search is taken to go on for this share of its time so far."""
THREAD_SECONDS = 0.002
"""Cheaper nodes are mostly Python code, in which threads only wait for each other."""
BATCH_SHARE = 0.05
"""A batch lasts this share of the search so far, which limits the wait for the last one."""
BATCH_TRIPS = 20
"""It also lasts this many times what batches have taken to travel there and back."""
BATCH_SECONDS = (0.02, 1.0)
"""The shortest and the longest. Long batches stray from the order of the nodes."""
BATCH_BYTES = 3 * 2**20
"""Nodes that share arrays can weigh twice their count, and Dask warns from 10 MB on."""
NARROW_SHARE = 0.05
"""A batch that leaves no node for the next worker comes back after this share of its time."""


def branch_and_bound(
    root: Node[State],
    expand: Expander[State],
    run: Run,
    selection: Selection = "best_bound",
    threads: int | None = None,
    forks_only: bool = False,
) -> Outcome:
    """Search until the gap closes or a limit is reached.

    A search that passes `threads` lets its nodes run at the same time, on that many workers or on
    the run's executor. `expand` must then change nothing of its own outside a `WorkerState`, and it
    and the nodes must pickle. With `forks_only` just the nodes must, and they run on forks or else
    here. Depth-first search takes children in the order given.
    """
    tree = Tree(Expansion([root], nodes=0), run, selection)
    tree.search(expand, threads, forks_only)
    return tree.outcome()


class Tree(Generic[State]):
    """A frontier within the limits of a run. Its search can be stopped and taken up again."""

    def __init__(
        self, start: Expansion[State], run: Run, selection: Selection = "best_bound"
    ) -> None:
        """Go on from what has become of a root, which `state` returns."""
        self.frontier = Frontier(start.children, run.incumbent, selection, start.discarded_bound)
        self._run = run
        self._until: Callable[[], bool] = lambda: False
        self._is_stopped = False
        self.wants_heuristics: Callable[[], bool] = lambda: True
        self._start = time.monotonic()
        self.nodes = start.nodes
        self.work, self._slots = 0.0, 1
        """The heuristics run here alone, so the work of many workers counts as that of one."""
        self._node_limit = sys.maxsize if run.limits.node_limit is None else run.limits.node_limit
        self._promised = 0
        """The part of the node limit that running batches may use."""
        self._seconds_per_node = math.inf
        self._trips: deque[float] = deque([0.0], maxlen=5)

    @property
    def state(self) -> Expansion[State]:
        """The open nodes, the bound on the closed ones, and their count."""
        return replace(self.frontier.as_expansion(), nodes=self.nodes)

    def search(
        self,
        expand: Expander[State],
        threads: int | None = None,
        forks_only: bool = False,
        until: Callable[[], bool] = lambda: False,
        starts_alone: bool = True,
    ) -> None:
        """Search as `branch_and_bound` does. `until` is asked after each step whether to stop."""
        run, self._until, self._is_stopped, self._slots = self._run, until, False, 1
        executor = None if threads is None or forks_only else run.limits.executor
        threads = threads or 1
        has_workers = executor is not None or threads > 1
        while self.frontier and self.may_go_on:
            # A root runs here: nothing can run beside it, and it often ends the search.
            if has_workers and (
                not starts_alone
                or (len(self.frontier) > 1 and (executor or self.repays_workers(forks_only)))
            ):
                with Workers((expand, run.incumbent), executor, threads, fork=True) as workers:
                    self.search_on(workers)
            elif node := self.frontier.take():
                expansion = expand(node, run.incumbent, run.deadline)
                self.finish([node], expansion, expansion.nodes)

    def repays_workers(self, forks_only: bool) -> bool:
        """Return whether workers of its own are likely to speed the search up."""
        age = self._age
        if not can_fork() and (forks_only or age < THREAD_SECONDS * self.nodes):
            return False
        ahead = age * (len(self.frontier) / max(self.nodes, 1) + LEAST_SHARE_AHEAD)
        return min(age, ahead) >= SECONDS_ALONE

    @property
    def may_go_on(self) -> bool:
        """Whether the limits allow another node."""
        return not (self._is_stopped or self._run.deadline.expired or self._limit_reached())

    def finish(self, nodes: Sequence[Node[State]], expansion: Expansion[State], count: int) -> None:
        """Replace taken nodes by what became of them in `count` expansions."""
        frontier, run = self.frontier, self._run
        frontier.replace(nodes, expansion)
        self.nodes += count
        if self._is_full:
            frontier.drop_closed()
        if expansion.work:
            self.work += expansion.work / self._slots
            if frontier and self.may_go_on and self.wants_heuristics():
                bound = frontier.bound
                run.heuristics.step(self.work, bound, lambda: expansion.relaxed_point, run.deadline)
        if run.log.enabled:
            run.log.update(self.nodes, len(frontier), run.incumbent.value, frontier.bound)
        self._is_stopped = self._is_stopped or self._until()

    def search_on(self, workers: Workers) -> None:
        """Keep the workers supplied with batches until the search ends."""
        self._slots = workers.slots
        while True:
            while workers.has_room and self.may_go_on and (batch := self._batch(workers.slots)):
                workers.submit(search_batch, batch, self._run.deadline)
            tasks = workers.collect()
            if not tasks:
                return
            for task in tasks:
                self._take_result(task)

    def outcome(self, stop: Status | None = None) -> Outcome:
        """End the search. `stop` is the reason to give for open nodes if no limit is reached."""
        stop = self._limit_reached() or stop if self.frontier else None
        return self._run.outcome(self.frontier.bound, self.nodes, stop)

    def _batch(self, slots: int) -> Batch[State] | None:
        """Take enough nodes to fill a batch's time, but leave the other workers their share."""
        frontier = self.frontier
        shortest, longest = BATCH_SECONDS
        trip = statistics.median_low(self._trips)
        seconds = min(max(BATCH_SHARE * self._age, BATCH_TRIPS * trip, shortest), longest)
        size = max(1, int(min(seconds / self._seconds_per_node / 2, len(frontier) / slots)))
        nodes: list[Node[State]] = []
        room = BATCH_BYTES
        while len(nodes) < size and room > 0 and (node := frontier.take()):
            nodes.append(node)
            room -= node.nbytes
        if not nodes:
            return None
        allowance = max((self._node_limit - self.nodes - self._promised) // slots, 1)
        self._promised += allowance
        seconds *= 1.0 if frontier else NARROW_SHARE
        return Batch(nodes, frontier.selection, seconds, allowance, self._run.incumbent.point)

    def _take_result(self, task: Task) -> None:
        batch: Batch[State] = task.argument
        result: BatchResult[State] | None = task.result
        self._promised -= batch.node_limit
        if result is None:
            self.finish(batch.nodes, Expansion(batch.nodes), 0)
            return
        share_point(result.point, self._run.incumbent)
        self.finish(batch.nodes, result.expansion, result.count)
        self._trips.append(task.deadline.elapsed - result.seconds)
        if result.count and result.seconds:
            self._seconds_per_node = result.seconds / result.count

    @property
    def _age(self) -> float:
        return time.monotonic() - self._start

    @property
    def _is_full(self) -> bool:
        return self.frontier.nbytes > self._run.limits.memory_limit * 2**20

    def _limit_reached(self) -> Status | None:
        if self.nodes + self._promised >= self._node_limit:
            return Status.NODE_LIMIT
        return Status.MEMORY_LIMIT if self._is_full else None
