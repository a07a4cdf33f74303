"""A quick guess at which rows and bounds of an infeasible problem contradict each other.

Proving that no point exists is dear, and finding one is cheap. So here a restriction is dropped as
soon as a few descents find no point without it. The caller has to prove the result.

Restrictions have numbers: first the rows, then the lower bounds, then the upper bounds.
"""

import functools
from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.heuristics.local.solver import polish
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.deletion_filter import shrunk
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Propagator
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows

_NOISE = 1e-12


class Guess(NamedTuple):
    """Restrictions that seem to leave no point."""

    members: list[int]
    needed: set[int]
    """Those without which a point was found."""


def guess_conflict(problem: Problem, descents: int, deadline: Deadline) -> Guess | None:
    """Return a guess; None if neither a relaxation nor descents suggest a contradiction."""
    tester, count = _Tester(problem, descents, deadline), problem.row_count
    is_bound = np.isfinite([problem.lower, problem.upper]) & ~problem.binary
    rows, bounds = list(range(count)), (count + np.flatnonzero(is_bound)).tolist()
    program, status = _relaxed(problem, deadline)
    if status is LpStatus.INFEASIBLE and (ray := np.abs(program.dual_ray)).any():
        rows = np.flatnonzero(ray[:count] > _NOISE * ray.max()).tolist()
    elif not tester.contradicts(rows + bounds):
        return None
    members, open_rows = shrunk(rows + bounds, rows, tester.contradicts, deadline)
    # Without some bounds there may be no point and yet no proof of that, so these are not guessed.
    is_plain = functools.partial(tester.contradicts, may_descend=False)
    if is_plain(members):
        members, bounds = shrunk(members, bounds, is_plain, deadline)
    return Guess(members, set(members).difference(open_rows, bounds))


class _Tester:
    def __init__(self, problem: Problem, descents: int, deadline: Deadline) -> None:
        self._problem, self._descents, self._deadline = problem, descents, deadline
        self._random = np.random.default_rng(0)
        self._last = self._random_point()

    def contradicts(self, members: list[int], may_descend: bool = True) -> bool | None:
        """Return False if a point is found, True if none seems to exist, and else None."""
        problem, count = self._problem, self._problem.row_count
        kept = np.isin(np.arange(count + 2 * problem.size), members)
        ends = kept[count:].reshape(2, -1) | problem.binary
        part = problem.only_rows(kept[:count]).with_bounds(
            np.where(ends[0], problem.lower, -np.inf), np.where(ends[1], problem.upper, np.inf)
        )
        if (box := Propagator(part).tighten(part.lower, part.upper)) is None:
            return True
        program, status = _relaxed(part.with_bounds(*box), self._deadline)
        if status is LpStatus.INFEASIBLE:
            return True
        if status is LpStatus.OPTIMAL and part.is_feasible(program.point[: part.size]):
            return False
        if not may_descend or part.integer.any() or part.is_linear_row.all():
            return None
        for start in (self._last, *(self._random_point() for _ in range(self._descents - 1))):
            if part.is_feasible(point := polish(part, start, self._deadline)):
                self._last = point
                return False
        return None if self._deadline.expired else True

    def _random_point(self) -> FloatArray:
        problem = self._problem
        middle = np.clip(0.0, problem.lower, problem.upper)
        lower, upper = (
            np.where(np.isfinite(end), end, middle + step)
            for end, step in ((problem.lower, -1.0), (problem.upper, 1.0))
        )
        return lower + (upper - lower) * self._random.random(problem.size)


def _relaxed(problem: Problem, deadline: Deadline) -> tuple[LinearProgram, LpStatus]:
    """Solve McCormick's relaxation, whose first rows are the problem's."""
    lifted = LiftedProblem(problem)
    rows = Rows.stack([lifted.rows, lifted.envelope], lifted.width)
    program = LinearProgram(np.zeros(lifted.width), lifted.lower, lifted.upper)
    try:
        program.add_rows(rows.matrix, rows.lower, rows.upper)
    except ValueError:  # The numbers are too large for HiGHS.
        return program, LpStatus.STOPPED
    return program, program.solve(deadline)
