"""Scaling for a host, whose tolerances are absolute. What is well scaled stays as it is."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray, power_of_two
from pyomo_qpcuts.presolve.substitution import without_noise
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.conditioning import conditioned, rounding_error
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.row_scaling import SMALL
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.unit_box import lifted_substitution

_LARGE_OBJECTIVE = 2.0**20
_VISIBLE_COST = 1e-5
_NARROW, _WIDE = 0.25, 64.0
_FAR = 2.0
"""A range is far from zero if it lies this many of its widths away."""


class Rescaling:
    """The substitution x = shift + scale·t, for continuous ranges that are narrow or far out.

    A wide range around zero may be a generous bound, so it shrinks only as far as the variable's
    coefficients are smaller than their neighbours. An integer factor with two values is shifted to
    0 and 1.
    """

    def __init__(self, lifted: LiftedProblem) -> None:
        self._lifted, problem = lifted, lifted.problem
        lower, upper = problem.lower, problem.upper
        width, distance = upper - lower, np.maximum(np.maximum(lower, -upper), 0.0)
        odd = (width < _NARROW) | (distance >= np.where(width > _WIDE, 0.5, _FAR) * width)
        odd &= ~problem.integer & (width > 1e-12 * np.maximum(1.0, distance))
        self.shift = np.where(odd, np.clip(0.0, lower, upper), 0.0)
        self.scale = power_of_two(np.where(odd, width, 1.0))
        weight = _relative_weights(problem, self.scale)
        faint = (width > _WIDE) & (weight > 0) & (weight < SMALL) & problem.is_factor
        faint &= ~odd & ~problem.integer & np.isfinite(width)
        self.scale[faint] = power_of_two(np.minimum(1 / weight[faint], width[faint]))
        # SCIP's own way of making a binary of an integer with two values loses optima.
        two_valued = problem.integer & problem.is_factor & (width == 1) & (lower != 0)
        self.shift[two_valued] = np.ceil(lower[two_valued])
        self._changes = bool((odd | faint | two_valued).any())
        self._matrix, self._offset = lifted_substitution(lifted.products, self.shift, self.scale)
        self.problem = self._substituted() if self._changes else problem
        self._box = LiftedProblem(self.problem, lifted.products) if self._changes else lifted

    def lifted_point(self, point: FloatArray) -> FloatArray:
        """Return the lifted point that has these new coordinates."""
        return self._matrix @ point + self._offset

    def rows(self, rows: Rows) -> Rows:
        """Return derived rows in the new coordinates, loosened by the rounding on the way."""
        if not self._changes:
            return rows
        error = rounding_error(rows, self._lifted.lower, self._lifted.upper)
        moved = self._moved(Rows(rows.matrix, rows.lower - error, rows.upper + error))
        largest = moved.largest(np.abs(moved.matrix.data))
        moved = moved.scaled(1 / power_of_two(np.where(largest > 0, largest, 1.0)))
        return conditioned(moved, self._box.lower, self._box.upper)

    def _moved(self, rows: Rows) -> Rows:
        level = rows.matrix @ self._offset
        return Rows.of(rows.matrix @ self._matrix, rows.lower - level, rows.upper - level)

    def _substituted(self) -> Problem:
        lifted, problem, size = self._lifted, self._lifted.problem, self._lifted.size
        first, second = lifted.products.first, lifted.products.second
        cost, rows = lifted.cost @ self._matrix, self._moved(lifted.rows)
        entries = rows.matrix[:, :size].tocoo()
        sizes = abs(lifted.rows.matrix) @ abs(self._matrix)
        if entries.nnz:  # What is left of terms that cancel can make SCIP's LPs fail.
            entries.data = without_noise(entries.data, sizes[entries.row, entries.col])
        return Problem.of(
            (problem.lower - self.shift) / self.scale,
            (problem.upper - self.shift) / self.scale,
            integer=problem.integer,
            quadratic=sp.coo_array((cost[size:], (first, second)), shape=(size, size)),
            linear=cost[:size],
            constant=problem.objective_value(self.shift),
            matrix=entries,
            row_products=lifted.products.terms_of(rows.matrix),
            row_lower=rows.lower,
            row_upper=rows.upper,
        )


def _relative_weights(problem: Problem, scale: FloatArray) -> FloatArray:
    """Return each variable's largest linear coefficient, as a share of the largest beside it."""
    rows = Rows.of(abs(sp.vstack([problem.matrix, sp.csr_array([problem.linear])]) * scale))
    sizes, weights = rows.matrix.data, np.zeros(problem.size)
    np.maximum.at(weights, rows.matrix.indices, sizes / rows.largest(sizes)[rows.entry_row])
    return weights


def objective_factor(problem: Problem) -> float:
    """Return the power of two that brings the objective's coefficients to a usual size."""
    counts, square = problem.reach > 0, problem.quadratic.tocoo()  # A term that is zero has no say.
    terms = np.append(problem.linear[counts], square.data[counts[square.row] & counts[square.col]])
    largest = np.abs(terms).max(initial=0.0) or 1.0
    wanted = 1.0 if largest < SMALL else min(largest, _LARGE_OBJECTIVE)
    # Along a variable with a wide range even a faint cost adds up, so the host has to see it.
    costs = np.abs(problem.linear[(problem.reach > _WIDE) & (problem.linear != 0)])
    visible = min(_VISIBLE_COST / costs.min(initial=np.inf), _LARGE_OBJECTIVE / largest)
    return float(power_of_two(max(wanted / largest, visible)))
