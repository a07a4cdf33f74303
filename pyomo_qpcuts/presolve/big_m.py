"""Coefficient tightening: a big-M shrinks to what the bounds make necessary.

Let a row `body ≤ b` be broken by at most e on the box, and let an integer have a coefficient
larger than e. One step of that integer from its worst bound makes the row hold whatever the rest
is, and so does a coefficient of e. At the worst bound the row is kept as it was.
"""

import dataclasses

import numpy as np

from pyomo_qpcuts.numerics.arrays import row_maxima
from pyomo_qpcuts.numerics.tolerances import INTEGRALITY
from pyomo_qpcuts.presolve.activity import Activity
from pyomo_qpcuts.presolve.reduction import Reduced
from pyomo_qpcuts.problem.problem import Problem

LEAST_SHRINKAGE = 1.01
LEAST_EXCESS = 1e-5
"""As a share of the row's smallest coefficient, or of 1 if that is less."""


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
    # Tightening a row that is broken only within its tolerance would make a law of rounding.
    size = problem.row_sums(np.abs(worst)) + np.abs(side)
    finest = 1 / row_maxima(terms.row, 1 / np.abs(terms.value), problem.row_count).clip(1.0)
    excess = np.where(excess > np.maximum(1e-13 * size, LEAST_EXCESS * finest), excess, np.inf)
    excess = np.where(problem.is_whole_row, np.ceil(excess - INTEGRALITY), excess)
    loose = is_switch & (np.abs(terms.value) > LEAST_SHRINKAGE * excess[terms.row])
    if not loose.any():
        return None
    values = np.where(loose, np.copysign(excess[terms.row], terms.value), terms.value)
    # From the small numbers alone, so that the row is switched off exactly, whatever M rounded.
    with np.errstate(invalid="ignore"):
        tight = problem.row_sums(worst / terms.value * values) - sign * excess
    side = np.where(problem.row_sums(loose) > 0, tight, side)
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
