"""The open nodes of a tree, and the bound on everything closed."""

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import Generic, Literal

from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expansion, Node, State

Selection = Literal["best_bound", "depth_first"]

_BYTES_PER_NODE = 400


class Frontier(Generic[State]):
    """Hands out nodes in the order of a selection rule, and drops those that a point has closed."""

    def __init__(
        self,
        nodes: Sequence[Node[State]],
        incumbent: Incumbent,
        selection: Selection,
        closed_bound: float = math.inf,
    ) -> None:
        """`closed_bound` holds on all that the nodes do not cover."""
        self.selection = selection
        self.nbytes = 0
        """What the nodes that wait hold in memory."""
        self._incumbent = incumbent
        self._open: list[tuple[float, int, Node[State]]] = []
        self._taken: dict[int, Node[State]] = {}
        self._order = itertools.count()
        self.closed_bound = closed_bound
        for node in reversed(nodes):
            self._push(node)

    def __len__(self) -> int:
        return len(self._open)

    @property
    def bound(self) -> float:
        """A lower bound on the whole tree, taken nodes included."""
        candidates = self._open if self.selection == "depth_first" else self._open[:1]
        nodes = [*self._taken.values(), *(entry[2] for entry in candidates)]
        return min([self.closed_bound, *(node.bound for node in nodes)])

    def take(self) -> Node[State] | None:
        """Return the next node to expand, if there is one."""
        while self._open:
            node = heapq.heappop(self._open)[2]
            self.nbytes -= node.nbytes + _BYTES_PER_NODE
            if not self._closes(node):
                self._taken[id(node)] = node
                return node
        return None

    def replace(self, nodes: Sequence[Node[State]], expansion: Expansion[State]) -> None:
        """Replace some taken nodes by what became of them together."""
        known = min(self._taken.pop(id(node)).bound for node in nodes)
        # Written so that a NaN from a failed bound falls back on the known one.
        self.closed_bound = min(self.closed_bound, max(known, expansion.discarded_bound))
        for child in reversed(expansion.children):
            self._push(Node(child.state, max(known, child.bound), child.nbytes))

    def as_expansion(self) -> Expansion[State]:
        """Return what has become of the first nodes so far. Taken nodes count as open."""
        self.drop_closed()
        nodes = [*self._taken.values(), *(node for *_, node in self._open)]
        return Expansion(nodes, self.closed_bound)

    def drop_closed(self) -> None:
        """Free the nodes that a better point has closed since they were made."""
        self._open = [entry for entry in sorted(self._open) if not self._closes(entry[2])]
        self.nbytes = sum(node.nbytes + _BYTES_PER_NODE for *_, node in self._open)

    def _closes(self, node: Node[State]) -> bool:
        """Return whether a node is not worth expanding, and if so keep its bound."""
        closed = self._incumbent.closes_gap(node.bound)
        if closed:
            self.closed_bound = min(self.closed_bound, node.bound)
        return closed

    def _push(self, node: Node[State]) -> None:
        priority = 0.0 if self.selection == "depth_first" else node.bound
        heapq.heappush(self._open, (priority, -next(self._order), node))
        self.nbytes += node.nbytes + _BYTES_PER_NODE
