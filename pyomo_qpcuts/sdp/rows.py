"""Linear rows on a symmetric matrix, stored against its packed lower triangle.

Packing multiplies the entries off the diagonal by √2, so that dot products of packed vectors are
Frobenius products of the matrices.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray

_NEGLIGIBLE_NORM = 1e-100


@dataclass(frozen=True, eq=False)
class ConeRows:
    """The rows `lower <= matrix · pack(Y) <= upper`, each of norm 1 or empty."""

    matrix: sp.csr_array
    lower: FloatArray
    upper: FloatArray
    norms: FloatArray | float = 1.0
    """What each row was divided by."""

    @classmethod
    def of(
        cls,
        order: int,
        row: IntArray,
        first: IntArray,
        second: IntArray,
        value: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
    ) -> "ConeRows":
        """Build rows from the terms `value · Y[first, second]`; repeated terms add up."""
        high, low = np.maximum(first, second), np.minimum(first, second)
        packed = np.where(high == low, value, value / math.sqrt(2))
        matrix = sp.csr_array(
            (packed, (row.astype(np.int32), (high * (high + 1) // 2 + low).astype(np.int32))),
            shape=(len(lower), order * (order + 1) // 2),
        )
        lengths = np.diff(matrix.indptr)
        owner = np.repeat(np.arange(len(lower)), lengths)
        norms = np.sqrt(np.bincount(owner, matrix.data**2, len(lower)))
        empty = norms < _NEGLIGIBLE_NORM
        norms[empty] = 1.0
        matrix.data /= norms[owner]
        return cls(
            matrix,
            np.where(empty, -np.inf, lower / norms),
            np.where(empty, np.inf, upper / norms),
            norms,
        )

    @classmethod
    def stack(cls, parts: Sequence["ConeRows"]) -> "ConeRows":
        """Return the rows of all the parts, in order."""
        return cls(
            sp.vstack([part.matrix for part in parts], format="csr"),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
            np.concatenate([part.norms + np.zeros(len(part)) for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def take(self, rows: IntArray) -> "ConeRows":
        """Return some of the rows."""
        norms = (self.norms + np.zeros(len(self)))[rows]
        return ConeRows(self.matrix[rows], self.lower[rows], self.upper[rows], norms)


def pack(matrix: FloatArray) -> FloatArray:
    """Return the packed form of a symmetric matrix."""
    row, column, weight = _layout(len(matrix))
    return matrix[row, column] * weight


def unpack(packed: FloatArray, order: int) -> FloatArray:
    """Return the symmetric matrix of a packed vector."""
    row, column, weight = _layout(order)
    matrix = np.empty((order, order))
    matrix[row, column] = matrix[column, row] = packed / weight
    return matrix


@functools.lru_cache(maxsize=8)
def _layout(order: int) -> tuple[IntArray, IntArray, FloatArray]:
    row, column = np.tril_indices(order)
    return row, column, np.where(row == column, 1.0, math.sqrt(2))
