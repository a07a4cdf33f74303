"""Objectives whose values lie on a grid, which lets a search round its bounds up."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.problem.problem import Problem

_DENOMINATORS = (1, 2, 4, 8)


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
    return 0.0
