"""The root of a cone model that is too large for our tree: its bound, and one rounding."""

import numpy as np

from pyomo_qpcuts.heuristics.continuous import polish
from pyomo_qpcuts.heuristics.rounding import fix_in_turn, surest_first
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Propagator
from pyomo_qpcuts.relaxation.cone_form.extended import ExtendedForm
from pyomo_qpcuts.relaxation.cone_form.interior import MIN_CONES, Relaxed, solve_relaxation
from pyomo_qpcuts.relaxation.cone_form.tangent_program import TangentProgram
from pyomo_qpcuts.search.run import Run

BOUND_SHARE, POINT_SHARE = 0.5, 0.6
"""The most of the remaining time for the relaxation, and then for the rounding."""


def solve_root(problem: Problem, form: ExtendedForm, run: Run) -> Relaxed | None:
    """Prove the conic bound and offer a point, which a host may not reach within the limit."""
    if len(form.cones) < MIN_CONES or not form.is_convex:
        return None
    linear, deadline = form.without_cones(), run.deadline
    relaxed = solve_relaxation(
        linear, form.cones, deadline.within(BOUND_SHARE * deadline.remaining)
    )
    if relaxed is None or deadline.expired:
        return relaxed
    program = TangentProgram(linear, form.cones, [], relaxed)
    run.prove(program.direct_bound())
    if not run.incumbent.closes_gap(run.bound):
        allowed = deadline.within(POINT_SHARE * deadline.remaining)
        point = _rounded(linear, form, relaxed.point, allowed)
        if point is not None and not run.incumbent.offer(point[: problem.size], repair=True):
            is_better = problem.objective_value(point[: problem.size]) < run.incumbent.value
            if is_better:
                run.incumbent.offer(polish(problem, point[: problem.size], allowed))
    return relaxed


def _rounded(
    linear: Problem, form: ExtendedForm, point: FloatArray, deadline: Deadline
) -> FloatArray | None:
    """Fix the integers near the point as far as the rows allow, and solve for the rest."""
    order = surest_first(linear, point)
    (lower, upper), _ = fix_in_turn(linear, Propagator(linear), np.round(point), order, deadline)
    if (lower < upper)[order].any():
        return None
    is_fixed = lower == upper
    fixed = linear.with_bounds(
        np.where(is_fixed, lower, linear.lower), np.where(is_fixed, upper, linear.upper)
    )
    found = solve_relaxation(fixed, form.cones, deadline)
    return None if found is None else np.clip(found.point, fixed.lower, fixed.upper)
