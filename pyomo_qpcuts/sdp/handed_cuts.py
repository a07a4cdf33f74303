"""Cuts that an earlier engine found, as rows that enter the conic relaxation when violated."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.sdp.family import worst_first
from pyomo_qpcuts.sdp.frame import Frame
from pyomo_qpcuts.sdp.rows import ConeRows, pack

MIN_VIOLATION = 1e-4


class HandedCuts:
    """A key is the number of a cut."""

    key_length = 1

    def __init__(self, frame: Frame, cuts: Problem) -> None:
        """Take the cuts as the rows of a problem on the same variables."""
        none = np.zeros(cuts.size, dtype=bool)
        self._rows = Frame(cuts, frame.lower, frame.upper, none).problem_rows()

    def violated(self, matrix: FloatArray, limit: int) -> IntArray:
        """Return the worst cuts."""
        values = self._rows.matrix @ pack(matrix)
        excess = np.maximum(values - self._rows.upper, self._rows.lower - values)
        found = np.flatnonzero(excess > MIN_VIOLATION)
        return found[worst_first(excess[found], limit)][:, None]

    def inherit(self, keys: IntArray) -> tuple[IntArray, BoolArray]:
        """Drop the cuts whose variables are all fixed."""
        return keys, np.isfinite(np.minimum(self._rows.upper, -self._rows.lower))[keys[:, 0]]

    def rows(self, keys: IntArray) -> ConeRows:
        """Return the rows with these keys."""
        return self._rows.take(keys[:, 0])
