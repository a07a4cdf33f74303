"""Choosing the variable to branch on, from what earlier branchings gained."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.forked_pool import shared_zeros
from pyomo_qpcuts.problem.propagation import Box

_LEAST_SHARE = 1e-3
"""A side that gains nothing counts as this share of the best gain, so that the other decides."""


@dataclass(frozen=True)
class Branch:
    """One side of a split: `x[variable]` at most `below`, or above it if `up`."""

    variable: int
    below: float
    up: bool
    distance: float
    """How far the parent's solution is from this side."""

    @classmethod
    def both(cls, variable: int, value: float, box: Box) -> tuple["Branch", "Branch"]:
        """Return the lower and the upper side around a value; neither is all of the box."""
        below = float(np.clip(math.floor(value), box[0][variable], box[1][variable] - 1))
        return (
            cls(variable, below, False, value - below),
            cls(variable, below, True, below + 1 - value),
        )

    def applied_to(self, box: Box) -> Box:
        """Return this side of a box."""
        lower, upper = box[0].copy(), box[1].copy()
        if self.up:
            lower[self.variable] = self.below + 1
        else:
            upper[self.variable] = self.below
        return lower, upper


class Pseudocosts:
    """The mean rise of the bound for each unit by which a variable was pushed down, or up.

    Forked workers add to the same tables. A lost update can only spoil a choice, so none locks.
    """

    def __init__(self, size: int) -> None:
        self._total, self._count = shared_zeros((2, 2, size))

    def record(self, branch: Branch, gain: float) -> None:
        """Note how much a branch raised the bound."""
        if math.isfinite(gain) and branch.distance > 0:
            place = int(branch.up), branch.variable
            self._total[place] += max(gain, 0.0) / branch.distance
            self._count[place] += 1

    def is_known(self, variable: int) -> bool:
        """Return whether both sides of a variable have been tried."""
        return bool(self._count[:, variable].all())

    def ranked(self, variables: IntArray, point: FloatArray) -> IntArray:
        """Return the variables by the product of their two expected gains, largest first."""
        mean = self._total / np.maximum(self._count, 1)
        usual = mean.sum(axis=1) / np.maximum(np.count_nonzero(self._count, axis=1), 1)
        usual = np.where(usual > 0, usual, 1.0)[:, None]
        rates = np.where(self._count[:, variables] > 0, mean[:, variables], usual)
        fraction = point[variables] % 1
        gains = rates * [fraction, 1 - fraction]
        scores = np.maximum(gains, _LEAST_SHARE * gains.max()).prod(axis=0)
        return variables[np.argsort(-scores, kind="stable")]
