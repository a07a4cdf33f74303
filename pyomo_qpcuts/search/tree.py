"""Branch-and-bound with pluggable bounding and branching."""

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Literal, Protocol, TypeVar

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.workers import Workers
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run

State = TypeVar("State")
Selection = Literal["best_bound", "depth_first"]

_BYTES_PER_NODE = 400


@dataclass(frozen=True)
class Node(Generic[State]):
    """A part of the feasible set, and a lower bound on it."""

    state: State
    bound: float = -math.inf
    nbytes: int = 0
    """What `state` holds in memory, for the memory limit."""


@dataclass(frozen=True)
class Expansion(Generic[State]):
    """What became of a node.

    `discarded_bound` is a valid lower bound on all of the node that no child covers: the node's
    bound if it is a leaf, the least bound of what fixing removed, infinity if that is nothing or
    infeasible. A node that is stopped early returns itself as its only child.
    """

    children: Sequence[Node[State]] = ()
    discarded_bound: float = math.inf


class Expander(Protocol[State]):
    """Bounds and branches for one kind of search."""

    def __call__(
        self, node: Node[State], incumbent: Incumbent, deadline: Deadline, /
    ) -> Expansion[State]:
        """Bound `node`, offer the points found to `incumbent`, and branch or close it."""


def branch_and_bound(
    root: Node[State],
    expand: Expander[State],
    run: Run,
    selection: Selection = "best_bound",
    threads: int | None = None,
) -> Outcome:
    """Search until the gap closes or a limit is reached.

    A search that passes `threads` lets its nodes run at the same time, on that many threads or on
    the run's executor: `expand` must then change nothing of its own, and it and the nodes must
    pickle. Depth-first search takes children in the order given.
    """
    tree = _Tree(root, run, selection)
    parallel = threads is not None and (threads > 1 or run.limits.executor is not None)
    # The root always runs here: nothing can run beside it, and it often ends the search.
    while node := tree.take():
        tree.finish(node, expand(node, run.incumbent, run.deadline))
        if parallel and tree.open_count > 1:
            _search_in_parallel(tree, expand, run, threads or 1)
    return tree.outcome()


def _search_in_parallel(
    tree: "_Tree[State]", expand: Expander[State], run: Run, threads: int
) -> None:
    incumbent = run.incumbent
    with Workers((expand, incumbent), run.limits.executor, threads) as workers:
        while True:
            while workers.has_room and (node := tree.take()):
                workers.submit(_expand_on_worker, (node, incumbent.point), run.deadline)
            tasks = workers.collect()
            if not tasks:
                return
            for task in tasks:
                node = task.argument[0]
                if task.result is None:
                    tree.put_back(node)
                else:
                    expansion, point = task.result
                    _share(point, incumbent)
                    tree.finish(node, expansion)


def _expand_on_worker(
    shared: tuple[Expander[State], Incumbent],
    argument: tuple[Node[State], FloatArray | None],
    deadline: Deadline,
) -> tuple[Expansion[State], FloatArray | None]:
    """Another process has an incumbent of its own, so the best point travels both ways."""
    (expand, incumbent), (node, point) = shared, argument
    _share(point, incumbent)
    return expand(node, incumbent, deadline), incumbent.point


def _share(point: FloatArray | None, incumbent: Incumbent) -> None:
    if point is not None and point is not incumbent.point:
        incumbent.offer(point)


class _Tree(Generic[State]):
    """The open nodes, and the bound on everything closed."""

    def __init__(self, root: Node[State], run: Run, selection: Selection) -> None:
        self._run = run
        self._depth_first = selection == "depth_first"
        self._open: list[tuple[float, int, Node[State]]] = []
        self._taken: dict[int, float] = {}
        self._order = itertools.count()
        self._closed_bound = math.inf
        self._count = 0
        self._nbytes = 0
        self._push(root)

    @property
    def open_count(self) -> int:
        """The number of nodes that wait."""
        return len(self._open)

    def take(self) -> Node[State] | None:
        """Return the next node to expand; None if there is none or a limit is reached."""
        while self._open and not (self._run.deadline.expired or self._limit_reached()):
            node = heapq.heappop(self._open)[2]
            self._nbytes -= node.nbytes + _BYTES_PER_NODE
            if not self._run.incumbent.closes_gap(node.bound):
                self._count += 1
                self._taken[id(node)] = node.bound
                return node
            self._closed_bound = min(self._closed_bound, node.bound)
        return None

    def finish(self, node: Node[State], expansion: Expansion[State]) -> None:
        """Replace a taken node by its children."""
        del self._taken[id(node)]
        # Written so that a NaN from a failed bound falls back on the node's own.
        self._closed_bound = min(self._closed_bound, max(node.bound, expansion.discarded_bound))
        for child in reversed(expansion.children):
            self._push(Node(child.state, max(node.bound, child.bound), child.nbytes))
        if self._is_full:
            self._drop_closed()
        if self._run.log.enabled:
            self._run.log.update(
                self._count, len(self._open), self._run.incumbent.value, self._bound()
            )

    def put_back(self, node: Node[State]) -> None:
        """Reopen a taken node that nobody expanded."""
        del self._taken[id(node)]
        self._count -= 1
        self._push(node)

    def outcome(self) -> Outcome:
        """End the search."""
        stop = self._limit_reached() if self._open else None
        return self._run.outcome(self._bound(), self._count, stop)

    def _push(self, node: Node[State]) -> None:
        priority = 0.0 if self._depth_first else node.bound
        heapq.heappush(self._open, (priority, -next(self._order), node))
        self._nbytes += node.nbytes + _BYTES_PER_NODE

    @property
    def _is_full(self) -> bool:
        return self._nbytes > self._run.limits.memory_limit * 2**20

    def _drop_closed(self) -> None:
        """Free the nodes that a better point has closed since they were made."""
        entries, self._open, self._nbytes = sorted(self._open, reverse=True), [], 0
        for *_, node in entries:
            if self._run.incumbent.closes_gap(node.bound):
                self._closed_bound = min(self._closed_bound, node.bound)
            else:
                self._push(node)

    def _bound(self) -> float:
        candidates = self._open if self._depth_first else self._open[:1]
        bounds = [entry[2].bound for entry in candidates]
        return min([self._closed_bound, *self._taken.values(), *bounds])

    def _limit_reached(self) -> Status | None:
        limits = self._run.limits
        if limits.node_limit is not None and self._count >= limits.node_limit:
            return Status.NODE_LIMIT
        return Status.MEMORY_LIMIT if self._is_full else None
