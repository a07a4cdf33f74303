"""Sparse LU factors of a simplex basis, with product-form updates, for compiled code.

The libraries' factors cannot be updated or called from a kernel. Columns are eliminated one by one,
singletons first and then the shortest, and each takes as its pivot the shortest row whose entry is
not small. An update appends the new column, solved for, as an eta vector. Dropping the last of
these goes back to an earlier basis at no cost.
"""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, Indices, IntArray
from pyomo_qpcuts.numerics.compiled import subroutine

BASIS, _BASIS_ROWS, _LOWER, _UPPER, _UPPER_ROWS, _ETAS = range(6)
"""The compressed matrices in `Factors`. The caller fills the first, column by column."""
_PIVOT_ROW, _PIVOT_COLUMN, _LOWER_ROW, _ETA_COLUMN = range(4)
STAND_IN, _ROW_COUNT, _COLUMN_COUNT, _LOWER_STEP, _TOUCHED, _MARK, _WAITING, _LEFT = range(4, 12)
"""The rows of `Factors.places`. `STAND_IN` has −1, or the row of a column that was made a unit."""
ETAS, EPOCH, _LOWER_COLUMNS, _FACTOR_WORK, _ETA_WORK, WORK, UPDATES = range(7)
"""The entries of `Factors.counts`. `EPOCH` counts factorisations, and `WORK` operations."""

MAX_ETAS = 200
ZERO = 1e-14
"""A smaller entry of a solution is dropped."""
_THRESHOLD, _LEAST_PIVOT = 0.1, 1e-11
_FILL = 30
"""The factors have room for this many times the entries of the basis."""
_DONE = 1 << 40
"""The count of a row or column that has its pivot."""


class Factors(NamedTuple):
    """Room for the factors. Few arrays make calls between kernels cheap."""

    starts: Indices
    indices: Indices
    value: FloatArray
    places: IntArray
    diagonal: FloatArray
    """Of U, and after that the pivots of the etas."""
    scratch: FloatArray
    """Zero between calls."""
    counts: IntArray

    @classmethod
    def of(cls, size: int, entries: int) -> "Factors":
        """Return room for bases of this order with so many entries."""
        room, steps = entries + min(size * size, _FILL * entries) + 64 * size, size + MAX_ETAS + 1
        return cls(
            np.zeros((6, steps), np.uint32),
            np.zeros((6, room), np.uint32),
            np.zeros((6, room)),
            np.zeros((12, 2 * steps), np.int64),
            np.zeros(steps),
            np.zeros(size),
            np.zeros(7, np.int64),
        )


@subroutine
def _transpose(factors: Factors, source: int, target: int, by_step: bool) -> None:
    size, starts, index = len(factors.scratch), factors.starts, factors.indices
    ends, value = factors.places[_TOUCHED], factors.value
    for row in range(size + 1):
        starts[target, row] = 0
    for entry in range(starts[source, size]):
        starts[target, index[source, entry] + 1] += 1
    for row in range(size):
        ends[row] = starts[target, row]
        starts[target, row + 1] += starts[target, row]
    for step in range(size):
        column = factors.places[_PIVOT_COLUMN, step] if by_step else step
        for entry in range(starts[source, step], starts[source, step + 1]):
            row = index[source, entry]
            index[target, ends[row]], value[target, ends[row]] = column, value[source, entry]
            ends[row] += 1


@subroutine
def _eliminated(factors: Factors, column: int) -> int:
    """Put a column, solved with L, into the scratch vector; return how many rows it touches."""
    starts, index, value, work = factors.starts, factors.indices, factors.value, factors.scratch
    places, count, steps = factors.places, 0, factors.counts[_LOWER_COLUMNS]
    first = steps
    for entry in range(starts[BASIS, column], starts[BASIS, column + 1]):
        row = index[BASIS, entry]
        work[row] += value[BASIS, entry]
        first = min(first, places[_LOWER_STEP, row])
        if places[_MARK, row] != column:
            places[_MARK, row], places[_TOUCHED, count], count = column, row, count + 1
    done = steps - first + 4 * count
    for step in range(first, steps):
        factor = work[places[_LOWER_ROW, step]]
        if abs(factor) > ZERO:
            done += 2 * (starts[_LOWER, step + 1] - starts[_LOWER, step])
            for entry in range(starts[_LOWER, step], starts[_LOWER, step + 1]):
                row = index[_LOWER, entry]
                work[row] -= factor * value[_LOWER, entry]
                if places[_MARK, row] != column:
                    places[_MARK, row], places[_TOUCHED, count], count = column, row, count + 1
    factors.counts[WORK] += done
    return count


@subroutine
def _pivot_row(factors: Factors, count: int) -> int:
    """Return the shortest of the open rows with a large entry, or −1 if the column depends."""
    work, touched, lengths = factors.scratch, factors.places[_TOUCHED], factors.places[_ROW_COUNT]
    largest, best = 0.0, -1
    for k in range(count):
        if lengths[touched[k]] < _DONE // 2:
            largest = max(largest, abs(work[touched[k]]))
    for k in range(count):
        row = touched[k]
        if lengths[row] < _DONE // 2 and abs(work[row]) >= max(_THRESHOLD * largest, _LEAST_PIVOT):
            is_better = best < 0 or lengths[row] < lengths[best]
            if is_better or (lengths[row] == lengths[best] and abs(work[row]) > abs(work[best])):
                best = row
    return best


@subroutine
def _store(factors: Factors, step: int, column: int, row: int, count: int) -> None:
    """Split the scratch vector into a column of U and one of L."""
    starts, index, value, work = factors.starts, factors.indices, factors.value, factors.scratch
    places, lowers = factors.places, factors.counts[_LOWER_COLUMNS]
    pivot, up, low = work[row], starts[_UPPER, step], starts[_LOWER, lowers]
    for k in range(count):
        other = places[_TOUCHED, k]
        if other != row and abs(work[other]) > ZERO:
            if places[_ROW_COUNT, other] >= _DONE // 2:
                index[_UPPER, up], value[_UPPER, up], up = other, work[other], up + 1
            else:
                index[_LOWER, low], value[_LOWER, low], low = other, work[other] / pivot, low + 1
    if low > starts[_LOWER, lowers]:
        places[_LOWER_ROW, lowers], places[_LOWER_STEP, row] = row, lowers
        starts[_LOWER, lowers + 1], factors.counts[_LOWER_COLUMNS] = low, lowers + 1
    starts[_UPPER, step + 1], factors.diagonal[step] = up, pivot
    places[_PIVOT_ROW, step], places[_PIVOT_COLUMN, step] = row, column
    places[_ROW_COUNT, row], places[STAND_IN, column] = _DONE, -1


@subroutine
def _next_column(factors: Factors, singletons: int, left: int) -> tuple[int, int, int]:
    """Return a singleton's column or else the shortest, and what is left of both lists."""
    places, starts, size = factors.places, factors.starts, len(factors.scratch)
    lengths = places[_COLUMN_COUNT]
    while singletons:
        singletons -= 1
        line = places[_WAITING, singletons]
        if line < size and lengths[line] < _DONE // 2:
            return line, singletons, left
        if line >= size and places[_ROW_COUNT, line - size] == 1:
            for entry in range(
                starts[_BASIS_ROWS, line - size], starts[_BASIS_ROWS, line - size + 1]
            ):
                if lengths[factors.indices[_BASIS_ROWS, entry]] < _DONE // 2:
                    return int(factors.indices[_BASIS_ROWS, entry]), singletons, left
    best, k = -1, 0
    while k < left and (best < 0 or lengths[best] > 2):
        column = places[_LEFT, k]
        if lengths[column] >= _DONE // 2:
            left -= 1
            places[_LEFT, k] = places[_LEFT, left]
        else:
            best, k = column if best < 0 or lengths[column] < lengths[best] else best, k + 1
    factors.counts[WORK] += k
    return best, 0, left


@subroutine
def _shorten(factors: Factors, matrix: int, line: int, singletons: int) -> int:
    """Take a row or column out of the counts of those that cross it; list new singletons."""
    counts, offset = (_ROW_COUNT, len(factors.scratch)) if matrix == BASIS else (_COLUMN_COUNT, 0)
    for entry in range(factors.starts[matrix, line], factors.starts[matrix, line + 1]):
        other = factors.indices[matrix, entry]
        factors.places[counts, other] -= 1
        if factors.places[counts, other] == 1:
            factors.places[_WAITING, singletons], singletons = other + offset, singletons + 1
    return singletons


@subroutine
def factorise(factors: Factors) -> None:
    """Factorise the basis. A column that depends on the others gives way to a unit column."""
    starts, places, counts, size = (
        factors.starts,
        factors.places,
        factors.counts,
        len(factors.scratch),
    )
    before, room = counts[WORK], factors.indices.shape[1] - size
    _transpose(factors, BASIS, _BASIS_ROWS, False)
    counts[ETAS] = counts[_LOWER_COLUMNS] = counts[_ETA_WORK] = singletons = step = 0
    for matrix, lengths, offset in ((_BASIS_ROWS, _ROW_COUNT, size), (BASIS, _COLUMN_COUNT, 0)):
        for k in range(size):
            places[lengths, k] = starts[matrix, k + 1] - starts[matrix, k]
            places[_LOWER_STEP, k], places[_MARK, k], places[_LEFT, k] = size, -1, k
            places[STAND_IN, k] = 0
            if places[lengths, k] == 1:
                places[_WAITING, singletons], singletons = k + offset, singletons + 1
    left = size
    for _ in range(size):
        column, singletons, left = _next_column(factors, singletons, left)
        count = _eliminated(factors, column)
        used = max(starts[_UPPER, step], starts[_LOWER, counts[_LOWER_COLUMNS]])
        row = _pivot_row(factors, count) if used < room else -1
        places[_COLUMN_COUNT, column] = _DONE
        if row >= 0:
            _store(factors, step, column, row, count)
            step += 1
        singletons = _shorten(factors, BASIS, column, singletons)
        if row >= 0:
            singletons = _shorten(factors, _BASIS_ROWS, row, singletons)
        for k in range(count):
            factors.scratch[places[_TOUCHED, k]] = 0.0
    _complete(factors, step)
    _transpose(factors, _UPPER, _UPPER_ROWS, True)
    counts[WORK] += 40 * size + 8 * starts[BASIS, size] + 6 * starts[_UPPER, size]
    counts[_FACTOR_WORK] = counts[WORK] - before
    counts[EPOCH] += 1


@subroutine
def _complete(factors: Factors, step: int) -> None:
    places, row = factors.places, 0
    for column in range(len(factors.scratch)):
        if places[STAND_IN, column] == 0:
            while places[_ROW_COUNT, row] >= _DONE // 2:
                row += 1
            places[_PIVOT_ROW, step], places[_PIVOT_COLUMN, step] = row, column
            places[STAND_IN, column], factors.diagonal[step] = row, 1.0
            factors.starts[_UPPER, step + 1] = factors.starts[_UPPER, step]
            row, step = row + 1, step + 1


@subroutine
def solve(factors: Factors, result: FloatArray) -> None:
    """Solve with the basis for the scratch vector, which becomes zero again."""
    starts, index, value, work = factors.starts, factors.indices, factors.value, factors.scratch
    places, size, done = factors.places, len(work), 0
    for step in range(factors.counts[_LOWER_COLUMNS]):
        factor = work[np.uint32(places[_LOWER_ROW, step])]
        if abs(factor) > ZERO:
            done += 8 + starts[_LOWER, step + 1] - starts[_LOWER, step]
            for entry in range(starts[_LOWER, step], starts[_LOWER, step + 1]):
                work[index[_LOWER, entry]] -= factor * value[_LOWER, entry]
    for column in range(size):
        result[column] = 0.0
    for step in range(size - 1, -1, -1):
        row = np.uint32(places[_PIVOT_ROW, np.uint32(step)])
        factor = work[row]
        if factor != 0:
            work[row] = 0.0
            if abs(factor) > ZERO:
                result[places[_PIVOT_COLUMN, step]] = factor = factor / factors.diagonal[step]
                done += 8 + starts[_UPPER, step + 1] - starts[_UPPER, step]
                for entry in range(starts[_UPPER, step], starts[_UPPER, step + 1]):
                    work[index[_UPPER, entry]] -= factor * value[_UPPER, entry]
    on_etas = 0
    for eta in range(factors.counts[ETAS]):
        column = places[_ETA_COLUMN, eta]
        if abs(result[column]) > ZERO:
            result[column] = factor = result[column] / factors.diagonal[size + eta]
            on_etas += 4 + starts[_ETAS, eta + 1] - starts[_ETAS, eta]
            for entry in range(starts[_ETAS, eta], starts[_ETAS, eta + 1]):
                result[index[_ETAS, entry]] -= factor * value[_ETAS, entry]
    factors.counts[_ETA_WORK] += on_etas
    factors.counts[WORK] += size + done + on_etas


@subroutine
def solve_transposed(factors: Factors, result: FloatArray) -> None:
    """Solve with the transposed basis for the scratch vector, which becomes zero again."""
    starts, index, value, work = factors.starts, factors.indices, factors.value, factors.scratch
    places, size, etas = factors.places, len(work), factors.counts[ETAS]
    for eta in range(etas - 1, -1, -1):
        total = work[places[_ETA_COLUMN, eta]]
        for entry in range(starts[_ETAS, eta], starts[_ETAS, eta + 1]):
            total -= value[_ETAS, entry] * work[index[_ETAS, entry]]
        work[places[_ETA_COLUMN, eta]] = total / factors.diagonal[size + eta]
    lowers, done = factors.counts[_LOWER_COLUMNS], 0
    for row in range(size):
        result[row] = 0.0
    for step in range(size):
        column = np.uint32(places[_PIVOT_COLUMN, step])
        factor = work[column]
        if factor != 0:
            work[column], row = 0.0, places[_PIVOT_ROW, step]
            if abs(factor) > ZERO:
                result[row] = factor = factor / factors.diagonal[step]
                done += 8 + starts[_UPPER_ROWS, row + 1] - starts[_UPPER_ROWS, row]
                for entry in range(starts[_UPPER_ROWS, row], starts[_UPPER_ROWS, row + 1]):
                    work[index[_UPPER_ROWS, entry]] -= factor * value[_UPPER_ROWS, entry]
    for step in range(lowers - 1, -1, -1):
        total = 0.0
        for entry in range(starts[_LOWER, step], starts[_LOWER, step + 1]):
            total += value[_LOWER, entry] * result[index[_LOWER, entry]]
        result[places[_LOWER_ROW, step]] -= total
    factors.counts[_ETA_WORK] += 4 * etas + starts[_ETAS, etas]
    factors.counts[WORK] += size + done + starts[_LOWER, lowers] + starts[_ETAS, etas] + 4 * lowers


@subroutine
def update(factors: Factors, column: int, solved: FloatArray) -> None:
    """Replace a column of the basis by one for which `solve` has given `solved`."""
    eta, size = factors.counts[ETAS], len(solved)
    end = factors.starts[_ETAS, eta]
    for other in range(size):
        if abs(solved[other]) > ZERO and other != column:
            factors.indices[_ETAS, end], factors.value[_ETAS, end] = other, solved[other]
            end += 1
    factors.starts[_ETAS, eta + 1], factors.places[_ETA_COLUMN, eta] = end, column
    factors.diagonal[size + eta], factors.counts[ETAS] = solved[column], eta + 1
    factors.counts[UPDATES] += 1


@subroutine
def is_worn(factors: Factors, patience: float) -> bool:
    """Return whether the etas are full, or have cost `patience` times what new factors would."""
    counts, room = factors.counts, factors.indices.shape[1] - len(factors.scratch)
    is_full = counts[ETAS] >= MAX_ETAS or factors.starts[_ETAS, counts[ETAS]] >= room
    return is_full or (counts[ETAS] > 10 and counts[_ETA_WORK] > patience * counts[_FACTOR_WORK])
