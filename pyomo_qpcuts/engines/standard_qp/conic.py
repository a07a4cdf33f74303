"""Branch-and-bound on the copositive bound, alone or after enumeration of the convex faces."""

import math
from dataclasses import dataclass, field

import numpy as np

from pyomo_qpcuts.engines.standard_qp import faces
from pyomo_qpcuts.engines.standard_qp.enumeration import FaceEnumeration, Pause
from pyomo_qpcuts.engines.standard_qp.faces import FREE, POSITIVE, ZERO, WeightStatus
from pyomo_qpcuts.heuristics.local.simplex_descent import multistart
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.standard_qp import StandardQp
from pyomo_qpcuts.sdp.copositive import CopositiveRelaxation, WarmStart
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import branch_and_bound

_FIRST_STARTS = 10
_STARTS_BEFORE_CONIC = 200
_ITERATIONS_PER_CHECK = 10
_MOST_CHECKS = 300
_STALL_CHECKS, _STALL_HORIZON = 12, 4
"""A node ends if this many checks, repeated this many times, would not close it."""
_SETTLED = 1e-2
"""The residual under which the primal value is taken for the end of the bound."""
_WORTH_A_NEW_BOUND = 0.2
"""If the dual fixes this share of the weights, the node is bounded again before it branches."""
_BRANCH_COST = 20
"""What a node costs the tree for each entry of its matrix, in the work of the enumeration."""
_LARGEST_CONIC_SIZE = 1500
"""Past this, one eigendecomposition would overrun a time limit: enumeration goes on instead."""
_LARGEST_SLICE = 50_000_000
"""Enumeration work, roughly nanoseconds, between two looks at the deadline."""
_SHARED_WORK = 200_000_000
"""Enumeration that has run this long, with large branches to go, hands them to the tree."""
_FRONT_LOADING = 4.0
"""How much more work than the average an early branch of an enumeration may take."""
_WIDE_GAP = 0.01
"""Past this share of the trivial gap, the conic bound needs a large tree: enumerate for longer."""


def solve_standard_qp(problem: Problem, run: Run) -> Outcome:
    """Solve a standard QP by enumeration where that is cheap, and the conic bound elsewhere."""
    return _solve(problem, run, patience=1.0)


def solve_standard_qp_conic(problem: Problem, run: Run) -> Outcome:
    """Solve a standard QP with the conic bound at every node."""
    return _solve(problem, run, patience=0.0)


def _solve(problem: Problem, run: Run, patience: float) -> Outcome:
    qp = StandardQp.of(problem)
    root = Node(_Face(faces.root_status(qp), patience), faces.first_bound(qp, run, _FIRST_STARTS))
    return branch_and_bound(root, _Expander(qp, run.limits.seed), run, threads=run.limits.threads)


@dataclass(frozen=True, eq=False)
class _Face:
    status: WeightStatus
    patience: float
    """The work that enumeration may take, as a multiple of that of one conic bound."""
    start: WarmStart | None = None
    """On the weights that are not zero."""

    def node(self, bound: float) -> Node["_Face"]:
        return Node(self, bound, self.status.nbytes + (self.start.nbytes if self.start else 0))


@dataclass(frozen=True, eq=False)
class _Expander:
    qp: StandardQp
    seed: int

    def __call__(
        self, node: Node[_Face], incumbent: Incumbent, deadline: Deadline
    ) -> Expansion[_Face]:
        visit = _Visit(self.qp, node.state, node.bound, incumbent, deadline)
        if node.state.patience and visit.is_open:
            visit.enumerate()
        if visit.is_open:
            if node.state.start is None and POSITIVE not in node.state.status:
                weights = multistart(self.qp.matrix, _STARTS_BEFORE_CONIC, self.seed, deadline)
                incumbent.offer(self.qp.point(weights))
            visit.relax()
        return visit.expansion()


@dataclass(eq=False)
class _Visit:
    """The work on one node. Each step shrinks `face`, closes it, or says where to branch."""

    qp: StandardQp
    face: _Face
    bound: float
    incumbent: Incumbent
    deadline: Deadline
    discarded: float = math.inf
    closed: bool = False
    branches: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @property
    def is_open(self) -> bool:
        decided = self.closed or len(self.branches) > 0 or FREE not in self.face.status
        return not (decided or self.deadline.expired)

    def enumerate(self) -> None:
        """Enumerate faces for as long as that promises to finish within the patience."""
        members, matrix, compatible, positive = self._restriction()
        search = FaceEnumeration(matrix, compatible, positive, self._goal)
        budget = self.face.patience * _conic_work(len(members))
        work = int(min(_LARGEST_SLICE, _FRONT_LOADING * budget / len(members)))
        while not self.deadline.expired:
            pause = search.advance(self._goal, faces.upper_level(self.qp, self.incumbent), work)
            if pause is Pause.FINISHED:
                self._close(search.bound - self.qp.margin)
                return
            if pause is Pause.IMPROVED:
                faces.improve(self.qp, members, search.weights, self.incumbent, self.deadline)
            branches = search.open_branches(self._goal)
            per_branch = search.work / max(search.branches_entered, 1)
            if pause is Pause.STUCK or per_branch * len(branches) > _FRONT_LOADING * budget:
                break
            if search.work > _SHARED_WORK and per_branch > _BRANCH_COST * len(members) ** 2:
                self.branches = members[branches]
                break
        self._keep(search.remaining, search.bound - self.qp.margin)

    def relax(self) -> None:
        """Bound the face; if that leaves it open, fix weights from the dual or branch."""
        members, matrix, compatible, positive = self._restriction()
        level = faces.upper_level(self.qp, self.incumbent)
        relaxation = CopositiveRelaxation(matrix, compatible, level, positive, self.face.start)
        self._converge(relaxation, members)
        certificate = relaxation.certificate()
        self.bound = max(self.bound, certificate.bound - self.qp.margin)
        goal = self._goal
        if self.incumbent.closes_gap(self.bound):
            self._close(self.bound)
        if not self.is_open:
            return

        patience = self.face.patience
        if patience:
            gap = (goal - self.bound) / max(goal - matrix.min(), goal - self.bound, 1e-300)
            patience = 1 + (max(gap, 0.0) / _WIDE_GAP) ** 2
        self.face = _Face(self.face.status, patience, relaxation.state)
        excluded = certificate.excluded(matrix, compatible, goal, self.deadline)
        if excluded.any():
            self._keep(np.flatnonzero(~excluded), goal - self.qp.margin)
        if excluded.mean() < _WORTH_A_NEW_BOUND and self.is_open:
            free = self.face.status[members] == FREE
            weights = relaxation.products.sum(axis=1)
            self.branches = members[free][[weights[free].argmax()]]

    def expansion(self) -> Expansion[_Face]:
        """Return the children, or the face itself if it is unfinished or has only shrunk."""
        status, start = self.face.status, self.face.start
        members = np.flatnonzero(status)
        if not self.closed and FREE not in status and not self.deadline.expired:
            self._close(faces.leaf_bound(self.qp, members, self.incumbent, self.deadline))
        if self.closed:
            return Expansion((), self.discarded)
        if len(self.branches) > 1:
            start = None  # One for each of many children would fill the memory.
        children = [
            _Face(child, self.face.patience, start and start.restricted(child[members] != ZERO))
            for child in faces.branch(self.qp, status, self.branches)
        ]
        return Expansion([child.node(self.bound) for child in children], self.discarded)

    @property
    def _goal(self) -> float:
        return faces.goal(self.qp, self.incumbent)

    def _restriction(self) -> tuple[IntArray, FloatArray, BoolArray, IntArray]:
        """Return the weights that are not zero, the data on them, and the positive ones."""
        members = np.flatnonzero(self.face.status)
        matrix, compatible = (a[members][:, members] for a in (self.qp.matrix, self.qp.compatible))
        positive = np.flatnonzero(self.face.status[members] == POSITIVE)
        return members, np.ascontiguousarray(matrix), np.ascontiguousarray(compatible), positive

    def _converge(self, relaxation: CopositiveRelaxation, members: IntArray) -> None:
        """Iterate until the bound closes the node or clearly will not."""
        history: list[float] = []
        while len(history) < _MOST_CHECKS and not self.deadline.expired:
            estimate = relaxation.iterate(_ITERATIONS_PER_CHECK, self._goal, self.deadline)
            if estimate < self._goal:
                products = relaxation.products
                for start in (products.sum(axis=1), products[products.diagonal().argmax()]):
                    faces.improve(self.qp, members, start, self.incumbent, self.deadline)
            missing = self._goal - estimate
            history.append(estimate)
            ahead = relaxation.primal_value - estimate
            if missing <= 0 or (relaxation.residual < _SETTLED and abs(ahead) < missing / 3):
                return
            gained = estimate - history[-_STALL_CHECKS] if len(history) > _STALL_CHECKS else missing
            if _STALL_HORIZON * gained < missing and relaxation.primal_value < self._goal:
                return

    def _keep(self, kept: IntArray, bound: float) -> None:
        """Zero all members but those at the positions `kept`; `bound` holds for what is lost."""
        members = np.flatnonzero(self.face.status)
        status = np.zeros_like(self.face.status)
        status[members[kept]] = self.face.status[members[kept]]
        if len(kept) == 0 or (self.face.status[status == ZERO] == POSITIVE).any():
            self._close(bound)
            return
        start = self.face.start
        self.face = _Face(status, self.face.patience, start and start.restricted(kept))
        self.discarded = min(self.discarded, bound)

    def _close(self, bound: float) -> None:
        self.closed = True
        self.discarded = min(self.discarded, max(self.bound, bound))


def _conic_work(size: int) -> float:
    """Return the usual cost of a conic bound, in the units of the enumeration."""
    if size > _LARGEST_CONIC_SIZE:
        return math.inf
    iterations = 30 + 1.5 * size
    return iterations * (60_000 + 40 * size**2 + 0.15 * size**3)
