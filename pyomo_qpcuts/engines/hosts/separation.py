"""Our cut families at work for a host: before its tree, and inside it."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from pyomo_qpcuts.engines.hosts.cut_choice import gain_pays, suits_semidefinite_trial
from pyomo_qpcuts.engines.hosts.formulation import Formulation
from pyomo_qpcuts.engines.hosts.interface import TreeState
from pyomo_qpcuts.engines.hosts.semidefinite_trial import try_semidefinite_bound
from pyomo_qpcuts.heuristics.local_search import LocalSearch
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box
from pyomo_qpcuts.relaxation.conditioning import conditioned
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.loop import LoopSettings, Round, asks_to_stop, run_cut_loop
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.selection import Cuts, Selection, Separation
from pyomo_qpcuts.relaxation.separator import CutFamily, Separator, lift_for
from pyomo_qpcuts.relaxation.unit_box import UnitBox
from pyomo_qpcuts.search.run import Run

MAX_ROOT_ROUNDS = 100
MAX_NODE_ROUNDS = 3
MAX_PAUSE = 256
"""After a node with no cut the separators pause, for twice as many nodes each time, up to this."""
TAIL_ROUNDS, TAIL_SHARE = 3, 0.05
"""Separation leaves the root when so many rounds close less than this share of the open gap."""
ROOT_SHARE = 0.5
"""The share of the time left that our own bounds may take before the host starts."""
ROOT_WORK, ROOT_WORK_PER_COLUMN = 0.15, 4e-4
"""The work for a trial. Cuts that the user has named get `NAMED_CUTS_WORK` more."""
NAMED_CUTS_WORK = 2.5
TREE_WORK, WORK_PER_NODE = 1.0, 4e-3
"""Separation in a host's tree has this much work, and earns more with each node."""
FIRST_SEARCHES = 5

_SELECTION = Selection(min_efficacy=1e-4)
_ROOT_LOOP = LoopSettings(MAX_ROOT_ROUNDS, tail_rounds=3, tail_tolerance=1e-3)
BRIEF_ROOT_LOOP = LoopSettings(12, tail_rounds=2, tail_tolerance=3e-2)
_TERMS_PER_COLUMN = 10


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
        self._box: Box = problem.lower, problem.upper
        """Holds the incumbent and every better point."""
        self._separators: list[Separator] = []
        self._rows: Cuts = {}
        self.root_bound = -math.inf
        for family in families:
            if not run.deadline.expired:
                self._add_family(family)
        self._separation = (
            Separation(lifted, self._separators, _SELECTION) if self._separators else None
        )
        self._totals = Counter({name: len(rows) for name, rows in self._rows.items()})
        self._rounds, self._stopped = 0, False
        self._node, self._rounds_at_node = 0, 0
        self._pause, self._resume_at = 0, 0
        self._tree_work = 0.0
        self._root_bounds: list[float] = []

    @property
    def is_needed(self) -> bool:
        """Whether the host has any reason to call `in_tree`."""
        return bool(self._separators) or self._on_round is not None

    def formulation(self) -> Formulation:
        """Return the model for the host, which is lifted only if a cut may need it."""
        lifted = LiftedProblem(self._lifted.problem.with_bounds(*self._box), self._lifted.products)
        if not (self._separators or self._rows):
            return Formulation(lifted)
        return Formulation(lifted, Rows.stack(self._rows.values(), lifted.width))

    def kept_cuts(self) -> Problem | None:
        """Return the cuts so far as the rows of a problem, with products for their columns."""
        lifted = self._lifted
        rows = Rows.stack(self._rows.values(), lifted.width)
        if len(rows) == 0:
            return None
        return Problem.of(
            *self._box,
            matrix=rows.matrix[:, : lifted.size],
            row_products=lifted.products.terms_of(rows.matrix),
            row_lower=rows.lower,
            row_upper=rows.upper,
        )

    def cut_root(self, settings: LoopSettings = _ROOT_LOOP, on_trial: bool = True) -> None:
        """Run our own cut loop, and keep its active cuts for the host.

        It takes all the cuts of a round at once, where a host takes a few, and so needs far
        fewer rounds. Often its last point is optimal. `on_trial`, the semidefinite bound is tried
        as well, and the cuts are dropped unless they close much of the gap.
        """
        run, problem = self._run, self._lifted.problem
        semidefinite = on_trial and suits_semidefinite_trial(problem)
        # Odd cycles settle many a sparse model for a fraction of the work.
        if semidefinite and not self._separators:
            self._try_semidefinite()
        if (self._separators or self._rows) and not run.incumbent.closes_gap(self.root_bound):
            is_first = bool(self._separators)
            self._run_loop(settings, on_trial)
            if semidefinite and is_first and not run.incumbent.closes_gap(self.root_bound):
                self._try_semidefinite()

    def in_tree(self, state: TreeState, read_point: Callable[[], FloatArray]) -> Rows:
        """Return the cuts of one round for a host's callback, or none if no round is due."""
        if state.nodes != self._node:
            self._node, self._rounds_at_node = state.nodes, 0
        credit = TREE_WORK + WORK_PER_NODE * state.nodes - self._tree_work
        cuts: Cuts = {}
        if not self._stopped and credit > 0 and self._is_due(state):
            if self._separation is not None:
                budget = Budget(self._run.deadline, max(credit, TREE_WORK / 4))
                cuts = self._separation.round(read_point(), budget)
                self._tree_work += budget.work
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

    def _add_family(self, family: CutFamily) -> None:
        lifted = self._lifted
        separators, rows = family.separators(lifted), family.initial_rows(lifted)
        proof = family.proof(lifted, self._root_budget(lifted.width, NAMED_CUTS_WORK))
        if family.needs and not separators and len(rows) == 0 and proof is None:
            self._run.log.note(f"No '{family.name}' cuts: the model lacks {family.needs}.")
        self._separators += separators
        self._keep({family.name: conditioned(rows, lifted.lower, lifted.upper)})
        if proof is not None:
            self._keep(proof.rows)
            self.root_bound = max(self.root_bound, proof.bound)

    def _root_budget(self, columns: int, extra: float = 0.0) -> Budget:
        deadline = self._run.deadline
        work = ROOT_WORK + ROOT_WORK_PER_COLUMN * columns + extra
        return Budget(deadline, work, ROOT_SHARE * deadline.remaining)

    def _try_semidefinite(self) -> None:
        run, problem = self._run, self._lifted.problem
        budget = self._root_budget(problem.size**2 // 2)
        with run.statistics.timed("bound", "semidefinite trial") as tally:
            bound, self._box = try_semidefinite_bound(problem, run, budget)
        tally.successes += bound > self.root_bound
        self.root_bound = max(self.root_bound, bound)
        self._report(self.root_bound, {})

    def _run_loop(self, settings: LoopSettings, on_trial: bool) -> None:
        lifted, run = self._lifted, self._run
        search, random = LocalSearch(lifted.problem), np.random.default_rng(run.limits.seed)
        budget = self._root_budget(lifted.width, 0.0 if on_trial else NAMED_CUTS_WORK)
        if run.incumbent.point is None:
            search.multistart(FIRST_SEARCHES, run.incumbent, random, budget)
        bounds: list[float] = []

        def after(finished: Round) -> bool:
            bounds.append(lifted.problem.sign * finished.bound)
            self._report(bounds[-1], finished.cuts if finished.number else {})
            run.log.update(0, 0, run.incumbent.value, bounds[-1])
            return self._stopped or run.incumbent.closes_gap(bounds[-1]) or self._tails_off(bounds)

        outcome = run_cut_loop(lifted, self._separators, self._rows, settings, budget, after)
        self.root_bound = max(self.root_bound, outcome.bound)
        run.incumbent.offer(outcome.point[: lifted.size])
        if run.incumbent.closes_gap(self.root_bound):
            return
        search.improve(outcome.point[: lifted.size], run.incumbent, random, run.deadline)
        if on_trial and not self._gain_pays(outcome.bound, bounds[0]):
            run.log.note("The cuts close too little of the gap, so the host runs without them.")
            self._lifted = LiftedProblem(lifted.problem)
            self._separators, self._rows, self._separation = [], {}, None
            return
        self._rows = {name: self._needed(rows, outcome.point) for name, rows in self._rows.items()}
        self._keep(outcome.cuts)

    def _gain_pays(self, bound: float, first_bound: float) -> bool:
        if self._rows:
            plain = LiftedProblem(self._lifted.problem)
            first_bound = run_cut_loop(
                plain, [], deadline=self._root_budget(plain.width // 4)
            ).bound
        return gain_pays(first_bound, bound, self._run.incumbent.value)

    def _needed(self, rows: Rows, point: FloatArray) -> Rows:
        """Return a family's listed rows, or only the tight ones if all would swamp the LP."""
        if rows.matrix.nnz <= _TERMS_PER_COLUMN * self._lifted.width:
            return rows
        return rows[rows.violation(point) >= -1e-5 * UnitBox(self._lifted).norms(rows)]

    def _is_due(self, state: TreeState) -> bool:
        if state.nodes:
            return self._rounds_at_node < MAX_NODE_ROUNDS and state.nodes >= self._resume_at
        self._root_bounds.append(state.bound)
        return self._rounds_at_node < MAX_ROOT_ROUNDS and not self._tails_off(self._root_bounds)

    def _tails_off(self, bounds: list[float]) -> bool:
        if len(bounds) <= TAIL_ROUNDS:
            return False
        best = self._run.incumbent.value
        gap = best - bounds[-1] if math.isfinite(best) else 0.1 * abs(bounds[-1])
        return bounds[-1] - bounds[-1 - TAIL_ROUNDS] < TAIL_SHARE * gap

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
