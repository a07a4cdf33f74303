"""The LP of a row store on HiGHS, which gets a row only once it is violated."""

import math

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.relaxation.resolving import Resolver
from pyomo_qpcuts.relaxation.row_store import RowStore

LP_TOLERANCE = 1e-8
"""HiGHS's primal and dual tolerance, on rows of norm 1 in the unit box."""

_VIOLATED = 5 * LP_TOLERANCE
_SLACK = 1e-6
_LEAST_DUAL = 1e-8


class LazyProgram:
    """Solves exactly. Rows are named by their place in the store."""

    def __init__(self, store: RowStore, first_rows: BoolArray) -> None:
        self._store, box = store, store.box
        self._program = LinearProgram(store.cost, box.lower, box.upper)
        self._program.set_option("primal_feasibility_tolerance", LP_TOLERANCE)
        self._program.set_option("dual_feasibility_tolerance", LP_TOLERANCE)
        self._resolver = Resolver(self._program)
        self._loaded = np.empty(0, dtype=np.int64)
        """The store's row behind each row of the LP."""
        self._new_rows = 0
        self.point = np.zeros(len(store.cost))
        """The solution of the last LP that was solved to the end."""
        self.bound, self.multipliers = -math.inf, np.zeros(len(store))
        """The best bound on the problem in the last solve, and the multipliers that prove it."""
        # Without finite bounds, an LP on some of the lasting rows could be unbounded.
        self._is_bounded = bool(np.isfinite(box.upper - box.lower).all())
        self._load(np.flatnonzero(first_rows | (not self._is_bounded)))

    def add(self, rows: IntArray) -> None:
        """Put new rows of the store into the LP."""
        self._new_rows = 0
        self._load(rows)

    def solve(self, deadline: Deadline, simplex_only: bool = False) -> LpStatus:
        """Optimise until no row of the store is violated."""
        self.bound, self.multipliers = -math.inf, np.zeros(len(self._store))
        while True:
            if simplex_only:
                status = self._resolver.simplex(deadline)
            else:
                status = self._resolver.solve(self._new_rows, deadline)
            if status is LpStatus.INFEASIBLE:
                return status if self._is_infeasible(deadline) else LpStatus.STOPPED
            multipliers = self._spread(self._program.duals)
            bound = self._store.problem_bound(self._dual_bound(self._program), multipliers)
            if bound >= self.bound:
                self.bound, self.multipliers = bound, multipliers
            if status is not LpStatus.OPTIMAL:
                return status
            self.point = self._program.point
            violation = self._store.unit.violation(self.point)
            violation[self._loaded] = 0.0
            violated = np.flatnonzero(violation > _VIOLATED)
            if len(violated) == 0:
                return status
            if deadline.expired:
                return LpStatus.STOPPED
            worst = np.argsort(-violation[violated], kind="stable")[: len(self.point)]
            self._load(violated[worst])

    def solve_to_basis(self, deadline: Deadline) -> None:
        """Solve again, so that at most one row for each column has a multiplier."""
        self._new_rows = 0
        self.solve(deadline)

    @property
    def active(self) -> BoolArray:
        """Which rows are in the LP and tight at its optimum."""
        tight = self._store.unit.violation(self.point)[self._loaded] > -_SLACK
        return self._spread(tight | (np.abs(self._program.duals) > _LEAST_DUAL)) > 0

    def unload(self, old: BoolArray) -> None:
        """Take rows out of the LP."""
        if not self._is_bounded:
            old = old & self._store.is_cut
        if (leaving := old[self._loaded]).any():
            self._program.delete_rows(np.flatnonzero(leaving))
            self._loaded = self._loaded[~leaving]

    def keep(self, kept: BoolArray) -> None:
        """Follow the store, which has forgotten rows that are not in the LP."""
        self._loaded = (np.cumsum(kept) - 1)[self._loaded]

    def _load(self, chosen: IntArray) -> None:
        rows = self._store.unit[chosen]
        self._program.add_rows(rows.matrix, rows.lower, rows.upper)
        self._loaded = np.append(self._loaded, chosen)
        self._new_rows += len(chosen)

    def _spread(self, values: np.ndarray) -> FloatArray:
        """Return a number for each row of the store from one for each row of the LP."""
        return np.bincount(self._loaded, values, len(self._store)).astype(float)

    def _dual_bound(self, program: LinearProgram) -> float:
        reach = np.full(len(program.cost), np.inf)
        reach[: len(self.point)] = self._store.box.reach
        return program.dual_bound(reach)

    def _is_infeasible(self, deadline: Deadline) -> bool:
        """Check HiGHS's claim: the least total violation of the rows must be provably positive."""
        program, count = self._program, len(self._loaded)
        elastic = LinearProgram(np.zeros(len(program.cost)), program.lower, program.upper)
        elastic.add_rows(program.matrix, program.row_lower, program.row_upper)
        slacks = sp.hstack([sp.eye_array(count), -sp.eye_array(count)])
        ones = np.ones(2 * count)
        elastic.add_columns(ones, 0 * ones, np.inf * ones, slacks)
        elastic.solve(deadline)
        error = float(np.abs(elastic.duals) @ self._store.error[self._loaded])
        return self._dual_bound(elastic) - error > LP_TOLERANCE
