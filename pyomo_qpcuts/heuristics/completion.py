"""A feasible point from a start that is partial, or that breaks some rows."""

import dataclasses
import math

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.heuristics.context import Context, is_open
from pyomo_qpcuts.heuristics.local.solver import FAR, NEAR
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.problem.problem import Problem

EFFORT = 0.5
"""The work for each sub-solve."""


def complete(context: Context, start: FloatArray) -> bool:
    """Offer a feasible point near `start`, where NaN means no value; return whether there is one.

    It first keeps all the given values, then only the integers, and at last as many as it can.
    """
    problem, given = context.problem, ~np.isnan(start)
    point = np.where(given, start, np.clip(0.0, problem.lower, problem.upper))
    point = np.where(problem.integer, np.round(point), point)
    if given.all() and context.offer(point) < math.inf:
        return True
    missing = problem.integer & ~given
    if missing.any():
        attempts = (
            [~given, ~given | ~problem.integer] if (given & ~problem.integer).any() else [~given]
        )
        if any(_finish(context, context.solve_in(free, point)) for free in attempts):
            return True
    else:
        free = is_open(problem.lower, problem.upper) & ~given
        if free.any() and _finish(context, context.descend_in(free, point, FAR)):
            return True
        if any(context.polish(point, barrier) < math.inf for barrier in (NEAR, FAR)):
            return True
    if context.deadline.expired or not (problem.integer & given).any():
        return False
    nearest = context.solve(
        _distance_problem(problem, point, np.flatnonzero(problem.integer & given))
    )
    return nearest is not None and _finish(context, nearest[: problem.size])


def _finish(context: Context, point: FloatArray | None) -> bool:
    if point is None:
        return False
    return min(context.offer(point), context.polish(point)) < math.inf


def _distance_problem(problem: Problem, point: FloatArray, columns: np.ndarray) -> Problem:
    """Return the problem of the least sum of |x − point| over `columns`, with a variable each."""
    size, count = problem.size, len(columns)
    wider = dataclasses.replace(
        Problem.of(
            np.append(problem.lower, np.zeros(count)),
            np.append(problem.upper, np.full(count, np.inf)),
            integer=np.append(problem.integer, np.zeros(count, dtype=bool)),
            linear=np.arange(size + count) >= size,
            matrix=sp.hstack([problem.matrix, sp.csr_array((problem.row_count, count))]),
            row_lower=problem.row_lower,
            row_upper=problem.row_upper,
        ),
        row_products=problem.row_products,
    )
    picked, distances = sp.eye_array(size, format="csr")[columns], sp.eye_array(count)
    rows = sp.block_array([[picked, distances], [-picked, distances]])
    sides = np.concatenate([point[columns], -point[columns]])
    return wider.with_rows(rows, sides, np.full(2 * count, np.inf))
