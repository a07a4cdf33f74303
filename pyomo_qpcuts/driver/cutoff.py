"""Bounds on the variables from a first point's value."""

import math

import numpy as np

from pyomo_qpcuts.driver.engines import Job, conic_drawback
from pyomo_qpcuts.driver.rivalry import box_of_better_points
from pyomo_qpcuts.engines.hosts.rays import open_factors
from pyomo_qpcuts.engines.hosts.sub_solve import sub_solve
from pyomo_qpcuts.heuristics.local.solver import polish
from pyomo_qpcuts.presolve.convex_bounds import bound_by_cutoff
from pyomo_qpcuts.problem.big_m import has_big_m
from pyomo_qpcuts.problem.convexity import is_semidefinite
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run

MAX_HOST_START = 80
"""On a larger model, a host's root can take seconds, which its search would spend again."""
FIRST_POINT_WORK = 0.1
"""What that host may spend, in rough seconds."""


def bounded_by_point(job: Job, run: Run) -> Problem | None:
    """Return the problem on a smaller box that holds all better points, where that matters.

    It does for a factor with no bound, for a big-M that the bounds leave large, for an open
    variable that keeps the conic search away, and for a convex objective on a generous box.
    """
    problem = job.problem
    if run.deadline.expired:
        return None
    if np.isinf(problem.reach).any():
        problem = derive_missing_bounds(problem, np.zeros(problem.size, bool)) or problem
    blocks_conic = np.isinf(problem.reach).any() and conic_drawback(problem) is None
    is_open, is_loose = open_factors(problem), has_big_m(problem)
    is_curved = is_open & (problem.quadratic.diagonal() > 0)
    is_bowl = (problem.quadratic.diagonal()[~problem.binary] > 0).any() and is_semidefinite(
        problem.quadratic
    )
    if not (is_bowl or blocks_conic or is_open.any() or is_loose):
        return None
    if math.isinf(run.incumbent.value) and (blocks_conic or is_curved.any() or is_loose):
        is_small = problem.size <= MAX_HOST_START
        if not is_small:
            run.heuristics.seek(run.deadline)
        if math.isinf(run.incumbent.value) and (is_small or is_curved.any()):
            point, _ = sub_solve(problem, FIRST_POINT_WORK, None, run.deadline)
            # The host's own point may gain from its tolerance, so the polished one comes first.
            if point is not None and not run.incumbent.offer(polish(problem, point, run.deadline)):
                run.incumbent.offer(point, repair=True)
    if math.isinf(run.incumbent.value) or run.deadline.expired:
        return None
    with run.statistics.timed("reduction", "bounds from a point") as tally:
        reduced = bound_by_cutoff(problem, run.checkpoint.bounding_value(run.incumbent.value))
    tally.successes += reduced is not None
    return None if reduced is None else reduced.problem


def bounded_after_trouble(problem: Problem, run: Run, outcome: Outcome) -> Problem | None:
    """Return the problem on the box of the better points, if an engine could not close the gap.

    Beside a large penalty, the tolerance on a bound is worth more than the gap. On this box the
    penalised variable has a tiny range, and so gets a unit in which it is not.
    """
    is_in_trouble = outcome.status is Status.NUMERICAL_TROUBLE
    return box_of_better_points(problem, run) if is_in_trouble else None
