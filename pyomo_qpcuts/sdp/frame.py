"""A problem seen from one box: the free variables scaled to [−1, 1], the others substituted."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.sdp.cone import Cone
from pyomo_qpcuts.sdp.rows import ConeRows

_NO_SLOPE = 1e-100
"""The square of a smaller slope would round to zero."""
_EXACT_EQUATION = 1e-10
"""An equation with more relative rounding error than this stays a row, outside the cone."""


class Frame:
    """The coordinates y = (1, z) with `x[free] = centre[free] + radius[free] · z`.

    Variables marked `two_valued` take only the ends of their range. Every side computed here is
    relaxed by the rounding error of the substitution.
    """

    def __init__(
        self, problem: Problem, lower: FloatArray, upper: FloatArray, two_valued: BoolArray
    ) -> None:
        self.problem, self.lower, self.upper = problem, lower, upper
        self.free = np.flatnonzero(lower < upper)
        self.order = len(self.free) + 1
        self.centre, self.radius = (lower + upper) / 2, (upper - lower) / 2
        self.two_valued = (two_valued | (problem.integer & (upper - lower == 1)))[self.free]
        self.position = np.zeros(problem.size, dtype=np.int64)
        """Each variable's index in y; 0 for a fixed one, whose radius is 0."""
        self.position[self.free] = np.arange(1, self.order)
        self._reach = np.maximum(np.abs(lower), np.abs(upper))

    def point(self, scaled: FloatArray) -> FloatArray:
        """Return x for z, within the box; the ends of a range come out exactly."""
        point, share = self.lower.copy(), (np.clip(scaled, -1, 1) + 1) / 2
        point[self.free] = (1 - share) * self.lower[self.free] + share * self.upper[self.free]
        return np.clip(point, self.lower, self.upper)

    def objective(self) -> tuple[FloatArray, float, float]:
        """Return (cost, constant, error) with objective = y'·cost·y + constant ± error."""
        problem, radius = self.problem, self.radius[self.free]
        cost = np.zeros((self.order, self.order))
        cost[1:, 1:] = problem.quadratic[self.free].toarray()[:, self.free]
        cost[1:, 1:] *= np.outer(radius, radius)
        slope = problem.quadratic @ self.centre + problem.linear / 2
        cost[0, 1:] = cost[1:, 0] = slope[self.free] * radius
        size = self._reach @ (abs(problem.quadratic) @ self._reach + np.abs(problem.linear))
        margin = ROUNDING * (size + abs(problem.constant))
        return cost, problem.objective_value(self.centre), float(margin)

    @cached_property
    def _substituted_rows(self) -> tuple[sp.csr_array, FloatArray, FloatArray]:
        """Each row's slope in y at the centre, its value there, and its rounding error."""
        problem, terms = self.problem, self.problem.row_products
        linear = problem.matrix.tocoo()
        row = np.concatenate([linear.row, terms.row, terms.row])
        variable = np.concatenate([linear.col, terms.first, terms.second])
        slope = self.radius[variable] * np.concatenate(
            [
                linear.data,
                terms.value * self.centre[terms.second],
                terms.value * self.centre[terms.first],
            ]
        )
        slopes = sp.csr_array(
            (slope, (row, self.position[variable])), shape=(problem.row_count, self.order)
        )
        slopes.eliminate_zeros()
        products = np.abs(terms.value) * self._reach[terms.first] * self._reach[terms.second]
        size = abs(problem.matrix) @ self._reach + np.bincount(
            terms.row, products, len(problem.row_lower)
        )
        return slopes, problem.row_values(self.centre), 2 * ROUNDING * size

    @cached_property
    def _is_linear(self) -> BoolArray:
        """Which rows are linear once the fixed variables are substituted."""
        terms = self.problem.row_products
        live = (self.position[terms.first] > 0) & (self.position[terms.second] > 0)
        return np.bincount(terms.row[live], minlength=self.problem.row_count) == 0

    @cached_property
    def _equations(self) -> tuple[IntArray, Cone]:
        problem = self.problem
        slopes, values, errors = self._substituted_rows
        rows = np.flatnonzero(self._is_linear & (problem.row_lower == problem.row_upper))
        vectors = slopes[rows].toarray()
        norms = np.linalg.norm(vectors, axis=1)
        exact = errors[rows] < _EXACT_EQUATION * norms
        rows, vectors = rows[exact], vectors[exact]
        vectors[:, 0] = values[rows] - problem.row_upper[rows]
        norms = np.linalg.norm(vectors, axis=1)
        error = (errors[rows] / norms).max(initial=0.0)
        return rows, Cone.of_equations(vectors / norms[:, None], error)

    def cone(self) -> Cone:
        """Return the cone that holds the linear equations."""
        return self._equations[1] if self.problem.row_count else Cone()

    def equations(self) -> tuple[IntArray, FloatArray]:
        """Return the rows that the cone holds, and for each its body less its side as a vector."""
        rows, (slopes, values, _) = self._equations[0], self._substituted_rows
        vectors = slopes[rows].toarray()
        vectors[:, 0] = values[rows] - self.problem.row_upper[rows]
        return rows, vectors

    def factor_scales(self, labels: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return what `linear_factors` has relaxed these sides by, and then divided them by."""
        problem, (slopes, values, errors) = self.problem, self._substituted_rows
        rows, is_upper = np.divmod(labels, 2)
        rooms = np.where(
            is_upper, problem.row_upper[rows] - values[rows], values[rows] - problem.row_lower[rows]
        )
        squares = (rooms + errors[rows]) ** 2 + slopes.multiply(slopes).sum(axis=1)[rows]
        return errors[rows], np.sqrt(squares)

    def diagonal_rows(self) -> ConeRows:
        """Return Y₀₀ = 1 and Yᵢᵢ ≤ 1, with equality for the two-valued variables."""
        index, ones = np.arange(self.order), np.ones(self.order)
        lower = np.concatenate([[1.0], np.where(self.two_valued, 1.0, -np.inf)])
        return ConeRows.of(self.order, index, index, index, ones, lower, ones)

    def problem_rows(self) -> ConeRows:
        """Return the problem's rows, in its order; those that the cone holds are left free."""
        problem, terms = self.problem, self.problem.row_products
        slopes, values, errors = self._substituted_rows
        linear = slopes.tocoo()
        products = terms.value * self.radius[terms.first] * self.radius[terms.second]
        live = products != 0
        lower, upper = problem.row_lower - values - errors, problem.row_upper - values + errors
        lower[self._equations[0]], upper[self._equations[0]] = -np.inf, np.inf
        return ConeRows.of(
            self.order,
            np.concatenate([linear.row, terms.row[live]]),
            np.concatenate([linear.col, self.position[terms.first[live]]]),
            np.concatenate([np.zeros_like(linear.col), self.position[terms.second[live]]]),
            np.concatenate([linear.data, products[live]]),
            lower,
            upper,
        )

    def linear_factors(self) -> tuple[IntArray, FloatArray]:
        """Return the vectors f with f·y ≥ 0 that the linear inequalities give, and their labels.

        Row r has the label 2r for its lower side and 2r + 1 for its upper. Sides that the box
        implies are left out.
        """
        problem = self.problem
        slopes, values, errors = self._substituted_rows
        reach = abs(slopes).sum(axis=1)
        rooms = np.column_stack([values - problem.row_lower, problem.row_upper - values])
        usable = self._is_linear & (problem.row_lower < problem.row_upper) & (reach > _NO_SLOPE)
        rows, sides = np.nonzero(usable[:, None] & (rooms < reach[:, None] * (1 - 1e-9)))
        vectors = slopes[rows].toarray() * (1 - 2 * sides)[:, None]
        vectors[:, 0] = rooms[rows, sides] + errors[rows]
        return 2 * rows + sides, vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
