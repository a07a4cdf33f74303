"""The non-negative linear factors of a problem, and their linearised products."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, IntArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.big_m import big_m_rows
from pyomo_qpcuts.relaxation.conditioning import can_bind, term_range
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows

HUGE_M = 1e6


class Factors:
    """Each finite side of a linear row, and each bound, as a factor b − a·x ≥ 0."""

    def __init__(self, lifted: LiftedProblem) -> None:
        self.lifted = lifted
        problem, products = lifted.problem, lifted.products
        binary = np.flatnonzero(problem.binary)
        first = np.concatenate([products.first, products.second, binary])
        second = np.concatenate([products.second, products.first, binary])
        self.is_lifted = pattern(
            sp.csr_array((np.ones(len(first)), (first, second)), shape=(lifted.size,) * 2)
        )
        """1 where the product of two variables has a column."""

        # Presolve cannot shrink an M in an equation, and its multiples would defeat an LP solver.
        is_huge = big_m_rows(problem, HUGE_M) & (problem.row_lower == problem.row_upper)
        usable = problem.is_linear_row & ~is_huge
        linear = Rows(problem.matrix, problem.row_lower, problem.row_upper)[usable]
        is_factor = np.bincount(first[: 2 * len(products)], minlength=lifted.size) > 0
        linear = linear[linear.total(is_factor[linear.matrix.indices]) > 0]
        sides, origin = linear.one_sided()
        is_equation = (linear.lower == linear.upper)[origin]
        kept = is_equation | can_bind(sides, problem.lower, problem.upper)
        self.sides, self.is_equation = sides[kept], is_equation[kept]
        self.is_mirror = (is_equation & (np.arange(len(sides)) >= np.isfinite(linear.upper).sum()))[
            kept
        ]
        """The second side of each equation."""
        self.lengths = np.diff(self.sides.matrix.indptr).astype(np.int64)
        identity = sp.eye_array(lifted.size)
        self.bounds = Rows.of(
            sp.vstack([-identity, identity]), upper=np.append(-problem.lower, problem.upper)
        )
        """Row j is the lower bound of variable j, row size + j its upper; either may be absent."""

    def equations_times_variables(self, side: IntArray, variable: IntArray) -> Rows:
        """Return (b − a·x)(xⱼ − lⱼ) = 0, with 0 for a missing lⱼ. All products must be lifted."""
        left, right = self.sides[side], self.bounds[variable]
        shift = np.where(np.isfinite(right.upper), right.upper, 0.0)
        return self.lifted.multiply(
            Rows(left.matrix, left.upper, left.upper), Rows(right.matrix, right.lower, shift)
        )

    def sides_times_bounds(self, side: IntArray, variable: IntArray) -> Rows:
        """Return each side times both bound factors of its variable xⱼ.

        A variable whose product with xⱼ is not lifted is put at the bound that leaves the most
        room. That is the projection in section 6.2 of Bonami et al., and it keeps the row as
        sparse as the products are. Rows that the McCormick rows imply are left out.
        """
        problem = self.lifted.problem
        left = self._restricted(side, variable)
        useful = np.tile(can_bind(left, problem.lower, problem.upper), 2)
        bound = np.append(variable, variable + problem.size)
        chosen = np.flatnonzero(useful & np.isfinite(self.bounds.upper[bound]))
        return self.lifted.multiply(left[chosen % max(len(side), 1)], self.bounds[bound[chosen]])

    def _restricted(self, side: IntArray, variable: IntArray) -> Rows:
        """Return each side on the variables that have a lifted product with its variable."""
        problem, sides = self.lifted.problem, self.sides
        # Start from the shorter of the two lists, so that one long row costs no more than a short.
        by_row: BoolArray = self.lengths[side] <= np.diff(self.is_lifted.indptr)[variable]
        entries = []
        for chosen, matrix, index in (
            (np.flatnonzero(by_row), sides.matrix, side),
            (np.flatnonzero(~by_row), self.is_lifted, variable),
        ):
            candidates = matrix[index[chosen]].tocoo()
            pair, column = chosen[candidates.row], candidates.col
            lifted = self.lifted.products.column(column, variable[pair]) >= 0
            pair, column = pair[lifted], column[lifted]
            entries.append((pair, column, _entries(sides, side[pair], column)))
        part = Rows.from_entries((len(side), problem.size), entries)

        def least(rows: Rows) -> np.ndarray:
            """Return the finite sum, its size, and the numbers of infinite and fractional terms."""
            terms = term_range(rows, problem.lower, problem.upper)[0]
            finite = np.where(np.isfinite(terms), terms, 0.0)
            parts = (finite, np.abs(finite), np.isinf(terms), finite % 1 != 0)
            return np.array([rows.total(values) for values in parts])

        whole = least(sides)[:, side]
        rest, rest_size, infinite, _ = whole - least(part)
        exact = (whole[3] == 0) & (whole[1] < 2.0**50)
        rest -= np.where(exact | (rest_size == 0), 0.0, ROUNDING * self.lengths[side] * whole[1])
        return Rows(
            part.matrix, part.lower, np.where(infinite > 0, np.inf, sides.upper[side] - rest)
        )


def pattern(matrix: sp.sparray) -> sp.csr_array:
    """Return 1 in place of each entry."""
    return sp.csr_array(matrix != 0, dtype=float)


def _entries(rows: Rows, row: IntArray, column: IntArray) -> np.ndarray:
    """Return the entries at these places, by binary search; 0 where there is none."""
    keys, wanted = rows.entry_row * rows.width + rows.matrix.indices, row * rows.width + column
    order = np.argsort(keys, kind="stable")
    place = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    return np.where(keys[place] == wanted, rows.matrix.data[place], 0.0)
