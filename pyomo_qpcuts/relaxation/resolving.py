"""Which algorithm solves an LP again after rows were added."""

from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus

MAX_PIVOTS = 3000
"""The warm-started simplex method gives way to the interior-point method after this many."""

FEW_ROWS = 20
"""After a change this small the interior-point method ends on a basis, and simplex goes on."""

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
            status = self._simplex(MAX_PIVOTS, deadline)
            if status is not LpStatus.STOPPED or deadline.expired:
                return status
        self._has_basis = new_rows <= FEW_ROWS
        self._program.set_option("solver", "ipm")
        self._program.set_option("run_crossover", "on" if self._has_basis else "off")
        status = self._program.solve(deadline)
        if status is LpStatus.OPTIMAL or deadline.expired:
            return status
        self._has_basis = True
        return self._simplex(_NO_LIMIT, deadline)

    def _simplex(self, pivots: int, deadline: Deadline) -> LpStatus:
        self._program.set_option("solver", "simplex")
        self._program.set_option("simplex_iteration_limit", pivots)
        return self._program.solve(deadline)
