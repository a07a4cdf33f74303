"""The compiled search from Python: nodes go in and out, and points go to the incumbent."""

import math
from functools import cached_property

import numpy as np

from pyomo_qpcuts.engines.branch_and_cut import state
from pyomo_qpcuts.engines.branch_and_cut.node_loop import explore
from pyomo_qpcuts.engines.branch_and_cut.root import Root
from pyomo_qpcuts.engines.branch_and_cut.settings import TreeSettings
from pyomo_qpcuts.engines.branch_and_cut.state import Dive, Rules
from pyomo_qpcuts.heuristics.link_repair import offer_on_links
from pyomo_qpcuts.heuristics.local_search import LocalSearch
from pyomo_qpcuts.numerics import sparse_lu
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.node.vertex import PERTURBED_COST, VALUE
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.node import Expansion, Node

SECONDS_PER_OPERATION = 7e-10
_SECONDS_PER_CALL = 1e-4
_PAUSE = 0.03 / SECONDS_PER_OPERATION
"""The clock is read after this much work."""
_LONGEST_NODE = 0.5
"""A node whose LP takes more work goes back to the tree for a while, so that others get a turn."""
_LINK_REPAIR_WORK = 0.02
PERTURBATION = 1e-8
"""A share of the largest cost. The bound may fall short of the optimum by some of these."""
SPARE_SHARE = 0.02
"""The share of the allowed gap that a bound may lose to the perturbation and to rounding."""
DESCENT_SHARE, LEAST_DESCENT_SHARE, DESCENT_DECAY = 0.5, 0.02, 0.8
"""Local descents may take this share of the work. It falls with each failure."""


class Explorer:
    """One worker's compiled search. It keeps its LP and pseudocosts from node to node."""

    def __init__(self, root: Root, limits: Limits, settings: TreeSettings) -> None:
        self.root, self._limits, self._settings = root, limits, settings
        self.dive = Dive.of(root.scaled, limits.seed)
        self.dive.columns[state.PRIORITY] = np.where(root.in_cover, 1.0, settings.off_cover)
        self._calls, self._spare = 0, math.inf
        self._descent_share, self._next_descent = DESCENT_SHARE, 0.0
        self._random = np.random.default_rng(limits.seed)
        self.side_work = 0.0
        """That of the local descents."""

    @property
    def work(self) -> float:
        """The search's work so far."""
        operations = int(self.dive.lp.factors.counts[sparse_lu.WORK])
        return SECONDS_PER_OPERATION * operations + _SECONDS_PER_CALL * self._calls

    @property
    def point(self) -> FloatArray:
        """The last LP's solution, in the problem's variables."""
        return self.root.in_problem(self.dive.lp.vertex.lines[VALUE])

    @cached_property
    def _local(self) -> LocalSearch:
        return LocalSearch(self.root.problem)

    def search(
        self,
        node: Node[FloatArray],
        incumbent: Incumbent,
        deadline: Deadline,
        nodes: float,
        work: float,
        ceiling: float = math.inf,
        branching: int = state.BEST_GAIN,
        seeks_points: bool = False,
    ) -> Expansion[FloatArray]:
        """Search depth first below a node, within limits on nodes, work and bounds."""
        scaled, dive, numbers, start = self.root.scaled, self.dive, self.dive.numbers, self.work
        counts, length = dive.lp.factors.counts, len(node.state)
        dive.stacks[0, :length] = node.state
        numbers[: state.NODE_START] = length, 0, 0, math.inf, 0
        numbers[state.GUIDE_ERROR] = math.inf
        work_limit, goes_on = counts[sparse_lu.WORK] + work / SECONDS_PER_OPERATION, True
        end = start + self.side_work + work + _LONGEST_NODE
        while goes_on and not deadline.expired and self.work + self.side_work < end:
            rules = self.rules(incumbent, node.bound)._replace(
                ceiling=scaled.inward(ceiling),
                node_limit=float(nodes),
                work_limit=float(work_limit),
                branching=branching,
                seeks_points=seeks_points,
            )
            goes_on = explore(dive, rules, self.root.hints)
            if numbers[state.HAS_LEAF]:
                work_limit = 0.0 if seeks_points and not self.root.is_convex else work_limit
                is_exact, numbers[state.HAS_LEAF] = numbers[state.HAS_LEAF] == state.EXACT_LEAF, 0
                self._take_leaf(
                    incumbent, deadline, is_exact and (self.root.is_convex or not seeks_points)
                )
        self.seek_point(incumbent, deadline)
        return Expansion(
            self._open_nodes(),
            scaled.outward(float(numbers[state.DISCARDED])),
            self.work - start,
            self.point,
            int(numbers[state.NODES]),
        )

    def rules(self, incumbent: Incumbent, bound: float) -> Rules:
        """Return the rules for one call of a kernel, with no limit but the next pause."""
        self._fit_perturbation(incumbent.value if math.isfinite(incumbent.value) else bound)
        self._calls, scaled = self._calls + 1, self.root.scaled
        return Rules(
            float(scaled.inward(incumbent.cutoff)),
            math.inf,
            -scaled.constant / scaled.cost_unit,
            self._spare,
            math.inf,
            math.inf,
            float(self.dive.lp.factors.counts[sparse_lu.WORK] + _PAUSE),
            state.BEST_GAIN,
            False,
            self._settings.node,
        )

    def seek_point(self, incumbent: Incumbent, deadline: Deadline, is_leaf: bool = False) -> None:
        """Descend from the last guide if it is time to. A leaf's point is offered as it is, too."""
        guide, error = self.dive.columns[state.GUIDE], self.dive.numbers[state.GUIDE_ERROR]
        if is_leaf:
            incumbent.offer(self.root.in_problem(guide), repair=True)
        if is_leaf or (self.work >= self._next_descent and 0 < error < math.inf):
            self._descend(guide, incumbent, deadline)

    def _open_nodes(self) -> list[Node[FloatArray]]:
        found, outward = [], self.root.scaled.outward
        for stack, top in zip(self.dive.stacks, self.dive.numbers[:2].tolist(), strict=True):
            end = int(top)
            while end:
                start = end - int(stack[end - 1])
                record, end = stack[start:end].copy(), start
                record[state.FACTORS] = -1  # They will be gone by its turn.
                found.append(Node(record, outward(float(record[state.BOUND])), record.nbytes))
        return found

    def _take_leaf(self, incumbent: Incumbent, deadline: Deadline, is_feasible: bool) -> None:
        leaf = self.dive.columns[state.LEAF]
        if is_feasible:
            incumbent.offer(self.root.in_problem(leaf), repair=True)
        if not (is_feasible and self.root.is_convex):
            self._descend(leaf, incumbent, deadline)

    def _descend(self, columns: FloatArray, incumbent: Incumbent, deadline: Deadline) -> None:
        before, start = incumbent.value, self.root.in_problem(columns)
        if self.root.links:
            offer_on_links(self.root.problem, self.root.links, start, incumbent, deadline, True)
            work = _LINK_REPAIR_WORK
        else:
            work = 1e-3 + self._local.improve(start, incumbent, self._random, deadline)
        is_better = (
            before - incumbent.value > self._limits.gap_at(incumbent.value)
            if incumbent.value < before
            else False
        )
        share = max(DESCENT_DECAY * self._descent_share, LEAST_DESCENT_SHARE)
        self._descent_share = DESCENT_SHARE if is_better else share
        self._next_descent, self.side_work = self.work + work / share, self.side_work + work

    def _fit_perturbation(self, value: float) -> None:
        """Perturb the costs as far as the gap at an objective near `value` can spare."""
        scaled, size = self.root.scaled, len(self.root.scaled.cost)
        value = value if math.isfinite(value) else self.root.estimate
        gap = max(self._limits.gap_at(value), 1e-9 * abs(value), 1e-300)
        spare = min(SPARE_SHARE * gap / scaled.cost_unit, 1e-4)
        if not self._spare / 4 < spare < 4 * self._spare:
            self._spare, width = spare, (scaled.upper - scaled.lower)[:size]
            noise = np.random.default_rng(0).uniform(0.1, 1.0, size) / np.maximum(width, 1.0)
            noise *= np.where(scaled.cost < 0, -1.0, 1.0) * min(PERTURBATION, 4 * spare / size)
            self.dive.lp.vertex.vectors[PERTURBED_COST, :size] = scaled.cost + noise
