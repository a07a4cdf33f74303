"""One call of an interior-point method, or of the simplex method, with a checked bound."""

import math

import numpy as np

from pyomo_qpcuts.engines.convex.cone_program import ConeProgram, NoConesError
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LpStatus
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.convex_on_equations import convexified
from pyomo_qpcuts.problem.convexity import is_convex
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import linear_part
from pyomo_qpcuts.relaxation.resolving import Resolver
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run

ACCURACIES = (1e-9, 1e-13)
"""The second is tried if the first leaves a gap."""


def suits(problem: Problem, deadline: Deadline | None = None) -> bool:
    """Return whether the problem is continuous and convex."""
    return not problem.integer.any() and is_convex(problem, deadline)


def suits_on_equations(problem: Problem, deadline: Deadline) -> bool:
    """Return whether the problem is continuous, and convex at least where its equations hold."""
    return not problem.integer.any() and convexified(problem, deadline) is not None


def solve(problem: Problem, run: Run) -> Outcome | None:
    """Return the outcome; None if a check fails or the problem may be unbounded."""
    if not problem.is_factor.any() and (outcome := _solve_linear(problem, run)):
        return outcome
    try:
        convex = convexified(problem, run.deadline) or problem
        program, incumbent = ConeProgram(convex, run.deadline), run.incumbent
    except NoConesError:
        return run.outcome(run.bound, 0)
    doubtful = None
    for accuracy in ACCURACIES:
        if run.deadline.expired:
            break
        solution = program.solve(run.deadline, accuracy)
        if solution.claims_infeasible:
            proved = math.isinf(incumbent.value) and program.bound(solution, weight=0.0)[0] > 0
            return run.outcome(math.inf, 0) if proved else None
        bound, margin = program.bound(solution)
        run.prove(bound)
        gap = run.limits.gap_at(problem.objective_value(solution.point))
        # Many violations within the tolerance can add up to much more than the gap.
        if program.worth_of_violations(solution) > gap / 2:
            doubtful = solution.point
        elif bound > -math.inf:
            incumbent.offer(solution.point, repair=True)
        if incumbent.closes_gap(run.bound):
            return run.outcome(run.bound, 0)
        if incumbent.value - run.bound <= 2 * margin:
            return run.outcome(run.bound, 0, Status.NUMERICAL_TROUBLE)
    if doubtful is not None and run.bound > -math.inf:
        incumbent.offer(doubtful, repair=True)
    ends = run.deadline.expired or incumbent.closes_gap(run.bound)
    return run.outcome(run.bound, 0) if ends else None


def _solve_linear(problem: Problem, run: Run) -> Outcome | None:
    """Try for a vertex, which is what the user of a linear program expects."""
    largest = np.abs(problem.linear).max(initial=0.0) or 1.0
    program = linear_part(problem)
    program.set_cost(problem.linear / largest)
    if Resolver(program).solve(0, run.deadline) is not LpStatus.OPTIMAL:
        return None
    run.incumbent.offer(program.point, repair=True)
    bound = program.dual_bound() * largest
    run.prove(bound + problem.constant - ROUNDING * (abs(bound) + abs(problem.constant)))
    return run.outcome(run.bound, 0) if run.incumbent.closes_gap(run.bound) else None
