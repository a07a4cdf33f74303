"""The engine: a tree that says when it is slow, and can then take a stronger root or go on."""

import dataclasses
import enum
import math
from collections.abc import Sequence
from typing import Any

from pyomo_qpcuts.engines.branch_and_cut.expander import BoxExpander
from pyomo_qpcuts.engines.branch_and_cut.interior_nodes import InteriorExpander
from pyomo_qpcuts.engines.branch_and_cut.root import Root, first_root, stronger_root
from pyomo_qpcuts.engines.branch_and_cut.settings import TreeSettings
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.problem.functions import Link
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.boxes import Boxes, as_boxes, from_boxes
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import Tree

NAME = "branch_and_cut"
STRENGTHENING_SHARE = 0.45
"""The most of the time left that a stronger root may take."""
_LONG_ROOT = 1.0
"""The progress of a root that takes more work is checked like that of a tree."""
RESTART_SHARE = 0.5
"""The tree starts again from a root that closes this share of what it has gained on the old one."""


class Halt(enum.Enum):
    """Why a tree has stopped with the gap open and no limit reached."""

    SLOW = enum.auto()
    STUCK = enum.auto()
    """It has closed a node with too low a bound, as where the LP is unbounded."""
    EMPTY = enum.auto()
    """No point keeps the rows exactly, which says nothing on those within the tolerance."""


class BranchAndCut:
    """One search. Its points and bounds go to the run."""

    def __init__(
        self,
        problem: Problem,
        run: Run,
        settings: TreeSettings | None = None,
        links: Sequence[Link] = (),
    ) -> None:
        self._run, self._settings = run, settings or TreeSettings()
        self._problem, self.root = problem, first_root(problem, run, self._settings, links)
        self._earlier_work = 0.0
        self._resumed = run.checkpoint.search_on(problem, NAME, run.incumbent)
        self._tree: Tree[Any] = Tree(Expansion(nodes=0), run)
        if self.root is not None:
            self._start_from(self.root, 0)

    @property
    def nodes(self) -> int:
        """How many it has expanded."""
        return self._tree.nodes

    @property
    def bound(self) -> float:
        """The best that it has proved."""
        return self._run.bound

    @property
    def curves(self) -> int:
        """How many cones its relaxation has, and terms without a binary factor."""
        if self.root is None:
            return 0
        binary, (first, second) = self._problem.binary, self._problem.products
        terms = 0 if self.root.is_convex else int((~binary[first] & ~binary[second]).sum())
        return terms + len(self.root.scaled.slope_factors)

    @property
    def work(self) -> float:
        """Its work so far, without the searches for points."""
        return self._earlier_work + self._tree.work

    @property
    def boxes(self) -> Boxes:
        """What is open."""
        return as_boxes(self._tree.state, self._expander.changes)

    def advance(self, least_work: float = 0.0, most_open: float = math.inf) -> Outcome | Halt:
        """Search on, for `least_work` at least, and only until `most_open` nodes are open."""
        run, limits = self._run, self._run.limits
        if self.root is not None and not run.incumbent.closes_gap(run.bound):
            self._is_slow, self._patient_until = False, self.work + least_work
            self._most_open = most_open
            if math.isfinite(most_open):
                self._expander.node_limit = 1
            with run.statistics.timed("bound", "branch-and-cut tree"):
                self._solve_root()
                threads = limits.threads if math.isinf(most_open) else None
                self._tree.search(self._expander, threads, until=self._should_stop)
            self._count_searches()
            run.checkpoint.keep_search(self._problem, NAME, self._saved, at_once=True)
        outcome = self._tree.outcome()
        if outcome.status is Status.INFEASIBLE:
            return Halt.EMPTY
        run.prove(outcome.bound)
        if outcome.status is not Status.NUMERICAL_TROUBLE:
            return outcome
        if self._is_stuck and self.root is not None and self.root.conic is not None:
            # The simplex method reaches a vertex, where Clarabel's multipliers may fall short.
            self._earlier_work = self.work
            self._start_from(dataclasses.replace(self.root, conic=None), self.nodes)
            return self.advance(least_work, most_open)
        return Halt.STUCK if self._is_stuck else Halt.SLOW

    def strengthen(self, work: float) -> None:
        """Try the transformations' steps; go on from their root if it is clearly the stronger."""
        run, root = self._run, self.root
        if root is None or root.is_convex:
            return
        budget = Budget(run.deadline, work, STRENGTHENING_SHARE * run.deadline.remaining)
        with run.statistics.timed("bound", "stronger root") as tally:
            stronger, bound = stronger_root(root, run, budget)
        reached, first = self._tree.frontier.bound, self._root_bound
        if bound < math.inf:
            run.prove(bound)
        if math.inf > bound > reached - (1 - RESTART_SHARE) * (reached - first) + 1e-3 * abs(bound):
            tally.successes += 1
            self._earlier_work = self.work
            self._start_from(stronger, self.nodes)

    def _start_from(self, root: Root, nodes: int) -> None:
        run = self._run
        self.root = root
        self._expander: BoxExpander | InteriorExpander = (
            BoxExpander(root, run.limits.after(nodes), self._settings)
            if root.conic is None
            else InteriorExpander(root.problem, *root.conic)
        )
        start = Expansion([Node(self._expander.root_state, run.bound)], root.cutoff, nodes=nodes)
        self._plant(start)
        self._root_bound = self._checked_bound = -math.inf
        self._root_work, self._next_check = math.inf, self._settings.first_check

    def _plant(self, start: Expansion[Any]) -> None:
        self._tree, incumbent = Tree(start, self._run), self._run.incumbent
        # With a point, our own neighbourhoods do better.
        if self.root is not None and self.root.is_convex:
            self._tree.wants_heuristics = lambda: incumbent.point is None

    def _solve_root(self) -> None:
        """Solve it for its basis alone, and then put a checkpoint's nodes in its place."""
        if self._resumed is None:
            return
        expander, (boxes, pseudocosts) = self._expander, self._resumed
        if not expander.has_solved_root:
            self._tree.search(expander, until=lambda: expander.has_solved_root)
        if expander.has_solved_root:
            self._plant(from_boxes(boxes, expander.record))
            self._resumed = None
            table, size = expander.pseudocosts, self._problem.size
            if pseudocosts.size == table[..., : size + 1].size:
                table[..., [*range(size), -1]] = pseudocosts.reshape(2, 2, -1)

    def _saved(self) -> tuple[Boxes, FloatArray]:
        if self._resumed is not None:
            return self._resumed
        table = self._expander.pseudocosts
        return self.boxes, table[..., [*range(self._problem.size), -1]].ravel()

    @property
    def _is_stuck(self) -> bool:
        frontier = self._tree.frontier
        is_solved = self.root is not None and self._expander.has_solved_root
        is_lost = frontier.bound >= frontier.closed_bound or (
            is_solved and frontier.bound == -math.inf
        )
        return is_lost and not self._run.incumbent.closes_gap(frontier.bound)

    def _should_stop(self) -> bool:
        """Check the progress each time that the work after the root has doubled."""
        run, tree = self._run, self._tree
        run.checkpoint.keep_search(self._problem, NAME, self._saved)
        bound, value = tree.frontier.bound, run.incumbent.value
        work = self.work
        if math.isinf(self._root_work) and (self._expander.has_solved_root or work > _LONG_ROOT):
            self._root_work, self._root_bound = work, bound
        if work - self._root_work >= self._next_check:
            self._next_check = 2 * (work - self._root_work)
            before, self._checked_bound = self._checked_bound, bound
            gap = min(value - before, abs(before) + abs(bound))
            is_first = before == -math.inf < bound
            self._is_slow = not (
                is_first or bound - before >= self._settings.least_progress * gap > 0
            )
            if bound < math.inf:
                run.prove(bound)
        is_slow = self._is_slow and work >= self._patient_until
        is_closed = run.incumbent.closes_gap(run.bound)
        return is_slow or is_closed or self._is_stuck or len(tree.frontier) >= self._most_open

    def _count_searches(self) -> None:
        tally = self._run.statistics.tally("heuristic", "tree neighbourhoods")
        tally.add(self._expander.take_tally())
