"""One node of the conic search: bound it, look for points, then fix variables or branch."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_qpcuts.engines.conic.branching import split
from pyomo_qpcuts.engines.conic.reductions import Reductions
from pyomo_qpcuts.heuristics.local_search import LocalSearch
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.conflicts import choice_rows
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box, settle
from pyomo_qpcuts.sdp.certificate import SemidefiniteBound
from pyomo_qpcuts.sdp.frame import Frame
from pyomo_qpcuts.sdp.implied_equations import with_implied_equations
from pyomo_qpcuts.sdp.relaxation import ROUNDS_BEFORE_PENTAGONS, ConicRelaxation, WarmStart
from pyomo_qpcuts.search.heuristic_turns import HeuristicTurns
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expansion, Node

MAX_ROUNDS = 60
PATIENCE = 3.0
"""A node branches once its gap is this many times what its last rounds gained."""
PROGRESS_WINDOW, LAG_WINDOW = 2, 3
RESTART_SHARE = 0.3
"""A node starts over on a smaller box once the dual takes this share off the ranges."""
SAMPLES = 4
"""Random roundings of the matrix for each call of a cheap heuristic."""
SAMPLING_WORK = 0.01
"""No further rounding starts after this much work."""
LOCAL_SOLVE_PERIOD = 4
"""Under dense rows a local solve costs as much as a node, so only every so many depths get one."""
LONG_NODE = 8
"""From this round on a node looks for points, as the root does: it may be waiting for one."""
MAX_LAG = 0.3
"""A node goes on while its bound lags the primal iterate by more than this share of the gap."""


@dataclass(frozen=True, eq=False)
class ConicNode:
    """A box, the parent's iterates, and the seed of the node's own random numbers."""

    box: Box
    seed: int
    depth: int = 0
    start: WarmStart | None = None


class ConicExpander:
    """Holds nothing that changes, so threads and processes can share it."""

    def __init__(self, problem: Problem, heuristics: HeuristicTurns, cuts: Problem | None) -> None:
        """`heuristics` get turns within the root, which is long and never runs on a worker."""
        self._problem, self._cuts = problem, cuts
        self._heuristics = heuristics
        self._with_equations = with_implied_equations(problem)
        self._has_dense_rows = len(problem.row_products) > problem.size**2
        self._choices = 1.0 * (problem.matrix[np.flatnonzero(choice_rows(problem))] != 0)
        self.reductions = Reductions(problem)
        self.local_search = LocalSearch(problem)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_heuristics": HeuristicTurns()}

    def __call__(
        self, node: Node[ConicNode], incumbent: Incumbent, deadline: Deadline
    ) -> Expansion[ConicNode]:
        """Expand a node."""
        state = node.state
        box = self.reductions.tighten(*state.box, deadline)
        if box is None:
            return Expansion()
        if (box[0] == box[1]).all():
            return self._close_point(box[0], incumbent)
        random = np.random.default_rng(state.seed)
        frame = Frame(self._with_equations, *box, self.reductions.two_valued)
        relaxation = ConicRelaxation(frame, random, state.start, self._cuts)
        certificate, work = self._tighten(relaxation, state, incumbent, random, deadline)
        expansion = self._branch(node, relaxation, certificate, incumbent, random, deadline)
        return replace(expansion, work=work, relaxed_point=relaxation.mean)

    def _branch(
        self,
        node: Node[ConicNode],
        relaxation: ConicRelaxation,
        certificate: SemidefiniteBound,
        incumbent: Incumbent,
        random: np.random.Generator,
        deadline: Deadline,
    ) -> Expansion[ConicNode]:
        """Close a node that has its bound, or return its children."""
        state, frame, bound = node.state, relaxation.frame, relaxation.bound
        if incumbent.closes_gap(bound):
            return Expansion(discarded_bound=bound)
        if deadline.expired:
            return Expansion([Node(state, bound, node.nbytes)])

        cutoff = incumbent.cutoff
        smaller = self._box_below(cutoff, relaxation, certificate)
        if smaller is None:
            return Expansion(discarded_bound=cutoff)
        share = shrinkage(frame, smaller)
        boxes = (
            []
            if share >= RESTART_SHARE
            else split(relaxation, smaller, self.reductions.two_valued, self._choices)
        )
        if not boxes and share > 0:
            boxes = [smaller]
        if not boxes:
            return Expansion(discarded_bound=bound)
        start = relaxation.warm_start()
        nbytes = start.nbytes // len(boxes) + 2 * frame.lower.nbytes
        children = [
            Node(
                ConicNode(part, int(random.integers(2**62)), state.depth + 1, start), bound, nbytes
            )
            for part in boxes
        ]
        return Expansion(children, cutoff if share > 0 else math.inf)

    def _close_point(self, point: FloatArray, incumbent: Incumbent) -> Expansion[ConicNode]:
        incumbent.offer(point)
        if not self._problem.is_feasible(point):
            return Expansion()
        return Expansion(discarded_bound=self._problem.objective_value(point))

    def _tighten(
        self,
        relaxation: ConicRelaxation,
        state: ConicNode,
        incumbent: Incumbent,
        random: np.random.Generator,
        deadline: Deadline,
    ) -> tuple[SemidefiniteBound, float]:
        """Run rounds until the node closes, shrinks, or gains too little; also return the work."""
        history: list[float] = []
        work = 0.0
        while True:
            certificate = relaxation.improve(deadline)
            history.append(relaxation.bound)
            rounds, work = len(history), work + round_work(relaxation)
            if deadline.expired or incumbent.closes_gap(relaxation.bound):
                return certificate, work
            if rounds & (rounds - 1) == 0 and (state.depth == 0 or rounds >= LONG_NODE):
                work += self._round(relaxation, incumbent, random, deadline)
            if state.depth == 0:
                self._heuristics.step(work, relaxation.bound, lambda: relaxation.mean, deadline)
            if rounds >= MAX_ROUNDS or has_stalled(relaxation, history, incumbent.cutoff):
                if not self._has_dense_rows or state.depth % LOCAL_SOLVE_PERIOD == 0:
                    work += self._round(relaxation, incumbent, random, deadline)
                return certificate, work
            smaller = self._box_below(incumbent.cutoff, relaxation, certificate)
            if smaller is None or shrinkage(relaxation.frame, smaller) >= RESTART_SHARE:
                return certificate, work
            relaxation.renew_rows(pentagons=state.depth > 0 or rounds >= ROUNDS_BEFORE_PENTAGONS)

    def _round(
        self,
        relaxation: ConicRelaxation,
        incumbent: Incumbent,
        random: np.random.Generator,
        deadline: Deadline,
    ) -> float:
        """Search from the matrix's mean and from samples around it; return the work done."""
        work = 0.0
        for start in relaxation.sample_points(SAMPLES if self.local_search.is_cheap else 0, random):
            if work < SAMPLING_WORK:
                work += self.local_search.improve(start, incumbent, random, deadline)
        return work

    def _box_below(
        self, cutoff: float, relaxation: ConicRelaxation, certificate: SemidefiniteBound
    ) -> Box | None:
        """Return the part of the node where the objective can be under `cutoff`."""
        frame = relaxation.frame
        if math.isinf(cutoff):
            return frame.lower, frame.upper
        low, high = certificate.ranges_below(cutoff - relaxation.constant)
        low = np.where(frame.two_valued & (low > -1), np.maximum(low, 1.0), low)
        high = np.where(frame.two_valued & (high < 1), np.minimum(high, -1.0), high)
        if (low > high).any():
            return None
        return settle(frame.point(low), frame.point(high), self._problem.integer)


def round_work(relaxation: ConicRelaxation) -> float:
    """Return the rough seconds of one round."""
    order = relaxation.frame.order
    return 3e-3 + 1.2e-6 * order**2 + 3e-9 * order**3 + 2e-7 * relaxation.admm.rows.matrix.nnz


def shrinkage(frame: Frame, box: Box) -> float:
    """Return the mean share of the free variables' ranges that `box` leaves out."""
    widths = (box[1] - box[0])[frame.free] / (frame.upper - frame.lower)[frame.free]
    return 1.0 - float(widths.mean())


def has_stalled(relaxation: ConicRelaxation, history: list[float], cutoff: float) -> bool:
    """Return whether branching is likely to close the node sooner than more rounds."""
    if len(history) <= PROGRESS_WINDOW:
        return False
    gap = min(cutoff, relaxation.ceiling) - history[-1]
    gain = history[-1] - history[-1 - PROGRESS_WINDOW]
    # While the iterates disagree, the bound lags behind what the rows already imply.
    lag = abs(relaxation.estimate - history[-1])
    if lag < MAX_LAG * gap:
        return gain * PATIENCE < gap
    # A lag towards lower values that lasts is no promise of a better bound.
    is_flat = (
        len(history) > LAG_WINDOW and (history[-1] - history[-1 - LAG_WINDOW]) * PATIENCE < gap
    )
    return is_flat and relaxation.estimate < history[-1]
