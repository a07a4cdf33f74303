"""Narrowing a node's box to the points under the cutoff: by reduced costs, and by LPs (OBBT)."""

import numpy as np

from pyomo_qpcuts.engines.branch_and_cut.state import (
    ERROR,
    NEW_LOWER,
    NEW_UPPER,
    TOP,
    Dive,
    pop,
    push,
    restore_basis,
    top_span,
)
from pyomo_qpcuts.numerics.compiled import subroutine
from pyomo_qpcuts.numerics.sparse_lu import WORK
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.relaxation.node.primal_simplex import descend
from pyomo_qpcuts.relaxation.node.program import FIRST, SECOND
from pyomo_qpcuts.relaxation.node.vertex import COST, REDUCED, VALUE, WORKING_COST, safe_bound
from pyomo_qpcuts.search.domain import LEAST_STEP, narrow

_STEPS = 60
"""The most pivots for one bound."""


@subroutine
def tighten_by_reduced_costs(dive: Dive, room: float) -> bool:
    """Cut off what would lift the last bound by `room`; return whether there was any."""
    domain, reduced, moved = dive.domain, dive.lp.vertex.vectors[REDUCED], False
    for j in range(len(domain.is_integer)):
        if abs(reduced[j]) * (domain.upper[j] - domain.lower[j]) > room:
            end = domain.lower[j] if reduced[j] > 0 else domain.upper[j]
            end += np.sign(reduced[j]) * ROUNDING * abs(end) + (1 + 1e-9) * room / reduced[j]
            if np.isfinite(end):
                low, high = (np.nan, end) if reduced[j] > 0 else (end, np.nan)
                moved |= narrow(domain, j, low, high)
    return moved


@subroutine
def _filter(dive: Dive) -> None:
    """Give up the bounds, which are NaN while they wait, that the vertex nearly reaches."""
    lower, upper, point = dive.domain.lower, dive.domain.upper, dive.lp.vertex.lines[VALUE]
    for j in range(dive.columns.shape[1]):
        width = upper[j] - lower[j]
        near = 1e-6 if dive.domain.is_integer[j] or np.isinf(width) else 2 * LEAST_STEP * width
        if np.isnan(dive.columns[NEW_LOWER, j]) and point[j] <= lower[j] + near:
            dive.columns[NEW_LOWER, j] = -np.inf
        if np.isnan(dive.columns[NEW_UPPER, j]) and point[j] >= upper[j] - near:
            dive.columns[NEW_UPPER, j] = np.inf
    dive.lp.factors.counts[WORK] += 4 * dive.columns.shape[1]


@subroutine
def tighten_by_programs(dive: Dive, work: float) -> bool:
    """Minimise and maximise the factors, first those with an error; return whether a bound moved.

    It stops when the count of work reaches `work`. The vertex stays as it was.
    """
    lp, columns, counts = dive.lp, dive.columns, dive.lp.factors.counts
    vectors, size = lp.vertex.vectors, columns.shape[1]
    push(dive)
    for j in range(size):
        columns[NEW_LOWER, j], columns[NEW_UPPER, j] = -np.inf, np.inf
    for term in range(len(lp.program.terms)):
        for j in (lp.program.terms[term, FIRST], lp.program.terms[term, SECOND]):
            columns[NEW_LOWER, j] = columns[NEW_UPPER, j] = np.nan
    _filter(dive)
    costs = dive.stacks[0, int(dive.numbers[TOP]) :]
    for j in range(size):
        costs[j] = vectors[COST, j]
        vectors[COST, j] = vectors[WORKING_COST, j] = 0.0
    for turn in range(4 * size):
        is_late, j = divmod(turn // 2, size)
        side, sign = NEW_LOWER + turn % 2, 1.0 - 2 * (turn % 2)
        is_due = np.isnan(columns[side, j]) and (is_late or columns[ERROR, j] > 0)
        if is_due and counts[WORK] < work:
            vectors[COST, j] = vectors[WORKING_COST, j] = sign
            descend(lp, _STEPS)
            columns[side, j] = sign * safe_bound(lp, False)
            vectors[COST, j] = vectors[WORKING_COST, j] = 0.0
            _filter(dive)
    for j in range(size):
        vectors[COST, j] = costs[j]
    restore_basis(dive, dive.stacks[0, top_span(dive)])
    pop(dive)
    moved = False
    for j in range(size):
        moved |= narrow(dive.domain, j, columns[NEW_LOWER, j], columns[NEW_UPPER, j])
    return moved
