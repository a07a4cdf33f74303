"""Flip a binary of the best point, repair the rows of integers by more flips, and descend.

In a portfolio with few assets that exchanges one asset for another. A local solve is far cheaper
than a sub-solve where the continuous part is dense.
"""

import numpy as np

from pyomo_qpcuts.heuristics.interface import Heuristic
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.problem import within

MAX_FLIPS = 4
BLIND_SHARE = 0.3
"""Of the chance to be flipped. The rest goes by the distance from the relaxation's point."""


class Exchange(Heuristic):
    """Tries one neighbour a call."""

    name = "exchange"
    priority = 1.2
    needs_point = True

    def applies(self) -> bool:
        """Return whether the model has rows, binaries and continuous variables."""
        problem = self.context.problem
        self._is_integer_row = problem.row_sums(~problem.terms.only_of(problem.integer)) == 0
        return bool(problem.row_count and problem.binary.any() and not problem.integer.all())

    def search(self) -> None:
        """Flip until the rows of integers hold, and polish."""
        context, problem, point = self.context, self.context.problem, self.context.best
        assert point is not None
        chances = self._chances(point)
        allowed = problem.binary & (point == context.random.integers(2))
        context.work += 1e-3
        for _ in range(MAX_FLIPS):
            if not (weights := chances * allowed).any():
                return
            flipped = context.random.choice(problem.size, p=weights / weights.sum())
            point[flipped], chances[flipped] = 1 - point[flipped], 0.0
            values = problem.row_values(point)
            broken = self._is_integer_row & ~within(values, problem.row_lower, problem.row_upper)
            if not broken.any():
                context.polish(point, barrier=1e-2)
                return
            row = int(broken.argmax())
            excess = values[row] - np.clip(values, problem.row_lower, problem.row_upper)[row]
            allowed = excess * problem.matrix[[row]].toarray()[0] * (1 - 2 * point) < 0

    def _chances(self, best: FloatArray) -> FloatArray:
        binary, relaxed = self.context.problem.binary, self.context.relaxed
        distance = 0.0 * binary if relaxed is None else binary * np.abs(relaxed - best)
        guided = distance / max(distance.sum(), 1e-9)
        return BLIND_SHARE * binary / binary.sum() + (1 - BLIND_SHARE) * guided
