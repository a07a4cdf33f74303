"""A worker's share of a tree: some nodes, and for a while their descendants."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.search.frontier import Frontier, Selection
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expander, Expansion, Node, State


@dataclass(frozen=True, eq=False)
class Batch(Generic[State]):
    """Nodes for a worker, with the best `point`, as another process has its own incumbent."""

    nodes: Sequence[Node[State]]
    selection: Selection
    seconds: float
    """No node but the first starts later than this."""
    node_limit: int
    point: FloatArray | None


@dataclass(frozen=True, eq=False)
class BatchResult(Generic[State]):
    """What became of all the nodes of a batch, and how many were expanded in what time."""

    expansion: Expansion[State]
    count: int
    seconds: float
    point: FloatArray | None


def search_batch(
    shared: tuple[Expander[State], Incumbent], batch: Batch[State], deadline: Deadline
) -> BatchResult[State]:
    """Expand nodes until the batch's time is up, or there is a better point to tell the others."""
    expand, incumbent = shared
    share_point(batch.point, incumbent)
    frontier = Frontier(batch.nodes, incumbent, batch.selection)
    start, value, count = time.monotonic(), incumbent.value, 0
    work, relaxed_point = 0.0, None
    while count < batch.node_limit and not deadline.expired and (node := frontier.take()):
        last = expand(node, incumbent, deadline)
        frontier.replace([node], last)
        count, work, relaxed_point = count + last.nodes, work + last.work, last.relaxed_point
        if time.monotonic() - start >= batch.seconds or incumbent.value < value:
            break
    expansion = replace(frontier.as_expansion(), work=work, relaxed_point=relaxed_point)
    return BatchResult(expansion, count, time.monotonic() - start, incumbent.point)


def share_point(point: FloatArray | None, incumbent: Incumbent) -> None:
    """Offer another worker's best point, unless it is known."""
    if point is not None and point is not incumbent.point:
        incumbent.offer(point)
