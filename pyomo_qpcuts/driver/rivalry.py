"""Choosing among our own tree, the conic search and a host, by what each achieves on the model.

Our tree starts, since it can be stopped and taken up again at no loss. Once it is slow, it tries
the conic root and a stronger root of its own. Then the host gets as much work as the tree has had,
and keeps the model for as long as its bound is the better. Otherwise the tree goes on, and the next
trial comes when its work has grown several times.
"""

import dataclasses
import math
from collections.abc import Callable

from pyomo_qpcuts.decomposition.border import find_split
from pyomo_qpcuts.driver import hosted
from pyomo_qpcuts.driver.decomposed import solve_decomposed
from pyomo_qpcuts.driver.settings import Settings
from pyomo_qpcuts.engines.blocks import search as blocks
from pyomo_qpcuts.engines.branch_and_cut import search as branch_and_cut
from pyomo_qpcuts.engines.branch_and_cut.search import BranchAndCut, Halt
from pyomo_qpcuts.engines.conic import search as conic
from pyomo_qpcuts.engines.hosts.interface import TreeState
from pyomo_qpcuts.presolve.convex_bounds import bound_by_cutoff
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.lifted import box_bound
from pyomo_qpcuts.search.checkpoint import NoCheckpoint
from pyomo_qpcuts.search.heuristic_turns import HeuristicTurns
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.progress import ProgressLog
from pyomo_qpcuts.search.run import Run

TINY_SIZE, TINY_NODES = 15, 200
"""On a smaller model the host first gets these nodes: it is often done before our kernels load."""
LEAST_BLOCKS, LARGEST_BLOCK = 3, 200
"""Decomposition is tried on so many blocks, of so many variables at most."""
MAX_CONIC_VARIABLES = 130
"""A larger conic root takes seconds."""
CONIC_WORK = 1.2
"""What the tree does before a conic root on 100 variables. It grows with the square of the size."""
WINNING_SHARE = 0.25
"""The conic search takes over if its root leaves no more than this share of the tree's gap."""
STRENGTHENING_WORK, STRENGTHENING_PER_TERM = 0.2, 1e-3
"""The work for a stronger root."""
LEAST_HOST_WORK = 0.5
HOST_START = 1.5e-3
"""A trial needs these seconds for each variable and row, or the host's root takes most of them."""
CURVES_PER_INTEGER, SPATIAL_WORK = 5, 20.0
"""A host's cuts are for the integers. With this many cones and products for each, they add little,
and its first trial waits for this much work."""
GROWTH = 5.0
LEAD, CLOSE, CLOSE_PATIENCE = 0.05, 0.5, 3.0
"""In shares of the tree's gap: a host leads by the first, and within the second gets longer."""
DOUBTING_NODES = 200
"""The host's nodes to find a point within the tolerance, where the tree has shown no exact one."""


class Rivalry:
    """One solve. `bounded` returns the problem with all bounds, if the conic search takes it."""

    def __init__(
        self,
        problem: Problem,
        run: Run,
        settings: Settings,
        bounded: Callable[[], Problem | None],
        may_restart: bool = False,
    ) -> None:
        """If it `may_restart`, it leaves a stuck tree to a new solve on a smaller box."""
        self._may_restart = may_restart
        self._problem, self._run, self._settings, self._bounded = problem, run, settings, bounded
        self._is_free = settings.method != branch_and_cut.NAME
        self._other_nodes = 0
        self._tree: BranchAndCut | None = None

    def solve(self) -> Outcome:
        """Return the outcome. It names its method if that is not our tree."""
        outcome = self._first_turn() or self._search()
        nodes = self._other_nodes + (self._tree.nodes if self._tree else 0)
        return dataclasses.replace(outcome, nodes=nodes)

    def _first_turn(self) -> Outcome | None:
        """Go on with a checkpoint's engine, or give a tiny model to the host."""
        engine = self._run.checkpoint.engine if self._is_free else None
        if engine == conic.NAME and (bounded := self._bounded()):
            return self._on_conic(bounded)
        if engine == blocks.NAME:
            return self._by_blocks(None)
        if engine == hosted.NAME:
            return self._on_host("as in the checkpoint")
        if engine != "" or self._problem.size >= TINY_SIZE:
            return None
        outcome = self._on_host("the model is tiny", TINY_NODES)
        goes_on = outcome.status is Status.NODE_LIMIT and self._rest().limits.node_limit != 0
        return None if goes_on else outcome

    def _search(self) -> Outcome:
        problem, run = self._problem, self._run
        run.prove(box_bound(problem))
        self._tree = tree = BranchAndCut(problem, self._rest(), self._settings.tree)
        halt = tree.advance()
        if halt is Halt.SLOW and tree.root is not None and not tree.root.is_convex:
            if outcome := self._by_blocks(tree.bound):
                return outcome
            terms = len(problem.products[0]) + problem.size
            tree.strengthen(STRENGTHENING_WORK + STRENGTHENING_PER_TERM * terms)
            is_small = self._is_free and problem.size <= MAX_CONIC_VARIABLES and problem.pair_count
            halt = tree.advance(CONIC_WORK * (problem.size / 100) ** 2 if is_small else 0.0)
            if halt is Halt.SLOW and is_small and (bounded := self._wins_by_conic_root(tree.bound)):
                return self._on_conic(bounded)
        is_linear = tree.curves < CURVES_PER_INTEGER * problem.integer.sum()
        if halt is Halt.SLOW and not (self._is_free and is_linear):
            halt = tree.advance(SPATIAL_WORK if self._is_free else math.inf)
        while halt is Halt.SLOW:
            start = HOST_START * (problem.size + problem.row_count)
            has_time = run.deadline.remaining > max(run.deadline.elapsed, start)
            if has_time and (outcome := self._host_trial(tree)):
                return outcome
            halt = tree.advance(GROWTH * tree.work)
        if isinstance(halt, Outcome):
            return run.outcome(halt.bound, halt.nodes, halt.status)
        run.prove(tree.bound)
        if halt is Halt.EMPTY:
            outcome = self._on_host("no point keeps the constraints exactly", DOUBTING_NODES)
            if outcome.status is not Status.NODE_LIMIT:
                return outcome
            if math.isinf(run.incumbent.value):
                return run.outcome(math.inf, 0)
        elif self._may_restart and box_of_better_points(problem, run):
            return run.outcome(tree.bound, 0, Status.NUMERICAL_TROUBLE)
        return self._on_host("our own tree cannot close the gap")

    def _rest(self, node_limit: float = math.inf) -> Run:
        """Return a run with the nodes that are left, and no more than `node_limit`."""
        limits = self._run.limits.after(self._other_nodes + (self._tree.nodes if self._tree else 0))
        if node_limit < (math.inf if limits.node_limit is None else limits.node_limit):
            limits = dataclasses.replace(limits, node_limit=int(node_limit))
        return self._run.stage(limits)

    def _ended(self, outcome: Outcome, method: str) -> Outcome:
        self._other_nodes += outcome.nodes
        if outcome.bound < math.inf:
            self._run.prove(outcome.bound)
        return dataclasses.replace(outcome, method=method)

    def _announce(self, method: str, reason: str) -> None:
        self._run.log.note(f"Method: {method} ({reason})")
        self._run.tell("method", method)

    def _on_host(
        self, reason: str, node_limit: float = math.inf, trial: "_Trial | None" = None
    ) -> Outcome:
        self._announce(hosted.NAME, reason)
        host = dataclasses.replace(self._settings.host, gives_up=trial)
        with self._run.statistics.timed("engine", hosted.NAME):
            outcome = hosted.solve_hosted(
                self._problem, self._rest(node_limit), host, self._settings.presolve
            )
        return self._ended(outcome, hosted.NAME)

    def _host_trial(self, tree: BranchAndCut) -> Outcome | None:
        run = self._run
        run.prove(tree.bound)
        trial = _Trial(
            run, max(tree.work, LEAST_HOST_WORK), hosted.is_split(run, self._settings.host)
        )
        outcome = self._on_host("on trial, as our own tree is slow", trial=trial)
        if not trial.has_ended or outcome.status is not Status.TIME_LIMIT or run.deadline.expired:
            return outcome
        if trial.is_ahead:
            return self._on_host("its bound is the better")
        self._announce(branch_and_cut.NAME, "its bound is the better")
        return None

    def _by_blocks(self, rival_bound: float | None) -> Outcome | None:
        """Decompose a model of many small blocks, unless a trial shows that this does not pay."""
        problem, run = self._problem, self._run
        split = find_split(problem, run.deadline) if self._settings.method == "auto" else None
        if (
            split is None
            or len(split.blocks) < LEAST_BLOCKS
            or max(map(len, split.blocks)) > LARGEST_BLOCK
        ):
            return None
        self._announce(blocks.NAME, f"on trial: {split.describe()}")
        stage = self._rest()
        with run.statistics.timed("engine", blocks.NAME):
            outcome = solve_decomposed(problem, stage, split.blocks, rival_bound=rival_bound)
        if outcome is not None:
            return self._ended(outcome, blocks.NAME)
        run.prove(stage.bound)
        self._announce(branch_and_cut.NAME, "decomposition does not pay")
        return None

    def _on_conic(self, bounded: Problem) -> Outcome:
        self._announce(conic.NAME, "its root leaves far less of the gap than our tree")
        return self._ended(conic.solve_conic(bounded, self._rest(), self._run.bound), conic.NAME)

    def _wins_by_conic_root(self, bound: float) -> Problem | None:
        run = self._run
        if math.isinf(run.incumbent.value) or (bounded := self._bounded()) is None:
            return None
        root = run.stage(dataclasses.replace(run.limits, node_limit=1, threads=1, executor=None))
        root.log, root.heuristics = ProgressLog(None, run.deadline, bounded.sign), HeuristicTurns()
        root.checkpoint = NoCheckpoint()
        with run.statistics.timed("bound", "conic root on trial") as tally:
            found = conic.solve_conic(bounded, root).bound
        run.prove(found)
        value = run.incumbent.value
        wins = math.isfinite(found) and value - found <= WINNING_SHARE * (value - bound)
        tally.successes += wins
        return bounded if wins else None


def box_of_better_points(problem: Problem, run: Run) -> Problem | None:
    """Return the problem on the box of the points that beat the best, if that is far smaller."""
    reduced = None if run.deadline.expired else bound_by_cutoff(problem, run.incumbent.value)
    return None if reduced is None else reduced.problem


class _Trial:
    """Stops a host that has had its work and is not ahead, or that is to go on box by box."""

    def __init__(self, run: Run, work: float, stops_anyway: bool) -> None:
        self._incumbent, self._bound = run.incumbent, run.bound
        self._work, self._stops_anyway = work, stops_anyway
        self.has_ended = self.is_ahead = False

    def __call__(self, state: TreeState) -> bool:
        gap = min(self._incumbent.value - self._bound, abs(self._bound) + abs(state.bound))
        lead = state.bound - self._bound
        self.is_ahead = lead > LEAD * gap or self._bound == -math.inf
        work = self._work * (CLOSE_PATIENCE if lead > -CLOSE * gap else 1.0)
        self.has_ended = self._stops_anyway if self.is_ahead else state.work > work
        return self.has_ended
