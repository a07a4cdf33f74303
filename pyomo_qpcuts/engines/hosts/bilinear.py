"""Implied bilinear equations for a host, where a linear program shows that they pay."""

import math

import numpy as np

from pyomo_qpcuts.cuts.rlt_products import cheap_multiples
from pyomo_qpcuts.engines.hosts.bilinear_equations import with_multiples
from pyomo_qpcuts.engines.hosts.reformulated import Reformulated
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.search.run import Run

MAX_PRODUCTS = 3000
"""With more, the two LPs of the trial take too long."""
MIN_PRODUCTS = 20
"""A host is done with fewer before the trial has ended."""
MAX_REACH = 1e7
"""Larger factors make envelopes that an LP cannot tell from none."""
LEAST_GAIN = 0.1
"""The share of the gap that the equations must close; with no point, of the bound's size."""
TRIAL_SECONDS, TIME_SHARE = 1.0, 0.2
"""The trial takes no longer than this, nor more of the time left."""


def suits(problem: Problem) -> bool:
    """Return whether there are linear equations, and products of continuous variables."""
    first, second = problem.products
    bilinear = (first != second) & ~(problem.integer[first] | problem.integer[second])
    equations = problem.is_linear_row & (problem.row_lower == problem.row_upper)
    return bool(equations.any() and bilinear.sum() >= MIN_PRODUCTS and len(first) <= MAX_PRODUCTS)


def reformulate(problem: Problem, run: Run) -> Reformulated | None:
    """Return the problem with the equations; None if they raise the bound too little."""
    if not suits(problem):
        return None
    with run.statistics.timed("bound", "bilinear equations") as tally:
        stronger = _with_paying_equations(problem, run)
        tally.successes += stronger is not None
    return None if stronger is None else Reformulated(stronger, np.asarray)


def _with_paying_equations(problem: Problem, run: Run) -> Problem | None:
    deadline = run.deadline.within(min(TRIAL_SECONDS, TIME_SHARE * run.deadline.remaining))
    bounded = derive_missing_bounds(problem, np.zeros(problem.size, bool), deadline)
    if bounded is None or (bounded.reach[bounded.is_factor] > MAX_REACH).any():
        return None
    rows, multipliers = cheap_multiples(bounded)
    if not len(rows):
        return None
    stronger = with_multiples(bounded, rows, multipliers)
    before, after = _mccormick_bound(bounded, deadline), _mccormick_bound(stronger, deadline)
    run.prove(max(before, after))
    gap = min(run.incumbent.value - before, max(abs(before), abs(after)))
    pays = math.isfinite(before) and after - before > LEAST_GAIN * gap > 0
    # The host derives bounds itself, and copes better with its own.
    return stronger.with_bounds(problem.lower, problem.upper) if pays else None


def _mccormick_bound(problem: Problem, deadline: Deadline) -> float:
    lifted = LiftedProblem(problem)
    rows = Rows.stack([lifted.rows, lifted.envelope], lifted.width)
    program = LinearProgram(lifted.cost, lifted.lower, lifted.upper)
    try:
        program.add_rows(rows.matrix, rows.lower, rows.upper)
    except ValueError:  # A coefficient is too large for the LP solver.
        return -math.inf
    program.solve(deadline)
    return math.nextafter(program.dual_bound() + problem.constant, -math.inf)
