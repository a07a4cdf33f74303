"""The tangent bound of a standard QP, which is exact at the minimum of a convex one."""

import math

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.standard_qp import curvature
from pyomo_qpcuts.sdp.dense_steps import excess_eigenvalue


def tangent_bound(matrix: FloatArray, weights: FloatArray, slack: float) -> float:
    """Return the least value of the tangent at `weights`, less what concavity can take off it.

    It is minus infinity, at little cost, if one edge alone would take off more than `slack`.
    """
    bends = curvature(matrix)
    if bends.min() < -slack:
        return -math.inf
    means = bends.mean(axis=1)
    concavity = excess_eigenvalue(bends - means - means[:, None] + means.mean())
    gradient = matrix @ weights
    margin = 4 * ROUNDING * len(matrix) * np.abs(matrix).max()
    # Two points of the simplex are at most √2 apart.
    bound = float(2 * gradient.min() - weights @ gradient - 2 * concavity - margin)
    return bound if math.isfinite(bound) else -math.inf
