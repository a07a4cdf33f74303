"""The KKT branch-and-bound of Liuzzi, Locatelli and Piccialli."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyomo_qpcuts.engines.standard_qp import faces
from pyomo_qpcuts.engines.standard_qp.faces import FREE, POSITIVE, WeightStatus
from pyomo_qpcuts.engines.standard_qp.star_program import StarProgram
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.forked_pool import can_fork
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.standard_qp import StandardQp, flattened
from pyomo_qpcuts.search.frontier import Selection
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import branch_and_bound

Branching = Literal["n_ary", "binary"]

_PROMISING = 1.5
"""An index is branched on if its star's error is this many times the mean of its set."""
_MOST_ROUNDS = 50


@dataclass(frozen=True)
class KktSettings:
    """The variant of the algorithm."""

    branching: Branching = "n_ary"
    selection: Selection = "best_bound"
    starts: int = 100


def solve_kkt(problem: Problem, run: Run, settings: KktSettings | None = None) -> Outcome:
    """Enumerate the KKT points of a standard QP implicitly; any other problem is a `ModelError`."""
    settings = settings or KktSettings()
    qp = StandardQp.of(problem)
    root = Node(faces.root_status(qp), faces.first_bound(qp, run, settings.starts))
    expander = _Expander(qp, flattened(qp.matrix), settings.branching)
    # These nodes run mostly in Python, where threads would wait for each other.
    threads = run.limits.threads if can_fork() or run.limits.executor is not None else 1
    return branch_and_bound(root, expander, run, settings.selection, threads)


@dataclass(frozen=True, eq=False)
class _Expander:
    qp: StandardQp
    flat: FloatArray
    branching: Branching

    def __call__(
        self, node: Node[WeightStatus], incumbent: Incumbent, deadline: Deadline
    ) -> Expansion[WeightStatus]:
        qp, status = self.qp, node.state
        members = np.flatnonzero(status)
        if FREE not in status:
            return Expansion((), faces.leaf_bound(qp, members, incumbent, deadline))

        program = StarProgram(self.flat, members, np.flatnonzero(status == POSITIVE))
        for _ in range(_MOST_ROUNDS):
            solved = program.solve(deadline)
            goal = faces.goal(qp, incumbent)
            if not solved or program.bound >= goal or program.ceiling < goal or not program.cut():
                break
        bound = program.bound - qp.margin
        if not incumbent.closes_gap(bound):
            faces.improve(qp, members, program.weights, incumbent, deadline)
        if incumbent.closes_gap(bound):
            return Expansion((), bound)
        free = status[members] == FREE
        indices = self._branching_set(members[free], program.overestimates[free])
        children = faces.branch(qp, status, indices)
        return Expansion([Node(child, bound, child.nbytes) for child in children])

    def _branching_set(self, free: IntArray, errors: FloatArray) -> IntArray:
        """Return the promising part of a greedy independent set, or the worst star alone."""
        order = np.argsort(-errors, kind="stable")
        free, errors = free[order], errors[order]
        if self.branching == "binary":
            return free[:1]
        chosen = []
        available = np.ones(len(free), dtype=bool)
        while available.any():
            chosen.append(int(available.argmax()))
            available &= ~self.qp.compatible[free[chosen[-1]], free]
        promising = np.count_nonzero(errors[chosen] >= _PROMISING * errors[chosen].mean())
        return free[chosen[: max(int(promising), 1)]]
