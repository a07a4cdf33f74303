"""Our cut families at work for a host: before its tree, and inside it."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from pyomo_qpcuts.heuristics.local_search import LocalSearch
from pyomo_qpcuts.methods.hosts.formulation import Formulation
from pyomo_qpcuts.methods.hosts.interface import TreeState
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.conditioning import conditioned
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.loop import LoopSettings, Round, asks_to_stop, run_cut_loop
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.selection import Cuts, Selection, Separation
from pyomo_qpcuts.relaxation.separator import CutFamily, Separator, lift_for
from pyomo_qpcuts.search.run import Run

MAX_ROOT_ROUNDS = 100
MAX_NODE_ROUNDS = 3
MAX_PAUSE = 256
"""After a node with no cut the separators pause, for twice as many nodes each time, up to this."""
MAX_ROUND_SECONDS = 5.0
"""An exact separator must not hold up a tree that can make progress without it."""
ROOT_LOOP_SHARE = 0.5
"""The share of the time left that our own loop may take before the host starts."""

_SELECTION = Selection(min_efficacy=1e-4)
_ROOT_LOOP = LoopSettings(MAX_ROOT_ROUNDS, tail_rounds=3, tail_tolerance=1e-2)
BRIEF_ROOT_LOOP = LoopSettings(12, tail_rounds=2, tail_tolerance=3e-2)


class HostSeparation:
    """Decides when the separators run, and reports each round to `on_round`."""

    def __init__(
        self,
        problem: Problem,
        families: Sequence[CutFamily],
        run: Run,
        on_round: Callable[[Round], object] | None,
    ) -> None:
        self._lifted = lifted = lift_for(LiftedProblem(problem), families)
        self._run, self._on_round = run, on_round
        self._separators: list[Separator] = []
        self._rows: Cuts = {}
        for family in families:
            if run.deadline.expired:
                break
            separators, rows = family.separators(lifted), family.initial_rows(lifted)
            if not separators and len(rows) == 0:
                run.log.note(f"No '{family.name}' cuts: the model lacks {family.needs}.")
            self._separators += separators
            self._keep({family.name: conditioned(rows, lifted.lower, lifted.upper)})
        self._separation = (
            Separation(lifted, self._separators, _SELECTION) if self._separators else None
        )
        self.root_bound = -math.inf
        self._totals = Counter({name: len(rows) for name, rows in self._rows.items()})
        self._rounds, self._stopped = 0, False
        self._node, self._rounds_at_node = 0, 0
        self._pause, self._resume_at = 0, 0

    @property
    def is_needed(self) -> bool:
        """Whether the host has any reason to call `in_tree`."""
        return bool(self._separators) or self._on_round is not None

    def formulation(self) -> Formulation:
        """Return the model for the host, which is lifted only if a cut may need it."""
        if not (self._separators or self._rows):
            return Formulation(self._lifted)
        return Formulation(self._lifted, Rows.stack(self._rows.values(), self._lifted.width))

    def cut_root(self, settings: LoopSettings = _ROOT_LOOP) -> None:
        """Run our own cut loop, and keep its active cuts for the host.

        It takes all the cuts of a round at once, where a host takes a few, and so needs far
        fewer rounds. Often its last point is optimal.
        """
        lifted, run = self._lifted, self._run

        def after(finished: Round) -> bool:
            bound = lifted.problem.sign * finished.bound
            self._report(bound, finished.cuts if finished.number else {})
            run.log.update(0, 0, run.incumbent.value, bound)
            return self._stopped or run.incumbent.closes_gap(bound)

        deadline = run.deadline.within(ROOT_LOOP_SHARE * run.deadline.remaining)
        outcome = run_cut_loop(lifted, self._separators, self._rows, settings, deadline, after)
        point = outcome.point[: lifted.size]
        run.incumbent.offer(point)
        if not run.incumbent.closes_gap(outcome.bound):
            random = np.random.default_rng(run.limits.seed)
            LocalSearch(lifted.problem).improve(point, run.incumbent, random, run.deadline)
        self.root_bound = outcome.bound
        self._keep(outcome.cuts)

    def in_tree(self, state: TreeState, read_point: Callable[[], FloatArray]) -> Rows:
        """Return the cuts of one round for a host's callback, or none if no round is due."""
        if state.nodes != self._node:
            self._node, self._rounds_at_node = state.nodes, 0
        most = MAX_NODE_ROUNDS if state.nodes else MAX_ROOT_ROUNDS
        paused = 0 < state.nodes < self._resume_at
        cuts: Cuts = {}
        if not (self._stopped or paused or self._rounds_at_node >= most):
            if self._separation is not None:
                deadline = self._run.deadline.within(MAX_ROUND_SECONDS)
                cuts = self._separation.round(read_point(), deadline)
            self._report(state.bound, {name: len(rows) for name, rows in cuts.items()})
            if state.nodes and self._rounds_at_node == 0:
                self._pause = 0 if cuts else min(2 * self._pause + 1, MAX_PAUSE)
                self._resume_at = state.nodes + self._pause
            self._rounds_at_node += 1
        return Rows.stack(cuts.values(), self._lifted.width)

    def log_totals(self) -> None:
        """Say how many cuts each family gave."""
        if self._totals:
            counts = ", ".join(f"{name} {count}" for name, count in self._totals.items())
            self._run.log.note(f"Cuts: {counts}.")

    def _keep(self, cuts: Cuts) -> None:
        width = self._lifted.width
        for name, rows in cuts.items():
            if len(rows):
                self._rows[name] = Rows.stack(
                    [self._rows.get(name, Rows.empty(width)), rows], width
                )

    def _report(self, bound: float, counts: dict[str, int]) -> None:
        run = self._run
        self._totals.update(counts)
        if self._on_round is not None:
            shown = self._lifted.problem.sign * min(bound, run.incumbent.value) + 0.0
            finished = Round(self._rounds, shown, counts, run.deadline.elapsed)
            self._stopped = asks_to_stop(self._on_round(finished))
        self._rounds += 1
