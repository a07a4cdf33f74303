"""Running a search for the best perturbation, and certifying that its result is convex."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.errors import ModelError
from pyomo_qpcuts.numerics.arrays import FloatArray, magnitude
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Propagator
from pyomo_qpcuts.problem.tightening import derive_missing_bounds
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.sdp.convexify.interior_point import InteriorPointSearch
from pyomo_qpcuts.sdp.convexify.parametric import ParametricRelaxation, PerturbationSearch
from pyomo_qpcuts.sdp.convexify.semidefinite import SemidefiniteSearch

SearchMethod = Literal["sdp", "ipm"]
SEARCHES: dict[str, Callable[[ParametricRelaxation], PerturbationSearch]] = {
    "sdp": SemidefiniteSearch,
    "ipm": InteriorPointSearch,
}

MAX_VARIABLES = 400
"""The perturbation is a dense matrix, and every entry needs a lifted product."""
MAX_STEPS = 500
_STAND_IN_RANGE = 100.0
_PINNED = 1e-9
"""A variable that the rows hold within this share of its size has nothing to convexify."""
_LARGEST_GROWTH = 1e4
"""The terms of S cancel at true points, so larger ones would drown the objective in rounding."""
_CONVEXITY_MARGIN = 1e-9
"""The least eigenvalue of the result on the unit box, as a share of the largest."""


class Perturbation(NamedTuple):
    """The convex part of the objective, on all variables."""

    convex: sp.csr_array
    converged: bool
    bound: float = -math.inf
    """A valid bound on the minimised objective, if the search has proved one."""


def check_size(problem: Problem) -> None:
    """Refuse a problem that is too large for a dense perturbation."""
    if problem.size > MAX_VARIABLES:
        raise ModelError(
            f"The best convex objective is dense and takes at most {MAX_VARIABLES} variables, and "
            f"the model has {problem.size}: use qpcuts.rlt with keep_convex=True."
        )


def best_perturbation(
    lifted: LiftedProblem, further: Rows, method: SearchMethod, tolerance: float, deadline: Deadline
) -> Perturbation:
    """Return the positive semidefinite S that makes the bound over these rows strongest.

    Any such S gives a valid relaxation. A factor that lacks a bound only keeps its convex square.
    """
    problem = lifted.problem
    check_size(problem)
    width = problem.upper - problem.lower
    convex = np.diag(np.where(np.isinf(width), np.maximum(problem.quadratic.diagonal(), 0.0), 0.0))
    is_lifted = np.zeros(problem.size, dtype=bool)
    is_lifted[lifted.products.first] = is_lifted[lifted.products.second] = True
    low, high = Propagator(problem).tighten(problem.lower, problem.upper) or (0.0, 0.0)
    is_free = high - low > _PINNED * np.maximum(np.abs(low), np.abs(high))
    variables = np.flatnonzero(is_lifted & np.isfinite(width) & is_free)
    if len(variables) == 0:
        return Perturbation(sp.csr_array(convex), True)

    boxed = LiftedProblem(_on_a_finite_box(problem, deadline), lifted.products)
    search = SEARCHES[method](ParametricRelaxation(boxed, variables, further))
    size = float(np.abs(boxed.cost) @ (boxed.upper - boxed.lower))
    best, best_bound, converged = search.convex_part, -math.inf, False
    for _ in range(MAX_STEPS):
        search.step(deadline)
        if search.bound >= best_bound:
            best, best_bound = search.convex_part, search.bound
        gap = abs(search.estimate - best_bound)
        converged = gap <= tolerance * max(abs(best_bound), 1e-4 * size)
        if converged or deadline.expired:
            break
    reach = magnitude(boxed.lower, boxed.upper)
    most = _LARGEST_GROWTH * np.abs(boxed.cost) @ reach
    if (terms := reach[variables] @ np.abs(best) @ reach[variables]) > most:
        best = best * (most / terms)
    convex[np.ix_(variables, variables)] = _surely_convex(best, width[variables])
    bound = best_bound if np.isfinite(width).all() else -math.inf
    return Perturbation(sp.csr_array(convex), bool(converged), bound)


def _on_a_finite_box(problem: Problem, deadline: Deadline) -> Problem:
    """Make up the bounds that nothing implies. They steer the search and enter no row."""
    problem = derive_missing_bounds(problem, np.full(problem.size, True), deadline) or problem
    known = np.concatenate([problem.lower, problem.upper, problem.row_lower, problem.row_upper])
    reach = _STAND_IN_RANGE * np.abs(known[np.isfinite(known)]).max(initial=1.0)
    return problem.with_bounds(np.maximum(problem.lower, -reach), np.minimum(problem.upper, reach))


def _surely_convex(matrix: FloatArray, widths: FloatArray) -> FloatArray:
    """Raise the eigenvalues on the unit box to a margin far above the rounding error."""
    scale = np.outer(widths, widths)
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix * scale, posinf=0.0, neginf=0.0))
    values = np.maximum(values, _CONVEXITY_MARGIN * max(values[-1], 0.0))
    matrix = (vectors * values) @ vectors.T / scale
    return (matrix + matrix.T) / 2
