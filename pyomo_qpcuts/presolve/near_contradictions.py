"""Linear rows that contradict each other, but only within the feasibility tolerance.

Rounded data does that, as when supplies and demands differ in the seventh decimal. Points then pass
the check, while an exact bound may prove anything at all. So the sides move as little as makes the
rows consistent. The given problem has no exact point, so no bound on it is lost.
"""

import dataclasses

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LpStatus
from pyomo_qpcuts.numerics.tolerances import CANCELLATION
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import linear_part

MAX_ENTRIES = 30_000
"""On more, the LP would take a noticeable part of a solve."""
TOLERANCE_SHARE = 0.5
"""What a side may move. The rest of the tolerance is for the engines."""
_LP_TOLERANCE = 1e-10
_PIVOTS_PER_ROW = 5


def with_consistent_sides(problem: Problem, tolerance: float, deadline: Deadline) -> Problem:
    """Return the problem itself, unless moving sides within `tolerance` ends a contradiction.

    Rows with integers stay as they are, since the LP would take those for continuous.
    """
    rows = np.flatnonzero(problem.is_linear_row)
    may_move = problem.row_sums(problem.integer[problem.terms.first])[rows] == 0
    if not may_move.any() or problem.matrix.nnz > MAX_ENTRIES:
        return problem
    program = linear_part(problem)
    program.set_option("primal_feasibility_tolerance", _LP_TOLERANCE)
    program.set_option("simplex_iteration_limit", 100 + _PIVOTS_PER_ROW * len(rows))
    if program.solve(deadline) is not LpStatus.INFEASIBLE or not program.proves_infeasible():
        return problem

    sides = np.array([program.row_lower, program.row_upper])[:, may_move]
    room = TOLERANCE_SHARE * (tolerance + CANCELLATION * np.abs(sides))
    room = np.where(np.isfinite(sides), room, 0.0).ravel()
    moves = sp.eye_array(len(rows), format="csc")[:, may_move]
    program.add_columns(np.ones(len(room)), 0 * room, room, sp.hstack([moves, -moves]))
    if program.solve(deadline) is not LpStatus.OPTIMAL:
        return problem
    point, moved = program.point[: problem.size], np.zeros(problem.row_count, dtype=bool)
    moved[rows[may_move]] = program.point[problem.size :].reshape(2, -1).any(axis=0)
    if (moved & problem.broken_rows(point, tolerance)).any():
        return problem
    values, is_equation = problem.row_values(point), problem.row_lower == problem.row_upper
    lower = np.where(is_equation, values, np.minimum(problem.row_lower, values))
    upper = np.where(is_equation, values, np.maximum(problem.row_upper, values))
    return dataclasses.replace(
        problem,
        row_lower=np.where(moved, lower, problem.row_lower),
        row_upper=np.where(moved, upper, problem.row_upper),
    )
