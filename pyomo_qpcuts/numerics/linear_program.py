"""A warm-started linear program on HiGHS whose bound does not rest on HiGHS's tolerances."""

import enum

import highspy
import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.highs import run_highs
from pyomo_qpcuts.numerics.safe_bound import safe_bound, usable_duals
from pyomo_qpcuts.numerics.tolerances import FEASIBILITY

_SMALLEST_ENTRY = 1e-12
"""HiGHS drops smaller entries, and cannot be told to keep them."""


class LpStatus(enum.Enum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STOPPED = "stopped"
    """A limit or a numerical failure: only `dual_bound` may be relied on."""


_STATUSES = {
    highspy.HighsModelStatus.kOptimal: LpStatus.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: LpStatus.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: LpStatus.UNBOUNDED,
}


class LinearProgram:
    """Minimise cost·x over bounded rows and columns; the basis survives every change."""

    def __init__(self, cost: FloatArray, lower: FloatArray, upper: FloatArray) -> None:
        self._highs = highspy.Highs()
        self.set_option("output_flag", False)
        self.set_option("presolve", "off")
        self.set_option("small_matrix_value", _SMALLEST_ENTRY)
        self.cost, self.lower, self.upper = np.empty(0), np.empty(0), np.empty(0)
        self.row_lower, self.row_upper = np.empty(0), np.empty(0)
        self.matrix = sp.csr_array((0, 0))
        self.add_columns(cost, lower, upper, sp.csc_array((0, len(cost))))

    def set_option(self, name: str, value: bool | float | str) -> None:
        """Set one of HiGHS's own options."""
        _check(self._highs.setOptionValue(name, value), f"the option {name}")

    def add_rows(self, matrix: sp.sparray, lower: FloatArray, upper: FloatArray) -> None:
        """Append the rows lower ≤ matrix·x ≤ upper."""
        rows = sp.csr_array(matrix, dtype=float)
        rows.sum_duplicates()
        _check(self._highs.addRows(len(lower), lower, upper, *_compressed(rows)), "a row")
        self.matrix = sp.vstack([self.matrix, rows], format="csr")
        self.row_lower = np.concatenate([self.row_lower, lower])
        self.row_upper = np.concatenate([self.row_upper, upper])

    def add_columns(
        self, cost: FloatArray, lower: FloatArray, upper: FloatArray, matrix: sp.sparray
    ) -> None:
        """Append columns; `matrix` has one row for each row of the program."""
        columns = sp.csc_array(matrix, dtype=float)
        columns.sum_duplicates()
        status = self._highs.addCols(len(cost), cost, lower, upper, *_compressed(columns))
        _check(status, "a column")
        self.matrix = sp.hstack([self.matrix, columns.tocsr()], format="csr")
        self.cost = np.concatenate([self.cost, cost])
        self.lower = np.concatenate([self.lower, lower])
        self.upper = np.concatenate([self.upper, upper])

    def delete_rows(self, rows: IntArray) -> None:
        """Remove rows; the others keep their order."""
        self._highs.deleteRows(len(rows), np.sort(rows).astype(np.int32))
        kept = np.delete(np.arange(len(self.row_lower)), rows)
        self.matrix = self.matrix[kept]
        self.row_lower, self.row_upper = self.row_lower[kept], self.row_upper[kept]

    def delete_columns(self, columns: IntArray) -> None:
        """Remove columns; the others keep their order."""
        self._highs.deleteCols(len(columns), np.sort(columns).astype(np.int32))
        kept = np.delete(np.arange(len(self.cost)), columns)
        self.matrix = self.matrix[:, kept]
        self.cost, self.lower, self.upper = self.cost[kept], self.lower[kept], self.upper[kept]

    def set_cost(self, cost: FloatArray) -> None:
        """Replace the whole objective."""
        self.cost = np.array(cost, dtype=float)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), self.cost)

    def set_bounds(self, columns: IntArray, lower: FloatArray, upper: FloatArray) -> None:
        """Replace the bounds of some columns."""
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
        self.lower[columns], self.upper[columns] = lower, upper

    def solve(self, deadline: Deadline | None = None) -> LpStatus:
        """Solve from the last basis, and once more from scratch after a numerical failure."""
        deadline = deadline or Deadline()
        if len(self.cost) == 0:
            feasible = (self.row_lower <= FEASIBILITY).all() and (
                self.row_upper >= -FEASIBILITY
            ).all()
            return LpStatus.OPTIMAL if feasible else LpStatus.INFEASIBLE
        status = self._run(deadline)
        at_limit = self._highs.getModelStatus() == highspy.HighsModelStatus.kIterationLimit
        if status is LpStatus.STOPPED and not (at_limit or deadline.expired):
            self._highs.clearSolver()
            status = self._run(deadline)
        return status

    def _run(self, deadline: Deadline) -> LpStatus:
        # HiGHS counts its limit over all the runs of one instance.
        self.set_option("time_limit", self._highs.getRunTime() + deadline.remaining)
        run_highs(self._highs)
        return _STATUSES.get(self._highs.getModelStatus(), LpStatus.STOPPED)

    @property
    def iterations(self) -> tuple[int, int]:
        """The simplex pivots and the interior-point iterations of the last run."""
        info = self._highs.getInfo()
        pivots = max(info.simplex_iteration_count, 0) + max(info.crossover_iteration_count, 0)
        return pivots, max(info.ipm_iteration_count, 0)

    @property
    def point(self) -> FloatArray:
        """The columns' values after the last solve."""
        return np.array(self._highs.getSolution().col_value, dtype=float)

    @property
    def ray(self) -> FloatArray:
        """The direction in which the last solve was unbounded, or zeros if HiGHS has none."""
        _, found, ray = self._highs.getPrimalRay()
        return np.array(ray, dtype=float) if found else np.zeros(len(self.cost))

    @property
    def dual_ray(self) -> FloatArray:
        """The rows' multipliers that made the last solve infeasible, or zeros if HiGHS has none."""
        _, found, ray = self._highs.getDualRay()
        return np.array(ray, dtype=float) if found else np.zeros(len(self.row_lower))

    @property
    def duals(self) -> FloatArray:
        """Row multipliers: positive on a lower side, negative on an upper, zero on none."""
        return self._usable(np.array(self._highs.getSolution().row_dual, dtype=float))

    def tableau_multipliers(self, columns: IntArray) -> FloatArray:
        """Return the rows' weights that solve for each column given; zeros if it is not basic."""
        weights = np.zeros((len(columns), len(self.row_lower)))
        status, basic = self._highs.getBasicVariables()
        if status == highspy.HighsStatus.kOk:
            for row, place in zip(*np.nonzero(columns[:, None] == basic), strict=True):
                weights[row] = self._highs.getBasisInverseRow(int(place))[1]
        return weights

    def _usable(self, duals: FloatArray) -> FloatArray:
        if len(duals) != len(self.row_lower):
            return np.zeros(len(self.row_lower))
        return usable_duals(duals, (self.row_lower, self.row_upper))

    def dual_bound(self, reach: FloatArray | None = None) -> float:
        """Return a `safe_bound`, which holds however the last solve ended."""
        return self._bound(self.cost, self.duals, reach)

    def proves_infeasible(self) -> bool:
        """Check a verdict of infeasible on our own copy of the rows: HiGHS drops faint entries.

        Its ray must bound the objective 0 by a positive number (Farkas).
        """
        ray = self.dual_ray
        if not ray.any():  # It has none for a row that is empty in its eyes.
            rows = [np.zeros(len(self.row_lower)) for _ in range(2)]
            if len(self.row_lower) == 0:
                return bool((self.lower > self.upper).any())
            is_empty = abs(self.matrix).sum(axis=1) <= _SMALLEST_ENTRY
            rows[0][np.where(is_empty, self.row_lower, -np.inf).argmax()] = 1.0
            rows[1][np.where(is_empty, self.row_upper, np.inf).argmin()] = -1.0
        else:
            rows = [ray / np.abs(ray).max()]
        return any(self._bound(0 * self.cost, self._usable(row), None) > 0 for row in rows)

    def _bound(self, cost: FloatArray, duals: FloatArray, reach: FloatArray | None) -> float:
        sides, box = (self.row_lower, self.row_upper), (self.lower, self.upper)
        point = self.point if np.isinf(box).any() else None
        return safe_bound(cost, self.matrix, sides, box, duals, point, reach)


def _compressed(matrix: sp.sparray) -> tuple[int, np.ndarray, np.ndarray, FloatArray]:
    starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    return matrix.nnz, starts, indices, matrix.data


def _check(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise ValueError(f"HiGHS refused {what}; coefficients must be finite and under 1e15")
