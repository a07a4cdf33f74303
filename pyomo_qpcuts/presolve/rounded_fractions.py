"""Rows of integers whose numbers are rounded fractions, as in 0.6666667·Σx ≤ 4.

Six items pass that row's check, but an exact bound allows only five. So the row is written in whole
numbers, as Σx ≤ 6. That is done only if the two rows accept the same points.
"""

import dataclasses

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, row_maxima
from pyomo_qpcuts.numerics.tolerances import CANCELLATION
from pyomo_qpcuts.problem.problem import Problem

MAX_DENOMINATOR = 12
"""Of a coefficient's ratio to the smallest in its row."""
_NEAR = 1e-3


@np.errstate(all="ignore")  # Rows that are not chosen may give any number.
def with_whole_rows(problem: Problem, tolerance: float) -> Problem:
    """Return the problem itself, unless a row misses whole numbers by less than `tolerance`."""
    terms, lower, upper = problem.terms, problem.row_lower, problem.row_upper
    side = np.where(np.isfinite(upper), upper, lower)
    has_one_side = (lower == upper) | (np.isfinite(lower) != np.isfinite(upper))
    chosen = (problem.row_sums(~terms.only_of(problem.integer)) == 0) & ~problem.is_whole_row
    if not (chosen := chosen & has_one_side).any():
        return problem
    side = np.where(chosen, side, 0.0)
    scale = _whole_scales(problem)
    whole, level = np.round(scale[terms.row] * terms.value), np.round(scale * side)
    chosen &= (scale > 0) & (np.abs(scale * side - level) < _NEAR)
    # The unit in which the sides agree exactly, so that all the error is in the coefficients.
    unit = np.where(chosen, np.where(level != 0, side / level, 1 / scale), 1.0)
    errors = np.abs(terms.value - unit[terms.row] * whole)
    anywhere = problem.row_sums(errors * terms.at(problem.reach) / terms.value)
    chosen &= (level != 0) | (side == 0)
    share = row_maxima(terms.row, errors / np.abs(unit[terms.row] * whole), len(side))
    # Terms of one sign add up to the side when the row is tight, however many there are.
    may_be_negative = ~terms.only_of(problem.lower >= 0)
    rises, falls = (problem.row_sums(may_be_negative | (way * whole > 0)) > 0 for way in (1, -1))
    when_tight = np.where(rises & falls, anywhere, np.fmin(anywhere, share * np.abs(side)))
    chosen &= (share > CANCELLATION) & (
        when_tight <= problem.row_tolerances(0 * problem.linear, tolerance)
    )
    chosen &= anywhere + tolerance < unit / 2
    if not chosen.any():
        return problem
    values, matrix = np.where(chosen[terms.row], whole, terms.value), problem.matrix.copy()
    matrix.data = values[: matrix.nnz]
    return dataclasses.replace(
        problem,
        matrix=matrix,
        row_products=dataclasses.replace(problem.row_products, value=values[matrix.nnz :]),
        row_lower=np.where(chosen & np.isfinite(lower), level, lower),
        row_upper=np.where(chosen & np.isfinite(upper), level, upper),
    )


def _whole_scales(problem: Problem) -> FloatArray:
    """Return for each row the least factor that makes its coefficients nearly whole, or zero."""
    terms, scales = problem.terms, np.zeros(problem.row_count)
    first = row_maxima(terms.row, 1 / np.abs(terms.value), problem.row_count)
    ratios = first[terms.row] * terms.value
    for denominator in range(MAX_DENOMINATOR, 0, -1):
        misses = np.abs(denominator * ratios - np.round(denominator * ratios)) > _NEAR
        scales = np.where(problem.row_sums(misses) == 0, denominator * first, scales)
    return scales
