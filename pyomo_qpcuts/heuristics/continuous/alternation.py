"""Alternation on a bilinear model: fix one factor of each product, solve the rest, change sides.

What remains is a linear program, or a mixed-integer one, so each step is global in its variables.
"""

import math

from pyomo_qpcuts.heuristics.context import SAME_VALUE
from pyomo_qpcuts.heuristics.cover import is_bilinear, small_cover, vertex_cover
from pyomo_qpcuts.heuristics.interface import Heuristic

MAX_STEPS = 4


class Alternation(Heuristic):
    """Starts from a relaxed point, or from the best point if that is new."""

    name = "alternation"
    _tried = math.inf

    def applies(self) -> bool:
        """Return whether the model is bilinear."""
        self.priority = 0.6 if self.context.problem.integer.any() else 0.4
        return is_bilinear(self.context.problem)

    def search(self) -> None:
        """Alternate while the value falls, and polish the end."""
        context, random = self.context, self.context.random
        point, value = context.best, context.value
        if point is None or value >= self._tried:
            point, value = context.reference_point(), math.inf
        fixed = small_cover(context.product_graph, random)
        if random.random() < 0.3:
            fixed = vertex_cover(context.product_graph, random.random(len(fixed)))
        point = point.copy()
        point[context.problem.integer & fixed] = point[context.problem.integer & fixed].round()
        before, end = context.value, context.work + 2 * context.effort
        for step in range(MAX_STEPS):
            found = context.solve_in(~fixed, point, warm=value < math.inf)
            reached = context.offer(found)
            if found is None or (step and reached >= value - SAME_VALUE * abs(reached)):
                break
            point, value = found, reached
            fixed = vertex_cover(context.product_graph, fixed + random.random(len(fixed)))
            if context.work > end:
                break
        if value < self._tried or value < before + 0.3 * abs(before):
            context.polish(point)
        self._tried = context.value
