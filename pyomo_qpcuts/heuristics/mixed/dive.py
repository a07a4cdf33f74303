"""A dive: solve without integrality, fix the surest integers, and solve again."""

import math

import numpy as np

from pyomo_qpcuts.heuristics.context import is_open
from pyomo_qpcuts.heuristics.interface import Heuristic
from pyomo_qpcuts.heuristics.local.solver import ROUGH
from pyomo_qpcuts.heuristics.rounding import fix_in_turn, surest_first

MAX_DEPTH = 10
SHARES = (0.15, 0.6)
"""The share of the fractional integers that one step fixes is drawn from this range."""
WHOLE = 0.01
"""A value this close to an integer counts as one, since the solves are rough."""


class Dive(Heuristic):
    """Uses the local solver, so the nonconvex rows guide it as they are and not as relaxed."""

    name = "dive"
    _has_run = False

    def applies(self) -> bool:
        """Return whether the model has rows and integers."""
        problem = self.context.problem
        self.priority = 0.3 if problem.integer.all() else 6.0 if self.context.value_lists else 1.0
        return problem.row_count > 0 and bool(problem.integer.any())

    def search(self) -> None:
        """Dive once. After a first failure, and until there is a point, ignore the costs."""
        context, problem = self.context, self.context.problem
        aimless, self._has_run = self._has_run and not context.has_point, True
        point = context.inner_point() if aimless else context.reference_point()
        share, end = context.random.uniform(*SHARES), context.work + 3 * context.effort
        linear = 0.0 if aimless else None
        for depth in range(MAX_DEPTH):
            order = surest_first(problem, point)
            fractional = np.flatnonzero(np.abs(point - np.round(point))[order] > WHOLE)
            is_last = len(fractional) == 0 or depth == MAX_DEPTH - 1 or context.work > end
            if not is_last:
                order = order[: fractional[int(share * len(fractional))] + 1]
            targets = np.where(problem.binary & (point > 0.2), 1.0, np.round(point))
            box, work = fix_in_turn(problem, context.propagator, targets, order, context.deadline)
            context.work += work
            problem, point = problem.with_bounds(*box), np.clip(point, *box)
            point[order] = np.clip(targets, *box)[order]
            if is_last or context.deadline.expired:
                break
            point = context.descend_in(is_open(*box), point, 1e-2, accuracy=ROUGH, linear=linear)
            point = context.value_lists.sharpened(point)
        if context.polish(point, 1e-2, aimless) == math.inf and context.best is None:
            # The first half of the decisions is more often right than the whole.
            late = surest_first(context.problem, point)
            free = ~problem.integer
            free[late[context.random.random(len(late)) < 0.5]] = True
            context.offer(context.solve_in(free, np.where(free, point, np.round(point))))
