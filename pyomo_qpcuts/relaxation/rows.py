"""Linear rows on lifted columns, and quadratic rows that are yet to be linearised."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray, ragged_range, row_maxima


@dataclass(frozen=True, eq=False)
class Rows:
    """`lower <= matrix·z <= upper`, with no repeated or zero entry. Never written to."""

    matrix: sp.csr_array
    lower: FloatArray
    upper: FloatArray

    @classmethod
    def of(
        cls, matrix: ArrayLike | sp.sparray, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> "Rows":
        """Build rows from a dense or sparse matrix; scalar sides spread."""
        rows = sp.csr_array(matrix, dtype=float, copy=True)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        return cls(rows, _spread(lower, rows.shape[0]), _spread(upper, rows.shape[0]))

    @classmethod
    def from_entries(
        cls,
        shape: tuple[int, int],
        entries: Iterable[tuple[ArrayLike, ArrayLike, ArrayLike]],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> "Rows":
        """Add up groups of (row, column, value). The three parts of a group broadcast."""
        groups = [[part.ravel() for part in np.broadcast_arrays(*group)] for group in entries]
        row, column, value = (np.concatenate(parts) for parts in zip(*groups, strict=True))
        places = (row.astype(np.int64), column.astype(np.int64))
        return cls.of(sp.coo_array((value, places), shape=shape), lower, upper)

    @classmethod
    def empty(cls, width: int) -> "Rows":
        """Return no rows."""
        return cls(sp.csr_array((0, width)), np.empty(0), np.empty(0))

    @classmethod
    def stack(cls, parts: Iterable["Rows"], width: int) -> "Rows":
        """Return all the rows in order, on `width` columns; narrower ones are padded."""
        filled = [part.widened(width) for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else cls.empty(width)
        return cls(
            sp.vstack([part.matrix for part in filled], format="csr"),
            np.concatenate([part.lower for part in filled]),
            np.concatenate([part.upper for part in filled]),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, chosen: IntArray | BoolArray) -> "Rows":
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Rows(self.matrix[index], self.lower[index], self.upper[index])

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.matrix.shape[1])

    @cached_property
    def entry_row(self) -> IntArray:
        """The row of each entry of `matrix.data`."""
        return np.repeat(np.arange(len(self)), np.diff(self.matrix.indptr))

    def total(self, per_entry: np.ndarray) -> FloatArray:
        """Add up one number for each entry, row by row."""
        return np.bincount(self.entry_row, per_entry, len(self)).astype(float)

    def largest(self, per_entry: FloatArray) -> FloatArray:
        """Return the largest of one non-negative number for each entry, row by row."""
        return row_maxima(self.entry_row, per_entry, len(self))

    def widened(self, width: int) -> "Rows":
        """Return the same rows with empty columns appended."""
        if width == self.width:
            return self
        parts = (self.matrix.data, self.matrix.indices, self.matrix.indptr)
        return Rows(sp.csr_array(parts, shape=(len(self), width)), self.lower, self.upper)

    def moved(self, columns: IntArray, width: int) -> "Rows":
        """Return the same rows with column k in `columns[k]`. Entries that meet are added up."""
        parts = (self.matrix.data, columns[self.matrix.indices], self.matrix.indptr)
        return Rows.of(sp.csr_array(parts, shape=(len(self), width)), self.lower, self.upper)

    def scaled(self, factor: FloatArray) -> "Rows":
        """Return each row times a positive factor."""
        matrix = self.matrix.copy()
        matrix.data *= factor[self.entry_row]
        return Rows(matrix, self.lower * factor, self.upper * factor)

    def violation(self, point: FloatArray) -> FloatArray:
        """Return how far `point` is beyond each row; negative where it has slack."""
        activity = self.matrix @ point
        return np.maximum(self.lower - activity, activity - self.upper)

    def one_sided(self) -> tuple["Rows", IntArray]:
        """Return each finite side as a row `a·z <= upper`, and the row that it came from."""
        above, below = (np.flatnonzero(np.isfinite(side)) for side in (self.upper, self.lower))
        matrix = sp.vstack([self.matrix[above], -self.matrix[below]], format="csr")
        upper = np.concatenate([self.upper[above], 0.0 - self.lower[below]])
        return Rows(matrix, np.full(len(upper), -np.inf), upper), np.concatenate([above, below])


@dataclass(frozen=True, eq=False)
class QuadraticRows:
    """Rows in the variables and their products, lifted or not.

    Row r is `linear`'s row r, sides included, plus `value · x[first] · x[second]` for each term
    with `row == r`. Terms may repeat, with their factors in any order.
    """

    linear: Rows
    row: IntArray
    first: IntArray
    second: IntArray
    value: FloatArray

    @classmethod
    def dense(
        cls,
        variables: IntArray,
        quadratic: FloatArray,
        linear: ArrayLike = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> "QuadraticRows":
        """Return `lower[r] <= v'·quadratic[r]·v + linear[r]·v <= upper[r]` for v = x[variables]."""
        count = len(quadratic)
        entries = [(np.arange(count)[:, None], variables, linear)]
        shape = (count, int(variables.max(initial=0)) + 1)
        row, first, second = np.nonzero(quadratic)
        return cls(
            Rows.from_entries(shape, entries, lower, upper),
            row,
            variables[first],
            variables[second],
            quadratic[row, first, second],
        )

    @classmethod
    def product(cls, left: Rows, right: Rows) -> "QuadraticRows":
        """Return `(b − a·x)(d − c·x) >= 0` for each row a·x ≤ b of `left` and c·x ≤ d of `right`.

        Rows are paired by position, and only their upper sides are read. Where either row is an
        equation, so is the product.
        """
        one, other = left.matrix, right.matrix
        repeats = np.diff(other.indptr)[left.entry_row]
        mine = np.repeat(np.arange(one.nnz), repeats)
        theirs = ragged_range(other.indptr[left.entry_row], repeats)
        entries = [
            (left.entry_row, one.indices, -one.data * right.upper[left.entry_row]),
            (right.entry_row, other.indices, -other.data * left.upper[right.entry_row]),
        ]
        side = 0.0 - left.upper * right.upper
        equation = (left.lower == left.upper) | (right.lower == right.upper)
        return cls(
            Rows.from_entries(one.shape, entries, side, np.where(equation, side, np.inf)),
            left.entry_row[mine],
            one.indices[mine].astype(np.int64),
            other.indices[theirs].astype(np.int64),
            one.data[mine] * other.data[theirs],
        )


def _spread(values: ArrayLike, count: int) -> FloatArray:
    return np.array(np.broadcast_to(values, count), dtype=float)
