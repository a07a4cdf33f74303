"""Rounding that looks at the rows."""

import numpy as np

from pyomo_qpcuts.heuristics.restriction import coefficient_count
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import Box, Propagator

REACH = 1000.0
"""A search stays this close to zero, or to its one bound, along an unbounded variable."""
_GROUPS = 8
_MOST_PROPAGATIONS = 60


def finite_box(problem: Problem, reach: float | FloatArray = REACH) -> Problem:
    """Return the problem with each missing bound put at a distance of `reach`."""
    lower = np.where(np.isinf(problem.lower), np.minimum(problem.upper, 0) - reach, problem.lower)
    upper = np.where(np.isinf(problem.upper), np.maximum(lower, 0) + reach, problem.upper)
    return problem.with_bounds(lower, upper + 0.0)  # NumPy draws nothing between 0.0 and −0.0.


def surest_first(problem: Problem, point: FloatArray) -> IntArray:
    """Order the open integers for fixing: binaries near 1 lead, since they imply the most."""
    doubt = np.where(problem.binary, 1 - point, np.abs(point - np.round(point)))
    integers = np.flatnonzero(problem.integer & (problem.lower < problem.upper))
    return integers[np.argsort(doubt[integers], kind="stable")]


def fix_in_turn(
    problem: Problem,
    propagator: Propagator,
    targets: FloatArray,
    order: IntArray,
    deadline: Deadline,
) -> tuple[Box, float]:
    """Fix variables at their whole `targets` as far as the rows allow; return the box and the work.

    They are fixed in groups, and a group that propagation refutes is halved.
    """
    lower, upper, calls = problem.lower, problem.upper, 0
    groups = np.array_split(order, min(max(len(order), 1), _GROUPS))[::-1]
    while groups and calls < _MOST_PROPAGATIONS and not deadline.expired:
        group = groups.pop()
        group = group[lower[group] < upper[group]]
        if len(group) == 0:
            continue
        low, high = lower.copy(), upper.copy()
        low[group] = high[group] = np.clip(targets, lower, upper)[group]
        calls += 1
        if box := propagator.tighten(low, high):
            lower, upper = box
        elif len(group) > 1:
            groups.extend(np.array_split(group, 2)[::-1])
        else:
            way = 1.0 if low[group[0]] < upper[group[0]] else -1.0
            low[group] = high[group] = low[group] + way
            calls += 1
            if not (box := propagator.tighten(low, high)):
                break
            lower, upper = box
    return (lower, upper), calls * propagation_work(problem)


def round_in_turn(
    problem: Problem, propagator: Propagator, point: FloatArray, deadline: Deadline
) -> tuple[FloatArray, float]:
    """Round all integers, and let the rows move the other variables along; also return the work."""
    rounded = np.where(problem.integer, np.round(point), point)
    box, work = fix_in_turn(problem, propagator, rounded, surest_first(problem, point), deadline)
    return np.clip(rounded, *box), work


def propagation_work(problem: Problem) -> float:
    """Return the rough seconds that tightening one box takes."""
    return 1.2e-3 + 5e-7 * (coefficient_count(problem) - problem.quadratic.nnz)
