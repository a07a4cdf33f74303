"""The semidefinite bound for a model of any size.

A small model gets one dense matrix of all its variables. Otherwise only the factors of nonconvex
terms count. If their products are sparse, each clique gets a small matrix, and the bound is
Shor's. If they are few, they get one dense matrix, and the rest of the model is priced by the LP's
multipliers. Failing both, small cliques cover a part of the products.
"""

from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.cuts.semidefinite import MAX_VARIABLES, Semidefinite
from pyomo_qpcuts.numerics.arrays import IntArray
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.part import part_of
from pyomo_qpcuts.relaxation.products import all_pairs, joined
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.sdp.chordal.extension import MAX_ORDER, MAX_WORK
from pyomo_qpcuts.sdp.chordal.lifting import Pattern, find_pattern
from pyomo_qpcuts.strengthening.conic_rows import with_tangents
from pyomo_qpcuts.strengthening.families import with_families
from pyomo_qpcuts.strengthening.lifted_cones import LiftedCones

PARTIAL_ORDER = 6
"""The size of the cliques that cover only a part of the products."""
PRICED_ROUNDS = 4
"""The most turns between a dense matrix and the LP."""


class SemidefiniteRows(NamedTuple):
    """A relaxation with the rows, and how they came about."""

    relaxation: Relaxation
    applies: bool = True
    """Whether the model has products for a matrix."""
    is_complete: bool = True
    """Whether the solve ended by itself."""
    is_whole: bool = True
    """Whether the matrices cover all nonconvex products."""


def with_semidefinite_rows(
    relaxation: Relaxation,
    family: Semidefinite,
    budget: Budget,
    targets: IntArray | None = None,
    dense_limit: int = MAX_VARIABLES,
) -> SemidefiniteRows:
    """Add the rows. No dense matrix has more than `dense_limit` variables."""
    problem = relaxation.problem
    # A dense matrix has no place for a variable without bounds, such as a level in a min-max.
    is_bounded = np.isfinite(problem.reach)
    if (
        targets is None
        and not is_bounded.all()
        and problem.size > MAX_ORDER
        and is_bounded[problem.is_factor].all()
    ):
        is_sparse = _affordable_pattern(problem, 2 * MAX_ORDER) is not None
        targets, dense_limit = (None, 0) if is_sparse else (np.flatnonzero(is_bounded), dense_limit)
    if targets is None and problem.size <= dense_limit:
        found = with_families(relaxation, [family], budget)
        return SemidefiniteRows(found.relaxation, not found.absent, found.is_complete)
    variables = np.arange(problem.size) if targets is None else targets
    part = problem if targets is None else part_of(relaxation, targets).problem
    pattern = _affordable_pattern(part, MAX_ORDER if dense_limit else 2 * MAX_ORDER)
    is_sparse = pattern is not None
    if pattern is None:
        pattern = find_pattern(part, PARTIAL_ORDER, cuts_edges=True)
        assert pattern is not None
    factors = variables[pattern.in_cone]
    if len(variables) <= dense_limit or (not is_sparse and len(factors) <= dense_limit):
        chosen = variables if len(variables) <= dense_limit else factors
        return _priced(relaxation, family, chosen, budget)
    places = np.append(variables, problem.size)
    cliques = [places[clique] for clique in pattern.extension.cliques if len(clique) > 1]
    lifted = relaxation.with_products(*joined([all_pairs(c[c < problem.size]) for c in cliques]))
    cones = LiftedCones(lifted.lifted, family.name, budget, targets)
    result = with_tangents(lifted, cones, budget, cliques)
    applies = bool(cliques or cones.cones)
    return SemidefiniteRows(result, applies, not budget.expired, pattern.extension.is_whole)


def prefers_cliques(problem: Problem) -> bool:
    """Return whether a continuous problem's cliques are small beside one dense matrix."""
    pattern = None if problem.integer.any() else _affordable_pattern(problem, MAX_ORDER)
    largest = max(map(len, pattern.extension.cliques)) if pattern else problem.size
    return problem.size > MAX_ORDER and 4 * largest < problem.size


def _affordable_pattern(problem: Problem, max_order: int) -> Pattern | None:
    pattern = find_pattern(problem, max_order)
    return pattern if pattern is not None and pattern.extension.work <= MAX_WORK else None


def _priced(
    relaxation: Relaxation, family: Semidefinite, variables: IntArray, budget: Budget
) -> SemidefiniteRows:
    """Alternate between the matrix of some variables and the LP that prices the rest."""
    is_complete = True
    for _ in range(PRICED_ROUNDS):
        found = with_families(relaxation, [family], budget.share(0.75), variables)
        if found.absent:
            return SemidefiniteRows(relaxation, applies=False)
        stronger = found.relaxation
        is_last = not found.is_complete and stronger.gains_on(relaxation)
        stronger = stronger if is_last else stronger.solved(budget.share(0.5))
        is_complete &= found.is_complete
        if not stronger.gains_on(relaxation):
            break
        relaxation = stronger
        if budget.expired or not is_complete:
            break
    return SemidefiniteRows(relaxation, is_complete=is_complete and not budget.expired)
