"""The absolute gap for a user who gives none."""

import dataclasses

import numpy as np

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
    extent, square = np.minimum(problem.reach, 1.0), problem.quadratic
    products = np.repeat(extent, np.diff(square.indptr)) * square.data * extent[square.indices]
    terms = np.abs(np.append(problem.linear * extent, products))
    terms = terms[terms > 0]
    if len(terms) == 0:
        return limits
    size = max(float(np.median(terms)), _LEAST_SHARE * min(float(terms.max()), 1.0))
    return dataclasses.replace(limits, abs_gap=min(limits.abs_gap, Limits.abs_gap * size))
