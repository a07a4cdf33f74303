"""Points of the whole problem from the master's solution."""

import numpy as np

from pyomo_qpcuts.decomposition.multipliers import MultiplierSearch
from pyomo_qpcuts.heuristics.continuous import polish
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.problem.propagation import Box, Propagator
from pyomo_qpcuts.search.incumbent import Incumbent

_FIXED_WORK = 0.02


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


def offer_points(
    search: MultiplierSearch,
    propagator: Propagator,
    box: Box,
    gap: float,
    incumbent: Incumbent,
    deadline: Deadline,
) -> None:
    """Descend from each block's point of most weight, or from its best with the rest fixed."""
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
    incumbent.offer(point)
    incumbent.offer(polish(problem, point, deadline, is_hot=True))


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
