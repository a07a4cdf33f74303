"""A first-order method for large linear programs on a finite box.

It is the proximal point method: x moves to the feasible point nearest to x − t·cost. That
projection is not solved but followed, by one sweep of coordinate ascent over the rows'
multipliers (Hildreth's method) for each move. A row with slack gets a multiplier of exactly zero,
and new rows start from the multipliers that the old ones have.

Each column's step is divided by its load: the mean of its cost and of what the multipliers put on
it, both in size. So columns move alike, though their costs may differ by orders of magnitude.

Any multipliers give a valid bound, so it does not matter to validity when the method stops.
"""

import math
import sys

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled_loosely

SWEEPS_PER_PASS = 40
OVER_RELAXATION = 1.4
MEMORY = 10
"""A row without multiplier, or a column on its best bound, rests after this many passes."""
FIRST_STEP, STEP_RANGE = 0.3, (1e-3, 8.0)
"""The step t, for a column with a load of 1."""
SETTLING_PASSES = 10
"""Long steps find the optimal face and short ones settle on it. So on the same rows the limit on
the step falls to 1, by half in this many passes."""
DUAL_TO_PRIMAL = 0.5
"""The step steers the multipliers' error to this multiple of the point's."""
CHEAP_SHARE = 0.25
"""In a load, no cost counts as less than this quantile of the costs that are not zero."""

_WORK_PER_ENTRY, _WORK_PER_LINE = 2e-9, 1e-8


class RowSweeps:
    """Minimise cost·x over `lower <= x <= upper` and rows of norm at most 1."""

    def __init__(
        self, cost: FloatArray, lower: FloatArray, upper: FloatArray, start: FloatArray
    ) -> None:
        self._cost, self._lower, self._upper = cost, lower, upper
        self._size = math.sqrt(float(cost @ cost) / (np.count_nonzero(cost) or 1)) or 1.0
        least = np.quantile(np.abs(cost[cost != 0]), CHEAP_SHARE) if cost.any() else 1.0
        self._cost_loads = np.maximum(np.abs(cost), least)
        self._step, self._passes, self._passes_on_rows = FIRST_STEP, 0, 0
        self._random = np.random.default_rng(0)
        self._column_age = np.zeros(len(cost), dtype=np.int64)
        self._row_age = np.empty(0, dtype=np.int64)
        self.point = np.clip(start, lower, upper)
        self.multipliers = np.empty(0)
        """Positive on a lower side and negative on an upper."""
        self.estimate = -math.inf
        """The multipliers' bound without the margin for rounding."""
        self.error = math.inf
        """What the point's violations and the wrong reduced costs are worth in the objective."""

    def set_rows(
        self, matrix: sp.csr_array, lower: FloatArray, upper: FloatArray, kept: BoolArray
    ) -> None:
        """Replace the rows. The first of them are the `kept` ones of the old."""
        self._matrix, self._sides, self._passes_on_rows = matrix, (lower, upper), 0
        self._pattern = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
        added = len(lower) - int(kept.sum())
        self.multipliers = np.append(self.multipliers[kept], np.zeros(added))
        self._row_age = np.append(self._row_age[kept], np.full(added, MEMORY))
        self._measure()

    def start_from(self, multipliers: FloatArray) -> None:
        """Take over another method's multipliers."""
        self.multipliers = multipliers.copy()
        self._measure()

    @property
    def active(self) -> BoolArray:
        """Which rows have a multiplier or are violated."""
        return self._row_age == 0

    def run_pass(self) -> float:
        """Sweep over the rows and columns that have mattered lately, and return the work."""
        self._column_age += 1
        self._column_age[self.point != self._corner] = 0
        # In a fixed order the sweeps can cycle.
        rows = self._random.permutation(np.flatnonzero(self._row_age < MEMORY))
        columns, matrix = np.flatnonzero(self._column_age < MEMORY), self._matrix
        entries = self._sweep_over(rows, columns)
        self._row_age += 1
        dual_error, primal_error = self._measure()
        self._passes, self._passes_on_rows = self._passes + 1, self._passes_on_rows + 1
        if self._passes > 2 and min(dual_error, primal_error) > 0:
            change = min(max((dual_error / primal_error / DUAL_TO_PRIMAL) ** 0.25, 0.7), 1.4)
            longest = max(STEP_RANGE[1] / (1 + (self._passes_on_rows / SETTLING_PASSES) ** 2), 1.0)
            self._step = min(max(self._step * change, STEP_RANGE[0]), longest)
        lines = SWEEPS_PER_PASS * (len(rows) + len(columns) / 4) + 4 * sum(matrix.shape)
        entries = SWEEPS_PER_PASS * entries + 3 * matrix.nnz
        return 2e-4 + _WORK_PER_ENTRY * entries + _WORK_PER_LINE * lines

    def bound(self, multipliers: FloatArray) -> float:
        """Return y·(active sides) + min over the box of (cost − A'y)·x, less its rounding error."""
        duals, (lower, upper) = multipliers, self._sides
        sides = np.where(duals > 0, lower, np.where(duals < 0, upper, 0.0))
        reduced = self._cost - duals @ self._matrix
        bound = np.minimum(reduced * self._lower, reduced * self._upper).sum() + duals @ sides
        # A row of norm 1 has terms of at most the box's radius in all.
        reach = np.maximum(-self._lower, self._upper)
        terms = np.abs(self._cost) @ reach + np.abs(duals) @ (np.abs(sides) + np.linalg.norm(reach))
        additions = np.count_nonzero(duals) + len(reach) + 4
        bound -= additions * sys.float_info.epsilon * terms
        return float(bound) if math.isfinite(bound) else -math.inf

    def _sweep_over(self, rows: IntArray, columns: IntArray) -> int:
        """Move these rows' multipliers and these columns, and return their entries' number."""
        place = np.full(len(self.point), -1)
        place[columns] = np.arange(len(columns))
        pattern, values, pushes, curvatures, steps = _working_part(
            self._pattern,
            (self._matrix.data, self.multipliers, self._cost_loads),
            rows,
            place,
            self._step,
        )
        below, above = ((side - self._activity)[rows] for side in self._sides)
        point, lower, upper = self.point[columns], self._lower[columns], self._upper[columns]
        duals = self.multipliers[rows]
        moved = _sweep(
            pattern,
            (values, pushes, np.column_stack([below, above, curvatures])),
            (-(steps * self._reduced)[columns], lower - point, upper - point),
            duals,
        )
        self.multipliers[rows] = duals
        inside = np.where(moved == upper - point, upper, point + moved)
        self.point[columns] = np.where(moved == lower - point, lower, inside)
        return len(values)

    def _measure(self) -> tuple[float, float]:
        """Evaluate the point and the multipliers; return the dual and the primal error."""
        self._activity, self._reduced = np.empty(len(self.multipliers)), self._cost.copy()
        paid, primal_error, unpriced = _price_rows(
            self._pattern,
            (self._matrix.data, *self._sides),
            (self.multipliers, self.point, self._activity, self._reduced, self._row_age),
        )
        self._corner = np.where(self._reduced > 0, self._lower, self._upper)
        self.estimate = float(self._reduced @ self._corner) + paid
        dual_error = float(self._reduced @ (self.point - self._corner))
        self.error = dual_error + primal_error + self._size * unpriced
        return dual_error, primal_error


@compiled_loosely
def _price_rows(
    pattern: tuple[np.ndarray, np.ndarray],
    row_data: tuple[FloatArray, FloatArray, FloatArray],
    state: tuple[FloatArray, FloatArray, FloatArray, FloatArray, IntArray],
) -> tuple[float, float, float]:
    """Set the activities, take A'y off `reduced`, and give the rows that matter the age 0.

    Return y·(active sides), Σ |y|·|activity − side|, and the worst violation where y is 0.
    """
    starts, indices = pattern
    values, lower, upper = row_data
    duals, point, activities, reduced, age = state
    paid = error = unpriced = 0.0
    for row in range(len(duals)):
        activity, dual = 0.0, duals[row]
        for entry in range(starts[row], starts[row + 1]):
            activity += values[entry] * point[indices[entry]]
        activities[row] = activity
        violation = max(lower[row] - activity, activity - upper[row])
        if dual != 0.0:
            side = lower[row] if dual > 0 else upper[row]
            paid += dual * side
            error += abs(dual * (activity - side))
            for entry in range(starts[row], starts[row + 1]):
                reduced[indices[entry]] -= dual * values[entry]
        else:
            unpriced = max(unpriced, violation)
        if dual != 0.0 or violation > 0.0:
            age[row] = 0
    return paid, error, unpriced


@compiled_loosely
def _sweep(
    pattern: tuple[np.ndarray, np.ndarray],
    row_data: tuple[FloatArray, FloatArray, FloatArray],
    column_data: tuple[FloatArray, FloatArray, FloatArray],
    duals: FloatArray,
) -> FloatArray:
    """Update the multipliers, and return the columns' moves. Sides and box count from the point.

    `free` is where the costs and the multipliers push a column, and `moved` that within the box.
    """
    starts, indices = pattern
    values, pushes, sides = row_data
    free, lower, upper = column_data
    moved, anchor = np.empty(len(free)), np.zeros(len(free))
    for sweep in range(SWEEPS_PER_PASS):
        for j in range(len(free)):
            shift = OVER_RELAXATION * (moved[j] - anchor[j]) if sweep else 0.0
            anchor[j] += shift
            free[j] += shift
            moved[j] = min(max(free[j], lower[j]), upper[j])
        for row in range(len(duals)):
            below, above, curvature = sides[row, 0], sides[row, 1], sides[row, 2]
            activity = -curvature * duals[row]
            for k in range(starts[row], starts[row + 1]):
                activity += values[k] * moved[indices[k]]
            dual = (max(below - activity, 0.0) + min(above - activity, 0.0)) / curvature
            change = dual - duals[row]
            if change != 0.0:
                duals[row] = dual
                for k in range(starts[row], starts[row + 1]):
                    i = indices[k]
                    free[i] += change * pushes[k]
                    moved[i] = min(max(free[i], lower[i]), upper[i])
    return moved


@compiled_loosely
def _working_part(
    pattern: tuple[np.ndarray, np.ndarray],
    data: tuple[FloatArray, FloatArray, FloatArray],
    rows: IntArray,
    place: IntArray,
    step: float,
) -> tuple[tuple[np.ndarray, np.ndarray], FloatArray, FloatArray, FloatArray, FloatArray]:
    """Copy some rows, on the columns that have a `place`.

    Return their pattern, their entries, these times their columns' steps, the rows' curvatures,
    and the steps.
    """
    all_starts, all_indices = pattern
    all_values, duals, cost_loads = data
    steps, total = cost_loads.copy(), 0
    for row in rows:
        for entry in range(all_starts[row], all_starts[row + 1]):
            steps[all_indices[entry]] += abs(duals[row] * all_values[entry])
            total += place[all_indices[entry]] >= 0
    for column in range(len(place)):
        steps[column] = 2 * step / steps[column]

    starts, indices = np.zeros(len(rows) + 1, np.uint32), np.empty(total, np.uint32)
    values, pushes, curvatures = np.empty(total), np.empty(total), np.empty(len(rows))
    used, least = 0, 1e-9 * steps.min()
    for r in range(len(rows)):
        # One resting column counts, or a row with no other would take steps without limit.
        moving, resting = 0.0, least
        for entry in range(all_starts[rows[r]], all_starts[rows[r] + 1]):
            column, value = all_indices[entry], all_values[entry]
            if place[column] < 0:
                resting = max(resting, value * value * steps[column])
            else:
                indices[used], values[used] = place[column], value
                pushes[used] = value * steps[column]
                moving += value * pushes[used]
                used += 1
        starts[r + 1], curvatures[r] = used, moving + resting
    return (starts, indices), values, pushes, curvatures, steps
