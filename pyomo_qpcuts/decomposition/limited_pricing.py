"""Pricing a block without rows when the work is limited.

An exact search on a large dense block does not end, and has next to no bound until it does. The
semidefinite relaxation gives one within a second, which is often the minimum itself.
"""

import dataclasses
import math

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.budget import apart
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.qubo.solver import QuboResult, minimize
from pyomo_qpcuts.sdp.dual_solution import solve_relaxation
from pyomo_qpcuts.sdp.frame import Frame

FIRST_NODES = 5_000_000
"""A search that takes no more nodes than this needs no relaxation."""
MAX_SEARCHED_SIZE = 60
"""Under a limit, no larger block is searched on after the relaxation."""
WORK_PER_NODE = 3e-8
TOLERANCE = 1e-7


def minimize_within(
    matrix: FloatArray, count: int, seed: int, deadline: Deadline, work: float
) -> tuple[QuboResult, float]:
    """Return good points of z'·matrix·z over binary z with a bound, and the work that they took."""
    size, budget = len(matrix), apart(deadline, work)

    def search(nodes: float) -> QuboResult:
        limit = int(nodes) if math.isfinite(nodes) else None
        found = minimize(matrix, count=count, node_limit=limit, deadline=deadline, seed=seed)
        used = min(nodes, 2 ** min(size / 2, 22)) if found.complete else nodes
        budget.spend(1e-3 + 1e-6 * size**2 + WORK_PER_NODE * min(used, 1e15))
        return found

    found = search(min(FIRST_NODES, work / WORK_PER_NODE))
    if found.complete or budget.expired:
        return found, budget.work
    problem = Problem.of(np.zeros(size), np.ones(size), integer=True, quadratic=matrix)
    frame = Frame(problem, problem.lower, problem.upper, problem.binary)
    bound = solve_relaxation(frame, TOLERANCE, budget).bound
    is_open = not math.isclose(bound, found.values.min(initial=math.inf), rel_tol=TOLERANCE)
    if is_open and not budget.expired and (size <= MAX_SEARCHED_SIZE or math.isinf(work)):
        found = search(budget.work_left / WORK_PER_NODE)
    return dataclasses.replace(found, bound=max(found.bound, bound)), budget.work
