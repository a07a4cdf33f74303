"""Bounds on variables from linear programs over the linear rows, and from propagation."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, power_of_two, row_maxima
from pyomo_qpcuts.numerics.budget import spend
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.numerics.tolerances import INFINITE_BOUND
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box, Propagator

MAX_LP_WORK = 20_000_000
"""No more LPs are solved once their number times the size of the linear rows passes this."""
_USUAL_ENTRIES = (1e-3, 1e6)
_RAY_NOISE = 1e-6
_SETUP_PIVOTS = 40
"""Starting an LP costs as much work as this many pivots."""


def derive_missing_bounds(
    problem: Problem, wanted: BoolArray | None = None, deadline: Deadline | None = None
) -> Problem | None:
    """Return the problem with implied bounds in place of infinite ones; None if it is infeasible.

    Finite bounds stay. LPs are spent on the `wanted` variables alone, by default the factors of
    products. A bound that nothing implies stays infinite.
    """
    propagator = Propagator(problem)
    box = propagator.tighten(problem.lower, problem.upper)
    if box is None:
        return None
    missing = (problem.is_factor if wanted is None else wanted) & np.isinf(box).any(axis=0)
    if missing.any():
        box = optimize_bounds(problem.with_bounds(*box), missing, deadline or Deadline())
        box = box and propagator.tighten(*box)
        if box is None:
            return None
    lower = np.where(np.isfinite(problem.lower), problem.lower, box[0])
    upper = np.where(np.isfinite(problem.upper), problem.upper, box[1])
    return problem.with_bounds(np.minimum(lower, upper), np.maximum(lower, upper))


def optimize_bounds(problem: Problem, variables: BoolArray, deadline: Deadline) -> Box | None:
    """Minimise and maximise some variables over the linear rows; None if these are infeasible.

    No LP is solved for a bound that an earlier LP's point has reached, or its ray has passed.
    """
    program = linear_part(problem)
    box = np.array([problem.lower, problem.upper])
    is_best = np.zeros(box.shape, dtype=bool)
    in_rows = np.bincount(program.matrix.indices, minlength=problem.size) > 0
    affordable = MAX_LP_WORK // (2 * (program.matrix.nnz + problem.size) + 1)
    pivot_work = 5e-6 + 5e-9 * (program.matrix.nnz + problem.size)
    for variable in np.flatnonzero(variables & in_rows)[:affordable]:
        for side, direction in enumerate((1.0, -1.0)):
            if deadline.expired or is_best[side, variable]:
                continue
            program.set_cost(direction * (np.arange(problem.size) == variable))
            status = program.solve(deadline)
            spend(deadline, (program.iterations[0] + _SETUP_PIVOTS) * pivot_work)
            if status is LpStatus.INFEASIBLE:
                return None if program.proves_infeasible() else (box[0], box[1])
            if status is LpStatus.OPTIMAL:
                best = max(direction * box[side, variable], program.dual_bound())
                box[side, variable] = direction * best
                is_best |= program.point == box
            elif status is LpStatus.UNBOUNDED:
                ray = program.ray
                is_best |= np.array([-ray, ray]) > _RAY_NOISE * np.abs(ray).max()
    return box[0], box[1]


def linear_part(problem: Problem) -> LinearProgram:
    """Return the bounds and the linear rows as an LP with no objective.

    Rows are scaled, since HiGHS drops tiny entries and refuses huge ones.
    """
    rows = np.flatnonzero(problem.is_linear_row)
    program = LinearProgram(np.zeros(problem.size), problem.lower, problem.upper)
    matrix = problem.matrix[rows]
    largest = row_maxima(
        np.repeat(rows, np.diff(matrix.indptr)), np.abs(matrix.data), problem.row_count
    )[rows]
    usual = (largest == 0) | ((largest > _USUAL_ENTRIES[0]) & (largest < _USUAL_ENTRIES[1]))
    factor = 1 / power_of_two(np.where(usual, 1.0, largest))
    lower, upper = problem.row_lower[rows] * factor, problem.row_upper[rows] * factor
    # A side that HiGHS would take for infinite is left out, which only relaxes the row.
    lower[np.abs(lower) >= INFINITE_BOUND], upper[np.abs(upper) >= INFINITE_BOUND] = -np.inf, np.inf
    program.add_rows(matrix if usual.all() else sp.diags_array(factor) @ matrix, lower, upper)
    return program
