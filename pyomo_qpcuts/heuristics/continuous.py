"""A local optimum over the continuous variables, by sequential quadratic programming."""

import warnings

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem

MAX_VARIABLES = 250
MAX_ROWS = 1000
"""SLSQP works on dense matrices; past these sizes a step is too dear."""
MAX_ITERATIONS = 150


class _OutOfTimeError(Exception):
    pass


def polish(problem: Problem, point: FloatArray, deadline: Deadline) -> FloatArray:
    """Return a point near `point`, with the same integers, that is usually feasible and better."""
    from scipy.optimize import minimize  # Slow to import, and most solves never get here.

    free = ~problem.integer & (problem.lower < problem.upper)
    if not 0 < free.sum() <= MAX_VARIABLES or problem.row_count > MAX_ROWS:
        return point
    local = _LocalProblem(problem, point, free, deadline)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)
            result = minimize(
                local.objective,
                np.zeros(free.sum()),
                jac=True,
                method="SLSQP",
                bounds=local.bounds,
                constraints=local.constraints(),
                options={"maxiter": MAX_ITERATIONS, "ftol": 1e-11},
            )
    except _OutOfTimeError:
        return point
    return local.point(result.x) if np.isfinite(result.x).all() else point


class _LocalProblem:
    """The problem in steps from a start, with variables, objective and rows scaled to about 1."""

    def __init__(
        self, problem: Problem, start: FloatArray, free: BoolArray, deadline: Deadline
    ) -> None:
        self._problem, self._start, self._free, self._deadline = problem, start, free, deadline
        self._unit = np.minimum(problem.upper - problem.lower, 10 * (1 + np.abs(start)))[free]
        self.bounds = np.column_stack(
            [(bound - start)[free] / self._unit for bound in (problem.lower, problem.upper)]
        )
        self._linear = problem.matrix[:, np.flatnonzero(free)].toarray() * self._unit
        # The rows' Jacobian, flattened, is the linear part plus this matrix times x.
        terms, column = problem.row_products, np.cumsum(free) - 1
        along = np.concatenate([terms.first, terms.second])
        other = np.concatenate([terms.second, terms.first])[free[along]]
        row, value = np.tile(terms.row, 2)[free[along]], np.tile(terms.value, 2)[free[along]]
        along = column[along[free[along]]]
        self._curvature = sp.csr_array(
            (value * self._unit[along], (row * len(self._unit) + along, other)),
            shape=(self._linear.size, problem.size),
        )
        curvature = (abs(problem.quadratic) @ free)[free] * self._unit**2
        self._scale = max(np.abs(self._gradient(start)).max(), curvature.mean()) or 1.0

    def point(self, step: FloatArray) -> FloatArray:
        point = self._start.copy()
        point[self._free] += self._unit * step
        return point

    def objective(self, step: FloatArray) -> tuple[float, FloatArray]:
        if self._deadline.expired:
            raise _OutOfTimeError
        point = self.point(step)
        return self._problem.objective_value(point) / self._scale, self._gradient(
            point
        ) / self._scale

    def constraints(self) -> list[dict[str, object]]:
        from scipy.linalg import qr

        problem = self._problem
        # At a generic point no row that depends on a free variable has a vanishing slope.
        jacobian = self._jacobian(1e-3 * np.cos(np.arange(len(self._unit))))
        norms = np.linalg.norm(jacobian, axis=1)
        equal = problem.row_lower == problem.row_upper
        equations = np.flatnonzero(equal & (norms > 0))
        if len(equations):  # SLSQP gives up on dependent equations.
            triangle, order = qr(
                (jacobian[equations] / norms[equations, None]).T, mode="r", pivoting=True
            )
            equations = equations[order[: (np.abs(triangle.diagonal()) > 1e-9).sum()]]
        live = ~equal & (norms > 0)
        groups = (
            ("eq", equations, problem.row_upper, 1.0),
            ("ineq", np.flatnonzero(live & np.isfinite(problem.row_lower)), problem.row_lower, 1.0),
            (
                "ineq",
                np.flatnonzero(live & np.isfinite(problem.row_upper)),
                problem.row_upper,
                -1.0,
            ),
        )
        return [
            {
                "type": kind,
                "fun": lambda step, rows, sides, scale: (
                    scale * (problem.row_values(self.point(step))[rows] - sides)
                ),
                "jac": lambda step, rows, _, scale: scale[:, None] * self._jacobian(step)[rows],
                "args": (rows, sides[rows], sign / norms[rows]),
            }
            for kind, rows, sides, sign in groups
            if len(rows)
        ]

    def _gradient(self, point: FloatArray) -> FloatArray:
        problem = self._problem
        return (2 * (problem.quadratic @ point) + problem.linear)[self._free] * self._unit

    def _jacobian(self, step: FloatArray) -> FloatArray:
        return self._linear + (self._curvature @ self.point(step)).reshape(self._linear.shape)
