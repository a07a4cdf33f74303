"""Giving a problem to a host: whole, or box by box for workers and checkpoints."""

import dataclasses
import math

import numpy as np

from pyomo_qpcuts.driver.start import give_heuristics
from pyomo_qpcuts.engines.branch_and_cut.search import BranchAndCut, Halt
from pyomo_qpcuts.engines.hosts import bilinear
from pyomo_qpcuts.engines.hosts.cone_form import with_cones
from pyomo_qpcuts.engines.hosts.interface import TreeState
from pyomo_qpcuts.engines.hosts.solve import HostSettings, solve_on_host
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.presolve.stray_terms import count_stray_terms
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.boxes import changed_box, changes_to
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.limits import Limits
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.outcome import MAYBE_UNBOUNDED, Outcome, Status
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import Tree

NAME = "cuts"
FIRST_WORK = 2.0
"""What the host may spend on the whole box before that is split, in rough seconds."""
LEAST_NODES = 50
"""A box is split only once the host branches: its root would be as long in each part."""
PATIENCE = 4.0
"""A later box may take this many times the time so far."""
PARTS = 4
_HOMEWARD_SECONDS = 0.1
"""A box ends this long before the deadline, so that its worker's answer arrives."""


def solve_hosted(problem: Problem, run: Run, host: HostSettings, may_rewrite: bool) -> Outcome:
    """Solve on the host. With `may_rewrite` it gets a tighter form of the problem."""
    if not is_split(run, host) or host.gives_up is not None:
        return _solve_whole(problem, run, host, may_rewrite)
    saved = run.checkpoint.search_on(problem, NAME, run.incumbent)
    if saved is None:
        first = _Allowance(FIRST_WORK)
        outcome = _solve_whole(problem, run, dataclasses.replace(host, gives_up=first), may_rewrite)
        if not first.is_spent or outcome.status is not Status.TIME_LIMIT or run.deadline.expired:
            return outcome
        run.prove(outcome.bound)
    expander = _HostExpander(problem, run.limits, host, may_rewrite)
    if saved is None:
        parts = expander.split(Node(np.empty((0, 3)), run.bound), run.incumbent, run.deadline)
        saved = dataclasses.replace(parts, nodes=outcome.nodes), np.empty(0)
    run.log.note("The box is split, and the host takes one part after another.")
    tree = Tree(saved[0], run)

    def save(at_once: bool = False) -> bool:
        run.checkpoint.keep_search(problem, NAME, lambda: (tree.state, np.empty(0)), at_once)
        return run.deadline.remaining <= 2 * _HOMEWARD_SECONDS

    save(at_once=True)
    tree.search(expander, run.limits.threads, until=save, starts_alone=False)
    save(at_once=True)
    return tree.outcome(Status.TIME_LIMIT)


def is_split(run: Run, host: HostSettings) -> bool:
    """Return whether a long hosted solve goes box by box. The user's callbacks need one tree."""
    limits = run.limits
    gains = limits.threads > 1 or limits.executor is not None or run.checkpoint.is_kept
    return gains and host.is_plain and limits.node_limit is None


def _solve_whole(problem: Problem, run: Run, host: HostSettings, may_rewrite: bool) -> Outcome:
    if (
        may_rewrite
        and host.cuts is None
        and host.on_round is None
        and (form := with_cones(problem, run) or bilinear.reformulate(problem, run))
        # On huge data a form can have true terms that a host would drop as rounding errors.
        and count_stray_terms(form.problem) <= count_stray_terms(problem)
    ):
        return form.solve(problem.size, run, host)
    return solve_on_host(problem, run, host)


class _Allowance:
    """Stops a host that branches, has a bound, and has used its work."""

    def __init__(self, work: float) -> None:
        self._work, self.is_spent = work, False

    def __call__(self, state: TreeState) -> bool:
        is_long = state.work > self._work and state.nodes >= LEAST_NODES
        self.is_spent = is_long and math.isfinite(state.bound)
        return self.is_spent


class _HostExpander:
    """Gives a box to the host for a while, and splits it if that was not enough."""

    def __init__(
        self, problem: Problem, limits: Limits, host: HostSettings, may_rewrite: bool
    ) -> None:
        self._problem, self._host, self._may_rewrite = problem, host, may_rewrite
        self._limits = dataclasses.replace(limits, threads=1, executor=None)
        self._age = Deadline()

    def __call__(
        self, node: Node[FloatArray], incumbent: Incumbent, deadline: Deadline, /
    ) -> Expansion[FloatArray]:
        part, run = self._part(node, incumbent, deadline)
        allowance = _Allowance(PATIENCE * (FIRST_WORK + self._age.elapsed))
        give_heuristics(part, run)
        host = dataclasses.replace(self._host, gives_up=allowance)
        outcome = _solve_whole(part, run, host, self._may_rewrite)
        if outcome.status is not Status.TIME_LIMIT:
            bound = -math.inf if outcome.status in MAYBE_UNBOUNDED else outcome.bound
            return Expansion((), bound, nodes=max(outcome.nodes, 1))
        node = Node(node.state, max(node.bound, outcome.bound))
        parts = self.split(node, incumbent, deadline) if allowance.is_spent else Expansion([node])
        return dataclasses.replace(parts, nodes=outcome.nodes)

    def split(
        self, node: Node[FloatArray], incumbent: Incumbent, deadline: Deadline
    ) -> Expansion[FloatArray]:
        """Return the first boxes of our own tree, or the node itself if that is of no help."""
        part, run = self._part(node, incumbent, deadline)
        search = BranchAndCut(part, run)
        if search.advance(most_open=PARTS) in (Halt.STUCK, Halt.EMPTY):
            return Expansion([node])
        boxes, box = search.boxes, (part.lower, part.upper)
        children = [
            Node(changes_to(self._problem, changed_box(box, one.state)), max(one.bound, node.bound))
            for one in boxes.children
        ]
        return Expansion(children, boxes.discarded_bound)

    def _part(
        self, node: Node[FloatArray], incumbent: Incumbent, deadline: Deadline
    ) -> tuple[Problem, Run]:
        problem = self._problem
        part = problem.with_bounds(*changed_box((problem.lower, problem.upper), node.state))
        whole = Run(
            problem, self._limits, deadline=deadline.within(deadline.remaining - _HOMEWARD_SECONDS)
        )
        whole.incumbent = incumbent
        return part, whole.branch(part, self._limits)
