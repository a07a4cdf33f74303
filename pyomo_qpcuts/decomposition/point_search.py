"""Depth-first search for the best binary points under linear and quadratic rows."""

import math

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.deadline import Deadline

_WORK_BETWEEN_CHECKS = 5e6


def best_points(
    linear: FloatArray,
    pairs: FloatArray,
    limit: FloatArray,
    box: tuple[BoolArray, BoolArray],
    count: int,
    deadline: Deadline,
    work: float = math.inf,
) -> tuple[BoolArray, FloatArray, bool]:
    """Return up to `count` best points in the box, their values, and whether the search finished.

    Function r is `linear[r]·x + ½x'·pairs[r]·x`; only the first functions have `pairs`, each
    symmetric with a zero diagonal. Function 0 is minimised, and function r must stay strictly
    under `limit[r - 1]`. The search gives up after about `work` arithmetic operations.
    """
    lower, upper = box
    size = len(lower)
    # Fixed variables go first, then those in most rows, then those that weigh most.
    weight = np.abs(linear[0]) + np.abs(pairs[0]).sum(axis=0)
    order = np.lexsort((-weight, -np.count_nonzero(linear[1:], axis=0), lower != upper))
    linear = np.ascontiguousarray(linear[:, order].T)
    pairs = np.ascontiguousarray(pairs[:, order][:, :, order].transpose(1, 0, 2))
    lower, upper = lower[order], upper[order]
    least_linear = _tail_sums(np.minimum(linear * lower[:, None], linear * upper[:, None]))
    least_pairs = _tail_sums(np.minimum(pairs, 0.0) * (upper[:, None, None] / 2))

    value, field = np.zeros(least_linear.shape), np.zeros(least_pairs.shape)
    field[0] = linear[:, : pairs.shape[1]].T
    path = (value, field, np.zeros(size, dtype=bool), np.zeros(size, dtype=np.int64))
    points, values = np.zeros((count, size), dtype=bool), np.zeros(count)
    data = (linear, pairs, least_linear, least_pairs, np.append(math.inf, limit), lower, upper)
    steps = 1 + int(min(work, _WORK_BETWEEN_CHECKS) / (value[0].size + field[0].size))
    depth = found = 0
    while depth >= 0 and work > 0 and not deadline.expired:
        depth, found = _advance(*data, *path, points, values, depth, found, steps)
        spend(deadline, 5e-4 if depth < 0 else 2e-9 * min(work, _WORK_BETWEEN_CHECKS))
        work -= _WORK_BETWEEN_CHECKS
    return points[:found][:, np.argsort(order)], values[:found], depth < 0


def _tail_sums(array: FloatArray) -> FloatArray:
    """Return the sum of `array[d:]` for each d, the empty one included."""
    sums = np.zeros((len(array) + 1, *array.shape[1:]))
    sums[:-1] = np.cumsum(array[::-1], axis=0)[::-1]
    return sums


@compiled
def _advance(
    linear: FloatArray,
    pairs: FloatArray,
    least_linear: FloatArray,
    least_pairs: FloatArray,
    limit: FloatArray,
    lower: BoolArray,
    upper: BoolArray,
    value: FloatArray,
    field: FloatArray,
    point: BoolArray,
    tried: IntArray,
    points: BoolArray,
    values: FloatArray,
    depth: int,
    found: int,
    steps: int,
) -> tuple[int, int]:
    """Take some steps from `depth`; return the new depth, -1 at the end, and the points held.

    With d variables set, `value[d, r]` is function r on them and `field[d, r, j]` is what x[j] = 1
    would add to it.
    """
    size, functions = linear.shape
    quadratic = pairs.shape[1]
    for _ in range(steps):
        if depth < 0:
            break
        if depth == size:
            found = _keep(point, value[size, 0], points, values, found, limit)
            depth -= 1
            continue
        if tried[depth] == 2:
            tried[depth] = 0
            depth -= 1
            continue
        one = (field[depth, 0, depth] + least_pairs[depth, 0, depth] < 0) == (tried[depth] == 0)
        tried[depth] += 1
        if one < lower[depth] or one > upper[depth]:
            continue
        point[depth] = one
        bit, below, possible = 1.0 if one else 0.0, depth + 1, True
        for row in range(quadratic, functions):
            value[below, row] = value[depth, row] + bit * linear[depth, row]
            possible &= value[below, row] + least_linear[below, row] < limit[row]
        row = quadratic - 1
        while possible and row >= 0:
            least = value[below, row] = value[depth, row] + bit * field[depth, row, depth]
            for other in range(below, size):
                gain = field[depth, row, other] + bit * pairs[depth, row, other]
                field[below, row, other] = gain
                least += min(0.0, gain + least_pairs[below, row, other])
            possible = least < limit[row]
            row -= 1
        if possible:
            depth = below
    return depth, found


@compiled
def _keep(
    point: BoolArray,
    value: float,
    points: BoolArray,
    values: FloatArray,
    found: int,
    limit: FloatArray,
) -> int:
    """Store a point, over the worst if all places are taken; later ones must beat the worst."""
    place = found if found < len(values) else _worst(values)
    values[place] = value
    for index in range(len(point)):
        points[place, index] = point[index]
    if found + 1 >= len(values):
        limit[0] = values[_worst(values)]
    return min(found + 1, len(values))


@compiled
def _worst(values: FloatArray) -> int:
    worst = 0
    for index in range(len(values)):
        if values[index] > values[worst]:
            worst = index
    return worst
