"""One node of the search over assignments: bound, drop pairs, and branch on a whole line.

Once a child has taken a pair, its later siblings leave out every pair that a symmetry maps it to.
Their assignments are images of the child's, at the same cost. What is left out is closed under
the symmetries, so those that fix the pairs taken still hold further down.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.engines.assignment.branching import choose_line
from pyomo_qpcuts.engines.assignment.rounding import Rounding
from pyomo_qpcuts.engines.assignment.structure import Assignment
from pyomo_qpcuts.engines.assignment.subproblem import Schedule, Subproblem
from pyomo_qpcuts.engines.assignment.symmetry import Symmetry
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expansion, Node

FIRST_LOOK = Schedule(heat=0.0, cooling=1.0, rounds=1, horizon=0.0)
ROOT = Schedule(heat=0.1, cooling=0.96, rounds=120, horizon=1e4)
"""Long, because a search that is stopped reports little more than the root's bound."""
NODE = Schedule(heat=0.1, cooling=0.88, rounds=40, horizon=15.0)


@dataclass(frozen=True, eq=False)
class LazySubproblem:
    """A subproblem that is made only when its turn comes, so that siblings share their parent."""

    parent: Subproblem
    symmetry: Symmetry | None
    """The parent's."""
    choice: tuple[int, BoolArray] | None = None
    """The pair to take, and those still allowed. The root has none."""


class AssignmentExpander:
    """Searches the assignments of one problem."""

    def __init__(self, assignment: Assignment, rounding: Rounding) -> None:
        self._lines = np.array([assignment.items, assignment.size + assignment.places])
        self._rounding = rounding

    def __call__(
        self, node: Node[LazySubproblem], incumbent: Incumbent, deadline: Deadline, /
    ) -> Expansion[LazySubproblem]:
        """Bound the node, and branch unless that closes it."""
        branch, bound, cutoff = node.state, node.bound, incumbent.cutoff
        left = branch.parent.taking(*branch.choice) if branch.choice else branch.parent.copy()
        if len(left.pairs) < left.size:
            return Expansion()
        if left.size == 1:
            pairs = np.array([*left.taken, left.pairs[0]])
            self._rounding.offer(pairs, incumbent)
            return Expansion((), self._rounding.bound(pairs))
        if not branch.choice:
            bound = left.copy().tighten(bound, cutoff, FIRST_LOOK, deadline).with_pair.min()
        bounds = left.tighten(bound, cutoff, NODE if branch.choice else ROOT, deadline)
        if bounds.with_pair.min() < cutoff:
            self._rounding.offer(np.array([*left.taken, *bounds.suggestion]), incumbent)
            cutoff = incumbent.cutoff
        closed = bounds.with_pair >= cutoff
        discarded = min(bounds.dropped, bounds.with_pair[closed].min(initial=math.inf))
        children = () if closed.all() else self._children(branch, left, bounds.with_pair, cutoff)
        return Expansion(children, discarded, work=bounds.work)

    def _children(
        self, branch: LazySubproblem, left: Subproblem, with_pair: FloatArray, cutoff: float
    ) -> list[Node[LazySubproblem]]:
        symmetry = branch.symmetry
        if symmetry and branch.choice:
            symmetry = symmetry.fixing(*self._lines[:, left.taken[-1]])
        orbits = self._orbits(symmetry, left.pairs) if symmetry else None
        allowed = with_pair < cutoff
        gaps = cutoff - with_pair if cutoff < math.inf else allowed.astype(np.float64)
        pairs = choose_line(left, gaps, orbits)
        children = []
        for pair in pairs.tolist():
            if allowed[pair]:
                child = LazySubproblem(left, symmetry, (pair, allowed))
                children.append(Node(child, with_pair[pair], left.joint.nbytes // len(pairs)))
                allowed = allowed if orbits is None else allowed & (orbits != orbits[pair])
        return children

    def _orbits(self, symmetry: Symmetry, pairs: IntArray) -> IntArray:
        """Items and places permute independently, so a pair's orbit is those of its lines."""
        labels = symmetry.orbits()
        items, places = labels[self._lines[:, pairs]]
        return items * len(labels) + places
