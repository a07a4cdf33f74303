"""RLT rows: the product of a linear inequality with a bound factor or another inequality."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray, ragged_range
from pyomo_qpcuts.sdp.family import worst_first
from pyomo_qpcuts.sdp.frame import Frame
from pyomo_qpcuts.sdp.rows import ConeRows

MIN_VIOLATION = 1e-6
MAX_FACTORS = 600
"""Only this many inequalities, the tightest, are multiplied in one round."""
ENTRIES_PER_ROW = 100
"""A round's rows hold at most this many entries for each row that it may add."""


class Products:
    """A key is two labels: those of `Frame.linear_factors`, then two for each variable's bounds."""

    key_length = 2

    def __init__(self, frame: Frame) -> None:
        self._order = frame.order
        labels, vectors = frame.linear_factors()
        self._inequalities = len(labels)
        bounds = np.zeros((2 * len(frame.free), frame.order))
        bounds[:, 0] = 1.0
        bounds[0::2, 1:], bounds[1::2, 1:] = np.eye(len(frame.free)), -np.eye(len(frame.free))
        bound_labels = 2 * (frame.problem.row_count + frame.free)[:, None] + [0, 1]
        self._labels = np.concatenate([labels, bound_labels.ravel()])
        self._vectors = np.vstack([vectors, bounds / np.sqrt(2)])
        self._sparse = sp.csr_array(self._vectors)
        self._index = np.full(2 * (frame.problem.row_count + frame.problem.size), -1)
        self._index[self._labels.astype(np.int64)] = np.arange(len(self._labels))

    def violated(self, matrix: FloatArray, limit: int) -> IntArray:
        """Return the worst products, within a budget of entries."""
        tightest = np.sort(
            worst_first(-self._vectors[: self._inequalities] @ matrix[0], MAX_FACTORS)
        )
        partners = np.concatenate([tightest, np.arange(self._inequalities, len(self._labels))])
        values = self._vectors[tightest] @ matrix @ self._vectors[partners].T
        one, other = np.nonzero(np.triu(values < -MIN_VIOLATION, 1))
        chosen = worst_first(-values[one, other], limit)
        one, other = tightest[one[chosen]], partners[other[chosen]]
        lengths = np.diff(self._sparse.indptr)
        entries = np.minimum(lengths[one] * lengths[other], self._order**2 // 2)
        affordable = np.cumsum(entries) - entries <= ENTRIES_PER_ROW * limit
        return np.column_stack([self._labels[one], self._labels[other]])[affordable]

    def inherit(self, keys: IntArray) -> tuple[IntArray, BoolArray]:
        """Drop the products with a factor that has become constant or redundant."""
        return keys, self._index[keys].min(axis=1) >= 0

    def rows(self, keys: IntArray) -> ConeRows:
        """Return the rows with these keys."""
        factors, index = self._sparse, self._index[keys]
        starts, lengths = factors.indptr[index], np.diff(factors.indptr)[index].astype(np.int64)
        counts = lengths.prod(axis=1)
        row = np.repeat(np.arange(len(keys)), counts)
        offset = ragged_range(0 * counts, counts)
        one, other = np.divmod(offset, lengths[row, 1])
        one, other = one + starts[row, 0], other + starts[row, 1]
        return ConeRows.of(
            self._order,
            row,
            factors.indices[one],
            factors.indices[other],
            factors.data[one] * factors.data[other],
            np.zeros(len(keys)),
            np.full(len(keys), np.inf),
        )
