"""A tree on the Dantzig-Wolfe bound of any blocks. Its nodes are boxes.

It branches on a fractional integer of the master, or else on the variable whose values in the
master's points are spread most widely. Linking variables go first: once their copies agree, blocks
that share nothing else are solved exactly.
"""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_qpcuts.decomposition.block_form import BlockForm
from pyomo_qpcuts.decomposition.multipliers import DualBound, MultiplierSearch, Pricing
from pyomo_qpcuts.engines.blocks.points import Descents, mean_point, rounded_point
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import INTEGRALITY
from pyomo_qpcuts.problem.propagation import Box, Propagator
from pyomo_qpcuts.search.boxes import changed_box, changes_to, from_boxes
from pyomo_qpcuts.search.incumbent import Incumbent
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import Tree

NAME = "decomposition"
BRANCHING_SLACK = 0.25
"""A node that will be split needs its bound only to within this share of its gap."""
SLACK_WITHOUT_POINT = 0.01
WINNING_SHARE = 0.5
"""On trial, the root must leave no more than this share of a rival's gap."""
TRIAL_SHARE, TRIAL_ROUNDS = 0.6, 40
"""A trial ends after this share of the time left, or so many rounds. While there is no point,
the search for one needs the time, and a trial gets a quarter as much."""
OWN_WEIGHT = 0.05
"""What the spread of a block's own variable counts for, beside that of a linking variable."""
_MIDDLE_PULL = 0.25
_LEAST_SPREAD = 1e-9


def solve_by_blocks(
    form: BlockForm, price: Pricing, descents: Descents, run: Run, rival_bound: float | None = None
) -> Outcome | None:
    """Return None to hand over: if a block is unbounded, or a rival's bound beats the root."""
    problem = form.problem
    expander = BlockExpander(MultiplierSearch(form, price), descents, run, rival_bound)
    start = Expansion([Node(np.empty((0, 3)), run.bound)], nodes=0)
    if saved := run.checkpoint.search_on(problem, NAME, run.incumbent):
        start, expander.is_at_root = from_boxes(saved[0], np.asarray), False
        if len(saved[1]) == len(expander.search.centre):
            expander.search.centre = saved[1]
    tree = Tree(start, run)

    def save(at_once: bool = False) -> bool:
        run.checkpoint.keep_search(
            problem, NAME, lambda: (tree.state, expander.search.centre), at_once
        )
        return expander.has_given_up

    tree.search(expander, until=save)
    outcome = tree.outcome()
    if outcome.status is Status.INFEASIBLE:
        return None  # Rows may be missed by a tolerance, which is not ours to judge.
    run.prove(outcome.bound)
    if outcome.status is Status.NUMERICAL_TROUBLE:
        return None
    save(at_once=True)
    return outcome


class BlockExpander:
    """Keeps the columns from node to node. Its workers price blocks, and take no nodes."""

    def __init__(
        self,
        search: MultiplierSearch,
        descents: Descents,
        run: Run,
        rival_bound: float | None = None,
    ) -> None:
        self.search, self._run, self._rival_bound = search, run, rival_bound
        self._descents = descents
        self._problem = problem = search.form.problem
        self._propagator = Propagator(problem)
        share = TRIAL_SHARE / (1 if run.incumbent.value < math.inf else 4)
        self._trial = run.deadline.within(share * run.deadline.remaining)
        self._rounds = self._offered_at = 0
        self.is_at_root, self.has_given_up = True, False

    def __call__(
        self, node: Node[FloatArray], incumbent: Incumbent, deadline: Deadline, /
    ) -> Expansion[FloatArray]:
        """Bound a box, look for points, and split it."""
        problem, value = self._problem, incumbent.value
        box = changed_box((problem.lower, problem.upper), node.state)
        tighter = self._propagator.tighten(*box)
        if tighter is None:
            return Expansion()
        is_kept = (
            np.isin(np.arange(problem.size), self.search.form.master_variables) | problem.integer
        )
        box = np.where(is_kept, tighter[0], box[0]), np.where(is_kept, tighter[1], box[1])
        allowed = deadline if self._rival_bound is None else self._trial
        found = self.search.solve(
            box, self._slack, allowed, lambda state: self._after_round(state, box)
        )
        self._take_descents()
        bound, self.is_at_root = max(found.bound, node.bound), False
        self.has_given_up |= found.is_stuck or (self._rival_bound is not None and allowed.expired)
        if incumbent.closes_gap(bound):
            return Expansion((), bound)
        if allowed.expired or self.has_given_up:
            return Expansion([Node(node.state, bound)])
        if self._offered_at < self._rounds:
            self._offer(found, box)
            self._take_descents()
        if incumbent.closes_gap(bound):
            return Expansion((), bound)
        halves = self._split(box)
        if not halves and incumbent.value < value:  # A better point asks for more accuracy.
            halves = [box]
        self.has_given_up = not halves
        return Expansion([Node(changes_to(problem, half), bound) for half in halves or [box]])

    def _slack(self, found: DualBound) -> float:
        """Return how far the bound may stay under the master's value."""
        incumbent = self._run.incumbent
        level = next(
            (v for v in (found.value, found.bound, incumbent.value) if math.isfinite(v)), 0.0
        )
        least = BRANCHING_SLACK * self._run.limits.gap_at(level)
        if math.isinf(incumbent.value):
            return max(SLACK_WITHOUT_POINT * abs(level), least)
        excess = level - incumbent.cutoff
        return max(excess if excess > 0 else -BRANCHING_SLACK * excess, least / 4)

    def _after_round(self, found: DualBound, box: Box) -> bool:
        run, incumbent = self._run, self._run.incumbent
        self._rounds += 1
        self._take_descents()
        is_due = found.is_settled or (self._rounds >= 2 * self._offered_at + 3 and self.is_at_root)
        if is_due and found.value < (math.inf if self.is_at_root else incumbent.cutoff):
            self._offer(found, box)
            # If no point can close the gap yet, the descent runs beside the next round.
            if found.value - found.bound <= run.limits.gap_at(found.bound):
                self._take_descents()
        if self.is_at_root:
            run.prove(found.bound)
            run.log.update(0, 1, incumbent.value, run.bound)
        run.log.remind(incumbent.value)
        if self._rival_bound is not None:
            gap = min(
                incumbent.value - self._rival_bound, abs(self._rival_bound) + abs(found.bound)
            )
            if found.bound - self._rival_bound >= (1 - WINNING_SHARE) * gap:
                self._rival_bound = None
            else:
                is_hopeless = found.value - self._rival_bound < (1 - WINNING_SHARE) * gap
                is_long = self._rounds >= TRIAL_ROUNDS or found.work > 0.1 or self._trial.expired
                self.has_given_up = is_hopeless or is_long
        return self.has_given_up or incumbent.closes_gap(found.bound)

    def _offer(self, found: DualBound, box: Box) -> None:
        run, self._offered_at = self._run, self._rounds
        gap = self._slack(found) / len(self.search.form.blocks)
        point = rounded_point(self.search, self._propagator, box, gap, run.deadline)
        self._take(point)
        self._descents.start_descent(point, run.deadline)

    def _take_descents(self) -> None:
        for point in self._descents.end_descents():
            self._take(point)

    def _take(self, point: FloatArray) -> None:
        with self._run.statistics.timed("heuristic", "points of the master") as tally:
            tally.successes += self._run.incumbent.offer(point)

    def _split(self, box: Box) -> Sequence[Box]:
        problem, form, pool = self._problem, self.search.form, self.search.pool
        mean = np.clip(mean_point(self.search), *box)
        is_master = np.isin(np.arange(problem.size), form.master_variables)
        scores = np.abs(mean - np.round(mean)) * (problem.integer & is_master)
        if scores.max() <= INTEGRALITY:
            centre, used = np.zeros(form.starts[-1]), np.flatnonzero(pool.weights > 0)
            centre[form.columns] = mean[form.copied]
            points = pool.points[used]
            points.data = np.abs(points.data - centre[points.indices])
            spread = np.bincount(
                form.copied, (pool.weights[used] @ points)[form.columns], problem.size
            )
            width = np.nan_to_num(problem.upper - problem.lower, posinf=0.0)
            width = np.where(
                problem.integer | (width == 0), 1 + np.abs(mean) * ~problem.integer, width
            )
            own = OWN_WEIGHT * (problem.is_factor | problem.integer)
            scores = spread / width * np.where(is_master, 1.0, own) * (box[0] < box[1])
        variable = int(scores.argmax())
        if scores[variable] <= _LEAST_SPREAD:
            return []
        at, low, high = mean[variable], box[0][variable], box[1][variable]
        if problem.integer[variable]:
            at = min(math.floor(at + INTEGRALITY), high - 1)
        elif math.isfinite(high - low):
            at += _MIDDLE_PULL * ((low + high) / 2 - at)
        chosen, step = np.arange(problem.size) == variable, problem.integer[variable]
        return [
            (box[0], np.where(chosen, at, box[1])),
            (np.where(chosen, at + step, box[0]), box[1]),
        ]
