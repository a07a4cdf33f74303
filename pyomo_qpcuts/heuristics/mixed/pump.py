"""A feasibility pump with penalties: round, then solve with a charge on leaving the rounded point.

The charge on a binary grows each time it stays fractional, until all are whole.
"""

import numpy as np

from pyomo_qpcuts.heuristics.interface import Heuristic
from pyomo_qpcuts.heuristics.local.solver import ROUGH
from pyomo_qpcuts.heuristics.mixed.dive import WHOLE
from pyomo_qpcuts.heuristics.rounding import round_in_turn

MAX_ROUNDS = 12
GROWTH = 4.0
FIRST_CHARGE = 0.3
"""The first charges add up to this share of the objective's size."""


class Pump(Heuristic):
    """Rounds at random thresholds, which breaks cycles."""

    name = "pump"
    priority = 0.5

    def applies(self) -> bool:
        """Return whether the model has rows, binaries and continuous variables."""
        problem = self.context.problem
        return bool(problem.row_count and problem.binary.any() and not problem.integer.all())

    def search(self) -> None:
        """Pump until the binaries are whole, and complete the point."""
        context, problem, binary = self.context, self.context.problem, self.context.problem.binary
        point, end = context.reference_point(), context.work + 3 * context.effort
        size = abs(problem.objective_value(point) - problem.constant) or 1.0
        charges = FIRST_CHARGE * size / binary.sum() * binary
        for _ in range(MAX_ROUNDS):
            fractional = binary & (np.abs(point - np.round(point)) > WHOLE)
            if not fractional.any() or context.work > end or context.deadline.expired:
                break
            is_up = point > context.random.uniform(0.2, 0.6, problem.size)
            linear = problem.linear + np.where(is_up, -charges, charges)
            point = context.descend(point, 1e-2, accuracy=ROUGH, linear=linear)
            charges = charges * np.where(np.abs(point - is_up) > WHOLE, GROWTH, 1.0)
        point, work = round_in_turn(problem, context.propagator, point, context.deadline)
        context.work += work
        context.polish(point, barrier=1e-2)
