"""What a solve with the default settings would do, without running an engine."""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.driver.engines import BRANCH_AND_CUT, HOST, Job, conic_drawback
from pyomo_qpcuts.driver.plan import parts_of, plan, reductions_for
from pyomo_qpcuts.driver.settings import Settings
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.presolve.presolver import presolve
from pyomo_qpcuts.presolve.reduction import InfeasibleError, RayError
from pyomo_qpcuts.problem.convexity import is_convex
from pyomo_qpcuts.problem.problem import Problem


class Forecast(NamedTuple):
    """The first engine and why it is chosen; for the largest part, if the problem splits."""

    method: str
    reason: str
    presolve: str = ""
    convex: bool = False
    """Whether the presolved problem is convex, integrality aside."""
    lack_bounds: tuple[str, ...] = ()
    """The variables whose missing bounds rule out the conic search."""


def forecast(problem: Problem) -> Forecast:
    """Presolve and read the plan."""
    settings = Settings()
    try:
        presolved = presolve(problem, reductions_for(problem, settings))
        reduced, done = presolved.problem, presolved.describe(problem)
        if reduced.size == 0:
            return Forecast("presolve", "no variable is left", done, is_convex(problem))
        convex = is_convex(problem) or is_convex(reduced)
        if parts := parts_of(reduced, settings):
            largest = forecast(parts[-1].problem)
            return largest._replace(
                presolve=f"{done}; {len(parts)} independent parts", convex=convex
            )
        job = Job(reduced, settings, Deadline())
        engine, reason = next(plan(job))
        is_blocked = engine in (HOST, BRANCH_AND_CUT) and conic_drawback(reduced) is None
        lacking = np.flatnonzero(np.isinf(job.bounded.reach)).tolist() if is_blocked else []
    except InfeasibleError:
        return Forecast("presolve", "the rows and bounds contradict each other")
    except RayError:
        return Forecast("presolve", "the model is unbounded if it has a feasible point")
    return Forecast(
        engine.name, reason, done, convex, tuple(reduced.variable_names[k] for k in lacking)
    )
