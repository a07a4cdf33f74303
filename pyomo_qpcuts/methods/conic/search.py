"""The conic method for any problem whose variables are all bounded."""

import math

import numpy as np

from pyomo_qpcuts.methods.conic.expander import ConicExpander, ConicNode
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import optimize_bounds
from pyomo_qpcuts.relaxation.row_scaling import with_rows_scaled
from pyomo_qpcuts.search.node import Node
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import branch_and_bound

MAX_VARIABLES = 1000
"""Past this size one round of eigendecompositions takes many seconds."""


def solve_conic(problem: Problem, run: Run, bound: float = -math.inf) -> Outcome:
    """Prove an optimum by branch-and-bound on the semidefinite bound, from a known `bound`."""
    problem = with_rows_scaled(problem, problem)
    expander = ConicExpander(problem, run.heuristics, run.cuts)
    box = expander.reductions.tighten(problem.lower, problem.upper, run.deadline)
    if box is not None and problem.is_linear_row.sum() > 1:
        narrowed = problem.with_bounds(*box)
        box = optimize_bounds(narrowed, problem.is_factor & ~problem.binary, run.deadline)
    if box is None:
        return run.outcome(math.inf, 0)
    random = np.random.default_rng(run.limits.seed)
    if expander.local_search.is_cheap:
        expander.local_search.multistart(10, run.incumbent, random, run.deadline)
    root = Node(ConicNode(expander.reductions.break_symmetry(*box), run.limits.seed), bound)
    return branch_and_bound(root, expander, run, threads=run.limits.threads)
