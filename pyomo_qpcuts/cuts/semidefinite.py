"""Linear rows that carry the bound of the semidefinite relaxation.

The relaxation asks that Y = (1, x)(1, x)' be positive semidefinite, and has triangle, pentagonal
and RLT rows. Its dual writes the objective as a bound, plus a sum of those rows, plus a sum of
squares (v·(1, x))² along the eigenvectors of the dual slack. Each row and each square is a valid
linear inequality on the products, whatever the multipliers. An LP that has them admits the same
dual solution, and so has the same bound.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.cuts.rlt_factors import Factors
from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.numerics.arrays import BoolArray, magnitude
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Propagator
from pyomo_qpcuts.relaxation.conditioning import conditioned
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import NO_PAIRS, Pairs, all_pairs
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.selection import is_new, signatures
from pyomo_qpcuts.relaxation.separator import CutFamily, Proof
from pyomo_qpcuts.sdp.dual_solution import solve_relaxation
from pyomo_qpcuts.sdp.frame import Frame
from pyomo_qpcuts.sdp.linear_rows import entry_rows, on_columns, sums_of_squares, weighted_sum

MAX_VARIABLES = 400
"""Every product of two variables is lifted."""
MAX_LIFTED_REACH = 1e5
"""The products of a larger variable, such as the slack of a big-M, defeat an LP solver. If it
occurs only linearly, it is treated like one with no bounds."""
TOLERANCE = 1e-5
MAX_TERMS = 25_000
"""By default the eigenvector cuts are added up to rows with this many terms in all."""
ROWS_PER_VARIABLE = 8
"""The rows with the largest multipliers stay as they are. The others, which would make an
interior-point method several times slower, are added up to one."""


class Semidefinite(CutFamily):
    """The rows with a multiplier in the semidefinite relaxation, and its eigenvector cuts."""

    name = "sdp"
    needs = "products whose factors all have finite bounds"

    def __init__(self, tolerance: float = TOLERANCE, eigenvector_rows: int | None = None) -> None:
        self._tolerance, self._eigenvector_rows = tolerance, eigenvector_rows

    def products(self, problem: Problem) -> Pairs:
        """Return the products of all variables that are bounded."""
        boxed = _boxed(problem)
        if boxed is None:
            return NO_PAIRS
        if problem.size > MAX_VARIABLES:
            raise ModelError(
                f"'sdp' lifts every product and takes at most {MAX_VARIABLES} variables, and the "
                f"model has {problem.size}: use CutLoop with cuts=['rlt', 'eigenvector']."
            )
        is_free = boxed.problem.lower < boxed.problem.upper
        return all_pairs(np.flatnonzero(is_free & ~boxed.is_made_up))

    def proof(self, lifted: LiftedProblem, deadline: Deadline) -> Proof | None:
        """Solve the relaxation, and return the rows of its best dual solution."""
        boxed = _boxed(lifted.problem)
        if boxed is None:
            return None
        problem = boxed.problem
        frame = Frame(problem, problem.lower, problem.upper, problem.binary)
        dual = solve_relaxation(frame, self._tolerance, deadline)

        # A row on a variable with a made-up bound need not hold. A square does, but is of no use.
        is_made_up = np.append(False, boxed.is_made_up[frame.free])
        high, low = np.tril_indices(frame.order)
        on_made_up = is_made_up[high] | is_made_up[low]
        diagonal = entry_rows(frame.diagonal_rows(), frame.order)
        usable = np.flatnonzero(abs(dual.rows.matrix) @ on_made_up == 0)
        usable = usable[np.argsort(-np.abs(dual.multipliers[usable]), kind="stable")]
        strong, weak = np.split(usable, [ROWS_PER_VARIABLE * frame.order])
        parts = [
            diagonal[~is_made_up],
            entry_rows(dual.rows.take(strong), frame.order),
            weighted_sum(dual.rows.take(weak), dual.multipliers[weak], frame.order),
        ]
        count = self._eigenvector_rows or max(1, MAX_TERMS // len(high))
        squares = sums_of_squares(dual.certificate.squares() * ~is_made_up, count)
        rows = on_columns(Rows.stack([*parts, squares], len(high)), frame, lifted)
        rows = rows[is_new(rows, signatures(lifted.envelope))]
        groups = {"rlt": _equations_times_variables(lifted, frame, boxed.is_made_up), "sdp": rows}
        return Proof(
            {name: conditioned(rows, lifted.lower, lifted.upper) for name, rows in groups.items()},
            -math.inf if is_made_up.any() else dual.bound,
            dual.converged,
        )


class _Boxed(NamedTuple):
    problem: Problem
    is_made_up: BoolArray


def _boxed(problem: Problem) -> _Boxed | None:
    """Return the problem on a small finite box, or None if it has no bounded products.

    A variable that occurs only linearly, such as one that stands for the objective, may lack a
    bound. It gets one that is wide enough to balance any of its rows.
    """
    box = Propagator(problem).tighten(problem.lower, problem.upper)
    lower, upper = box or (problem.lower, problem.upper)
    is_open = np.isinf(upper - lower)
    if (is_open & problem.is_factor).any() or not (problem.is_factor & (lower < upper)).any():
        return None
    reach, terms = magnitude(lower, upper), problem.row_products
    products = np.abs(terms.value) * reach[terms.first] * reach[terms.second]
    sizes = abs(problem.matrix) @ reach + np.bincount(terms.row, products, problem.row_count)
    sizes += magnitude(problem.row_lower, problem.row_upper)
    entries, wide = problem.matrix.tocoo(), np.maximum(2 * reach, 1.0)
    np.maximum.at(wide, entries.col, sizes[entries.row] / np.abs(entries.data))
    lower, upper = np.maximum(lower, -np.ceil(wide)), np.minimum(upper, np.ceil(wide))
    is_huge = ~problem.is_factor & (reach > MAX_LIFTED_REACH) & (lower < upper)
    return _Boxed(problem.with_bounds(lower, upper), is_open | is_huge)


def _equations_times_variables(lifted: LiftedProblem, frame: Frame, skipped: BoolArray) -> Rows:
    """Return the RLT equations, which the relaxation holds in its cone and not as rows."""
    factors = Factors(lifted)
    usable = factors.is_equation & ~factors.is_mirror & (abs(factors.sides.matrix) @ skipped == 0)
    sides, variables = np.meshgrid(np.flatnonzero(usable), frame.free[~skipped[frame.free]])
    return factors.equations_times_variables(sides.ravel(), variables.ravel())
