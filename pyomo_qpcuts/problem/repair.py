"""The nearest point that keeps the rows, for one that just misses them.

A solver's tolerance applies to the model as the solver scaled it, so its point can break a row of
the user's. Newton's method on the broken rows removes that error, down to rounding.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, row_maxima
from pyomo_qpcuts.numerics.tolerances import FEASIBILITY
from pyomo_qpcuts.problem.problem import Problem

MAX_STEPS = 25
_RIDGE = 1e-12
"""Keeps a step finite where the rows that it holds are dependent."""
_AT_BOUND = 1e-4
"""A variable at a bound weighs this little, so that it leaves the bound only if it must."""


def repaired(
    problem: Problem, point: FloatArray, tolerance: float = FEASIBILITY, least_steps: int = 0
) -> FloatArray | None:
    """Return a feasible point near `point` with the same integers, or None."""
    from scipy.sparse.linalg import splu  # Slow to import, and most solves never get here.

    lower, upper = problem.lower, problem.upper
    point = np.clip(point, lower, upper)
    movable = ~problem.integer & (lower < upper)
    held: BoolArray = problem.row_lower == problem.row_upper
    ease = np.maximum(np.abs(point), np.minimum(upper - lower, 1.0)) * movable
    for taken in range(MAX_STEPS):
        if taken >= least_steps and problem.is_feasible(point, tolerance / 10):
            return point
        values = problem.row_values(point)
        missing = np.clip(values, problem.row_lower, problem.row_upper) - values
        held = held | (missing != 0)
        at_bound = (point == lower) | (point == upper)
        weights = ease * np.where(at_bound, _AT_BOUND, 1.0)
        slopes = problem.jacobian(point)[np.flatnonzero(held)] @ sp.diags_array(weights)
        norms = np.sqrt(slopes.multiply(slopes).sum(axis=1))
        live = np.flatnonzero(norms)
        if len(live) == 0 or not np.isfinite(norms).all():
            break
        slopes = sp.diags_array(1 / norms[live]) @ slopes[live]
        system = sp.block_array(
            [[sp.eye_array(problem.size), slopes.T], [slopes, -_RIDGE * sp.eye_array(len(live))]]
        )
        sides = np.append(np.zeros(problem.size), missing[held][live] / norms[live])
        try:
            step = weights * splu(sp.csc_array(system)).solve(sides)[: problem.size]
        except RuntimeError:
            break
        moved = np.clip(point + step, lower, upper)
        ease = ease * ~(at_bound & (moved == point) & (step != 0))
        point = moved
    return point if problem.is_feasible(point, tolerance) else None


def rough_worth_of_violations(problem: Problem, point: FloatArray) -> float:
    """Return what the objective loses if each broken row is mended by its dearest variable."""
    violations = problem.violations(point)
    broken = np.flatnonzero(violations)
    if len(broken) == 0:
        return 0.0
    entries = problem.jacobian(point)[broken].tocoo()
    entries.eliminate_zeros()
    slopes = np.abs(problem.linear + 2 * (problem.quadratic @ point)) * ~problem.integer
    prices = row_maxima(entries.row, slopes[entries.col] / np.abs(entries.data), len(broken))
    return float(prices @ violations[broken])
