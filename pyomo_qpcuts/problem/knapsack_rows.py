"""Finding the knapsacks that a problem's linear rows imply."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.tolerances import INTEGRALITY, ROUNDING
from pyomo_qpcuts.problem.problem import Problem

_OVERWEIGHT = 1e-9
"""Excess that still fits, so that weights of 0.1 and 0.2 fit a capacity of 0.3."""


@dataclass(frozen=True, eq=False)
class KnapsackRow:
    """The inequality `weights·z <= capacity` with positive weights and binary items z.

    Item k is `direction[k] · (x[variables[k]] − origin[k])`: a variable with two values, counted
    from the lighter one. The capacity allows for rounding, so sums compare with it directly.
    """

    variables: IntArray
    origin: FloatArray
    direction: FloatArray
    weights: FloatArray
    capacity: float


def rounded_bounds(problem: Problem) -> tuple[FloatArray, FloatArray]:
    """Return the bounds, with those of integer variables rounded inward."""
    lower = np.where(problem.integer, np.ceil(problem.lower - INTEGRALITY), problem.lower)
    upper = np.where(problem.integer, np.floor(problem.upper + INTEGRALITY), problem.upper)
    return lower, upper


def two_valued(problem: Problem) -> BoolArray:
    """Return which variables are binary up to a shift, and not fixed."""
    lower, upper = rounded_bounds(problem)
    return problem.integer & np.isfinite(lower) & (upper == lower + 1)


def knapsack_rows(problem: Problem) -> list[KnapsackRow]:
    """Return a knapsack for each side of a linear row that some choice of its items violates.

    The row's other variables stand at the bound that leaves the most room.
    """
    lower, upper = rounded_bounds(problem)
    is_item = two_valued(problem)
    matrix = problem.matrix
    rows = []
    for row in np.flatnonzero(problem.is_linear_row & (abs(matrix) @ is_item > 0)):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        variables = matrix.indices[span].astype(np.int64)
        items = is_item[variables]
        for sign, side in ((1.0, problem.row_upper[row]), (-1.0, -problem.row_lower[row])):
            signed = sign * matrix.data[span]
            origin = np.where(signed > 0, lower[variables], upper[variables])
            if math.isinf(side) or np.isinf(origin).any():
                continue
            weights = np.abs(signed[items])
            capacity = _capacity(weights, side, signed * origin)
            if weights.sum() > capacity:
                direction = np.sign(signed[items])
                rows.append(
                    KnapsackRow(variables[items], origin[items], direction, weights, capacity)
                )
    return rows


def _capacity(weights: FloatArray, side: float, least_terms: FloatArray) -> float:
    room = side - math.fsum(least_terms)
    noise = ROUNDING * (abs(side) + np.abs(least_terms).sum())
    if (weights == np.round(weights)).all() and weights.sum() < 2.0**52:
        return float(math.floor(room + noise + _OVERWEIGHT))
    noise += ROUNDING * len(weights) * weights.sum()
    return float(room + noise + _OVERWEIGHT * min(abs(side), weights.max(), 1.0))
