"""The conic method for any problem whose variables are all bounded."""

import math

import numpy as np

from pyomo_qpcuts.engines.conic.expander import ConicExpander, ConicNode
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import optimize_bounds
from pyomo_qpcuts.relaxation.row_scaling import with_rows_scaled
from pyomo_qpcuts.search.boxes import as_boxes, changed_box, changes_to, from_boxes
from pyomo_qpcuts.search.checkpoint import SavedSearch
from pyomo_qpcuts.search.node import Expansion, Node
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run
from pyomo_qpcuts.search.tree import Tree

NAME = "conic"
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
    box = expander.reductions.break_symmetry(*box)
    start = Expansion([Node(ConicNode(box, run.limits.seed), bound)], nodes=0)
    if saved := run.checkpoint.search_on(problem, NAME, run.incumbent):
        whole = problem.lower, problem.upper
        start = from_boxes(
            saved[0],
            lambda rows: ConicNode(changed_box(whole, rows), int(random.integers(2**62)), 1),
        )
    tree = Tree(start, run)

    def save(at_once: bool = False) -> bool:
        def read() -> SavedSearch:
            return as_boxes(tree.state, lambda node: changes_to(problem, node.box)), np.empty(0)

        run.checkpoint.keep_search(problem, NAME, read, at_once)
        return False

    tree.search(expander, run.limits.threads, until=save)
    save(at_once=True)
    return tree.outcome()
