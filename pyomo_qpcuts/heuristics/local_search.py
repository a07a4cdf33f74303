"""From any point to a good feasible one, with the heuristics that suit the problem."""

import numpy as np

from pyomo_qpcuts.heuristics.discrete.annealer import FADING, Annealer
from pyomo_qpcuts.heuristics.local.descent import descend
from pyomo_qpcuts.heuristics.local.newton_system import MIN_VARIABLES
from pyomo_qpcuts.heuristics.local.solver import ROW_ACCURACY, LocalSolver
from pyomo_qpcuts.heuristics.restriction import Restriction
from pyomo_qpcuts.heuristics.rounding import finite_box, round_in_turn
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Propagator
from pyomo_qpcuts.search.incumbent import Incumbent

WORK_PER_VARIABLE = 4e-6
"""The length of one annealing, in rough seconds."""
HEAT = 0.5
BARRIER = 1e-3
DESCENT_WORK = 0.04
"""About the most for a local solve, once there is a point. The scheduler makes the long ones."""


class LocalSearch:
    """Offers what it finds to an incumbent, which checks it."""

    def __init__(self, problem: Problem) -> None:
        self._problem = finite_box(problem)
        self._anneal = Annealer(self._problem) if problem.integer.all() else None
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
    ) -> float:
        """Search from `start`, which need not be integral or feasible; return the work done."""
        problem, work = self._problem, 0.0
        point = np.clip(start, problem.lower, problem.upper)
        if self._anneal is not None:
            work = WORK_PER_VARIABLE * problem.size * (4 if problem.row_count else 1)
            point, work = self._anneal(point, random, work, deadline, HEAT, FADING)
        elif problem.integer.any():
            point, work = round_in_turn(problem, self._propagator, point, deadline)
        free = ~problem.integer & (problem.lower < problem.upper)
        if problem.row_count == 0:
            point = descend(problem, point)
        elif free.any():
            part = Restriction(problem, free, point)
            solver = LocalSolver(part.problem, is_hot=problem.size >= MIN_VARIABLES)
            allowance = (DESCENT_WORK + 10 * solver.work) * (10 if incumbent.value == np.inf else 1)
            found = solver.solve(
                point[free], deadline, BARRIER, cutoff=incumbent.value, work=allowance
            )
            found, work = part.expand(found), work + solver.work
            # A start that only just holds gains from the tolerance, so it is the last resort.
            if problem.is_feasible(point, ROW_ACCURACY) or not problem.is_feasible(found):
                incumbent.offer(point)
            point = found
        incumbent.offer(point)
        return work

    def multistart(
        self, count: int, incumbent: Incumbent, random: np.random.Generator, deadline: Deadline
    ) -> None:
        """Search from `count` random points."""
        problem = self._problem
        for _ in range(count):
            if deadline.expired:
                break
            self.improve(random.uniform(problem.lower, problem.upper), incumbent, random, deadline)
