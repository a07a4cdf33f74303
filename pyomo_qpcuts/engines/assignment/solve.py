"""The engine for the quadratic assignment problem, with any costs between pairs."""

import math

import numpy as np

from pyomo_qpcuts.engines.assignment.expander import AssignmentExpander, LazySubproblem
from pyomo_qpcuts.engines.assignment.rounding import Rounding
from pyomo_qpcuts.engines.assignment.structure import recognise
from pyomo_qpcuts.engines.assignment.subproblem import Subproblem
from pyomo_qpcuts.engines.assignment.symmetry import find_symmetry
from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.node import Node
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import branch_and_bound

SMALL = 400
"""Up to so many pairs a round of the bound is cheap, however few products there are."""
MIN_PRODUCTS_PER_PAIR = 2.0
"""Larger problems with fewer products are nearly linear, and a host's sparse LP is faster."""
STARTS_PER_ITEM = 20
START_SHARE = 0.1
"""The first points may take this share of the time left, and so may the search for symmetries."""


def obstacle(problem: Problem) -> str | None:
    """Return why the engine cannot take a problem, if it cannot."""
    assignment = recognise(problem)
    return assignment if isinstance(assignment, str) else None


def suits(problem: Problem) -> bool:
    """Return whether the engine is likely to beat the conic search and the hosts."""
    assignment = recognise(problem)
    if isinstance(assignment, str) or not problem.pair_count:
        return False
    pairs = len(assignment.items)
    mostly_filled = 2 * problem.size >= pairs
    return pairs <= SMALL or (mostly_filled and problem.pair_count >= MIN_PRODUCTS_PER_PAIR * pairs)


def solve(problem: Problem, run: Run) -> Outcome:
    """Search depth first, since each open node holds a matrix of costs."""
    assignment = recognise(problem)
    if isinstance(assignment, str):
        raise ModelError(f"This is no assignment problem: {assignment}.")
    rounding, random = Rounding(problem, assignment), np.random.default_rng(run.limits.seed)
    with run.statistics.timed("heuristic", "swaps from random assignments") as tally:
        deadline, before = (
            run.deadline.within(START_SHARE * run.deadline.remaining),
            run.incumbent.value,
        )
        for _ in range(STARTS_PER_ITEM * assignment.size):
            if (pairs := rounding.random_start(random)) is None:
                return run.outcome(math.inf, 0)
            rounding.offer(pairs, run.incumbent)
            if deadline.expired:
                break
        tally.successes += run.incumbent.value < before
    own, joint = rounding.own, rounding.joint
    with run.statistics.timed("reduction", "symmetry") as tally:
        deadline = run.deadline.within(START_SHARE * run.deadline.remaining)
        symmetry = find_symmetry(assignment, own, joint, deadline)
        tally.successes += symmetry is not None
    whole = Subproblem.whole(assignment, own, joint, problem.constant, run.incumbent.value)
    root, expander = Node(LazySubproblem(whole, symmetry)), AssignmentExpander(assignment, rounding)
    with run.statistics.timed("bound", "assignment RLT"):
        return branch_and_bound(root, expander, run, "depth_first", run.limits.threads)
