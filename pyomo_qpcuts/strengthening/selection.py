"""Trying steps one after another, and keeping those that pay for their size."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pyomo_qpcuts.cuts.implied_envelope import implied_envelope
from pyomo_qpcuts.numerics.arrays import IntArray
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.relaxation import WRITING_SECONDS, Relaxation
from pyomo_qpcuts.strengthening import trials
from pyomo_qpcuts.strengthening.trials import Trial

DENSE = 2.5
"""With this many products for each variable, the semidefinite bound tends to be the strongest."""
CLOSED = 1e-4
"""No more is tried once the bound is within this share of a known point's value."""


@dataclass(frozen=True)
class Goal:
    """What is tried, and what a step must gain to be kept."""

    steps: Callable[[Problem], Sequence[Trial]]
    least_share: float
    """Of the gap that is left."""
    share_per_doubling: float
    """The further share of that gap for each time that the step doubles the LP."""
    is_compact: bool = False
    """Whether the McCormick rows that other rows imply are left out."""
    presolves: bool = True
    """Whether the steps work on the presolved problem. A MILP solver has a presolve of its own."""

    def size(self, relaxation: Relaxation) -> int:
        """Return about how many coefficients would be written."""
        if not self.is_compact:
            return max(relaxation.entries, 1)
        implied = relaxation.lifted.envelope[implied_envelope(relaxation)]
        return max(relaxation.entries - implied.matrix.nnz, 1)

    def is_met_by(self, share: float, growth: float) -> bool:
        """Return whether a step that closes this share of the gap is worth its growth."""
        return share >= self.least_share + self.share_per_doubling * math.log2(max(growth, 1.0))


class Verdict(NamedTuple):
    """What a step gave."""

    name: str
    gain: float
    """How far it moved the bound."""
    growth: float
    """How many times as many coefficients the LP has with it."""
    is_kept: bool

    def __str__(self) -> str:
        verb = "kept" if self.is_kept else "dropped"
        return f"{verb} {self.name}: gain {self.gain:.6g} at {self.growth:.2f} times the size"


def strengthened(
    relaxation: Relaxation,
    budget: Budget,
    goal: Goal,
    known_value: float = math.inf,
    targets: IntArray | None = None,
    on_verdict: Callable[[Verdict], object] = lambda verdict: None,
) -> Relaxation:
    """Add the steps that pay to a solved relaxation.

    `known_value` is the minimised objective of some point. It only tells how wide the gap is.
    """
    steps = [step for step in goal.steps(relaxation.problem) if step.suits(relaxation.problem)]
    last_met: dict[Trial, Relaxation] = {}
    for number, step in enumerate(steps, start=1):
        left = known_value - relaxation.level
        if budget.expired or relaxation.bound == math.inf or left < CLOSED * abs(known_value):
            break
        if last_met.get(step) is relaxation:
            continue
        tried = step.apply(relaxation, budget.share(step.share if steps[number:] else 1.0), targets)
        if tried is not relaxation:
            gain = tried.level - relaxation.level if tried.gains_on(relaxation) else 0.0
            growth = goal.size(tried) / goal.size(relaxation)
            # A poor point, or none, would make every gain look small.
            gap = min(left, max(abs(relaxation.level), abs(tried.level)))
            is_kept = gain > 0 and (gain >= gap or goal.is_met_by(gain / gap, growth))
            on_verdict(Verdict(step.name, gain, growth, is_kept))
            if is_kept:
                writing = WRITING_SECONDS * (tried.lifted.width - relaxation.lifted.width)
                relaxation, budget = tried, budget.within(max(budget.remaining - writing, 0.0))
        last_met[step] = relaxation
    return relaxation


def _steps_for_a_bound(problem: Problem) -> Sequence[Trial]:
    """Return the steps, the cheap and the strong ones first. Some get a second turn."""
    is_dense = (
        problem.size <= trials.dense_limit(problem) and problem.pair_count >= DENSE * problem.size
    )
    return [
        trials.PROPAGATION,
        trials.PERSPECTIVE,
        *[trials.BLOCKS, trials.SEMIDEFINITE] * is_dense,
        trials.EQUATIONS,
        trials.POOLS,
        trials.ODD_CYCLES,
        *[trials.BLOCKS, trials.SEMIDEFINITE] * (not is_dense),
        trials.TIGHTEN_ON_EQUATIONS,
        trials.RLT,
        trials.MOTZKIN_STRAUS,
        trials.COVERS,
        trials.GOMORY,
        trials.SPLITS,
        trials.PERSPECTIVE,
        trials.TIGHTEN_ON_EQUATIONS,
    ]


def _steps_for_a_milp(problem: Problem) -> Sequence[Trial]:
    """Return the steps whose rows are sparse. A dense row slows every node down."""
    return [
        trials.PROPAGATION,
        trials.PERSPECTIVE,
        trials.ONLY_EQUATIONS,
        trials.POOLS,
        trials.ODD_CYCLES,
        trials.TIGHTEN,
    ]


GOALS = {
    "bound": Goal(_steps_for_a_bound, least_share=0.002, share_per_doubling=0.03),
    "milp": Goal(
        _steps_for_a_milp,
        least_share=0.15,
        share_per_doubling=0.2,
        is_compact=True,
        presolves=False,
    ),
}
CONES_ALONE = Goal(lambda problem: [trials.PERSPECTIVE], least_share=0.0, share_per_doubling=0.0)
"""For a convex model without integers, on which no other step can gain."""
