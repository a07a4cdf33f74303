"""What branching on each variable has gained so far, for each unit that it was moved.

A table has a mean and a count for each direction, down (0) and up (1), and each variable. Its last
variable stands for all, and speaks for those that have no history.
"""

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled

MEAN, COUNT = range(2)
_MEMORY = 50
"""A mean follows about so many of the last observations."""
_LEAST_SHARE = 1e-3
"""A side that gains nothing counts as this share of the other, so that the other decides."""


def pseudocost_shape(size: int) -> tuple[int, int, int]:
    """Return the shape of a table, which starts as zeros."""
    return 2, 2, size + 1


@compiled
def record(table: FloatArray, variable: int, direction: int, distance: float, gain: float) -> None:
    """Note that moving a variable by `distance` raised the bound by `gain`."""
    if gain < np.inf and distance > 0:
        for k in (np.int64(variable), table.shape[2] - 1):
            table[COUNT, direction, k] += 1
            step = max(gain, 0.0) / distance - table[MEAN, direction, k]
            table[MEAN, direction, k] += step / min(table[COUNT, direction, k], _MEMORY)


@compiled
def observations(table: FloatArray, variable: int) -> float:
    """Return how often the less known direction of a variable has been seen."""
    return min(table[COUNT, 0, variable], table[COUNT, 1, variable])


@compiled
def expected_gain(table: FloatArray, variable: int, direction: int, distance: float) -> float:
    """Return what a branch is likely to gain. With no gain seen, the distance breaks ties."""
    known = variable if table[COUNT, direction, variable] else table.shape[2] - 1
    return (table[MEAN, direction, known] + 1e-12) * distance


@compiled
def score(down: float, up: float) -> float:
    """Rate the gains of two branches: both must be large, so that both subtrees are small."""
    least = _LEAST_SHARE * max(down, up, 1e-30)
    return np.sqrt(max(down, least)) * np.sqrt(max(up, least))


def expected_gains(table: FloatArray, variables: IntArray, distances: FloatArray) -> FloatArray:
    """Return `expected_gain` for some variables, with a row of distances for each direction."""
    seen = table[COUNT][:, variables] > 0
    return (np.where(seen, table[MEAN][:, variables], table[MEAN, :, -1:]) + 1e-12) * distances


def scores(gains: FloatArray) -> FloatArray:
    """Return `score` for each column of gains, with the least share taken of the best of all."""
    return np.sqrt(np.maximum(gains, _LEAST_SHARE * gains.max())).prod(axis=0)
