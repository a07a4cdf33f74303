"""A change of variables: the one way in which presolve removes a variable, and its postsolve."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray, ragged_range
from pyomo_qpcuts.numerics.tolerances import CANCELLATION, ROUNDING
from pyomo_qpcuts.problem.offsets import CANCELLING
from pyomo_qpcuts.problem.problem import Problem, RowProducts, RowTerms

_LARGEST_PILE = 1e-9


@dataclass(frozen=True, eq=False)
class Substitution:
    """The old variables in terms of the new: `x = matrix·y + shift + products(y)`.

    New variable k stands for old variable `kept[k]`, which depends on it alone. Row i of
    `products` belongs to old variable i, which must then occur in no product itself.
    """

    kept: IntArray
    matrix: sp.csr_array
    shift: FloatArray
    products: RowProducts = field(default_factory=RowProducts.of)

    @classmethod
    def rescaling(cls, scale: FloatArray, shift: FloatArray) -> "Substitution":
        """Return `x = scale·y + shift`, for a positive scale."""
        return cls(np.arange(len(scale)), sp.diags_array(scale, format="csr"), shift)

    @classmethod
    def defining(
        cls, gone: BoolArray, shift: FloatArray, terms: RowTerms | None = None
    ) -> "Substitution":
        """Replace each `gone` variable by its shift and its `terms`, which are in the others."""
        kept, place = np.flatnonzero(~gone), np.cumsum(~gone) - 1
        row, column, value = kept, np.arange(len(kept)), np.ones(len(kept))
        products = RowProducts.of()
        if terms is not None:
            linear = terms.second < 0
            row, value = np.append(row, terms.row[linear]), np.append(value, terms.value[linear])
            column = np.append(column, place[terms.first[linear]])
            owner, first, second, weight = terms.take(~linear)
            products = RowProducts.of(owner, place[first], place[second], weight)
        matrix = sp.csr_array((value, (row, column)), shape=(len(gone), len(kept)))
        matrix.eliminate_zeros()
        return cls(kept, matrix, np.where(gone, shift, 0.0), products)

    def to_old(self, point: FloatArray) -> FloatArray:
        """Return the old variables of a new point."""
        terms = self.products
        values = terms.value * point[terms.first] * point[terms.second]
        return self.matrix @ point + self.shift + np.bincount(terms.row, values, len(self.shift))

    def to_new(self, point: FloatArray) -> FloatArray:
        """Return the new variables of an old point."""
        return (point - self.shift)[self.kept] / self.matrix.data[self.matrix.indptr[self.kept]]

    def apply(self, problem: Problem) -> Problem:
        """Return the problem in the new variables. The bounds of those that are gone are lost."""
        kept, size = self.kept, len(self.kept)
        quadratic, linear = self._objective(problem)
        row, first, second, value = self._row_terms(problem)
        is_linear, is_constant = (second == size) & (first < size), first == size
        moved, sizes = self._constants(problem)
        sides = [
            without_noise(side - moved, np.abs(side) + sizes)
            for side in (problem.row_lower, problem.row_upper)
        ]
        # What is left of far larger terms has their rounding error, and must not close a range.
        is_open = problem.row_lower < problem.row_upper
        for outward, side in zip((-1.0, 1.0), sides, strict=True):
            has_lost_digits = (
                is_open & (side != 0) & (sizes > CANCELLING * np.maximum(np.abs(side), 1))
            )
            side[has_lost_digits] += outward * 2 * np.spacing(sizes[has_lost_digits])
        is_product = ~(is_linear | is_constant)
        return dataclasses.replace(
            problem,
            lower=self.to_new(problem.lower),
            upper=self.to_new(problem.upper),
            integer=problem.integer[kept],
            quadratic=quadratic,
            linear=linear,
            constant=problem.objective_value(self.shift),
            matrix=sp.csr_array(
                (value[is_linear], (row[is_linear], first[is_linear])),
                shape=(problem.row_count, size),
            ),
            row_products=RowProducts(*(part[is_product] for part in (row, first, second, value))),
            row_lower=sides[0],
            row_upper=sides[1],
            variable_names=[problem.variable_names[index] for index in kept.tolist()],
        )

    def _constants(self, problem: Problem) -> tuple[FloatArray, FloatArray]:
        """Return each row's value at the shift, and its absolute terms: NaN if the sum is exact."""
        values = problem.terms.at(self.shift)
        sizes = problem.row_sums(np.abs(values))
        exact = (problem.row_sums(values != np.round(values)) == 0) & (sizes < 2.0**53)
        return problem.row_sums(values), np.where(exact, np.nan, sizes)

    def _objective(self, problem: Problem) -> tuple[sp.csr_array, FloatArray]:
        matrix, square, terms = self.matrix, problem.quadratic, self.products
        slope = (problem.linear + 2 * (square @ self.shift)) @ matrix
        sizes = (np.abs(problem.linear) + 2 * (abs(square) @ np.abs(self.shift))) @ abs(matrix)
        quadratic = sp.csr_array(matrix.T @ square @ matrix)
        if matrix.nnz > len(self.kept) or len(terms):
            weights = problem.linear[terms.row] * terms.value
            added = sp.csr_array((weights, (terms.first, terms.second)), shape=quadratic.shape)
            bulk = abs(matrix).T @ abs(square) @ abs(matrix) + abs(added) + abs(added).T
            quadratic = (quadratic + added + (quadratic + added).T) / 2
            quadratic = sp.csr_array(
                quadratic.multiply(abs(quadratic) > ROUNDING * (bulk + bulk.T) / 2)
            )
        quadratic.eliminate_zeros()
        quadratic.sort_indices()
        return quadratic, without_noise(slope, sizes)

    def _row_terms(self, problem: Problem) -> RowTerms:
        """Multiply out and sort. The constant 1 counts as a last variable, on both sides."""
        size, terms = len(self.kept), problem.terms
        affine = sp.block_array(
            [[self.matrix, sp.csr_array(self.shift[:, None])], [None, sp.eye_array(1)]],
            format="csr",
        )
        term, first, value = _expanded(affine, terms.first)
        part, second, other = _expanded(affine, terms.second[term] % affine.shape[0])
        term, first = term[part], first[part]
        row, value = terms.row[term], terms.value[term] * value[part] * other
        if len(own := self.products):
            starts = np.searchsorted(own.row, np.arange(problem.size + 1))
            counts = np.diff(starts)[terms.first]
            term, part = (
                np.repeat(np.arange(len(counts)), counts),
                ragged_range(starts[terms.first], counts),
            )
            row, value = (
                np.append(row, terms.row[term]),
                np.append(value, terms.value[term] * own.value[part]),
            )
            first, second = np.append(first, own.first[part]), np.append(second, own.second[part])
        keys = np.minimum(first, second) * (size + 1) + np.maximum(first, second)
        order = np.lexsort((keys, row))
        row, keys, value = row[order], keys[order], value[order]
        is_new = (np.diff(row, prepend=-1) != 0) | (np.diff(keys, prepend=-1) != 0)
        group = is_new.cumsum() - 1
        total = without_noise(np.bincount(group, value), np.bincount(group, np.abs(value)))
        chosen = np.flatnonzero(is_new)[total != 0]
        first, second = np.divmod(keys[chosen], size + 1)
        return RowTerms(row[chosen], first, second, total[total != 0])


def _expanded(matrix: sp.csr_array, rows: IntArray) -> tuple[IntArray, IntArray, FloatArray]:
    """Return, for each entry of each of `rows`, its place in `rows`, its column and its value."""
    counts = np.diff(matrix.indptr)[rows]
    entries = ragged_range(matrix.indptr[rows], counts)
    owner = np.repeat(np.arange(len(rows)), counts)
    return owner, matrix.indices[entries].astype(np.int64), matrix.data[entries]


def without_noise(sums: np.ndarray, sizes: np.ndarray) -> FloatArray:
    """Return zero for sums that cancel but for rounding: later steps would take them for data.

    Errors pile up over the rounds of presolve. But what is left beside a big-M is data.
    """
    noise = np.maximum(ROUNDING * sizes, np.minimum(CANCELLATION * sizes, _LARGEST_PILE))
    return np.where(np.isfinite(sums) & (np.abs(sums) <= noise), 0.0, sums)
