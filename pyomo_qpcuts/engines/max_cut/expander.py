"""One node of branch-and-cut on the cycle inequalities."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_qpcuts.engines.max_cut.cycles import violated_cycles
from pyomo_qpcuts.engines.max_cut.graph import Graph
from pyomo_qpcuts.engines.max_cut.relaxation import FREE, Basis, CycleRelaxation, Solution
from pyomo_qpcuts.engines.max_cut.rounding import follow_edges, round_cut
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.search import pseudocosts
from pyomo_qpcuts.search.heuristic_turns import HeuristicTurns
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.worker_state import WorkerState

ROOT_PATIENCE = (5, 0.01)
"""The root stops cutting when so many rounds have closed less than this share of its gap."""
NODE_PATIENCE = (2, 0.05)
TRIAL_BRANCHES = 4
"""The most edges without pseudocosts whose branches are tried out at one node."""
TRIAL_PIVOTS = 60


@dataclass(frozen=True, eq=False)
class CutNode:
    """The edges that are fixed, and where the parent's solve ended."""

    fixed: np.ndarray
    basis: Basis | None = None
    branch: tuple[int, int, float, float] | None = None
    """The edge, its value, how far that is from the parent's, and the parent's bound."""
    heuristics: HeuristicTurns | None = None
    """Only the root has them: it can be long, and it never travels to a worker."""


class _Worker:
    def __init__(self, cost: FloatArray, seed: int) -> None:
        self.relaxation = CycleRelaxation(cost)
        self.pseudocosts = np.zeros(pseudocosts.pseudocost_shape(len(cost)))
        self._weights = np.abs(cost) / np.abs(cost).mean()
        self.random = np.random.default_rng(seed)
        self.least_offered = math.inf

    def record(self, edge: int, value: int, distance: float, gain: float) -> None:
        """Learn from a branch. Its distance counts by the edge's cost, as the gain does."""
        distance = float(max(distance, 0.01) * self._weights[edge])
        pseudocosts.record(self.pseudocosts, edge, value, distance, gain)

    def scores(self, edges: IntArray, cut: FloatArray) -> FloatArray:
        """Rate the branches on some edges."""
        distances = self._weights[edges] * [cut[edges], 1 - cut[edges]]
        return pseudocosts.scores(pseudocosts.expected_gains(self.pseudocosts, edges, distances))


class CutExpander:
    """Searches the cuts of `graph`. One is worth `offset` plus its cost, at `to_point(sides)`."""

    def __init__(
        self, graph: Graph, offset: float, to_point: Callable[[BoolArray], FloatArray], seed: int
    ) -> None:
        self._graph, self._offset, self._to_point = graph, offset, to_point
        self._workers = WorkerState(partial(_Worker, graph.cost, seed))

    def root(self, heuristics: HeuristicTurns) -> Node[CutNode]:
        """Return the node of all cuts."""
        fixed = np.full(len(self._graph.cost), FREE, np.int8)
        return Node(CutNode(fixed, heuristics=heuristics), self._offset + self._graph.cost_floor)

    def __call__(
        self, node: Node[CutNode], incumbent: Incumbent, deadline: Deadline, /
    ) -> Expansion[CutNode]:
        """Cut, fix edges by their reduced costs, and branch."""
        worker = self._workers.get()
        before = worker.relaxation.work
        expansion = self._expand(worker, node, incumbent, deadline)
        return replace(expansion, work=worker.relaxation.work - before)

    def _expand(
        self, worker: _Worker, node: Node[CutNode], incumbent: Incumbent, deadline: Deadline
    ) -> Expansion[CutNode]:
        state = node.state
        worker.relaxation.restore(state.basis)
        worker.relaxation.fix(state.fixed)
        solution = self._cut(worker, state, incumbent, deadline)
        bound = max(node.bound, self._offset + solution.bound)
        if incumbent.closes_gap(bound):
            return Expansion((), bound)
        if deadline.expired:
            return Expansion([Node(replace(state, heuristics=None), bound, node.nbytes)])
        if_moved = self._offset + solution.bound + np.abs(solution.reduced_costs)
        settled = (state.fixed == FREE) & (if_moved >= incumbent.cutoff)
        discarded = if_moved[settled].min(initial=math.inf)
        fixed = self._complete(np.where(settled, solution.reduced_costs < 0, state.fixed))
        if fixed is None:
            return Expansion((), discarded)
        if (fixed != FREE).all():
            return Expansion((), min(discarded, self._leaf_bound(worker, fixed, incumbent)))
        basis = worker.relaxation.save()
        edge = self._choose(worker, fixed, solution, basis, deadline)
        if edge is None:
            return Expansion((), bound)
        children = []
        for value in (1, 0) if solution.cut[edge] > 0.5 else (0, 1):
            branch = edge, value, abs(value - solution.cut[edge]), solution.bound
            child = CutNode(self._with(fixed, edge, value), basis, branch)
            children.append(Node(child, bound, fixed.nbytes + (basis.nbytes // 2 if basis else 0)))
        return Expansion(children, discarded)

    def _cut(
        self, worker: _Worker, state: CutNode, incumbent: Incumbent, deadline: Deadline
    ) -> Solution:
        """Solve, round and add inequalities while that pays, and return the last solution."""
        rounds, share = ROOT_PATIENCE if state.branch is None else NODE_PATIENCE
        bounds: list[float] = []
        while True:
            solution = worker.relaxation.solve(deadline)
            if state.branch and not bounds:
                edge, value, distance, before = state.branch
                worker.record(edge, value, distance, solution.bound - before)
            bounds.append(bound := self._offset + solution.bound)
            if incumbent.closes_gap(bound):
                return solution
            sides = round_cut(self._graph, solution.cut, worker.random)
            self._offer(worker, sides, incumbent)
            if state.heuristics and not incumbent.closes_gap(bound):
                rounded = partial(self._to_point, sides)
                state.heuristics.step(worker.relaxation.work, bound, rounded, deadline)
            if incumbent.closes_gap(bound) or deadline.expired:
                return solution
            gap = incumbent.cutoff - bound
            stalls = len(bounds) > rounds and bound - bounds[-1 - rounds] < share * gap
            if stalls and _is_fractional(solution.cut).any():
                return solution
            rows = violated_cycles(self._graph, solution.cut, worker.random)
            if not rows.shape[0] or (stalls and len(bounds) > 100 * rounds):
                return solution
            worker.relaxation.add(rows)

    def _offer(self, worker: _Worker, sides: BoolArray, incumbent: Incumbent) -> None:
        value = self._offset + self._graph.value(sides)
        if value < min(worker.least_offered, incumbent.value):
            worker.least_offered = value
            incumbent.offer(self._to_point(sides))

    def _leaf_bound(self, worker: _Worker, fixed: np.ndarray, incumbent: Incumbent) -> float:
        sides = follow_edges(self._graph, np.arange(len(fixed)), fixed == 1)[1]
        self._offer(worker, sides, incumbent)
        return self._offset + math.fsum(self._graph.cost[fixed == 1])

    def _complete(self, fixed: np.ndarray) -> np.ndarray | None:
        """Fix each edge whose ends a path of fixed edges joins; None if no cut fits them all."""
        graph, known = self._graph, np.flatnonzero(fixed != FREE)
        part, sides = follow_edges(graph, known, fixed == 1)
        implied = np.where(part[graph.first] == part[graph.second], graph.cut(sides), FREE)
        return implied.astype(np.int8) if (implied[known] == fixed[known]).all() else None

    def _with(self, fixed: np.ndarray, edge: int, value: int) -> np.ndarray:
        more = fixed.copy()
        more[edge] = value
        complete = self._complete(more)
        assert complete is not None, "a free edge joins two parts, so both values fit"
        return complete

    def _choose(
        self,
        worker: _Worker,
        fixed: np.ndarray,
        solution: Solution,
        basis: Basis | None,
        deadline: Deadline,
    ) -> int | None:
        """Return the edge to branch on, or None if only rounding keeps the node open."""
        graph, cut = self._graph, solution.cut
        edges = np.flatnonzero((fixed == FREE) & _is_fractional(cut))
        if not len(edges):
            # HiGHS has overlooked costs far below the largest, or the fixings have cut it off.
            sides = follow_edges(graph, np.argsort(fixed == FREE, kind="stable"), cut > 0.5)[1]
            chosen = graph.cut(sides)
            if math.fsum(graph.cost[chosen]) - solution.bound <= 2 * solution.error:
                return None
            loss = np.abs(solution.reduced_costs) * (chosen != (solution.reduced_costs < 0))
            loss += np.abs(graph.cost) * (1e-9 + np.abs(chosen - cut))
            return int(np.where(fixed == FREE, loss, -1).argmax())
        best = edges[np.argsort(-worker.scores(edges, cut))[:TRIAL_BRANCHES]]
        for edge in best.tolist():
            for value in () if pseudocosts.observations(worker.pseudocosts, edge) else (0, 1):
                worker.relaxation.restore(basis)
                worker.relaxation.fix(self._with(fixed, edge, value))
                gain = worker.relaxation.solve(deadline, TRIAL_PIVOTS).bound - solution.bound
                worker.record(edge, value, abs(value - cut[edge]), gain)
        return int(best[worker.scores(best, cut).argmax()])


def _is_fractional(cut: FloatArray) -> BoolArray:
    return np.abs(cut - 0.5) < 0.5 - 1e-6
