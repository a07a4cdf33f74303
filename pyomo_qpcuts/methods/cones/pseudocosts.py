"""Branching by what each variable has gained so far, and fixing by reduced costs."""

import numpy as np

from pyomo_qpcuts.methods.cones.simplex_kernels import FRACTIONAL
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled

RELIABLE = 6
"""After so many observations in each direction, a variable is no longer probed."""
_MEMORY = 50
"""The mean follows about so many of the last observations."""


class Pseudocosts:
    """Mean gains per unit of change, downward (direction 0) and upward (1)."""

    def __init__(self, integers: IntArray, size: int) -> None:
        self._integers = integers
        self._mean, self._count = np.zeros((2, size)), np.zeros((2, size))
        self.scores = np.zeros(size)
        """Positive for the variables that were fractional at the last ranking."""

    def record(self, variable: int, direction: int, distance: float, gain: float) -> None:
        """Note that moving a variable by `distance` raised the bound by `gain`."""
        if gain < np.inf and distance > 1e-4:
            count = self._count[direction, variable] = self._count[direction, variable] + 1
            mean = self._mean[direction, variable]
            step = (max(gain, 0.0) / distance - mean) / min(count, _MEMORY)
            self._mean[direction, variable] = mean + step

    def rank(self, point: FloatArray, lower: FloatArray, upper: FloatArray) -> tuple[int, bool]:
        """Return the best fractional variable or −1, and whether some have too little history."""
        return _rank(
            self._integers, point, lower, upper, self._mean, self._count, self.scores, RELIABLE
        )

    def unreliable(self) -> IntArray:
        """Return the ranked variables with too little history, the most promising first."""
        found = np.flatnonzero((self.scores > 0) & (self._count.min(axis=0) < RELIABLE))
        unseen = self._count[:, found].min(axis=0) == 0
        return found[np.lexsort((-self.scores[found], ~unseen))]


@compiled
def _rank(
    integers: IntArray,
    point: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    mean: FloatArray,
    count: FloatArray,
    scores: FloatArray,
    reliable: int,
) -> tuple[int, bool]:
    best, doubtful = -1, False
    for j in integers:
        fraction, scores[j] = point[j] - np.floor(point[j]), 0.0
        if FRACTIONAL < fraction < 1 - FRACTIONAL and lower[j] < point[j] < upper[j]:
            down, up = mean[0, j] * fraction, mean[1, j] * (1 - fraction)
            least = 1e-6 * max(down, up) + 1e-30 * fraction * (1 - fraction)
            scores[j] = max(down, least) * max(up, least)
            doubtful |= min(count[0, j], count[1, j]) < reliable
            if best < 0 or scores[j] > scores[best]:
                best = j
    return best, doubtful


@compiled
def fix_by_reduced_costs(
    integers: IntArray,
    point: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    reduced: FloatArray,
    room: float,
) -> bool:
    """Cut off the values of integers that raise the bound by `room`; return whether any were."""
    changed = False
    for j in integers:
        if abs(reduced[j]) * (upper[j] - lower[j]) > room:
            steps = np.floor(room / abs(reduced[j]) + 1e-6)
            if reduced[j] > 0 and point[j] <= lower[j] + FRACTIONAL:
                upper[j], changed = min(upper[j], lower[j] + steps), True
            elif reduced[j] < 0 and point[j] >= upper[j] - FRACTIONAL:
                lower[j], changed = max(lower[j], upper[j] - steps), True
    return changed
