"""From any point to a good feasible one, with the heuristics that suit the problem."""

import numpy as np

from pyomo_qpcuts.heuristics.continuous import polish
from pyomo_qpcuts.heuristics.descent import descend
from pyomo_qpcuts.heuristics.integer_walk import IntegerWalk
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Propagator
from pyomo_qpcuts.search.incumbent import Incumbent

_REACH = 1000.0
"""The search stays this close to zero, or to its one bound, along an unbounded variable."""
_DIVE_STEPS = 20


class LocalSearch:
    """Offers what it finds to an incumbent, which checks it."""

    def __init__(self, problem: Problem) -> None:
        lower = np.where(
            np.isinf(problem.lower), np.minimum(problem.upper, 0) - _REACH, problem.lower
        )
        upper = np.where(np.isinf(problem.upper), np.maximum(lower, 0) + _REACH, problem.upper)
        self._problem = problem.with_bounds(lower, upper)
        self._walk = IntegerWalk(self._problem) if problem.integer.any() else None
        self._propagator = Propagator(self._problem)

    @property
    def is_cheap(self) -> bool:
        """Whether one search costs far less than a local solve of a nonlinear program."""
        return self._problem.row_count == 0 or bool(self._problem.integer.all())

    def improve(
        self,
        start: FloatArray,
        incumbent: Incumbent,
        random: np.random.Generator,
        deadline: Deadline,
    ) -> None:
        """Search from `start`, which need not be integral or feasible."""
        problem = self._problem
        point = np.clip(start, problem.lower, problem.upper)
        if self._walk is not None:
            if not self.is_cheap:
                point = self._dive(point, deadline)
            point = np.where(problem.integer, np.round(point), point)
            if self.is_cheap:
                point = self._walk(point, random)
        if problem.row_count == 0:
            point = descend(problem, point)
        elif not self.is_cheap:
            point = polish(problem, point, deadline)
        incumbent.offer(point)

    def multistart(
        self, count: int, incumbent: Incumbent, random: np.random.Generator, deadline: Deadline
    ) -> None:
        """Search from `count` random points."""
        problem = self._problem
        for _ in range(count):
            if deadline.expired:
                break
            self.improve(random.uniform(problem.lower, problem.upper), incumbent, random, deadline)

    def _dive(self, point: FloatArray, deadline: Deadline) -> FloatArray:
        """Round the surest integers first, and let the rows move the other variables along."""
        problem = self._problem
        lower, upper = problem.lower, problem.upper
        integers = np.flatnonzero(problem.integer)
        order = integers[np.argsort(np.abs(point - np.round(point))[integers], kind="stable")]
        groups = np.array_split(order, min(len(order), _DIVE_STEPS))[::-1]
        turned = set()
        while groups and not deadline.expired:
            group = groups.pop()
            low, high = lower.copy(), upper.copy()
            low[group] = high[group] = np.round(np.clip(point, lower, upper)[group])
            if box := self._propagator.tighten(low, high):
                lower, upper = box
            elif len(group) > 1:
                groups.extend(np.array_split(group, 2)[::-1])
            elif point[group[0]] != low[group[0]] and group[0] not in turned:
                turned.add(group[0])  # Once more, on the other side.
                point = point.copy()
                point[group] = low[group] + np.sign(point[group] - low[group])
                groups.append(group)
        return np.clip(point, lower, upper)
