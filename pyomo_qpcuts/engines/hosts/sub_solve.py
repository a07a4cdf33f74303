"""A short global search on SCIP, for the auxiliary problems of the heuristics."""

import numpy as np

from pyomo_qpcuts.engines.hosts.interface import Task
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.limits import Limits

REL_GAP = 1e-3
_HUGE = 1e15
"""Such coefficients come from fixing a factor far out, and SCIP refuses the largest."""


def sub_solve(
    problem: Problem,
    work_limit: float,
    start: FloatArray | None,
    deadline: Deadline,
    plunge_seed: int | None = None,
) -> tuple[FloatArray | None, float]:
    """Return the best point that SCIP finds within about `work_limit`, and the work it took.

    With `plunge_seed` it searches for a first point alone, in an order that the seed decides.
    """
    from pyomo_qpcuts.engines.hosts import scip, scip_work  # Slow to import, and often not needed.

    numbers = (problem.linear, problem.quadratic.data, problem.matrix.data, [problem.constant])
    if not (np.abs(np.concatenate([*numbers, problem.row_products.value])) < _HUGE).all():
        return None, 0.0
    limits = Limits(rel_gap=REL_GAP, seed=plunge_seed or 0)
    options = {} if plunge_seed is None else scip_work.PLUNGE
    task = Task(problem, limits, deadline, start=start, options=options, work_limit=work_limit)
    answer = scip.solve(task)
    return next(iter(answer.points), None), answer.work
