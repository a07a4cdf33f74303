"""The absolute gap for a user who gives none."""

import dataclasses

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, row_maxima
from pyomo_qpcuts.problem.offsets import objective_origin
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.limits import Limits

_LEAST_SHARE = 1e-3
"""The objective counts as no smaller than this share of its largest term."""


def with_gap_scaled(limits: Limits, problem: Problem) -> Limits:
    """Shrink a default `abs_gap` with an objective whose terms are small, such as a variance.

    The size is that of the median term, so that one heavy penalty does not hide the rest.
    Variables count as no larger than 1, since a wide range may be a generous bound.
    """
    if not limits.abs_gap_is_default:
        return limits
    extent, square = _extents(problem), problem.quadratic
    products = np.repeat(extent, np.diff(square.indptr)) * square.data * extent[square.indices]
    terms = np.abs(np.append(problem.linear * extent, products))
    terms = terms[terms > 0]
    if len(terms) == 0:
        return limits
    size = max(float(np.median(terms)), _LEAST_SHARE * min(float(terms.max()), 1.0))
    return dataclasses.replace(limits, abs_gap=min(limits.abs_gap, Limits.abs_gap * size))


def _extents(problem: Problem) -> FloatArray:
    """Return each variable's size, at most 1. One that stands for the objective has its row's."""
    extent, terms = np.minimum(problem.reach, 1.0), problem.terms
    is_level = (problem.linear != 0) & ~(problem.integer | problem.is_factor)
    is_own = is_level[terms.first]
    if not is_own.any():
        return extent
    # Measured from where the objective is zero, the sides do not depend on a shift.
    origin = objective_origin(problem)
    sides = np.abs(np.array([problem.row_lower, problem.row_upper]) - problem.matrix @ origin)
    sides = np.minimum(sides, np.abs([problem.row_lower, problem.row_upper]))
    others = np.maximum(
        row_maxima(terms.row, np.abs(terms.at(extent)) * ~is_own, problem.row_count),
        np.where(np.isfinite(sides), sides, 0.0).max(axis=0),
    )
    needed = np.zeros(problem.size)
    np.maximum.at(needed, terms.first[is_own], (others[terms.row] / np.abs(terms.value))[is_own])
    return np.where(needed > 0, np.minimum(extent, needed), extent)
