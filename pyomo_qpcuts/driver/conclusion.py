"""The last word on an outcome, whichever engine gave it."""

import dataclasses
from collections.abc import Callable

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.offsets import objective_noise
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.outcome import MAYBE_UNBOUNDED, Outcome, Status
from pyomo_qpcuts.search.run import Run


def concluded(
    problem: Problem, run: Run, outcome: Outcome, given: Callable[[], FloatArray], is_bounded: bool
) -> Outcome:
    """Return an outcome that is optimal only if its own numbers close the gap.

    One that ends without a point gets an obvious one: the `given` values, the point nearest to
    zero, or a corner of the box. That also refutes a verdict of infeasible. A model that
    `is_bounded` only looks unbounded where its terms are too large.
    """
    if is_bounded and outcome.status in MAYBE_UNBOUNDED:
        outcome = dataclasses.replace(outcome, status=Status.NUMERICAL_TROUBLE)
    incumbent = run.incumbent
    if outcome.point is None and outcome.status in (*_UNFINISHED, Status.INFEASIBLE):
        nearest = np.clip(0.0, problem.lower, problem.upper)
        for point in (given(), nearest, problem.lower, problem.upper):
            incumbent.offer(np.where(np.isfinite(point), point, nearest))
        if incumbent.point is not None and outcome.status is Status.INFEASIBLE:
            outcome = dataclasses.replace(outcome, status=Status.NUMERICAL_TROUBLE, bound=-np.inf)
        if incumbent.point is not None:
            bound = min(outcome.bound, incumbent.value)
            return dataclasses.replace(
                outcome, point=incumbent.point, objective=incumbent.value, bound=bound
            )
    if outcome.status is not Status.OPTIMAL or outcome.point is None:
        return outcome
    value, gap = outcome.objective, run.limits.gap_at(outcome.objective)
    noise = objective_noise(problem, outcome.point)
    bound = min(outcome.bound, value - noise) if noise > gap else outcome.bound
    if value - bound <= gap:
        return outcome
    return dataclasses.replace(outcome, status=Status.NUMERICAL_TROUBLE, bound=bound)


_UNFINISHED = (
    Status.TIME_LIMIT,
    Status.NODE_LIMIT,
    Status.MEMORY_LIMIT,
    Status.INTERRUPTED,
    Status.NUMERICAL_TROUBLE,
)
