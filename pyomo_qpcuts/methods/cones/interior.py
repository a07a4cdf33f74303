"""The continuous relaxation by Clarabel, which shows where the tangents of the cones belong.

One tangent of each cone, read from the multipliers, gives the whole conic bound. The simplex method
alone finds these slowly when there are many cones. Nothing here needs to be exact, since every
tangent is valid.
"""

from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.methods.cones.forms import Cone, stacked
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.rows import Rows

MIN_CONES = 60
"""With fewer cones, rounds of tangents converge sooner than Clarabel does."""
_TO_LORENTZ = np.array([[1.0, 1.0, 0.0], [1.0, -1.0, 0.0], [0.0, 0.0, 2.0]])
"""w² <= u·v is ‖(u − v, 2w)‖ <= u + v."""
_USELESS_BOUND = 1e7


class Relaxed(NamedTuple):
    """A point, and for each cone the slope t of the tangent `t²·u − 2t·w + v >= 0`."""

    point: FloatArray
    slopes: FloatArray


def solve_relaxation(problem: Problem, cones: list[Cone], deadline: Deadline) -> Relaxed | None:
    """Minimise over the bounds, the linear rows and the cones; None if that fails."""
    size = problem.size
    lower, upper = (
        np.where(np.abs(side) < _USELESS_BOUND, side, np.copysign(np.inf, sign))
        for side, sign in ((problem.lower, -1), (problem.upper, 1))
    )
    rows = Rows(problem.matrix, problem.row_lower, problem.row_upper)[problem.is_linear_row]
    rows = Rows.stack([rows, Rows.of(sp.eye_array(size), lower, upper)], size)
    equations, inequalities = rows[rows.lower == rows.upper], rows[rows.lower < rows.upper]
    inequalities = inequalities.one_sided()[0]
    forms, constants = stacked([form for cone in cones for form in cone.forms], size)
    rotation = sp.kron(sp.eye_array(len(cones)), _TO_LORENTZ, format="csr")
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_iter = False, deadline.remaining, 60
    settings.direct_solve_method = "qdldl"
    solution = clarabel.DefaultSolver(
        sp.csc_array((size, size)),
        problem.linear / (np.abs(problem.linear).max() or 1.0),
        sp.vstack([equations.matrix, inequalities.matrix, -rotation @ forms], format="csc"),
        np.concatenate([equations.upper, inequalities.upper, rotation @ constants]),
        [
            clarabel.ZeroConeT(len(equations)),
            clarabel.NonnegativeConeT(len(inequalities)),
            *(clarabel.SecondOrderConeT(3) for _ in cones),
        ],
        settings,
    ).solve()
    if "Infeasible" in str(solution.status):
        return None
    _, on_right, on_square = (np.reshape(solution.z[-3 * len(cones) :], (-1, 3)) @ _TO_LORENTZ).T
    with np.errstate(all="ignore"):
        slopes = np.clip(np.nan_to_num(-on_square / (2 * on_right)), -1e6, 1e6)
    return Relaxed(np.array(solution.x), slopes)
