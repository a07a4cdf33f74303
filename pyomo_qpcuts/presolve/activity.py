"""The least and the greatest value of each row on the box, by interval arithmetic."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import product_range


class Activity:
    """Ranges of the terms and the rows."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        terms = problem.terms
        box = np.append(problem.lower, 1.0), np.append(problem.upper, 1.0)
        ends = terms.value * np.array(product_range(*box, terms.first, terms.second))
        self.term_least, self.term_most = ends.min(axis=0), ends.max(axis=0)
        self.least, self.most = problem.row_sums(self.term_least), problem.row_sums(self.term_most)

    def without_each_term(self) -> tuple[FloatArray, FloatArray]:
        """Return for each term the range of the rest of its row, rounded outward."""
        return self._rest(self.term_least, -1.0), self._rest(self.term_most, 1.0)

    def _rest(self, ends: FloatArray, outward: float) -> FloatArray:
        problem, row = self._problem, self._problem.terms.row
        is_open = np.isinf(ends)
        finite = np.where(is_open, 0.0, ends)
        size = problem.row_sums(np.abs(finite))
        exact = (problem.row_sums(finite != np.round(finite)) == 0) & (size < 2.0**53)
        total = problem.row_sums(finite) + outward * np.where(exact, 0.0, ROUNDING * size)
        return np.where(
            problem.row_sums(is_open)[row] > is_open, outward * np.inf, total[row] - finite
        )
