"""The exact derivatives of a problem, and the sparse Newton system that they make up."""

import numpy as np
import qdldl
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.problem import Problem


class NewtonSystem:
    """Factors [[H + diag(d), J'], [J, −diag(e)]], with H the Hessian of the Lagrangian.

    Every finite side of a row becomes a residual `±(body − side)`, which must be zero for an
    equation and at most zero otherwise; J is their Jacobian. J is linear in the point and H in
    the multipliers, so each is one sparse product, and the pattern is analysed only once.
    """

    def __init__(self, problem: Problem) -> None:
        size, terms = problem.size, problem.row_products
        equal = problem.row_lower == problem.row_upper
        above = np.flatnonzero(np.isfinite(problem.row_upper))
        below = np.flatnonzero(np.isfinite(problem.row_lower) & ~equal)
        rows = np.concatenate([above, below])
        count = len(rows)
        self.is_equation = equal[rows]
        self.sides = np.concatenate([problem.row_upper[above], -problem.row_lower[below]])
        signs = np.repeat([1.0, -1.0], [len(above), len(below)])
        pick = sp.csr_array((signs, rows, np.arange(count + 1)), shape=(count, problem.row_count))
        linear = (pick @ problem.matrix).tocoo()
        by_row = sp.csr_array(
            (terms.value, (terms.row, np.arange(len(terms)))), shape=(problem.row_count, len(terms))
        )
        products = (pick @ by_row).tocoo()
        row, value = products.row.astype(np.int64), products.data
        first, second = terms.first[products.col], terms.second[products.col]

        keys, entry = np.unique(
            np.concatenate(
                [
                    linear.row.astype(np.int64) * size + linear.col,
                    row * size + first,
                    row * size + second,
                ]
            ),
            return_inverse=True,
        )
        self.row, self.column = keys // size, keys % size
        self._constant_slopes = np.bincount(entry[: linear.nnz], linear.data, len(keys))
        self._slope_changes = sp.csr_array(
            (np.tile(value, 2), (entry[linear.nnz :], np.concatenate([second, first]))),
            shape=(len(keys), size),
        )

        objective, order = sp.triu(problem.quadratic, format="coo"), size + count
        keys, entry = np.unique(
            np.concatenate(
                [
                    np.arange(order) * (order + 1),
                    (size + self.row) * order + self.column,
                    second * order + first,
                    objective.col.astype(np.int64) * order + objective.row,
                ]
            ),
            return_inverse=True,
        )
        self._diagonal, self._slope_entries, curved = np.split(
            entry, [order, order + len(self.row)]
        )
        self._curvatures = sp.csc_array(
            (
                np.concatenate([value * (1 + (first == second)), 2 * objective.data]),
                (curved, np.concatenate([row, np.full(objective.nnz, count)])),
            ),
            shape=(len(keys), count + 1),
        )
        starts = np.searchsorted(keys // order, np.arange(order + 1))
        self._matrix = sp.csc_matrix(
            (np.zeros(len(keys)), keys % order, starts), shape=(order,) * 2
        )
        self._size, self._count = size, count
        self._solver: qdldl.Solver | None = None
        self._factor_work = 0.0
        self._product_work = 6e-6 + 1e-9 * (4 * len(self.row) + 2 * len(value))
        self.work = 1e-3 + 3e-7 * (len(entry) + len(value))
        """The effort so far, in rough seconds."""

    def slopes(self, point: FloatArray) -> FloatArray:
        """Return the entries of J, which stand at `row` and `column`."""
        self.work += self._product_work
        return self._constant_slopes + self._slope_changes @ point

    def residuals(self, point: FloatArray, slopes: FloatArray) -> FloatArray:
        """Return the residuals at a point with the given slopes."""
        return self.times(slopes + self._constant_slopes, point) / 2 - self.sides

    def bends(self, step: FloatArray) -> FloatArray:
        """Return what the residuals change by along `step`, beyond their linear part."""
        self.work += self._product_work
        return self.times(self._slope_changes @ step, step) / 2

    def times(self, slopes: FloatArray, step: FloatArray) -> FloatArray:
        """Return J·step."""
        return np.bincount(self.row, slopes * step[self.column], self._count).astype(
            float, copy=False
        )

    def transposed_times(self, slopes: FloatArray, multipliers: FloatArray) -> FloatArray:
        """Return J'·multipliers."""
        return np.bincount(self.column, slopes * multipliers[self.row], self._size).astype(
            float, copy=False
        )

    def row_sizes(self, reach: FloatArray, unit: FloatArray) -> FloatArray:
        """Return the most that a step of `unit` in one variable does to each row, near `reach`."""
        slopes = np.abs(self._constant_slopes) + abs(self._slope_changes) @ reach
        sizes = np.zeros(self._count)
        np.maximum.at(sizes, self.row, slopes * unit[self.column])
        return np.where(sizes > 0, sizes, 1.0)

    def load(self, slopes: FloatArray, multipliers: FloatArray, objective_weight: float) -> None:
        """Set J and H."""
        self.work += self._product_work
        data = self._curvatures @ np.append(multipliers, objective_weight)
        data[self._slope_entries] = slopes
        self._matrix.data, self._own_diagonal = data, data[self._diagonal]

    def factor(self, stiffness: FloatArray, softness: FloatArray) -> bool:
        """Factor with d and e; return whether H + diag(d) + J'·diag(1/e)·J is positive definite."""
        matrix = self._matrix
        matrix.data[self._diagonal] = self._own_diagonal + np.concatenate([stiffness, -softness])
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(matrix, upper=True)
                heights = np.diff(self._solver.factors()[0].indptr).astype(float)
                self._factor_work = 1e-4 + 2e-8 * heights.sum() + 4e-10 * (heights @ heights)
            else:
                self._solver.update(matrix, upper=True)
        except (RuntimeError, ValueError):  # A pivot of zero.
            return False
        self.work += self._factor_work
        pivots = self._solver.factors()[1]
        return bool(np.count_nonzero(pivots > 0) == self._size and pivots.all())

    def solve(self, top: FloatArray, bottom: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the parts of the solution that belong to the variables and to the residuals."""
        assert self._solver is not None
        solution = self._solver.solve(np.concatenate([top, bottom]))
        return solution[: self._size], solution[self._size :]
