"""What a search tells the tree about its nodes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.search.incumbent import Incumbent

State = TypeVar("State")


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
    work: float = 0.0
    """The effort, in rough seconds that come from counts. It earns the heuristics their turns."""
    relaxed_point: FloatArray | None = None
    """The point of the node's relaxation, in the run's variables, to guide the heuristics."""
    nodes: int = 1
    """How many nodes it took, for an expander that goes on below the given one."""


class Expander(Protocol[State]):
    """Bounds and branches for one kind of search."""

    def __call__(
        self, node: Node[State], incumbent: Incumbent, deadline: Deadline, /
    ) -> Expansion[State]:
        """Bound `node`, offer the points found to `incumbent`, and branch or close it."""
