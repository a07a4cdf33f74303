"""An expander whose nodes are solved by Clarabel, for convex models with thousands of cones.

There the simplex method needs a pivot or more for each cone at every node. An interior-point method
has no warm start, but its node shrinks with each switch that is off. The bound is that of its
multipliers on the node's box, so it holds however inaccurate they are. A node on which Clarabel
fails is closed on too low a bound, and the search then starts again on the simplex method.
"""

import dataclasses
import math
from functools import partial

import numpy as np

from pyomo_qpcuts.heuristics.mixed.conic_rounding import TRACE, ConicPoints
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.statistics import Tally
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box
from pyomo_qpcuts.relaxation.cone_form.interior import ConeRelaxation, Relaxed
from pyomo_qpcuts.relaxation.cone_form.tangent_program import TangentProgram
from pyomo_qpcuts.search import pseudocosts
from pyomo_qpcuts.search.boxes import changed_box, changes_to
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.worker_state import WorkerState

SEARCH_SHARE = 0.3
"""Searches for points may take this share of the nodes' work."""
_PROPAGATION_ROUNDS = 3


@dataclasses.dataclass(frozen=True, eq=False)
class IntegerBox:
    """A node: its integers' ranges as changes to the problem's, and the branching that made it."""

    changes: FloatArray
    made_by: tuple[int, int, float] | None = None
    """The variable, the direction and the distance."""


class _Worker:
    def __init__(self, problem: Problem, relaxation: ConeRelaxation) -> None:
        self.points = ConicPoints(problem, relaxation)
        self.pseudocosts = np.zeros(pseudocosts.pseudocost_shape(problem.size))
        self.node_work, self.searches, self.tally = 0.0, 0, Tally()


class InteriorExpander:
    """It stands in for `BoxExpander`. Each worker has pseudocosts of its own."""

    root_state = IntegerBox(np.empty((0, 3)))
    has_solved_root = True
    node_limit = 1.0
    """A call expands one node."""

    def __init__(self, problem: Problem, relaxation: ConeRelaxation, at_root: Relaxed) -> None:
        self._problem, self._relaxation, self._at_root = problem, relaxation, at_root
        self._workers = WorkerState(partial(_Worker, problem, relaxation))

    @property
    def pseudocosts(self) -> FloatArray:
        """Those of the calling thread."""
        return self._workers.get().pseudocosts

    def take_tally(self) -> Tally:
        """Return the count of the searches for points since the last call."""
        worker = self._workers.get()
        tally, worker.tally = worker.tally, Tally()
        return tally

    def changes(self, state: IntegerBox) -> FloatArray:
        """Return a node's box as changes to the problem's."""
        return state.changes

    def record(self, changes: FloatArray) -> IntegerBox:
        """Return the node of a box that is given as changes to the problem's."""
        return IntegerBox(changes[self._problem.integer[changes[:, 0].astype(np.int64)]])

    def __call__(
        self, node: Node[IntegerBox], incumbent: Incumbent, deadline: Deadline, /
    ) -> Expansion[IntegerBox]:
        """Bound a node, look for a point, fix by reduced costs, and branch."""
        worker, linear, state = self._workers.get(), self._relaxation.linear, node.state
        box = worker.points.propagator.tighten(
            *changed_box((linear.lower, linear.upper), state.changes), _PROPAGATION_ROUNDS
        )
        if box is None:
            return Expansion()
        found = worker.points.solve(box, deadline) if len(state.changes) else self._at_root
        if deadline.expired:
            return Expansion([node], nodes=0)
        part = linear.with_bounds(*box)
        if found is None or found.is_ray:
            return self._without_solution(node, part, found)
        worker.node_work += found.work
        program = TangentProgram(part, self._relaxation.cones, [], found)
        integers = np.flatnonzero(part.integer & (box[0] < box[1]))
        slopes = program.sure_reduced_costs[integers]
        bounds = program.bounds_after(np.append(0.0, np.abs(slopes)))
        bound = max(float(bounds[0]), node.bound)
        if state.made_by is not None:
            gain = min(bound, incumbent.cutoff) - node.bound
            pseudocosts.record(worker.pseudocosts, *state.made_by, gain)
        point = np.clip(found.point, *box)
        if bound < incumbent.cutoff:
            self._seek_point(worker, point, integers, incumbent, deadline)
        # Branching on a solution whose multipliers prove little might never end.
        is_unproved = linear.objective_value(point) - bound > (incumbent.cutoff - bound) / 2
        if bound >= incumbent.cutoff or (is_unproved and bound == node.bound) or bound == -math.inf:
            return Expansion((), bound, found.work)
        is_fixed = bounds[1:] >= incumbent.cutoff
        low, high = integers[is_fixed & (slopes > 0)], integers[is_fixed & (slopes < 0)]
        box[1][low], box[0][high] = box[0][low], box[1][high]
        discarded = float(bounds[1:][is_fixed].min(initial=math.inf))
        if len(integers) == 0:
            return Expansion((), bound, found.work)
        children = self._children(box, integers[~is_fixed], point, bound, worker.pseudocosts)
        return Expansion(children, discarded, found.work, point[: self._problem.size])

    def _seek_point(
        self,
        worker: _Worker,
        point: FloatArray,
        integers: IntArray,
        incumbent: Incumbent,
        deadline: Deadline,
    ) -> None:
        points = worker.points
        if np.abs(point - np.round(point))[integers].max(initial=0.0) <= TRACE:
            points.offer(point, incumbent, deadline)
            if incumbent.cutoff > self._relaxation.linear.objective_value(point):
                points.round_to_nearest(point, incumbent, deadline)
        elif points.work - worker.node_work <= SEARCH_SHARE * worker.node_work:
            worker.searches += 1
            search = points.dive if worker.searches % 2 else points.round_to_nearest
            work, value = points.work, incumbent.value
            search(point, incumbent, deadline)
            worker.tally.add(Tally(points.work - work, 1, incumbent.value < value))

    def _without_solution(
        self, node: Node[IntegerBox], part: Problem, ray: Relaxed | None
    ) -> Expansion[IntegerBox]:
        """Close the node as empty if the ray proves that, and else on the bound that it had."""
        if ray is not None:
            aimless = dataclasses.replace(part.without_objective(), constant=0.0)
            if TangentProgram(aimless, self._relaxation.cones, [], ray).direct_bound() > 0:
                return Expansion(work=ray.work)
        return Expansion((), node.bound)

    def _children(
        self, box: Box, integers: IntArray, point: FloatArray, bound: float, table: FloatArray
    ) -> list[Node[IntegerBox]]:
        """Split on the integer with the best pseudocosts. With none left, the box goes back."""
        if len(integers) == 0:
            return [Node(IntegerBox(self._changes(box)), bound)]
        floors = np.minimum(np.floor(point[integers]), box[1][integers] - 1)
        fractions = point[integers] - floors
        gains = pseudocosts.expected_gains(table, integers, np.array([fractions, 1 - fractions]))
        scores = pseudocosts.scores(gains) * np.where(
            np.abs(fractions - 0.5) < 0.5 - TRACE, 1, 1e-30
        )
        best = int(np.argmax(scores))
        variable, fraction = int(integers[best]), float(fractions[best])
        chosen = np.arange(len(point)) == variable
        halves = (
            (box[0], np.where(chosen, floors[best], box[1])),
            (np.where(chosen, floors[best] + 1, box[0]), box[1]),
        )
        branches = [
            IntegerBox(self._changes(half), (variable, up, abs(up - fraction)))
            for up, half in enumerate(halves)
        ]
        return [Node(branch, bound, branch.changes.nbytes) for branch in branches]

    def _changes(self, box: Box) -> FloatArray:
        problem = self._problem
        own = np.array(box)[:, : problem.size]
        lower, upper = np.where(problem.integer, own, (problem.lower, problem.upper))
        return changes_to(problem, (lower, upper))
