"""Strengthening the presolved problem, and carrying the rows back.

An objective that is named by a variable, an alias or a row that is written twice hides structure
from every step. The reductions here keep each feasible point, and the variables that they leave
are the model's own. So a row on the presolved problem holds on the model. With the presolved
problem's own rows, and one that ties the two objectives, the model's LP has the same bound.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from pyomo_qpcuts.numerics.arrays import IntArray, magnitude
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import CANCELLATION
from pyomo_qpcuts.presolve.presolver import KEEPING_POINTS, presolve
from pyomo_qpcuts.presolve.reduction import InfeasibleError
from pyomo_qpcuts.relaxation.conditioning import tying_row
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.selection import is_new, signatures

FAMILY = "presolve"
_IDLE = {"units of rows", "rows that are bounds", "redundant rows", "implied bounds"}
"""These alone show the steps nothing new."""


class PresolvedRelaxation(NamedTuple):
    """McCormick's relaxation of a presolved problem."""

    relaxation: Relaxation
    variables: IntArray
    """The model's variable for each of its own."""
    objective_error: float


def presolved(whole: Relaxation, deadline: Deadline) -> PresolvedRelaxation | None:
    """Return None if presolve shows nothing new, or would leave earlier rows behind."""
    if whole.rows or whole.extensions:
        return None
    try:
        found = presolve(whole.problem, KEEPING_POINTS, deadline=deadline, scaling={})
    except InfeasibleError:
        return None
    if _IDLE.issuperset(found.applied) or not found.problem.is_factor.any():
        return None
    variables = np.arange(whole.problem.size)
    for substitution in found.substitutions:
        variables = variables[substitution.kept]
    relaxation = Relaxation(LiftedProblem(found.problem), cutoff=whole.cutoff)
    return PresolvedRelaxation(relaxation, variables, found.objective_error)


def carried_back(whole: Relaxation, part: PresolvedRelaxation) -> Relaxation:
    """Return the model's relaxation with the rows and the bound of the presolved one."""
    inner = part.relaxation
    result, columns = whole.adopting(inner, part.variables)
    lifted = result.lifted
    rows = inner.lifted.rows.moved(columns, lifted.width)
    result = result.with_rows(FAMILY, rows[is_new(rows, signatures(lifted.rows))])

    theirs = np.bincount(columns, inner.lifted.cost, lifted.width).astype(float)
    side = inner.problem.constant - whole.problem.constant
    sizes = (np.abs(lifted.cost) + np.abs(theirs)) * (lifted.cost != theirs)
    changed = sizes @ magnitude(lifted.lower, lifted.upper) + abs(side)
    margin = part.objective_error + CANCELLATION * changed
    tie = tying_row(lifted.cost, theirs, side - margin, lifted.lower, lifted.upper)
    result = result.with_rows(FAMILY, tie).proving(inner.bound - 2 * margin)
    return dataclasses.replace(result, estimate=max(result.estimate, inner.estimate))
