"""Triangle and pentagonal rows: Σ sᵢsⱼYᵢⱼ ≥ −(k−1)/2 over the pairs of k = 3 or 5 indices.

At a corner of the box a signed sum of k entries is odd, so its square is at least 1. The rows
are linear in each variable, so they hold inside the box too. A triangle through index 0 is a
McCormick row.
"""

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.sdp.family import worst_first
from pyomo_qpcuts.sdp.frame import Frame
from pyomo_qpcuts.sdp.rows import ConeRows

MIN_VIOLATION = 1e-4
_CANDIDATES_PER_ROW = 4
_UNIT, _LABELS, _TAKEN = 2**15, 2**11, 2**28
"""Four entries of size `_UNIT`, times `_LABELS`, reach `_TAKEN`; five of those fit in 32 bits."""


class _Cliques:
    """A key lists signed members: ±1 for the constant, ±(v + 2) for variable v."""

    key_length: int

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._members = np.concatenate([[1], frame.free + 2])
        self._positions = np.concatenate([[0, 0], frame.position])

    def inherit(self, keys: IntArray) -> tuple[IntArray, BoolArray]:
        """Drop the rows with a fixed member."""
        fixed = (self._positions[np.abs(keys)] == 0) & (np.abs(keys) > 1)
        return keys, ~fixed.any(axis=1)

    def rows(self, keys: IntArray) -> ConeRows:
        """Return the rows with these keys."""
        one, other = np.triu_indices(self.key_length, 1)
        positions, signs = self._positions[np.abs(keys)], np.sign(keys)
        return ConeRows.of(
            self._frame.order,
            np.repeat(np.arange(len(keys)), len(one)),
            positions[:, one].ravel(),
            positions[:, other].ravel(),
            (signs[:, one] * signs[:, other]).ravel().astype(float),
            np.full(len(keys), -(self.key_length - 1) / 2),
            np.full(len(keys), np.inf),
        )

    def _keys(self, signed: IntArray) -> IntArray:
        """Return the keys for positions given as ±(position + 1)."""
        return canonical(np.sign(signed) * self._members[np.abs(signed) - 1])


def canonical(keys: IntArray) -> IntArray:
    """Sort each key's members and make the first positive, so that equal rows have equal keys."""
    keys = np.take_along_axis(keys, np.argsort(np.abs(keys), axis=1), axis=1)
    return keys * np.sign(keys[:, :1])


class Triangles(_Cliques):
    """Separated exactly."""

    key_length = 3

    def violated(self, matrix: FloatArray, limit: int) -> IntArray:
        """Return the worst triangles, at most one for each pair of leading indices."""
        pairs = len(matrix) * (len(matrix) - 1) // 2
        signed, violations = np.empty((pairs, 3), dtype=np.int64), np.empty(pairs)
        count = _find_triangles(matrix, signed, violations)
        return self._keys(signed[worst_first(violations[:count], limit)])


class Pentagons(_Cliques):
    """Separated by local search from random starts."""

    key_length = 5

    def __init__(self, frame: Frame, random: np.random.Generator) -> None:
        super().__init__(frame)
        self._random = random

    def violated(self, matrix: FloatArray, limit: int) -> IntArray:
        """Return violated pentagons."""
        if len(matrix) < 5:
            return np.empty((0, 5), dtype=np.int64)
        starts = self._random.integers(1, len(matrix) + 1, (_CANDIDATES_PER_ROW * limit, 5))
        _improve_cliques((np.clip(np.nan_to_num(matrix), -1, 1) * _UNIT).astype(np.int32), starts)
        one, other = (starts[:, ends] for ends in np.triu_indices(5, 1))
        entries = np.sign(one * other) * matrix[np.abs(one) - 1, np.abs(other) - 1]
        violations = -2 - entries.sum(axis=1)
        distinct = (np.abs(one) != np.abs(other)).all(axis=1)
        found = np.flatnonzero(distinct & (violations > 100 * MIN_VIOLATION))
        return self._keys(starts[found[worst_first(violations[found], limit)]])


@compiled
def _find_triangles(matrix: FloatArray, signed: IntArray, violations: FloatArray) -> int:
    count = 0
    for i in range(len(matrix)):
        for j in range(i):
            pair = matrix[i, j]
            worst, third = 1.0 + MIN_VIOLATION, -1
            for k in range(j):
                one, other = matrix[i, k], matrix[j, k]
                value = max(abs(one + other) - pair, abs(one - other) + pair)
                if value > worst:
                    worst, third = value, k
            if third >= 0:
                one, other = matrix[i, third], matrix[j, third]
                sign = 1 if abs(one + other) - pair >= abs(one - other) + pair else -1
                signed[count, 0] = i + 1
                signed[count, 1] = sign * (j + 1)
                signed[count, 2] = -(third + 1) if one + sign * other > 0 else third + 1
                violations[count] = worst - 1.0
                count += 1
    return count


@compiled
def _improve_cliques(matrix: np.ndarray, signed: IntArray) -> None:
    """Replace one member at a time by the best outsider.

    The matrix holds whole numbers. With an index packed under each pull, the search for the
    strongest is a plain maximum, which the processor does eight or sixteen at a time.
    """
    order, length = len(matrix), signed.shape[1]
    pull, labels = np.empty(order, np.int32), np.empty(order, np.int32)
    for k in range(order):
        labels[k] = k
    for start in range(len(signed)):
        members = signed[start]
        pull[:] = 0
        for member in members:
            _add_member(matrix, member, 1, pull, labels)
        unchanged, turn = 0, 0
        while unchanged < length and turn < 6 * length:
            slot = turn % length
            _add_member(matrix, members[slot], -1, pull, labels)
            strongest = np.int32(0)
            for k in range(order):
                size = np.int32(max(pull[k], np.int32(-pull[k])))
                strongest = max(strongest, np.int32(np.int32(size * _LABELS) + labels[k]))
            best = strongest % _LABELS
            member = -(best + 1) if pull[best] > 0 else best + 1
            unchanged = unchanged + 1 if member == members[slot] else 1
            members[slot] = member
            _add_member(matrix, members[slot], 1, pull, labels)
            turn += 1
        for member in members:
            labels[abs(member) - 1] += _TAKEN


@compiled
def _add_member(
    matrix: np.ndarray, member: int, count: int, pull: np.ndarray, labels: np.ndarray
) -> None:
    """Add a signed member's row to the pull and bar it from the search, or with −1 undo that."""
    row = matrix[abs(member) - 1]
    labels[abs(member) - 1] -= count * _TAKEN
    if member * count > 0:
        for k in range(len(pull)):
            pull[k] += row[k]
    else:
        for k in range(len(pull)):
            pull[k] -= row[k]
