"""Branch-and-bound on the tangents of the cones, for as long as the gap keeps closing.

The tree has no cuts for the linear rows. Where those are the hard part a host does better, so the
search checks its progress each time its work has doubled, and hands over if there was too little.
"""

import dataclasses
import math

import numpy as np

from pyomo_qpcuts.methods.cones.expander import TangentExpander, TangentNode
from pyomo_qpcuts.methods.cones.fail_first import FailFirst
from pyomo_qpcuts.methods.cones.neighbourhoods import Neighbourhoods
from pyomo_qpcuts.methods.cones.simplex import TangentSimplex
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.cone_form.extended import ExtendedForm
from pyomo_qpcuts.relaxation.cone_form.interior import MIN_CONES, solve_relaxation
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import branch_and_bound

FIRST_CHECK = 0.15
"""The work, in rough seconds after the root, at which the gap is first noted."""
LEAST_PROGRESS = 0.2
"""The share of the gap that must close while the work doubles."""
LEAST_RISE = 0.1
"""Or else the bound must rise by this share of its size."""
SEEK_WORK = 0.5
"""Without a point, the search goes on for this long in any case."""
SMALL_GAP = 0.1
"""Within this relative gap, the search keeps a model on which a host is slow too: one with hidden
cones, with perspectives, or with as many cones as integers."""


def search_tangents(problem: Problem, form: ExtendedForm, run: Run) -> Outcome | None:
    """Solve a problem whose extended form is convex; return None to hand over."""
    linear = derive_missing_bounds(form.without_cones(), np.zeros(len(form.lower), bool))
    if linear is None:
        return None
    relaxed = None
    if len(form.cones) >= MIN_CONES:
        with run.statistics.timed("bound", "conic relaxation") as tally:
            if relaxed := solve_relaxation(linear, form.cones, run.deadline):
                run.incumbent.offer(relaxed.point[: problem.size])
                tally.successes += 1
    simplex = TangentSimplex(linear, form.cones, None if relaxed is None else relaxed.slopes)
    expander = TangentExpander(problem, simplex, run.limits)
    if relaxed:
        expander.limit_perturbation(linear.objective_value(relaxed.point))
    curved = form.gains > 0 or len(form.cones) >= problem.integer.sum()
    search = _Search(problem, expander, run, SMALL_GAP if curved else 0.0)
    with run.statistics.timed("bound", "tangents") as tally:
        outcome = branch_and_bound(expander.root(run.bound), search, run)
        tally.successes += outcome.status is Status.OPTIMAL
    helpers: dict[str, Neighbourhoods | FailFirst]
    helpers = {"tangent neighbourhoods": search.neighbourhoods, "fail first": search.fail_first}
    for name, helper in helpers.items():
        tally = run.statistics.tally("heuristic", name)
        tally.calls += helper.calls
        tally.successes += helper.successes
    if outcome.status is Status.INFEASIBLE:
        return None  # Rows may be missed by a tolerance, which is the host's to judge.
    run.prove(outcome.bound)
    if outcome.status is Status.NUMERICAL_TROUBLE:
        if search.nodes_left > 0:
            return None
        outcome = dataclasses.replace(outcome, status=Status.NODE_LIMIT)
    return dataclasses.replace(outcome, nodes=search.nodes)


class _Search:
    """The tree's expander. Once it has given up, it closes every node at the bound it has."""

    def __init__(self, problem: Problem, expander: TangentExpander, run: Run, kept: float) -> None:
        self._expander, self._run, self._kept_gap = expander, run, kept
        self.neighbourhoods = Neighbourhoods(problem, expander, run.limits.seed)
        self.fail_first = FailFirst(problem, expander.simplex, run.limits.seed)
        self._root: Node[TangentNode] | None = None
        self._has_given_up = False
        self._root_work, self._next_check, self._last_bound = 0.0, FIRST_CHECK, math.nan
        self._last_finds = 0

    @property
    def nodes(self) -> int:
        return self._expander.nodes - self.neighbourhoods.nodes

    @property
    def nodes_left(self) -> float:
        limit = self._run.limits.node_limit
        return math.inf if limit is None else limit - self.nodes

    def __call__(
        self, node: Node[TangentNode], incumbent: Incumbent, deadline: Deadline, /
    ) -> Expansion[TangentNode]:
        expander = self._expander
        if self._has_given_up or self.nodes_left <= 0:
            return Expansion((), node.bound)
        if self._root is None:
            expansion = expander.dive(node, incumbent, deadline, 1)
            state = node.state._replace(basis=expander.simplex.basis)
            bound = min(child.bound for child in expansion.children or [node])
            self._root = Node(state, bound)
            self._has_given_up = bound == -math.inf
            if expansion.children and math.isinf(incumbent.value) and not deadline.expired:
                expander.round_up(self._root, incumbent, deadline)
            self._root_work = expander.simplex.work
            return expansion
        expansion = expander.dive(node, incumbent, deadline, self.nodes_left)
        self.fail_first.step(self._root, node.bound, incumbent, deadline)
        self.neighbourhoods.step(self._root, incumbent, deadline)
        # A leaf that gave no point as good as its bound is likely to keep the gap open.
        leaf = expansion.discarded_bound
        is_stuck = leaf < incumbent.cutoff and incumbent.value - leaf >= 1e-5 * abs(leaf)
        self._has_given_up = is_stuck or self._is_slow(incumbent.value, node.bound, deadline)
        if math.isinf(incumbent.value):  # With a point, our own neighbourhoods do better.
            self._run.heuristics.step(self._tree_work, node.bound, lambda: None, deadline)
        return expansion

    @property
    def _tree_work(self) -> float:
        return self._expander.simplex.work - self.fail_first.work

    def _is_slow(self, value: float, bound: float, deadline: Deadline) -> bool:
        if self._tree_work - self._root_work < self._next_check:
            return False
        self._next_check *= 2
        before, self._last_bound = self._last_bound, bound
        finds, self._last_finds = self._last_finds, self.fail_first.successes
        if math.isnan(before) or deadline.remaining < deadline.elapsed:
            return False  # Too early to tell, or too late for a host to catch up.
        if self._last_finds > finds or (math.isinf(value) and self._tree_work < SEEK_WORK):
            return False  # A host is far slower than these searches at finding points.
        if bound - before > LEAST_RISE * abs(bound):
            return False  # The gap is wide for want of a good point, which a host lacks too.
        wanted = max((1 - LEAST_PROGRESS) * (value - before), self._kept_gap * abs(bound))
        return not value - bound < wanted
