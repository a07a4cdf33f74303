"""The two sides of a split on an integer."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.problem.propagation import Box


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
