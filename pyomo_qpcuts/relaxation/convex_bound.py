"""The bound of a model that is a relaxation already: linear rows and a convex objective."""

import math

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.interior_point import Cones, interior_point
from pyomo_qpcuts.numerics.linear_program import LpStatus
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import derive_missing_bounds, linear_part
from pyomo_qpcuts.relaxation.resolving import Resolver
from pyomo_qpcuts.relaxation.rows import Rows


def convex_bound(problem: Problem, deadline: Deadline) -> float:
    """Return a bound on the minimum with integrality ignored, valid however the solvers end.

    The objective lies above its tangent plane at any point, and the LP on that plane has a
    certified bound. At the minimiser the plane loses nothing.
    """
    # Along a variable with no bound, the least error in a reduced cost would void the bound.
    if (bounded := derive_missing_bounds(problem, deadline=deadline)) is None:
        return math.inf
    problem = bounded
    point = _minimiser(problem, deadline) if problem.quadratic.nnz else np.zeros(problem.size)
    program = linear_part(problem)
    cost, level = tangent_plane(problem, point)
    program.set_cost(cost)
    status = Resolver(program).solve(len(problem.row_lower), deadline)
    if status is LpStatus.INFEASIBLE and program.proves_infeasible():
        return math.inf
    return program.dual_bound() + level


def tangent_plane(problem: Problem, point: FloatArray) -> tuple[FloatArray, float]:
    """Return the slope and the constant of a plane under a convex objective, which touches it."""
    square = problem.quadratic
    if not square.nnz:
        return problem.linear, problem.constant
    margin = ROUNDING * problem.size * (np.abs(point) @ (abs(square) @ np.abs(point)))
    half = square @ point
    return problem.linear + 2 * half, float(problem.constant - point @ half - margin)


def _minimiser(problem: Problem, deadline: Deadline) -> FloatArray:
    box = Rows.of(sp.eye_array(problem.size), problem.lower, problem.upper)
    rows = Rows(problem.matrix, problem.row_lower, problem.row_upper)
    rows = Rows.stack([rows, box], problem.size).one_sided()[0]
    half = deadline.within(deadline.remaining / 2)
    cones = Cones(signs=len(rows))
    return interior_point(
        problem.quadratic, problem.linear, rows.matrix, rows.upper, cones, half
    ).point
