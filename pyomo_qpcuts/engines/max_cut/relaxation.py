"""The linear program over the cycle inequalities, with one column for each edge.

It speaks to HiGHS directly, because a node must save and restore its basis, and a bound on rows of
±1 over the unit box is cheap to make safe.
"""

import math
from dataclasses import dataclass

import highspy
import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.engines.max_cut.cycles import right_sides
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.highs import run_highs
from pyomo_qpcuts.numerics.tolerances import ROUNDING

FREE = -1
"""Marks an edge that is not fixed, in an array whose other entries are 0 or 1."""
MAX_AGE = 2
"""A row leaves after it has been slack in more solves in a row than this."""
LARGEST_COST = 2.0**12
"""HiGHS's tolerances are absolute. Costs are scaled to about this, so that small ones count."""
SECONDS_PER_PIVOT_AND_EDGE = 2e-7

_STATUS = highspy.HighsBasisStatus
_STATUSES = np.array([_STATUS.kLower, _STATUS.kUpper, _STATUS.kBasic], dtype=object)


@dataclass(frozen=True, eq=False)
class Basis:
    """The rows that are tight, and for each edge 0 or 1 if it is at that bound, or 2 if basic."""

    rows: sp.csr_array
    columns: np.ndarray

    @property
    def nbytes(self) -> int:
        """The memory held."""
        return self.rows.data.nbytes + self.rows.indices.nbytes + self.columns.nbytes


@dataclass(frozen=True, eq=False)
class Solution:
    """Moving a free edge off its better end raises `bound` by the size of its reduced cost."""

    cut: FloatArray
    bound: float
    reduced_costs: FloatArray
    error: float
    """What `bound` has given up for rounding."""


class CycleRelaxation:
    """One worker's program. Its rows hold for every cut, so they may stay from node to node."""

    def __init__(self, cost: FloatArray) -> None:
        self.work = 0.0
        """Rough seconds so far. They come from counts, so that a search repeats."""
        self._cost = cost
        self._scale = math.ldexp(1 / LARGEST_COST, max(math.frexp(np.abs(cost).max())[1], -900))
        self._lower, self._upper = np.zeros(len(cost)), np.ones(len(cost))
        self._columns = np.arange(len(cost), dtype=np.int32)
        self._rows = sp.csr_array((0, len(cost)))
        self._sides, self._ages = np.empty(0), np.empty(0, np.int64)
        self._cut = (cost < 0).astype(float)
        self._saved: Basis | None = None
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("simplex_scale_strategy", 0)
        highs.setOptionValue("simplex_dual_edge_weight_strategy", 2)  # Steepest edge.
        highs.addVars(len(cost), self._lower, self._upper)
        highs.changeColsCost(len(cost), self._columns, cost / self._scale)

    @property
    def row_count(self) -> int:
        """The number of inequalities held."""
        return len(self._sides)

    def fix(self, fixed: np.ndarray) -> None:
        """Replace all the fixings."""
        self._lower, self._upper = (fixed == 1).astype(float), (fixed != 0).astype(float)
        self._highs.changeColsBounds(len(fixed), self._columns, self._lower, self._upper)

    def add(self, rows: sp.csr_array) -> None:
        """Drop the rows that have long been slack, and add new ones."""
        self._drop(self._ages > MAX_AGE)
        sides, count = right_sides(rows), rows.shape[0]
        layout = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        rows = rows.astype(float)
        self._highs.addRows(count, np.full(count, -np.inf), sides, rows.nnz, *layout, rows.data)
        self._rows = sp.vstack([self._rows, rows], format="csr")
        self._sides = np.concatenate([self._sides, sides])
        self._ages = np.concatenate([self._ages, np.zeros(count, np.int64)])

    def solve(self, deadline: Deadline, max_pivots: int = 2**31 - 1) -> Solution:
        """Return a bound that holds however the solve ends: any multipliers ≤ 0 give one."""
        highs, self._saved = self._highs, None
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining)
        highs.setOptionValue("simplex_iteration_limit", max_pivots)
        run_highs(highs)
        pivots = max(highs.getInfoValue("simplex_iteration_count")[1], 0)
        self.work += SECONDS_PER_PIVOT_AND_EDGE * (pivots + 20) * len(self._cost)
        found = highs.getSolution()
        duals = np.zeros(self.row_count)
        if found.value_valid and found.dual_valid:
            self._cut = np.nan_to_num(np.array(found.col_value))
            duals = np.nan_to_num(np.array(found.row_dual), neginf=0).clip(max=0) * self._scale
        else:
            highs.clearSolver()
        self._ages = np.where(self._rows @ self._cut < self._sides - 1e-6, self._ages + 1, 0)
        reduced = self._cost - duals @ self._rows
        corner = np.where(reduced > 0, self._lower, self._upper)
        # A reduced cost is a sum of at most one term for each row with a multiplier.
        sizes = np.abs(self._cost).sum() - 2 * duals @ np.diff(self._rows.indptr)
        error = ROUNDING / 8 * (np.count_nonzero(duals) + len(corner) + 8) * sizes
        bound = duals @ self._sides + reduced @ corner - error
        return Solution(self._cut.clip(self._lower, self._upper), float(bound), reduced, error)

    def save(self) -> Basis | None:
        """Return the basis of the last solve, if it has one."""
        if not self.row_count or not self._highs.getBasis().valid:
            return None
        basic = self._highs.getBasicVariables()[1]
        columns = (self._cut > 0.5).astype(np.int8)
        columns[basic[basic >= 0]] = 2
        tight = np.ones(self.row_count, bool)
        tight[-1 - basic[basic < 0]] = False
        self._saved = Basis(self._rows[tight].astype(np.int8), columns)
        return self._saved

    def restore(self, basis: Basis | None) -> None:
        """Go back to a basis that any worker has saved."""
        if basis is None or basis is self._saved:
            return
        self._drop(np.ones(self.row_count, bool))
        self.add(basis.rows)
        statuses = highspy.HighsBasis()
        statuses.col_status = _STATUSES[basis.columns].tolist()
        statuses.row_status = [_STATUS.kUpper] * self.row_count
        statuses.valid, statuses.alien = True, False
        self._highs.setBasis(statuses)

    def _drop(self, unwanted: BoolArray) -> None:
        if unwanted.any():
            self._highs.deleteRows(int(unwanted.sum()), np.flatnonzero(unwanted).astype(np.int32))
            self._rows = self._rows[~unwanted]
            self._sides, self._ages = self._sides[~unwanted], self._ages[~unwanted]
