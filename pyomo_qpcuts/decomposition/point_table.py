"""A list of all feasible points of a block, which makes pricing one pass over the list."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled


class PointTable:
    """The points of one block, whose terms are `x[first] · x[second]`."""

    def __init__(self, points: BoolArray, first: np.ndarray, second: np.ndarray) -> None:
        self.points = points
        starts = np.append(0, np.cumsum(points.sum(axis=1)))
        self._data = (starts, np.nonzero(points)[1].astype(np.int16), first, second)

    def values(self, weights: FloatArray, box: tuple[BoolArray, BoolArray]) -> FloatArray:
        """Return the weighted terms of each point; infinity outside the box."""
        return _values(*self._data, weights, *box)

    def best(
        self, weights: FloatArray, box: tuple[BoolArray, BoolArray], count: int
    ) -> tuple[BoolArray, FloatArray]:
        """Return up to `count` best points in the box and their values, best first."""
        chosen, values = _smallest(self.values(weights, box), count)
        return self.points[chosen], values

    def conditional_minima(self, values: FloatArray) -> FloatArray:
        """Return the least of the values of the points with `x[j] = v`, at `[v, j]`."""
        return _conditional_minima(self.points, values)


@compiled
def _values(
    starts: IntArray,
    ones: np.ndarray,
    first: IntArray,
    second: IntArray,
    weights: FloatArray,
    lower: BoolArray,
    upper: BoolArray,
) -> FloatArray:
    """Return the value of each point, given by the places of its ones; infinity outside the box."""
    size = len(lower)
    matrix = np.zeros((size, size))
    for term in range(len(weights)):
        matrix[first[term], second[term]] = weights[term]
    # A point is in the box if its ones have no debt, and pay for every variable fixed at one.
    debt, owed = np.zeros(size, dtype=np.int64), 0
    for index in range(size):
        debt[index] = -1 if lower[index] else 0 if upper[index] else 1
        owed += lower[index]
    values = np.empty(len(starts) - 1)
    for point in range(len(values)):
        start, end, left = starts[point], starts[point + 1], owed
        for place in range(start, end):
            left += debt[ones[place]]
        total = np.inf
        if left == 0:
            total = 0.0
            for place in range(start, end):
                one, part = ones[place], 0.0
                for later in range(place, end):
                    part += matrix[one, ones[later]]
                total += part
        values[point] = total
    return values


@compiled
def _smallest(values: FloatArray, count: int) -> tuple[IntArray, FloatArray]:
    chosen, kept = np.zeros(count, dtype=np.int64), np.empty(count)
    found, worst = 0, np.inf
    for index in range(len(values)):
        if values[index] < worst:
            found = min(found + 1, count)
            place = found - 1
            while place > 0 and kept[place - 1] > values[index]:
                chosen[place], kept[place] = chosen[place - 1], kept[place - 1]
                place -= 1
            chosen[place], kept[place] = index, values[index]
            if found == count:
                worst = kept[count - 1]
    return chosen[:found], kept[:found]


@compiled
def _conditional_minima(points: BoolArray, values: FloatArray) -> FloatArray:
    minima = np.empty((2, points.shape[1]))
    for index in range(points.shape[1]):
        minima[0, index] = minima[1, index] = np.inf
    for point in range(len(values)):
        if values[point] < np.inf:
            for index in range(points.shape[1]):
                side = 1 if points[point, index] else 0
                minima[side, index] = min(minima[side, index], values[point])
    return minima
