"""The best difference-of-convex bound on w'·matrix·w over the unit simplex.

It is min ⟨matrix, X⟩ over ΣX = 1, X ⪰ 0 and L(X) = Diag(Xe) − X ⪰ 0 (Anstreicher and Burer). For
any S, W ⪰ 0 the objective is at least the least entry of matrix − S − L*(W), so the bound is
valid at every iterate. The adjoint L* is `curvature`.
"""

import math

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.standard_qp import curvature
from pyomo_qpcuts.sdp.dense_steps import ConeProjection, balancing_factor, excess_eigenvalue

_OVER_RELAXATION = 1.6
_ITERATIONS_PER_CHECK = 25
_MOST_CHECKS = 400
_BALANCE = (10.0, 30.0)


def difference_of_convex_bound(matrix: FloatArray, tolerance: float, deadline: Deadline) -> float:
    """Run ADMM until the bound is within `tolerance` of its limit, in units of the range."""
    size, least = len(matrix), float(matrix.min())
    unit = float(matrix.max()) - least or 1.0
    cost = (matrix - least) / unit
    projections = (ConeProjection(), ConeProjection())
    cones, duals = np.zeros((2, size, size)), np.zeros((2, size, size))
    towards_sum = _solve_normal_equations(np.ones((size, size)))
    penalty = size / 4
    for _ in range(_MOST_CHECKS):
        for _ in range(_ITERATIONS_PER_CHECK):
            targets = cones - duals
            products = _solve_normal_equations(targets[0] + curvature(targets[1]) - cost / penalty)
            products += towards_sum * (1 - products.sum()) / towards_sum.sum()
            images = np.array([products, np.diag(products.sum(axis=1)) - products])
            mixed = cones + _OVER_RELAXATION * (images - cones) + duals
            cones = np.array([projections[0](mixed[0]), projections[1](mixed[1])])
            duals = mixed - cones
            if deadline.expired:
                break
        # Early iterates may by chance prove more than the DC bound; the last one is reported.
        bound = _certified_bound(cost, penalty * duals)
        error = abs(np.vdot(cost, products) - bound) + np.linalg.norm(images - cones)
        if error <= tolerance or deadline.expired:
            break
        factor = balancing_factor(cones, duals, _BALANCE)
        penalty, duals = penalty * factor, duals / factor
    return (
        least
        + unit * (bound if math.isfinite(bound) else 0.0)
        - 2 * ROUNDING * float(np.abs(matrix).max())
    )


def _solve_normal_equations(right: FloatArray) -> FloatArray:
    """Solve X + L*(L(X)) = right.

    Off the diagonal it reads 2Xᵢⱼ + (oᵢ + oⱼ)/2, where o holds the row sums without the diagonal.
    """
    size = len(right)
    sums = right.sum(axis=1) - right.diagonal()
    sums = (2 * sums - sums.sum() / (size + 1)) / (size + 2)
    solution = (right - (sums[:, None] + sums) / 2) / 2
    np.fill_diagonal(solution, right.diagonal())
    return solution


def _certified_bound(cost: FloatArray, duals: FloatArray) -> float:
    duals = (duals + duals.transpose(0, 2, 1)) / 2
    first, second = (dual - excess_eigenvalue(dual) * np.eye(len(cost)) for dual in duals)
    margin = 2 * ROUNDING * (1 + np.abs(duals).max())
    return float((cost + first + curvature(second)).min() - margin)
