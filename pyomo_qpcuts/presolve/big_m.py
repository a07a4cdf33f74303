"""Coefficient tightening: a big-M shrinks to what the bounds make necessary.

Let a row `body ≤ b` be broken by at most e on the box, and let an integer have a coefficient
larger than e. One step of that integer from its worst bound makes the row hold whatever the rest
is, and so does a coefficient of e. At the worst bound the row is kept as it was.
"""

import dataclasses

import numpy as np

from pyomo_qpcuts.presolve.activity import Activity
from pyomo_qpcuts.presolve.reduction import Reduced
from pyomo_qpcuts.problem.problem import Problem

LEAST_SHRINKAGE = 1.01


def tighten_big_m(problem: Problem) -> Reduced | None:
    """Tighten the linear terms of integers in rows with one side."""
    terms = problem.terms
    has_upper = np.isfinite(problem.row_upper)
    one_sided = has_upper != np.isfinite(problem.row_lower)
    is_switch = problem.integer[terms.first] & (terms.second < 0) & one_sided[terms.row]
    if not is_switch.any():
        return None
    activity, sign = Activity(problem), np.where(has_upper, 1.0, -1.0)
    side = np.where(has_upper, problem.row_upper, problem.row_lower)
    worst = np.where(has_upper[terms.row], activity.term_most, activity.term_least)
    with np.errstate(invalid="ignore"):
        # M leaves the side first, so that it does not swallow the digits of the small terms.
        excess = sign * (
            problem.row_sums(np.where(is_switch, worst, 0.0))
            - side
            + problem.row_sums(np.where(is_switch, 0.0, worst))
        )
    # A row that is hardly ever broken would become as faint as its rounding error.
    size = problem.row_sums(np.abs(worst)) + np.abs(side)
    excess = np.where(excess > 1e-13 * size, excess, np.inf)
    excess = np.where(problem.is_whole_row, np.ceil(excess), excess)
    loose = is_switch & (np.abs(terms.value) > LEAST_SHRINKAGE * excess[terms.row])
    if not loose.any():
        return None
    values = np.where(loose, np.copysign(excess[terms.row], terms.value), terms.value)
    worst = np.where(loose, worst, 0.0)
    side = side - problem.row_sums(worst) + problem.row_sums(worst / terms.value * values)
    matrix = problem.matrix.copy()
    matrix.data = values[: matrix.nnz]
    return Reduced(
        dataclasses.replace(
            problem,
            matrix=matrix,
            row_lower=np.where(has_upper, problem.row_lower, side),
            row_upper=np.where(has_upper, side, problem.row_upper),
        )
    )
