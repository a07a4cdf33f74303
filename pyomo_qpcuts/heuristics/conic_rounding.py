"""The relaxation of a model with many cones on Clarabel: its bound, and a rounding of it."""

import numpy as np

from pyomo_qpcuts.heuristics.continuous import polish
from pyomo_qpcuts.heuristics.rounding import fix_in_turn, surest_first
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Propagator
from pyomo_qpcuts.relaxation.cone_form.forms import Cone
from pyomo_qpcuts.relaxation.cone_form.interior import Relaxed, solve_relaxation
from pyomo_qpcuts.relaxation.cone_form.tangent_program import TangentProgram
from pyomo_qpcuts.search.run import Run

BOUND_SHARE, POINT_SHARE = 0.5, 0.6
"""The most of the remaining time for the relaxation, and then for a rounding."""
GOOD_GAP = 0.01
"""If rounding to the nearest leaves more, rounding up is tried, which keeps switches on."""
_TRACE = 1e-4


def solve_and_round(
    problem: Problem, linear: Problem, cones: list[Cone], run: Run, rounds: bool = True
) -> Relaxed | None:
    """Solve the relaxation, which is `linear` under the cones.

    If it `rounds`, it also proves the bound. A simplex method may not get there within the limit.
    """
    deadline = run.deadline
    relaxed = solve_relaxation(linear, cones, deadline.within(BOUND_SHARE * deadline.remaining))
    if relaxed is None or deadline.expired:
        return relaxed
    run.incumbent.offer(relaxed.point[: problem.size])
    if not rounds:
        return relaxed
    run.prove(TangentProgram(linear, cones, [], relaxed).direct_bound())
    for targets in (np.round(relaxed.point), np.ceil(relaxed.point - _TRACE)):
        if run.incumbent.value - run.bound <= GOOD_GAP * abs(run.bound) < np.inf:
            break
        allowed = deadline.within(POINT_SHARE * deadline.remaining)
        point = _rounded(linear, cones, relaxed.point, targets, allowed)
        if point is not None and not run.incumbent.offer(point[: problem.size], repair=True):
            is_better = problem.objective_value(point[: problem.size]) < run.incumbent.value
            if is_better:
                run.incumbent.offer(polish(problem, point[: problem.size], allowed))
    return relaxed


def _rounded(
    linear: Problem, cones: list[Cone], point: FloatArray, targets: FloatArray, deadline: Deadline
) -> FloatArray | None:
    """Fix the integers at their targets as far as the rows allow, and solve for the rest."""
    order = surest_first(linear, point)
    (lower, upper), _ = fix_in_turn(linear, Propagator(linear), targets, order, deadline)
    if (lower < upper)[order].any():
        return None
    is_fixed = lower == upper
    fixed = linear.with_bounds(
        np.where(is_fixed, lower, linear.lower), np.where(is_fixed, upper, linear.upper)
    )
    found = solve_relaxation(fixed, cones, deadline)
    return None if found is None else np.clip(found.point, fixed.lower, fixed.upper)
