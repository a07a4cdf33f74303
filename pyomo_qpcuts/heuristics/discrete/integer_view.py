"""A problem in integers alone, whose points are points of a given one."""

import dataclasses

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.heuristics.restriction import substituted
from pyomo_qpcuts.heuristics.rounding import finite_box
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.problem.problem import Problem

_MAX_PRODUCTS = 2_000_000


@dataclasses.dataclass(frozen=True, eq=False)
class IntegerView:
    """A continuous variable is either defined by an equation, or limited to whole values."""

    problem: Problem
    kept: BoolArray
    basis: sp.csr_array
    origin: FloatArray

    @classmethod
    def of(cls, problem: Problem) -> "IntegerView | None":
        """Return the view, or None if some continuous variable is of neither kind."""
        kept = problem.integer | _likely_whole(problem)
        basis, origin = sp.eye_array(problem.size, format="csr"), np.zeros(problem.size)
        if kept.all():
            return cls(finite_box(dataclasses.replace(problem, integer=kept)), kept, basis, origin)
        others = problem.matrix[:, np.flatnonzero(~kept)]
        equations = (problem.row_lower == problem.row_upper) & problem.is_linear_row
        rows = np.flatnonzero(equations & (np.diff(others.indptr) == 1))
        defined, first = np.unique(others.indices[others.indptr[rows]], return_index=True)
        if len(defined) < others.shape[1] or not kept.any():
            return None
        rows = rows[first]
        factors = 1 / others.data[others.indptr[rows]]
        solve = sp.csr_array((factors, (np.flatnonzero(~kept), rows)), shape=problem.matrix.T.shape)
        basis = sp.csr_array((basis - solve @ problem.matrix)[:, np.flatnonzero(kept)])
        origin[~kept] = factors * problem.row_upper[rows]
        counts, terms = np.diff(basis.indptr).astype(float), problem.row_products
        first, second = problem.products
        if (
            counts[first] @ counts[second] + counts[terms.first] @ counts[terms.second]
            > _MAX_PRODUCTS
        ):
            return None
        # A defining equation now holds by itself, and gives way to the bounds of its variable.
        stay = np.ones(problem.row_count, dtype=bool)
        stay[rows] = False
        box = problem.lower[kept], problem.upper[kept]
        smaller = substituted(problem.only_rows(stay), basis, origin, box, kept[kept])
        slopes, whole = basis[np.flatnonzero(~kept)], finite_box(smaller)
        middle = origin[~kept] + slopes @ (whole.lower + whole.upper) / 2
        radius = abs(slopes) @ (whole.upper - whole.lower) / 2
        low, high = problem.lower[~kept], problem.upper[~kept]
        binds = np.flatnonzero((middle - radius < low - 1e-9) | (middle + radius > high + 1e-9))
        sides = (low - origin[~kept])[binds], (high - origin[~kept])[binds]
        return cls(whole.with_rows(slopes[binds], *sides), kept, basis, origin)

    def expand(self, point: FloatArray) -> FloatArray:
        """Return the point of the given problem."""
        return self.origin + self.basis @ point


def _likely_whole(problem: Problem) -> BoolArray:
    """Which variables lie between two neighbouring integers, with little reason to be inside."""
    matrix, terms = problem.matrix, problem.row_products
    sides = np.nan_to_num([problem.row_lower, problem.row_upper], posinf=0.0, neginf=0.0)
    is_plain = (sides == np.round(sides)).all(axis=0) & problem.is_linear_row
    row = np.repeat(np.arange(problem.row_count), np.diff(matrix.indptr))
    is_plain[row[np.abs(matrix.data) != 1]] = False
    whole = (problem.upper - problem.lower == 1) & (problem.lower == np.round(problem.lower))
    whole[matrix.indices[~is_plain[row]]] = whole[terms.first] = whole[terms.second] = False
    return whole & (problem.quadratic.diagonal() <= 0)
