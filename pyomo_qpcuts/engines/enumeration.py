"""Trying every point of a tiny integer problem, which needs no host and no compiled code."""

import math

import numpy as np

from pyomo_qpcuts.numerics.tolerances import FEASIBILITY
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run

MAX_POINTS = 2**14
MAX_WORK = 2**21
"""The number of points times the number of terms stays under this."""


def suits(problem: Problem) -> bool:
    """Return whether all variables are integer, and the box has few points."""
    if not problem.integer.all() or problem.size > math.log2(MAX_POINTS):
        return False
    count = np.prod(problem.upper - problem.lower + 1)
    return bool(count <= MAX_POINTS and count * len(problem.terms.row) <= MAX_WORK)


def solve(problem: Problem, run: Run) -> Outcome:
    """Offer the best feasible points, as many as the pool holds. The best value is the bound."""
    counts = (problem.upper - problem.lower + 1).astype(int)
    points = np.indices(counts.tolist()).reshape(problem.size, -1).T + problem.lower
    terms, padded = problem.terms, np.column_stack([points, np.ones(len(points))])
    parts = terms.value * padded[:, terms.first] * padded[:, terms.second]
    in_row = 1.0 * (terms.row[:, None] == np.arange(problem.row_count))
    bodies, tolerance = parts @ in_row, max(run.limits.feasibility_tol, FEASIBILITY)
    # This only sifts; the problem's own check has the last word.
    slack = tolerance + 1e-12 * np.abs(parts) @ in_row
    points = points[
        ((bodies >= problem.row_lower - slack) & (bodies <= problem.row_upper + slack)).all(axis=1)
    ]
    values = ((points @ problem.quadratic + problem.linear) * points).sum(axis=1)
    bound, wanted = math.inf, run.limits.pool_size
    for point in points[np.argsort(values, kind="stable")]:
        if wanted and problem.is_feasible(point, run.limits.feasibility_tol):
            run.incumbent.offer(point)
            bound, wanted = min(bound, problem.objective_value(point)), wanted - 1
        if not wanted:
            break
    return run.outcome(bound, 0)
