"""Points of the whole problem from the master's solution."""

from typing import Protocol

import numpy as np

from pyomo_qpcuts.decomposition.multipliers import MultiplierSearch
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.propagation import Box, Propagator

_FIXED_WORK = 0.02


class Descents(Protocol):
    """Local solves of the whole problem, which may run while blocks are priced."""

    def start_descent(self, point: FloatArray, deadline: Deadline) -> None:
        """Queue one."""

    def end_descents(self) -> list[FloatArray]:
        """Wait for those that were queued, and return their points."""


def in_problem(search: MultiplierSearch, copies: FloatArray) -> FloatArray:
    """Return the blocks' joined points in the problem's variables, with the master's own values."""
    form = search.form
    point = np.zeros(form.problem.size)
    point[form.copied] = copies[form.columns]
    point[form.master_variables] = search.pool.own_values
    return point


def mean_point(search: MultiplierSearch) -> FloatArray:
    """Return the master's solution."""
    return in_problem(search, search.pool.weights @ search.pool.points)


def rounded_point(
    search: MultiplierSearch,
    propagator: Propagator,
    box: Box,
    gap: float,
    deadline: Deadline,
) -> FloatArray:
    """Join each block's point of most weight, or its best with the linking variables fixed."""
    form, pool, problem = search.form, search.pool, search.form.problem
    copies = np.concatenate([pool.point(best) for best in pool.least_of(-pool.weights)[0]])
    point, own = in_problem(search, copies), form.master_variables
    point = np.where(problem.integer, np.round(point), point)
    if fixed := _with_linking_fixed(search, propagator, box, point):
        tasks = search.tasks(search.added_costs(search.centre), fixed, gap, _FIXED_WORK)
        results = search.price(tasks, deadline)
        if all(result.points for result in results):
            pool.add([(block, result.points[0]) for block, result in enumerate(results)])
            point = in_problem(search, np.concatenate([result.points[0] for result in results]))
            point[own] = np.clip(point, *fixed)[own]
    return point


def _with_linking_fixed(
    search: MultiplierSearch, propagator: Propagator, box: Box, point: FloatArray
) -> Box | None:
    """Fix the master's integers, rounded or else up, and then the variables that blocks share."""
    form, problem = search.form, search.form.problem
    is_shared = np.bincount(form.copied, minlength=problem.size) > 1
    if not is_shared.any():
        return None
    is_whole = np.isin(np.arange(problem.size), form.master_variables) & problem.integer
    raised = np.where(is_whole, np.ceil(mean_point(search) - 1e-6), point)
    for values in (point, raised):
        fixed = [np.where(is_shared | is_whole, np.clip(values, *box), side) for side in box]
        if propagator.tighten(fixed[0], fixed[1], rounds=2) is not None:
            return fixed[0], fixed[1]
    return None
