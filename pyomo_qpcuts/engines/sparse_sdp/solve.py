"""The sparse semidefinite bound at the root, and the point that it suggests.

On power flow and its kin the bound is often exact, and the solve ends here.
"""

import math

import numpy as np

from pyomo_qpcuts.heuristics.local.solver import polish
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.cone_form.extended import ExtendedForm, Reading
from pyomo_qpcuts.relaxation.cone_form.forms import StackedCones
from pyomo_qpcuts.relaxation.cone_form.interior import solve_relaxation
from pyomo_qpcuts.relaxation.cone_form.tangent_program import TangentProgram
from pyomo_qpcuts.sdp.chordal.extension import MAX_ORDER, MAX_WORK
from pyomo_qpcuts.sdp.chordal.lifting import (
    Pattern,
    SparseLifting,
    find_pattern,
    with_row_cliques,
)
from pyomo_qpcuts.search.outcome import Outcome
from pyomo_qpcuts.search.run import Run

MIN_CONE_VARIABLES = 5
"""With fewer variables in nonconvex products, a host's branching is faster."""
MIN_SQUARED_SHARE = 0.75
"""Rows must bound the squares of this share of the cone's variables, or the bound is weak."""
SMALL_ORDER = 12
"""A larger clique that holds most of the cone is dense, and left to the conic search."""
QUICK_WORK, ROW_ORDER = 2e7, 5
"""Beyond this work of a factorisation, the cliques of the rows with so few factors go first."""
MAX_PRODUCTS = 100_000
TIME_SHARE = 0.5
"""The share of the time left that the bound may take."""
_TRIES = 2


def suits(problem: Problem) -> bool:
    """Return whether the problem is continuous and sparse, and its rows bound most squares."""
    terms = problem.row_products
    side = np.where(terms.value > 0, problem.row_upper[terms.row], problem.row_lower[terms.row])
    held = np.unique(terms.first[(terms.first == terms.second) & np.isfinite(side)])
    # Cliques of half the variables have fewer products, so the search for them can be spared.
    is_dense = problem.pair_count > max(SMALL_ORDER, 0.4 * problem.size) * problem.size
    if problem.integer.any() or len(held) < MIN_CONE_VARIABLES or is_dense:
        return False
    pattern = _pattern(problem)
    if pattern is None:
        return False
    count, order = pattern.in_cone.sum(), max(map(len, pattern.extension.cliques))
    return bool(
        count >= MIN_CONE_VARIABLES
        and pattern.in_cone[held].sum() >= MIN_SQUARED_SHARE * count
        and order <= max(SMALL_ORDER, count / 2)
    )


def bound(problem: Problem, run: Run) -> None:
    """Prove the semidefinite bound, and offer the points that it leads to."""
    bounded = derive_missing_bounds(problem, np.zeros(problem.size, bool), run.deadline)
    if bounded is None or (whole := _pattern(bounded)) is None:
        return
    work = whole.extension.work
    patterns = [with_row_cliques(bounded, whole, ROW_ORDER)] if work > QUICK_WORK else []
    if work <= MAX_WORK:
        patterns.append(whole)
    for pattern in patterns:
        deadline = run.deadline.within(TIME_SHARE * run.deadline.remaining)
        if not (run.incumbent.closes_gap(run.bound) or deadline.expired):
            with run.statistics.timed("bound", "sparse semidefinite") as tally:
                value = _bound(
                    problem, SparseLifting(bounded, pattern), pattern is whole, run, deadline
                )
            tally.successes += value > run.bound
            run.prove(value)
            run.log.update(0, 1, run.incumbent.value, run.bound)


def solve(problem: Problem, run: Run) -> Outcome | None:
    """Return the outcome if the bound closes the gap, and else None to hand over."""
    bound(problem, run)
    return run.outcome(run.bound, 1) if run.incumbent.closes_gap(run.bound) else None


def _pattern(problem: Problem) -> Pattern | None:
    return (
        find_pattern(problem, 2 * MAX_ORDER) if len(problem.products[0]) <= MAX_PRODUCTS else None
    )


def _bound(
    problem: Problem, lifting: SparseLifting, is_chordal: bool, run: Run, deadline: Deadline
) -> float:
    form = ExtendedForm(lifting.problem, Reading.ALL_OR_NOTHING)
    if not form.is_convex:
        return -math.inf
    linear = form.without_cones()
    found = solve_relaxation(linear, form.cones, deadline, lifting.blocks)
    if found is None:
        return -math.inf
    program = TangentProgram(
        linear, StackedCones.of(form.cones, linear.size), lifting.blocks, found
    )
    value, estimate = program.direct_bound(), linear.objective_value(found.point)
    incumbent, random = run.incumbent, np.random.default_rng(run.limits.seed)
    for _ in range(_TRIES if is_chordal else 0):
        if incumbent.closes_gap(estimate) or deadline.expired:
            break
        incumbent.offer(polish(problem, lifting.point(found.point, random), deadline))
    matters = incumbent.closes_gap(estimate) or estimate - value > 0.01 * abs(estimate)
    if matters and not incumbent.closes_gap(value):
        value = max(value, program.simplex_bound(deadline))
    return value
