"""Local solves of a continuous model, from the relaxation's point and from random ones."""

from pyomo_qpcuts.heuristics.interface import Heuristic
from pyomo_qpcuts.heuristics.local.descent import descend
from pyomo_qpcuts.heuristics.local.newton_system import MIN_VARIABLES
from pyomo_qpcuts.heuristics.rounding import finite_box

BARRIER_EXPONENTS = (-2.7, -0.7)
PENALTY_EXPONENTS = (-0.2, 1.5)
"""Both are drawn for each start, since a large barrier leads most starts to the same minimum."""


class Multistart(Heuristic):
    """Uses coordinate descent where there are no rows."""

    name = "multistart"
    priority = 2.0

    def applies(self) -> bool:
        """Return whether the model is continuous, or has no rows."""
        problem = self.context.problem
        if problem.row_count == 0 and problem.size >= MIN_VARIABLES:
            return not problem.integer.all()
        return not problem.integer.any()

    def search(self) -> None:
        """Make one local solve."""
        context, problem, random = self.context, self.context.problem, self.context.random
        start = context.relaxed if random.random() < 0.3 else None
        start = context.random_point() if start is None else start
        if problem.row_count == 0 and problem.size >= MIN_VARIABLES:
            context.work += 2e-4 + 2e-8 * problem.quadratic.nnz
            context.offer(descend(finite_box(problem), start), independent=True)
            return
        barrier = 10 ** random.uniform(*BARRIER_EXPONENTS)
        penalty = 10 ** random.uniform(*PENALTY_EXPONENTS)
        point = context.descend(start, barrier, penalty=penalty, cutoff=context.value)
        context.offer(point, independent=True)
