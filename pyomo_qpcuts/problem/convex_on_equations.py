"""Objectives that are convex only where the linear equations hold.

Price times quantity is no convex function, but it is one on a demand line. Adding a multiple of
`|Ax − b|²` changes no value at a point with `Ax = b`, and a large enough one makes the objective
convex if it is strictly so on those points (Finsler's lemma).
"""

import dataclasses

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.convexity import is_convex
from pyomo_qpcuts.problem.problem import Problem

MAX_ROW_LENGTH = 10
"""The square of a longer equation is too dense to be worth a try."""
WEIGHT = 64.0
"""Times the largest entry of the objective. More would cancel digits of its value."""


class _Convexified:
    """The key under which a problem keeps its convex form."""


def convexified(problem: Problem, deadline: Deadline | None = None) -> Problem | None:
    """Return a convex problem with the same points and values, if one is found."""
    if is_convex(problem, deadline):
        return problem
    if _Convexified not in problem.findings:
        other = _with_squared_equations(problem)
        problem.findings[_Convexified] = other if other and is_convex(other, deadline) else None
    return problem.findings[_Convexified]


def _with_squared_equations(problem: Problem) -> Problem | None:
    lengths, square = np.diff(problem.matrix.indptr), problem.quadratic
    is_used = problem.is_linear_row & (problem.row_lower == problem.row_upper)
    is_used &= (lengths <= MAX_ROW_LENGTH) & (abs(problem.matrix) @ problem.is_factor > 0)
    if not (is_used.any() and square.nnz):
        return None
    rows = problem.matrix[np.flatnonzero(is_used)]
    scale = np.sqrt(WEIGHT * np.abs(square.data).max() / rows.multiply(rows).sum(axis=1))
    rows, sides = sp.diags_array(scale) @ rows, scale * problem.row_upper[is_used]
    return dataclasses.replace(
        problem,
        quadratic=sp.csr_array(square + rows.T @ rows),
        linear=problem.linear - 2 * sides @ rows,
        constant=problem.constant + sides @ sides,
    )
