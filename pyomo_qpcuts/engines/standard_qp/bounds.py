"""The five root bounds that Liuzzi, Locatelli and Piccialli compare."""

from typing import Literal

import numpy as np

from pyomo_qpcuts.engines.standard_qp.star_program import StarProgram
from pyomo_qpcuts.heuristics.local.simplex_descent import multistart
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.standard_qp import StandardQp, flattened
from pyomo_qpcuts.sdp.copositive import CopositiveRelaxation
from pyomo_qpcuts.sdp.difference_of_convex import difference_of_convex_bound

BoundKind = Literal["lp", "lp_cut", "convex", "copositive", "dc"]

_TOLERANCE = 1e-6
"""Where the semidefinite bounds stop, relative to the range of the matrix."""
_MOST_ROUNDS = 500
_ITERATIONS_PER_ROUND = 20
_STARTS = 100


def root_bound(qp: StandardQp, kind: BoundKind, rounds: int, deadline: Deadline) -> float:
    """Return a lower bound on the minimised objective; it is valid however early it stops."""
    if kind == "dc":
        bound = difference_of_convex_bound(qp.matrix, _TOLERANCE, deadline)
    elif kind == "copositive":
        bound = _copositive_bound(qp, deadline)
    else:
        members, corners_only = np.arange(len(qp.matrix)), kind != "convex"
        program = StarProgram(flattened(qp.matrix), members, members[:0], corners_only)
        _converge(program, corners_only, deadline)
        for _ in range(rounds if kind == "lp_cut" else 0):
            if deadline.expired or not program.cut():
                break
            _converge(program, True, deadline)
        bound = program.bound
    return bound - qp.margin


def _converge(program: StarProgram, corners_only: bool, deadline: Deadline) -> None:
    for _ in range(_MOST_ROUNDS):
        if not (program.solve(deadline) and program.cut(corners_only)):
            return


def _copositive_bound(qp: StandardQp, deadline: Deadline) -> float:
    weights = multistart(qp.matrix, _STARTS, 0, deadline)
    level = float(weights @ qp.matrix @ weights)
    tolerance = _TOLERANCE * float(np.ptp(qp.matrix[qp.compatible]))
    relaxation = CopositiveRelaxation(qp.matrix, qp.compatible, level)
    for _ in range(_MOST_ROUNDS):
        estimate = relaxation.iterate(_ITERATIONS_PER_ROUND, level - tolerance, deadline)
        settled = relaxation.residual < 10 * _TOLERANCE
        limit = min(level, relaxation.primal_value) if settled else level
        if estimate >= limit - tolerance or deadline.expired:
            break
    return max(relaxation.certificate().bound, float(qp.matrix.min()))
