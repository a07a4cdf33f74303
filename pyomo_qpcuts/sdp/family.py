"""The interface of a family of rows that are added to the conic relaxation when violated."""

from typing import Protocol

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.sdp.rows import ConeRows


class RowFamily(Protocol):
    """Rows of one kind in one frame.

    A row is named by a key, a short vector of integers that means the same in every frame, so a
    child node can rebuild its parent's rows on its own box.
    """

    key_length: int

    def violated(self, matrix: FloatArray, limit: int) -> IntArray:
        """Return the keys of at most `limit` rows that `matrix` violates, the worst first."""

    def inherit(self, keys: IntArray) -> tuple[IntArray, BoolArray]:
        """Return a parent's keys as they read here, and which of them still name a row."""

    def rows(self, keys: IntArray) -> ConeRows:
        """Return the rows with these keys."""


def worst_first(violations: FloatArray, limit: int) -> IntArray:
    """Return the positions of the `limit` largest violations, in falling order."""
    chosen = np.arange(len(violations))
    if len(violations) > limit:
        chosen = np.argpartition(-violations, limit)[:limit]
    return chosen[np.argsort(-violations[chosen], kind="stable")]
