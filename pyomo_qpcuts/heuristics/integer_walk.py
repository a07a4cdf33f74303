"""Tabu search over the integer variables, which may pass through infeasible points."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.problem.problem import Problem

MOVES_PER_VARIABLE = 10
MAX_WORK = 20_000_000
"""A walk reads at most about this many coefficients."""


class IntegerWalk:
    """Moves one variable by one unit at a time.

    A violated row costs a weight that grows while it stays violated and fades when all hold. The
    objective is treated as one more row, the last.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._movable = np.flatnonzero(problem.integer & (problem.lower < problem.upper))
        count, terms = problem.row_count + 1, problem.row_products
        objective = problem.quadratic.tocoo()
        linear = sp.vstack([problem.matrix, sp.csr_array(problem.linear[None, :])], format="coo")
        # A term (row, mover, other, value) adds value·x[mover] to the row's slope in `other`.
        row = np.concatenate([terms.row, terms.row, np.full(objective.nnz, count - 1)])
        mover = np.concatenate([terms.first, terms.second, objective.row])
        other = np.concatenate([terms.second, terms.first, objective.col])
        value = np.concatenate([terms.value, terms.value, 2 * objective.data])
        keys, entry = np.unique(
            np.concatenate([linear.col.astype(np.int64) * count + linear.row, other * count + row]),
            return_inverse=True,
        )
        self._rows = keys % count
        self._starts = np.searchsorted(keys // count, np.arange(problem.size + 1))
        self._slopes = np.bincount(entry[: linear.nnz], linear.data, len(keys))
        entry = entry[linear.nnz :]
        self._squares = np.bincount(entry, value * (mover == other) / 2, len(keys)).astype(float)
        self._changes = sp.csc_array((value, (entry, mover)), shape=(len(keys), problem.size))

    def __call__(self, point: FloatArray, random: np.random.Generator) -> FloatArray:
        """Return the best feasible point met, or failing that the last one."""
        problem, changes, size = self._problem, self._changes, len(self._movable)
        slopes = self._slopes + changes @ point
        steepest = np.full(problem.row_count + 1, 1e-9)
        np.maximum.at(steepest, self._rows, np.abs(slopes) + np.abs(self._squares))
        moves = min(MOVES_PER_VARIABLE * size, MAX_WORK // (len(slopes) + len(steepest) + size))
        best = point.copy()
        _walk(
            point.copy(),
            best,
            self._movable,
            (problem.lower, problem.upper),
            (np.append(problem.row_lower, -np.inf), np.append(problem.row_upper, np.inf)),
            np.append(problem.row_values(point), 0.0),
            steepest[-1] / steepest / 2,
            (self._starts, self._rows, slopes, self._squares),
            (changes.indptr.astype(np.int64), changes.indices.astype(np.int64), changes.data),
            1 + size // 20 + random.integers(min(10, 1 + size // 3), size=moves),
        )
        return best


@compiled
def _walk(
    point: FloatArray,
    best: FloatArray,
    movable: IntArray,
    box: tuple[FloatArray, FloatArray],
    sides: tuple[FloatArray, FloatArray],
    activity: FloatArray,
    weights: FloatArray,
    jacobian: tuple[IntArray, IntArray, FloatArray, FloatArray],
    changes: tuple[IntArray, IntArray, FloatArray],
    tenures: IntArray,
) -> None:
    starts, rows, slopes, squares = jacobian
    low, high = sides
    last = len(activity) - 1
    free_at, excess, least = np.zeros(len(point)), np.zeros(last + 1), np.inf
    for move in range(len(tenures) + 1):
        feasible = _reweigh(activity, low, high, excess, weights)
        if (feasible and activity[last] < least) or least == np.inf:
            least = activity[last] if feasible else least
            for i in range(len(point)):
                best[i] = point[i]
        if move == len(tenures):
            break

        chosen, direction, lowest = -1, 0.0, np.inf
        for i in movable:
            for step in (-1.0, 1.0):
                if not box[0][i] - 0.5 < point[i] + step < box[1][i] + 0.5:
                    continue
                gain, penalty = 0.0, 0.0
                for entry in range(starts[i], starts[i + 1]):
                    row, change = rows[entry], step * slopes[entry] + squares[entry]
                    if row == last:
                        gain = change
                    else:
                        value = activity[row] + change
                        after = max(0.0, low[row] - value, value - high[row])
                        penalty += weights[row] * (after - excess[row])
                record = feasible and penalty == 0.0 and activity[last] + gain < least - 1e-9
                if gain + penalty < lowest and (free_at[i] <= move or record):
                    chosen, direction, lowest = i, step, gain + penalty
        if chosen >= 0:
            point[chosen] += direction
            free_at[chosen] = move + 1 + tenures[move]
            for entry in range(starts[chosen], starts[chosen + 1]):
                activity[rows[entry]] += direction * slopes[entry] + squares[entry]
            for entry in range(changes[0][chosen], changes[0][chosen + 1]):
                slopes[changes[1][entry]] += direction * changes[2][entry]


@compiled
def _reweigh(
    activity: FloatArray, low: FloatArray, high: FloatArray, excess: FloatArray, weights: FloatArray
) -> bool:
    """Update each row's violation and weight, and return whether all rows hold."""
    feasible = True
    for row in range(len(activity) - 1):
        excess[row] = max(0.0, low[row] - activity[row], activity[row] - high[row])
        if excess[row] > 1e-7:
            feasible = False
            weights[row] = min(1.1 * weights[row], 1e30)
    if feasible:
        for row in range(len(activity) - 1):
            weights[row] *= 0.9
    return feasible
