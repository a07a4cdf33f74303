"""Coordinates around the current mean, in which ADMM needs about half the iterations.

Near a solution most of Y is its rank-one part, which every row shares, so the rows are far from
orthogonal. Around the mean only the covariance is left.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.sdp.rows import ConeRows

HEIGHT = 3.0
"""The constant coordinate. A larger one makes the mean dearer to move than the covariance."""


class CentredRows(NamedTuple):
    """Rows of norm 1 in compressed form, and the number that each was divided by."""

    starts: np.ndarray
    columns: np.ndarray
    values: FloatArray
    lower: FloatArray
    upper: FloatArray
    norms: FloatArray


class Centring:
    """The coordinates u = (HEIGHT, z − mean) for y = (1, z): y = forth·u and u = back·y."""

    def __init__(self, mean: FloatArray) -> None:
        self._mean = np.append(1.0, np.clip(np.nan_to_num(mean), -1, 1))
        self.forth, self.back = np.eye(len(self._mean)), np.eye(len(self._mean))
        self.forth[:, 0] = self._mean / HEIGHT
        self.back[:, 0] = -self._mean
        self.back[0, 0] = HEIGHT

    def rows(self, rows: ConeRows) -> CentredRows:
        """Return the rows on uu', given that its corner is HEIGHT²."""
        matrix, count = rows.matrix, len(rows)
        room = matrix.nnz + int(np.minimum(2 * np.diff(matrix.indptr), len(self._mean)).sum())
        result = CentredRows(
            np.zeros(count + 1, dtype=np.uint32),
            np.empty(room, dtype=np.uint32),
            np.empty(room),
            rows.lower.copy(),
            rows.upper.copy(),
            np.ones(count),
        )
        starts, columns = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
        _substitute(starts, columns, matrix.data, self._mean, HEIGHT, *result)
        return result


@compiled
def _substitute(
    old_starts: np.ndarray,
    old_columns: np.ndarray,
    old_values: FloatArray,
    mean: FloatArray,
    height: float,
    starts: np.ndarray,
    columns: np.ndarray,
    values: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    norms: FloatArray,
) -> None:
    """Put Yᵢⱼ = mᵢmⱼ + (mᵢU₀ⱼ + mⱼU₀ᵢ)/height + Uᵢⱼ into each row."""
    root = math.sqrt(2.0)
    slopes, touched = np.zeros(len(mean)), np.empty(len(mean), dtype=np.int64)
    seen_in = np.full(len(mean), -1)
    end = 0
    for row in range(len(norms)):
        begin, count, constant = end, 0, 0.0
        for entry in range(old_starts[row], old_starts[row + 1]):
            column = old_columns[entry]
            i = int((math.sqrt(8.0 * column + 1.0) - 1.0) / 2.0)
            j = column - i * (i + 1) // 2
            weight = old_values[entry] * (1.0 if i == j else root)
            constant += weight * mean[i] * mean[j]
            if j > 0:
                columns[end], values[end] = column, old_values[entry]
                end += 1
            for one, other in ((i, j), (j, i)):
                if one > 0:
                    if seen_in[one] != row:
                        seen_in[one], touched[count], slopes[one] = row, one, 0.0
                        count += 1
                    slopes[one] += weight * mean[other]
        for one in touched[:count]:
            if abs(slopes[one]) > 1e-9:
                columns[end], values[end] = one * (one + 1) // 2, slopes[one] / (height * root)
                end += 1
        square = 0.0
        for entry in range(begin, end):
            square += values[entry] ** 2
        if square > 1e-18:
            norms[row] = norm = math.sqrt(square)
            for entry in range(begin, end):
                values[entry] /= norm
            lower[row], upper[row] = (lower[row] - constant) / norm, (upper[row] - constant) / norm
        else:
            end, lower[row], upper[row] = begin, -np.inf, np.inf
        starts[row + 1] = end
