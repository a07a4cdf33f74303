"""Improves the assignments that the bound suggests, by letting two items swap places."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from pyomo_qpcuts.engines.assignment.structure import Assignment
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.incumbent import Incumbent


class Rounding:
    """Judges whole assignments by the problem's own costs, which nothing has moved."""

    def __init__(self, problem: Problem, assignment: Assignment) -> None:
        self.own, self.joint = assignment.costs(problem)
        self.constant = problem.constant
        self._assignment, self._variable_count = assignment, problem.size
        self._table = np.full((assignment.size,) * 2, -1)
        self._table[assignment.items, assignment.places] = np.arange(len(self.own))

    def random_start(self, random: np.random.Generator) -> IntArray | None:
        """Return the pairs of some assignment, or None if there is none."""
        costs = random.random(self._table.shape) + len(self._table) * (self._table < 0)
        pairs = self._table[linear_sum_assignment(costs)]
        return pairs if pairs.min() >= 0 else None

    def offer(self, pairs: IntArray, incumbent: Incumbent) -> None:
        """Improve an assignment and offer it."""
        pairs = np.sort(pairs)
        cost = _improve(self.own, self.joint, self._table, self._assignment.places, pairs)
        if self.constant + cost < incumbent.value:
            incumbent.offer(self._assignment.point(pairs, self._variable_count))

    def bound(self, pairs: IntArray) -> float:
        """Return the cost of an assignment, rounded down."""
        joint = self.joint[np.ix_(pairs, pairs)]
        terms = np.concatenate([joint[np.isfinite(joint)], self.own[pairs], [self.constant]])
        return math.fsum(terms) - ROUNDING * float(np.abs(terms).sum())


@compiled
def _improve(
    own: FloatArray, joint: FloatArray, table: IntArray, places: IntArray, pairs: IntArray
) -> float:
    """Swap in `pairs`, which has one for each item, while that pays. Return their cost."""
    size = len(pairs)
    for _ in range(size):
        improved = False
        for first in range(size):
            for second in range(first):
                one, two = table[first, places[pairs[second]]], table[second, places[pairs[first]]]
                if one < 0 or two < 0:
                    continue
                old_one, old_two = pairs[first], pairs[second]
                change = joint[one, two] - joint[old_one, old_two]
                for item in range(size):
                    if item != first and item != second:
                        change += joint[one, pairs[item]] - joint[old_one, pairs[item]]
                        change += joint[two, pairs[item]] - joint[old_two, pairs[item]]
                if 2 * change + own[one] + own[two] < own[old_one] + own[old_two]:
                    pairs[first], pairs[second], improved = one, two, True
        if not improved:
            break
    cost = 0.0
    for first in range(size):
        cost += own[pairs[first]]
        for second in range(first):
            cost += 2 * joint[pairs[first], pairs[second]]
    return cost
