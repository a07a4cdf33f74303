"""The LP of a relaxation with all its rows, for searches that solve it many times over."""

import math

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.numerics.tolerances import FEASIBILITY, ROUNDING
from pyomo_qpcuts.relaxation.lazy_program import LP_TOLERANCE
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.resolving import Resolver
from pyomo_qpcuts.relaxation.row_store import LASTING, RowStore
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.unit_box import UnitBox

_PRIMAL_SIMPLEX, _DUAL_SIMPLEX = 4, 1


class WholeProgram:
    """Works in the unit box, with each side widened by the row's rounding error.

    Its variables are those of `relaxation.joined`. Every bound that it returns is certified.
    """

    def __init__(self, relaxation: Relaxation) -> None:
        lifted = relaxation.joined.lifted
        self._box = box = UnitBox(lifted)
        self._store = store = RowStore(lifted, box)
        parts = [lifted.rows, lifted.envelope, *relaxation.joined.rows.values()]
        if math.isfinite(relaxation.cutoff):
            constant = lifted.problem.constant
            # A cutoff is usually the value of a point that holds only within a tolerance.
            slack = FEASIBILITY * max(abs(relaxation.cutoff), min(store.cost_scale, 1.0))
            side = relaxation.cutoff + slack - constant + ROUNDING * abs(constant)
            parts.append(Rows.of(lifted.cost[None], upper=side))
        store.append({LASTING: Rows.stack(parts, lifted.width)})
        self._program = program = LinearProgram(store.cost, box.lower, box.upper)
        program.set_option("dual_feasibility_tolerance", LP_TOLERANCE)
        unit = store.unit
        program.add_rows(unit.matrix, unit.lower - store.error, unit.upper + store.error)
        self._resolver = Resolver(program)
        self._scale, self._shift = box.matrix.diagonal(), box.offset
        self.point: FloatArray | None = None
        """The solution of the last LP, if that was solved to the end."""

    def set_bounds(self, variables: IntArray, lower: FloatArray, upper: FloatArray) -> None:
        """Replace the bounds of some variables. The envelope stays as it is."""
        scale, shift = self._scale[variables], self._shift[variables]
        self._program.set_bounds(variables, (lower - shift) / scale, (upper - shift) / scale)

    def least_objective(self, deadline: Deadline) -> float:
        """Return a lower bound on the minimised objective; inf if the LP has no point."""
        self._program.set_cost(self._store.cost)
        self._program.set_option("simplex_strategy", _DUAL_SIMPLEX)
        return self._store.problem_bound(self._minimum(deadline), np.zeros(len(self._store)))

    def least_value(self, variable: int, direction: float, deadline: Deadline) -> float:
        """Return a lower bound on `direction · x[variable]`; inf if the LP has no point."""
        cost = np.zeros(len(self._store.cost))
        cost[variable] = direction
        self._program.set_cost(cost)
        # A new objective leaves the last solution feasible.
        strategy = _DUAL_SIMPLEX if self.point is None else _PRIMAL_SIMPLEX
        self._program.set_option("simplex_strategy", strategy)
        shift = direction * self._shift[variable]
        bound = self._scale[variable] * self._minimum(deadline) + shift
        return float(bound - ROUNDING * abs(shift))

    def _minimum(self, deadline: Deadline) -> float:
        program = self._program
        status = self._resolver.simplex(deadline)
        spend(deadline, 5e-4 + 5e-8 * program.matrix.nnz)
        self.point = self._box.point(program.point) if status is LpStatus.OPTIMAL else None
        if status is LpStatus.INFEASIBLE and program.proves_infeasible():
            return math.inf
        return program.dual_bound(self._box.reach)
