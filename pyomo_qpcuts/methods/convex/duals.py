"""The multipliers at the optimum of a continuous problem, for the rows as the user wrote them."""

import dataclasses

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.methods.convex.cone_program import ConeProgram
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem, RowProducts

_ACCURACY = 1e-11


def duals_at(problem: Problem, point: FloatArray) -> FloatArray:
    """Return how fast the user's objective changes with the side of each row.

    At an optimum the step d = 0 minimises ∇f·d + |d|²/2 under the linearised rows, with the
    problem's own multipliers. So no reduction needs a way back for them.
    """
    unit = np.maximum(np.abs(point), np.minimum(problem.reach, 1.0))
    unit[unit == 0] = 1.0
    slope = (2 * (problem.quadratic @ point) + problem.linear) * unit
    sizes = (2 * (abs(problem.quadratic) @ unit) + np.abs(problem.linear)) * unit
    scale = sizes.max(initial=0.0) or 1.0
    rows = problem.jacobian(point) @ sp.diags_array(unit)
    norms = abs(rows).sum(axis=1)
    norms[norms == 0] = 1.0
    values = np.clip(problem.row_values(point), problem.row_lower, problem.row_upper)
    step = dataclasses.replace(
        problem,
        lower=_near((problem.lower - point) / unit),
        upper=_near((problem.upper - point) / unit),
        quadratic=sp.eye_array(problem.size, format="csr") / 2,
        linear=slope / scale,
        matrix=sp.csr_array(sp.diags_array(1 / norms) @ rows),
        row_products=RowProducts.of(),
        row_lower=_near((problem.row_lower - values) / norms),
        row_upper=_near((problem.row_upper - values) / norms),
    )
    program = ConeProgram(step)
    multipliers = program.row_multipliers(program.solve(Deadline(), _ACCURACY))
    return -problem.sign * scale * multipliers / norms + 0.0


def _near(distances: FloatArray) -> FloatArray:
    """Leave out the sides that are not active, whose multipliers are then exactly zero."""
    return np.where(np.abs(distances) < 1e-4, distances, np.copysign(np.inf, distances))
