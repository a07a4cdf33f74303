"""Basin hopping: disturb a local minimum, descend again, and go on from there if it is no worse.

It suits packing models, whose good minima differ in the places of a few items.
"""

import math

import numpy as np

from pyomo_qpcuts.heuristics.context import Context
from pyomo_qpcuts.heuristics.interface import Heuristic
from pyomo_qpcuts.heuristics.mixed.neighbourhood import connected_part
from pyomo_qpcuts.numerics.arrays import FloatArray

SHAKES = (0.03, 0.5)
"""The least and the most noise, as a share of a variable's size."""
BARRIER_EXPONENTS = (-4.0, -2.0)
PENALTY_EXPONENTS = (-0.3, 1.7)
"""Under a low penalty items pass through each other, and under a high one they keep their order."""
TOLERANCE = 0.05
"""The walk may move to a minimum that is this share worse than the best."""


class BasinHopping(Heuristic):
    """Shakes all continuous variables a little, or draws a few related ones anew."""

    name = "basin_hopping"
    priority = 2.0
    needs_point = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._current: FloatArray | None = None
        self._known = math.inf

    def applies(self) -> bool:
        """Return whether the model has rows and products of continuous variables."""
        problem = self.context.problem
        first, second = problem.products
        self.priority = 0.3 if problem.integer.any() else self.priority
        return (
            problem.row_count > 0 and not (problem.integer[first] | problem.integer[second]).all()
        )

    def search(self) -> None:
        """Make one hop."""
        context, problem, random = self.context, self.context.problem, self.context.random
        if context.value < self._known:
            self._current, self._known = context.best, context.value
        point = self._current
        assert point is not None
        factors = problem.is_factor & ~problem.integer
        if random.random() < 0.5:
            size = np.minimum(
                problem.upper - problem.lower, np.abs(point) + np.abs(point[factors]).mean()
            )
            noise = math.exp(random.uniform(*np.log(SHAKES))) * random.standard_normal(problem.size)
            start = np.where(factors, point + size * noise, point)
        else:
            count = math.ceil(factors.sum() * random.uniform(0.03, 0.3))
            start = np.where(connected_part(context, factors, count), context.random_point(), point)
        ceiling = context.value + TOLERANCE * abs(context.value)
        barrier = 10 ** random.uniform(*BARRIER_EXPONENTS)
        penalty = 10 ** random.uniform(*PENALTY_EXPONENTS)
        point = context.descend_in(
            ~problem.integer, start, barrier, penalty=penalty, cutoff=ceiling
        )
        if context.offer(point) <= ceiling:
            self._current = point
