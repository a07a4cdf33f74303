"""A last resort for a big-M that presolve could not tighten.

A host takes z = 1e-9 for zero, and with M = 1e9 that switches a row off at no cost. We refuse
its point, and its bound leaves a gap. Here the problem is solved again with that integer at its
rounded value, above it, and below it. Once the integer is fixed, presolve removes the M.
"""

import math
from collections.abc import Callable

import numpy as np

from pyomo_qpcuts.problem.big_m import guilty_integer
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.outcome import Outcome, Status
from pyomo_qpcuts.search.run import Run

_FINISHED = (Status.OPTIMAL, Status.INFEASIBLE)


def branch_on_switch(
    problem: Problem, run: Run, outcome: Outcome, solve: Callable[[Problem, Run], Outcome]
) -> Outcome:
    """Branch if a big-M made us refuse the host's best point; else return `outcome` as it is."""
    if outcome.status is not Status.NUMERICAL_TROUBLE or outcome.refused is None:
        return outcome
    point = outcome.refused
    variable = guilty_integer(problem, point)
    if variable is None:
        return outcome
    run.log.note(
        f"Branching on '{problem.variable_names[variable]}', whose big-M defeats the host."
    )
    value, chosen = point[variable], np.arange(problem.size) == variable
    bound, nodes, stop = math.inf, outcome.nodes, None
    for low, high in ((value, value), (value + 1, math.inf), (-math.inf, value - 1)):
        lower = np.where(chosen, np.maximum(problem.lower, low), problem.lower)
        upper = np.where(chosen, np.minimum(problem.upper, high), problem.upper)
        if lower[variable] <= upper[variable]:
            part = problem.with_bounds(lower, upper)
            found = solve(part, run.branch(part, run.limits.after(nodes)))
            if found.status is Status.UNBOUNDED:
                return found
            bound, nodes = min(bound, found.bound), nodes + found.nodes
            stop = stop if found.status in _FINISHED else found.status
    return run.outcome(max(bound, outcome.bound), nodes, stop)
