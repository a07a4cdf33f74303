"""What a host cannot see, even after scaling, and how far its bound then holds."""

import dataclasses
import math

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray, row_maxima
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import FEASIBILITY, STRAY
from pyomo_qpcuts.problem.convexity import OPTIONAL_SECONDS, least_curvature
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.problem.tightening import derive_missing_bounds

FAINT_ENTRY = 1e-9
"""A host drops an entry of a row up to this size."""
FAINT_COST = 1e-7
"""It takes a cost up to this size for zero."""
NEGLIGIBLE = 2e-8
"""A term under this share of a continuous neighbour's coefficient moves that one by too little."""


class FaintTerms:
    """Looks at the problem exactly as the host gets it."""

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        terms, size, costs = problem.terms, np.abs(problem.terms.value), np.abs(problem.linear)
        faint = (size <= FAINT_ENTRY) & (
            size > STRAY * row_maxima(terms.row, size, problem.row_count)[terms.row]
        )
        self._cheap = (costs <= FAINT_COST) & (costs > STRAY * costs.max(initial=0.0))
        wanted = self._cheap | (np.bincount(terms.first[faint], minlength=problem.size) > 0)
        if (wanted & np.isinf(problem.reach)).any():
            problem = derive_missing_bounds(problem, wanted, deadline) or problem
        self._problem = problem
        self._concavity = _faint_concavity(problem, deadline)
        with np.errstate(invalid="ignore"):
            matters = faint & (np.abs(terms.at(problem.reach)) > FEASIBILITY)
        self.culprit = int(terms.first[matters.argmax()]) if matters.any() else None
        """A variable whose dropped term can move its row by more than the tolerance."""

    def unseen_gain(self, point: FloatArray | None) -> float:
        """Return by how much the terms that the host ignores can lower the value of its point."""
        problem, cheap = self._problem, self._cheap
        costs = problem.linear[cheap]
        best = np.where(costs > 0, problem.lower[cheap], problem.upper[cheap])
        if not np.isfinite(best).all():
            return math.inf
        gain = 0.0 if point is None else float(np.abs(costs * (point[cheap] - best)).sum())
        return gain + self._concavity


def _faint_concavity(problem: Problem, deadline: Deadline) -> float:
    """Return what a host can miss by taking an objective that is almost convex for convex."""
    width = np.nan_to_num(problem.upper - problem.lower, posinf=1.0)
    if FAINT_ENTRY * (np.abs(problem.quadratic.diagonal()) @ width**2) <= FEASIBILITY:
        return 0.0
    least = least_curvature(problem.quadratic, deadline.within(OPTIONAL_SECONDS), FAINT_ENTRY)
    return 0.0 if least is None else float(np.maximum(-least, 0.0) @ width**2)


def without_negligible_terms(problem: Problem) -> Problem:
    """Return a relaxation without the terms that a host cannot tell from zero beside the others.

    Left in, such a term ties its variable to one whose whole range it then takes for a point, and
    the host fixes both.
    """
    terms, count = problem.terms, problem.row_count
    largest = row_maxima(terms.row, np.abs(terms.value) * ~terms.only_of(problem.integer), count)
    with np.errstate(invalid="ignore"):
        sizes = np.abs(terms.at(problem.reach))
    gone = np.maximum(sizes, np.abs(terms.value)) <= NEGLIGIBLE * largest[terms.row]
    if not gone.any():
        return problem
    slack, kept = problem.row_sums(np.where(gone, sizes, 0.0)), terms.take(~gone)
    slack[slack <= FAINT_ENTRY] = 0.0
    linear, products = kept.take(kept.second < 0), kept.take(kept.second >= 0)
    return dataclasses.replace(
        problem,
        matrix=sp.csr_array((linear.value, (linear.row, linear.first)), shape=problem.matrix.shape),
        row_products=RowProducts(*products),
        row_lower=problem.row_lower - slack,
        row_upper=problem.row_upper + slack,
    )
