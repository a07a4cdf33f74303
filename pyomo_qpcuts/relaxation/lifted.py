"""A problem with a column in place of each product."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.tolerances import CANCELLATION, INFINITE_BOUND, ROUNDING
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import product_range
from pyomo_qpcuts.relaxation.products import ProductIndex
from pyomo_qpcuts.relaxation.rows import QuadraticRows, Rows

_FEW_DIGITS_LOST = 1e-4
"""A coefficient that shrinks by more as its terms cancel widens its row by their rounding error."""


class LiftedProblem:
    """Minimise `cost·z + problem.constant` over `rows`, `envelope` and `lower <= z <= upper`.

    z holds the variables and then the products of `products`, which include all that the
    problem has. Derive the problem's missing bounds first: any that remain cost envelope rows.
    """

    def __init__(self, problem: Problem, products: ProductIndex | None = None) -> None:
        self.problem = problem
        start = ProductIndex(problem.binary) if products is None else products
        self.products = start.extended(*problem.products)
        self.size, self.width = problem.size, self.products.width
        low, high = product_range(
            problem.lower, problem.upper, self.products.first, self.products.second
        )
        low = np.where(np.abs(low) < INFINITE_BOUND, low, -np.inf)
        high = np.where(np.abs(high) < INFINITE_BOUND, high, np.inf)
        self.lower, self.upper = np.append(problem.lower, low), np.append(problem.upper, high)

    def extended(self, first: ArrayLike, second: ArrayLike) -> "LiftedProblem":
        """Return the problem with these products lifted too; columns keep their places."""
        products = self.products.extended(first, second)
        return self if products is self.products else LiftedProblem(self.problem, products)

    @cached_property
    def cost(self) -> FloatArray:
        """The minimised objective on the columns, without its constant."""
        cost = self.coefficients(self.problem.quadratic)
        cost[: self.size] += self.problem.linear
        return cost

    def coefficients(self, quadratic: sp.sparray) -> FloatArray:
        """Return `x'·quadratic·x` as a vector on the columns. Its products must be lifted."""
        terms = sp.coo_array(quadratic)
        columns = self.products.column(terms.row, terms.col)
        return np.bincount(columns, terms.data, self.width).astype(float)

    @cached_property
    def rows(self) -> Rows:
        """The problem's own rows, in its order."""
        problem, terms = self.problem, self.problem.row_products
        linear = Rows(problem.matrix, problem.row_lower, problem.row_upper)
        rows = self.linearize(
            QuadraticRows(linear, terms.row, terms.first, terms.second, terms.value)
        )
        if not ((terms.first == terms.second) & problem.binary[terms.first]).any():
            return rows
        # A binary's square may cancel its linear term, and scaling would make a law of the rest.
        matrix, own = rows.matrix.copy(), abs(linear.widened(self.width).matrix)
        if matrix.nnz:
            matrix.data[abs(matrix.data) < CANCELLATION * own[rows.entry_row, matrix.indices]] = 0.0
        return Rows.of(matrix, rows.lower, rows.upper)

    @cached_property
    def envelope(self) -> Rows:
        """The McCormick rows of every product."""
        return self.envelope_from(0)

    def envelope_from(self, start: int) -> Rows:
        """Return the McCormick rows of the products from number `start` on, product by product.

        A row is the plane that touches the product at a corner of the box. A square has its
        secant and its tangents at both ends and at zero. Rows that would need an infinite bound
        are left out. Some rows only repeat a bound of their column.
        """
        first, second = self.products.first[start:], self.products.second[start:]
        lower, upper = self.lower, self.upper
        at_first = np.column_stack([lower[first], upper[first], lower[first], upper[first]])
        at_second = np.column_stack([lower[second], upper[second], upper[second], lower[second]])
        below = np.tile([True, True, False, False], (len(first), 1))
        square = first == second
        inside = (lower[first] < 0) & (upper[first] > 0)
        at_first[square, 3] = at_second[square, 3] = np.where(inside, 0.0, np.inf)[square]
        below[square, 3] = True

        exists = np.isfinite(at_first) & np.isfinite(at_second)
        product = np.nonzero(exists)[0]
        at_first, at_second, below = at_first[exists], at_second[exists], below[exists]
        row, side = np.arange(len(product)), 0.0 - at_first * at_second
        entries = [
            (row, self.size + start + product, np.ones(len(row))),
            (row, first[product], -at_second),
            (row, second[product], -at_first),
        ]
        return Rows.from_entries(
            (len(row), self.width),
            entries,
            np.where(below, side, -np.inf),
            np.where(below, np.inf, side),
        )

    def linearize(self, rows: QuadraticRows, point: FloatArray | None = None) -> Rows:
        """Return linear rows that hold wherever the quadratic ones do.

        A lifted product becomes its column. Any other gives way to the McCormick estimator that
        is tightest at `point`, by default the middle of the box: the projection (9), (10), (16)
        of Bonami et al. A side is lost if an estimator needs an infinite bound. Row r of the
        result is row r of the input; a two-sided row with a missing product keeps its upper side
        there, and its lower side is appended.
        """
        column = self.products.column(rows.first, rows.second)
        found = column >= 0
        linear = rows.linear
        entries = [
            (linear.entry_row, linear.matrix.indices, linear.matrix.data),
            (rows.row[found], column[found], rows.value[found]),
        ]
        exact = Rows.from_entries((len(linear), self.width), entries, linear.lower, linear.upper)
        if found.all():
            return exact
        first, second = rows.first[~found], rows.second[~found]
        keys, place = np.unique(
            np.minimum(first, second) * self.size + np.maximum(first, second), return_inverse=True
        )
        shape = (len(linear), len(keys))
        missing = Rows.from_entries(shape, [(rows.row[~found], place, rows.value[~found])])
        return self._project(exact, missing, keys, self._middle if point is None else point)

    def multiply(self, left: Rows, right: Rows, point: FloatArray | None = None) -> Rows:
        """Return the linearised products of rows that are paired by position."""
        product = QuadraticRows.product(left, right)
        rows = self.linearize(product, point)
        is_merged = (product.first == product.second) & self.problem.binary[product.first]
        if not is_merged.any():
            return rows
        # A binary's square is the binary, so (M·z − 0.3)(1 − z) keeps the rounding error of M.
        row, square = product.row[is_merged], np.abs(product.value[is_merged])
        rest = np.abs(rows.matrix[row, product.first[is_merged]]) + np.abs(
            product.linear.lower[row]
        )
        has_cancelled = (rest > 0) & (rest < _FEW_DIGITS_LOST * square)
        cancelled = np.bincount(row, square * has_cancelled, len(rows))
        is_noise = rows.largest(np.abs(rows.matrix.data)) < CANCELLATION * cancelled
        room = np.where(is_noise, np.inf, ROUNDING * cancelled)
        return Rows(rows.matrix, rows.lower - room, rows.upper + room)

    def _project(self, exact: Rows, missing: Rows, keys: IntArray, point: FloatArray) -> Rows:
        """Add the estimators of the `missing` terms, whose columns are the products `keys`."""
        has_upper = np.isfinite(exact.upper)
        split = has_upper & np.isfinite(exact.lower) & (np.diff(missing.matrix.indptr) > 0)
        source = np.append(np.arange(len(exact)), np.flatnonzero(split))
        lower = np.append(np.where(split, -np.inf, exact.lower), exact.lower[split])
        upper = np.append(exact.upper, np.full(split.sum(), np.inf))
        exact, missing = exact[source], missing[source]

        row, weight = missing.entry_row, missing.matrix.data
        first, second = np.divmod(keys[missing.matrix.indices], self.size)
        at_first, at_second = self._corner(
            first, second, (weight > 0) == np.isfinite(upper)[row], point
        )
        lost = ~(np.isfinite(at_first) & np.isfinite(at_second))
        at_first[lost] = at_second[lost] = 0.0
        shift, free = missing.total(weight * at_first * at_second), missing.total(lost) > 0
        entries = [
            (exact.entry_row, exact.matrix.indices, exact.matrix.data),
            (row, first, weight * at_second),
            (row, second, weight * at_first),
        ]
        return Rows.from_entries(
            exact.matrix.shape,
            entries,
            np.where(free, -np.inf, lower + shift),
            np.where(free, np.inf, upper + shift),
        )

    def _corner(
        self, first: IntArray, second: IntArray, under: np.ndarray, point: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return (a, b) for the best estimator b·x + a·y − a·b of x·y, off by (x − a)(y − b)."""
        lower, upper = self.lower, self.upper
        at_first = np.array([lower[first], upper[first]])
        ends = np.array([lower[second], upper[second]])
        at_second = np.where(under, ends, ends[::-1])
        with np.errstate(invalid="ignore"):
            error = np.abs((point[first] - at_first) * (point[second] - at_second))
        error[np.isnan(error)] = np.inf
        best = (error[1] < error[0]).astype(np.int64), np.arange(len(first))
        tangent = under & (first == second)
        return (
            np.where(tangent, point[first], at_first[best]),
            np.where(tangent, point[first], at_second[best]),
        )

    @cached_property
    def _middle(self) -> FloatArray:
        lower, upper = self.problem.lower, self.problem.upper
        bounded = np.isfinite(lower) & np.isfinite(upper)
        middle = np.where(bounded, lower, 0.0) / 2 + np.where(bounded, upper, 0.0) / 2
        return np.clip(middle, lower, upper)


def box_bound(problem: Problem) -> float:
    """Return the bound from the least value of each term on the box."""
    lifted = LiftedProblem(problem)
    used = np.flatnonzero(lifted.cost)
    least = lifted.cost[used] * np.where(lifted.cost > 0, lifted.lower, lifted.upper)[used]
    terms = np.append(least, problem.constant)
    return math.fsum(terms) - ROUNDING * float(np.abs(least).sum())
