"""Every binary at 1, as far as the rows allow, and the rest from the local solver.

In a design model that builds everything. What then stands idle is switched off again. The point is
dear, but the other heuristics can take more out of it.
"""

import numpy as np

from pyomo_qpcuts.heuristics.interface import Heuristic
from pyomo_qpcuts.heuristics.rounding import round_in_turn
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.problem.problem import Problem, within


class AllOn(Heuristic):
    """Makes one attempt, if there is no point yet."""

    name = "all_on"
    priority = 2.0
    _has_run = False

    def applies(self) -> bool:
        """Return whether the model is mixed, and its only integers are binaries with a cost."""
        problem = self.context.problem
        costs = problem.linear[problem.integer]
        is_design = (problem.binary == problem.integer).all() and (costs > 0).any()
        return bool(problem.row_count and is_design and not problem.integer.all())

    def is_ready(self) -> bool:
        """Return whether the attempt is still to come."""
        return not (self._has_run or self.context.has_point)

    def search(self) -> None:
        """Round up and polish."""
        context, problem, self._has_run = self.context, self.context.problem, True
        point = context.random_point()
        point[problem.binary] = 1.0
        point, work = round_in_turn(problem, context.propagator, point, context.deadline)
        context.work += work
        context.polish(point, barrier=0.1)
        if (best := context.best) is not None:
            context.offer(np.where(_is_idle(problem, best), 0.0, best))


def _is_idle(problem: Problem, point: FloatArray) -> BoolArray:
    """Return which binaries cost something, and break no row if they alone go from 1 to 0."""
    slopes = problem.jacobian(point).tocoo()
    after = problem.row_values(point)[slopes.row] - slopes.data
    holds = within(after, problem.row_lower[slopes.row], problem.row_upper[slopes.row])
    is_needed = np.bincount(slopes.col, ~holds, problem.size) > 0
    return problem.binary & (problem.linear > 0) & ~is_needed
