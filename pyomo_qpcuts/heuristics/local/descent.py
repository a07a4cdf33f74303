"""Coordinate descent on a box."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.problem.problem import Problem

MAX_SWEEPS = 200
_MAX_WORK = 50_000_000


def descend(problem: Problem, point: FloatArray) -> FloatArray:
    """Minimise along one variable after another, on a finite box and with no regard to rows."""
    point, quadratic = point.copy(), problem.quadratic
    _sweep(
        point,
        2 * (quadratic @ point) + problem.linear,
        quadratic.indptr.astype(np.int64),
        quadratic.indices.astype(np.int64),
        quadratic.data,
        problem.lower,
        problem.upper,
        problem.integer.copy(),  # A read-only array would need a kernel of its own.
        min(MAX_SWEEPS, 1 + _MAX_WORK // (quadratic.nnz + 1)),
    )
    return point


@compiled
def _sweep(
    point: FloatArray,
    gradient: FloatArray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    integer: BoolArray,
    sweeps: int,
) -> None:
    squares = np.zeros(len(point))
    for i in range(len(point)):
        for entry in range(starts[i], starts[i + 1]):
            if columns[entry] == i:
                squares[i] = values[entry]
    for _ in range(sweeps):
        moved = False
        for i in range(len(point)):
            if squares[i] > 0:
                best = point[i] - gradient[i] / (2 * squares[i])
                best = min(max(np.rint(best) if integer[i] else best, lower[i]), upper[i])
            else:
                middle_slope = gradient[i] + squares[i] * (lower[i] + upper[i] - 2 * point[i])
                best = lower[i] if middle_slope > 0 else upper[i]
            step = best - point[i]
            if abs(step) > 1e-11 * (upper[i] - lower[i]):
                point[i], moved = best, True
                for entry in range(starts[i], starts[i + 1]):
                    gradient[columns[entry]] += 2 * step * values[entry]
        if not moved:
            break
