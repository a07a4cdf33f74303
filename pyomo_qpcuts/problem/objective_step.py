"""Objectives whose values lie on a grid, which lets a search round its bounds up."""

from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.problem import Problem

_DENOMINATORS = (1, 2, 4, 8)
_MOST_STEPS = 100_000
_GRID_ERROR = 1e-7
"""How far a value may lie off the grid, in steps. Rounding a bound leaves ten times this."""


def objective_step(problem: Problem) -> float:
    """Return a step such that every feasible value is `constant + k·step`, or 0 if none is seen."""
    pairs = sp.triu(problem.quadratic, k=1, format="coo")
    squares = problem.quadratic.diagonal()
    used = (problem.linear != 0) | (np.diff(problem.quadratic.indptr) > 0)
    if not used.any() or not problem.integer[used].all():
        return 0.0
    # a·x² + b·x = 2a·x(x−1)/2 + (a+b)·x, and x(x−1)/2 is an integer that vanishes on binaries.
    coefficients = np.concatenate(
        [2 * pairs.data, 2 * squares[~problem.binary], squares + problem.linear]
    )
    for denominator in _DENOMINATORS:
        scaled = coefficients * denominator
        if (scaled == np.round(scaled)).all() and np.abs(scaled).max() < 2.0**52:
            return float(np.gcd.reduce(scaled.astype(np.int64))) / denominator
    reach = float(problem.reach[used].max())
    return _common_unit(np.abs(coefficients[coefficients != 0]), max(reach, 1.0) ** 2)


def _common_unit(sizes: FloatArray, largest_multiple: float) -> float:
    """Return the unit of numbers that are whole but for a factor, such as prices in cents."""
    unit = float(sizes.min())
    while sizes.max() < _MOST_STEPS * unit:
        errors = np.abs(sizes / unit - np.round(sizes / unit))
        if errors.max() < _GRID_ERROR:
            return unit if errors.sum() < _GRID_ERROR / largest_multiple else 0.0
        ratio = Fraction(sizes[errors.argmax()] / unit).limit_denominator(_MOST_STEPS)
        if ratio.denominator == 1:
            break
        unit /= ratio.denominator
    return 0.0
