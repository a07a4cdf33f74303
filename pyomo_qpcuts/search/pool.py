"""The best distinct points of a solve."""

import math

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray

_SAME = 1e-4
"""Points with the same integers are one if no other variable differs by this share of its size."""


class SolutionPool:
    """Holds up to `size` points, the best first."""

    def __init__(self, size: int, integer: BoolArray) -> None:
        self.entries: list[tuple[float, FloatArray]] = []
        self._size, self._integer = size, integer

    @property
    def threshold(self) -> float:
        """The value that a point must beat to get in."""
        return self.entries[-1][0] if len(self.entries) == self._size else math.inf

    def add(self, value: float, point: FloatArray) -> None:
        """Keep a feasible point, unless a better copy of it is there."""
        slack = np.where(self._integer, 0.0, _SAME * np.maximum(np.abs(point), 1.0))
        copies = [(np.abs(other - point) <= slack).all() for _, other in self.entries]
        pairs = list(zip(self.entries, copies, strict=True))
        if not any(is_copy and entry[0] <= value for entry, is_copy in pairs):
            entries = [*(entry for entry, is_copy in pairs if not is_copy), (value, point)]
            self.entries = sorted(entries, key=lambda entry: entry[0])[: self._size]
