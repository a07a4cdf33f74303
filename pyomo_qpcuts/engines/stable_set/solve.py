"""The engine for binaries whose conflicts leave few feasible points."""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.engines.stable_set.conflicts import conflict_graph, stable_set_count
from pyomo_qpcuts.engines.stable_set.kernel import Stack, search
from pyomo_qpcuts.numerics.arrays import BoolArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import branch_and_bound

MAX_VARIABLES = 1000
MAX_STABLE_SETS = 1e10
"""With more, the semidefinite bound is the faster way."""
OPERATIONS = 10**7
"""What one node may do before it hands back what is left of it: some hundredths of a second."""
_OPERATION_WORK = 2e-9


class StableSets(NamedTuple):
    """The stable sets that add one or more of the candidates to the members."""

    members: IntArray
    candidates: IntArray


def suits(problem: Problem) -> bool:
    """Return whether all rows are conflicts between binaries, and leave few stable sets."""
    if problem.size > MAX_VARIABLES or not problem.pair_count:
        return False
    conflicts = conflict_graph(problem)
    return conflicts is not None and stable_set_count(conflicts) <= MAX_STABLE_SETS


def solve(problem: Problem, run: Run) -> Outcome | None:
    """Return None to hand over, if costs of very different sizes leave a gap of rounding."""
    conflicts = conflict_graph(problem)
    assert conflicts is not None
    expander = _Expander(problem, conflicts)
    run.incumbent.offer(np.zeros(problem.size))
    root = Node(StableSets(np.empty(0, np.int64), expander.least_promising_first()))
    outcome = branch_and_bound(root, expander, run, "depth_first", run.limits.threads)
    run.prove(outcome.bound)
    return None if outcome.status is Status.NUMERICAL_TROUBLE else outcome


class _Expander:
    def __init__(self, problem: Problem, conflicts: BoolArray) -> None:
        self._conflicts, self._constant = conflicts, problem.constant
        self._pairs = np.where(conflicts, 0.0, 2 * problem.quadratic.toarray())
        self._own = problem.linear + problem.quadratic.diagonal()
        size = np.abs(self._pairs).sum() + np.abs(self._own).sum() + abs(problem.constant)
        self._margin = ROUNDING * float(size)

    def least_promising_first(self) -> IntArray:
        """Order the variables. The search starts from the last, and the bound cuts the first."""
        return np.argsort(-self._own - np.minimum(self._pairs, 0).sum(axis=1) / 2, kind="stable")

    def __call__(
        self, node: Node[StableSets], incumbent: Incumbent, deadline: Deadline, /
    ) -> Expansion[StableSets]:
        members, candidates = node.state
        cutoff, margin = incumbent.cutoff, self._margin
        stack = Stack.of(len(self._own), len(candidates) + 1)
        stack.slopes[0] = self._own + self._pairs[members].sum(axis=0)
        stack.values[0] = self._constant + (self._own + stack.slopes[0])[members].sum() / 2
        stack.counts[0], stack.candidates[0, : len(candidates)] = len(candidates), candidates
        depth, operations = search(self._pairs, self._conflicts, stack, cutoff + margin, OPERATIONS)

        # No node covers the empty set, nor the one at which the search stopped.
        discarded = min(cutoff, self._constant)
        if depth > 0:
            point = np.zeros(len(self._own))
            point[members] = point[stack.path[:depth]] = 1.0
            incumbent.offer(point)
            discarded = min(discarded, stack.values[depth] - margin)
        children = [
            Node(
                StableSets(
                    np.append(members, stack.path[:at]), stack.candidates[at, :count].copy()
                ),
                stack.bounds[at, count - 1] - margin,
                8 * count,
            )
            for at in range(depth, -1, -1)
            if (count := int(stack.counts[at]))
        ]
        return Expansion(children, discarded, _OPERATION_WORK * operations)
