"""What all the heuristics of one solve share."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.heuristics.cover import product_graph
from pyomo_qpcuts.heuristics.local.newton_system import MIN_VARIABLES
from pyomo_qpcuts.heuristics.local.solver import FAR, NEAR, ROUGH, LocalSolver
from pyomo_qpcuts.heuristics.restriction import Restriction, coefficient_count
from pyomo_qpcuts.heuristics.rounding import finite_box, propagation_work
from pyomo_qpcuts.heuristics.value_lists import ValueLists
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LpStatus
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Propagator, settle
from pyomo_qpcuts.problem.tightening import linear_part
from pyomo_qpcuts.search.run import Run

SAME_VALUE = 1e-6
"""Values that differ by this share count as one."""
HOT_WORK = 0.3
"""Once its descents have taken this much work, even a tiny model gets the compiled solver."""
_FAR = 1e9
"""A point this far along an open variable has run away, and rounding hides what it breaks."""
_RESTRICTION_WORK = 1.5e-3


class SubSolve(Protocol):
    """A short global search."""

    def __call__(
        self,
        problem: Problem,
        work_limit: float,
        start: FloatArray | None,
        deadline: Deadline,
        plunge_seed: int | None = None,
    ) -> tuple[FloatArray | None, float]:
        """Return the best point and the work done. A plunge looks only for a first point."""


class Context:
    """The problem without its fixed variables, the best point, and the means to look for more.

    All points are those of `problem`. Whatever runs here adds its effort to `work`, in rough
    seconds that come from counts and never from a clock.
    """

    def __init__(self, problem: Problem, run: Run, sub_solve: SubSolve) -> None:
        self._run, self._sub_solve = run, sub_solve
        lower, upper = problem.lower, problem.upper
        lower, upper = settle(lower, upper, problem.integer) or (lower, upper)
        if problem.row_count and not problem.binary.all():
            lower, upper = Propagator(problem).tighten(lower, upper) or (lower, upper)
        self._part = Restriction(problem.with_bounds(lower, upper), is_open(lower, upper), lower)
        self.problem = self._part.problem
        self.random = np.random.default_rng(run.limits.seed)
        self.deadline = run.deadline
        self.read_relaxed: Callable[[], FloatArray | None] = lambda: None
        self.work = 0.0
        self.effort = 0.1
        """The work that one long step, such as a sub-solve, may take."""
        self._descent_work = 0.0
        self._solvers: dict[bool, LocalSolver] = {}
        self.confirmations = 0
        """How often a search that did not know the best point has ended at its value."""

    @property
    def value(self) -> float:
        """The best value so far."""
        return self._run.incumbent.value

    @property
    def has_point(self) -> bool:
        """Whether there is a best point."""
        return self._run.incumbent.point is not None

    @property
    def best(self) -> FloatArray | None:
        """The best point so far."""
        point = self._run.incumbent.point
        return None if point is None else self.inward(point)

    @property
    def relaxed(self) -> FloatArray | None:
        """The point of the engine's relaxation, if it has one just now."""
        point = self.read_relaxed()
        return None if point is None or not np.isfinite(point).all() else self.inward(point)

    @property
    def guess(self) -> FloatArray | None:
        """The user's initial values, if there are any."""
        return None if self._run.guess is None else self.inward(self._run.guess)

    def inward(self, point: FloatArray) -> FloatArray:
        """Return a point of the run as one of `problem`."""
        return np.clip(point[self._part.free], self.problem.lower, self.problem.upper)

    def offer(self, point: FloatArray | None, independent: bool = False) -> float:
        """Offer a point to the run; return its value, or infinity if it is not feasible."""
        problem, before = self.problem, self.value
        if point is None or (np.abs(point[np.isinf(problem.reach)]) > _FAR).any():
            return math.inf
        self.work += 2e-4 + 1e-8 * coefficient_count(problem)
        point = np.where(problem.integer, np.round(point), point)
        kept = self._run.incumbent.offer(self._part.expand(point))
        if not (kept or problem.is_feasible(point, self._run.limits.feasibility_tol)):
            return math.inf
        value = problem.objective_value(point)
        self.confirmations += independent and abs(value - before) <= SAME_VALUE * abs(value)
        return value

    def random_point(self) -> FloatArray:
        """Draw a point. A very wide bound says little, so a size is drawn first."""
        problem, best = self.problem, self.best
        reach = 10 ** self.random.uniform(1.0, 3.3)
        if best is not None and self.random.random() < 0.5:
            reach = (1 + np.abs(best[problem.is_factor]).max(initial=0)) * self.random.uniform(
                0.2, 2
            )
        centre = np.clip(0.0, problem.lower, problem.upper)
        return self.random.uniform(
            np.maximum(problem.lower, centre - reach), np.minimum(problem.upper, centre + reach)
        )

    def reference_point(self) -> FloatArray:
        """Return a point to round: the relaxation's, or a local minimum without integrality."""
        relaxed = self.relaxed if self.random.random() < 0.6 else None
        if relaxed is not None and self.random.random() < 0.5:
            return self.value_lists.sharpened(relaxed)
        start = self.random_point() if relaxed is None else relaxed
        return self.value_lists.sharpened(self.descend(start, FAR, accuracy=ROUGH))

    def inner_point(self) -> FloatArray:
        """Return a point to round that no linear costs have drawn into a corner."""
        point = self.descend(self.random_point(), FAR, accuracy=ROUGH, linear=0.0)
        return self.value_lists.sharpened(point)

    def descend(self, start: FloatArray, barrier: float, **options: Any) -> FloatArray:
        """Run the local solver on the whole problem, with no regard to integrality."""
        solver = self._solver
        before = solver.work
        point = solver.solve(start, self.deadline, barrier, **options)
        self._count_descent(solver.work - before)
        return point

    def descend_in(
        self, free: BoolArray, start: FloatArray, barrier: float, **options: Any
    ) -> FloatArray:
        """Run the local solver on the `free` variables."""
        if not free.any():
            return start
        if free.all():
            return self.descend(start, barrier, **options)
        part = self._restricted(free, start)
        if not part.is_consistent:
            return start
        is_linear = not (part.problem.is_factor.any() or options.keys() - {"cutoff"})
        # The barrier drives a variable with no bound and no cost far out.
        if is_linear and np.isinf(part.problem.reach).any():
            vertex = self._vertex(part.problem)
            if vertex is not None:
                return part.expand(vertex)
        solver = LocalSolver(part.problem, self._is_hot)
        point = solver.solve(start[free], self.deadline, barrier, **options)
        self._count_descent(solver.work)
        return part.expand(point)

    def polish(self, point: FloatArray, barrier: float = NEAR, aimless: bool = False) -> float:
        """Offer a local minimum with the integers of `point`, and return its value.

        If `aimless`, first descend to any feasible point, which succeeds more often.
        """
        problem = self.problem
        if problem.integer.all():
            return self.offer(point)
        point = np.where(problem.integer, np.round(point), point)
        lower, upper = (
            np.where(problem.integer, point, end) for end in (problem.lower, problem.upper)
        )
        if problem.integer.any():
            self.work += propagation_work(problem)
            box = self.propagator.tighten(lower, upper)
            if box is None:
                return math.inf
            lower, upper = box
        point, free, value = np.clip(point, lower, upper), is_open(lower, upper), math.inf
        if aimless:
            point = self.descend_in(free, point, barrier, linear=0.0)
            if (value := self.offer(point)) == math.inf:
                return value
        return min(value, self.offer(self.descend_in(free, point, barrier, cutoff=self.value)))

    def solve(
        self,
        problem: Problem,
        start: FloatArray | None = None,
        patience: float = 1.0,
        plunge: bool = False,
    ) -> FloatArray | None:
        """Return the best point of another problem that a short global search finds."""
        seed = int(self.random.integers(2**30)) if plunge else None
        point, work = self._sub_solve(problem, patience * self.effort, start, self.deadline, seed)
        self.work += work
        return None if point is None else np.clip(point, problem.lower, problem.upper)

    def solve_in(
        self, free: BoolArray, point: FloatArray, warm: bool = False, problem: Problem | None = None
    ) -> FloatArray | None:
        """Search the `free` variables globally, with the others as in `point`.

        With `warm` the search starts from `point`. `problem` may have a smaller box.
        """
        if not free.any():
            return point
        problem = problem or self.problem
        is_open_factor = free & problem.is_factor & np.isinf(problem.reach)
        if is_open_factor.any():
            # A host has next to no relaxation of a product with an open factor.
            reach = 2 * (1 + np.abs(point[is_open_factor]).max())
            problem = finite_box(problem, np.where(is_open_factor, reach, np.inf))
        part = self._restricted(free, point, problem)
        found = (
            self.solve(part.problem, point[free] if warm else None) if part.is_consistent else None
        )
        return None if found is None else part.expand(found)

    @cached_property
    def propagator(self) -> Propagator:
        """Tightens boxes of the problem."""
        return Propagator(self.problem)

    @cached_property
    def value_lists(self) -> ValueLists:
        """The variables that the problem writes as a choice from a list."""
        return ValueLists(self.problem)

    @cached_property
    def product_graph(self) -> sp.csr_array:
        """An edge for each product, of which a cover makes the problem linear."""
        return product_graph(self.problem)

    @cached_property
    def incidence(self) -> sp.csr_array:
        """A positive entry for each row and each variable in it."""
        problem, terms = self.problem, self.problem.row_products
        places = np.tile(terms.row, 2), np.concatenate([terms.first, terms.second])
        products = sp.csr_array((np.ones(2 * len(terms)), places), shape=problem.matrix.shape)
        return (abs(problem.matrix) + products).sign()

    def _vertex(self, linear: Problem) -> FloatArray | None:
        program = linear_part(linear)
        # With no objective, the slacks stay small, so that their switches are not needed.
        cost = linear.linear if linear.linear.any() else 1.0 * np.isfinite(linear.lower)
        program.set_cost(cost / (np.abs(cost).max() or 1.0))
        status = program.solve(self.deadline)
        self.work += 1e-3 + (20 + program.iterations[0]) * 2e-8 * coefficient_count(linear)
        return program.point if status is LpStatus.OPTIMAL else None

    def _count_descent(self, work: float) -> None:
        self.work, self._descent_work = self.work + work, self._descent_work + work

    @property
    def _is_hot(self) -> bool:
        return self.problem.size >= MIN_VARIABLES or self._descent_work > HOT_WORK

    @property
    def _solver(self) -> LocalSolver:
        if self._is_hot not in self._solvers:
            self._solvers[self._is_hot] = solver = LocalSolver(self.problem, self._is_hot)
            self.work += solver.work
        return self._solvers[self._is_hot]

    def _restricted(
        self, free: BoolArray, point: FloatArray, problem: Problem | None = None
    ) -> Restriction:
        self.work += _RESTRICTION_WORK + 3e-8 * coefficient_count(self.problem)
        return Restriction(problem or self.problem, free, point)


def is_open(lower: FloatArray, upper: FloatArray) -> BoolArray:
    """Return which variables have more room than rounding errors leave."""
    return upper - lower > 1e-10 * np.clip(np.abs(lower), 1.0, 1e9)
