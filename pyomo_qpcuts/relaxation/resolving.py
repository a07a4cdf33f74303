"""Which of HiGHS's algorithms solves an LP again after rows were added, and what that costs."""

import math

from pyomo_qpcuts.numerics.budget import spend, work_left
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus

MAX_PIVOTS = 3000
"""The warm-started simplex method gives way to the interior-point method after this many."""

FEW_ROWS = 20
"""After a change this small the interior-point method ends on a basis, and simplex goes on."""

USUAL_INTERIOR_STEPS = 25

_NO_LIMIT = 2**31 - 1


class Resolver:
    """Warm-starts the simplex method for as long as that pays.

    Thousands of new cuts make a degenerate LP on which it crawls. The interior-point method is
    several times faster there, and its central solutions need fewer rounds.
    """

    def __init__(self, program: LinearProgram) -> None:
        self._program = program
        self._has_basis = True
        program.set_option("ipm_optimality_tolerance", 1e-9)

    def solve(self, new_rows: int, deadline: Deadline) -> LpStatus:
        """Solve; each method is also the other's way out of a numerical failure."""
        if self._has_basis:
            status = self.simplex(deadline, MAX_PIVOTS)
            if status is not LpStatus.STOPPED or deadline.expired:
                return status
        self._has_basis = new_rows <= FEW_ROWS
        status = self._interior_point(deadline)
        if status is LpStatus.OPTIMAL or deadline.expired:
            return status
        self._has_basis = True
        return self.simplex(deadline)

    def simplex(self, deadline: Deadline, pivots: int = _NO_LIMIT) -> LpStatus:
        """Run the simplex method alone."""
        program = self._program
        program.set_option("solver", "simplex")
        limit = _affordable(pivot_work(program), deadline)
        program.set_option("simplex_iteration_limit", min(pivots, limit))
        return self._run(deadline)

    def _interior_point(self, deadline: Deadline) -> LpStatus:
        program = self._program
        program.set_option("solver", "ipm")
        program.set_option("run_crossover", "on" if self._has_basis else "off")
        work = interior_step_work(program.matrix.nnz, *program.matrix.shape)
        program.set_option("ipm_iteration_limit", _affordable(work, deadline))
        return self._run(deadline)

    def _run(self, deadline: Deadline) -> LpStatus:
        status = self._program.solve(deadline)
        spend(deadline, last_work(self._program))
        return status


def last_work(program: LinearProgram) -> float:
    """Return the work of the last solve."""
    pivots, steps = program.iterations
    entries, shape = program.matrix.nnz, program.matrix.shape
    setup = 5e-4 + 6e-8 * entries + 3e-7 * sum(shape)
    return setup + pivots * pivot_work(program) + steps * interior_step_work(entries, *shape)


def pivot_work(program: LinearProgram) -> float:
    """Return the work of one step of the simplex method."""
    shape = program.matrix.shape
    return 1e-5 + 2.5e-9 * program.matrix.nnz + 1.2e-8 * sum(shape) + 5e-8 * min(shape)


def interior_step_work(entries: int, rows: int, columns: int) -> float:
    """Return the work of one step of the interior-point method."""
    return 1e-4 + 3.2e-9 * entries * math.pow(min(rows, columns), 0.75)


def _affordable(step_work: float, deadline: Deadline) -> int:
    """Return the steps that use up the budget."""
    return int(min(work_left(deadline) / step_work + 1, _NO_LIMIT))
