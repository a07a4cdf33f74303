"""Models whose products reach sizes that a host's arithmetic cannot resolve.

A host's tolerances are absolute, and a double has 16 digits. Among terms of 1e12 it loses optima.
Scaled down it sees those, but blurs what happens near zero. So where the box allows huge terms, the
host runs both ways, and the bound is that of the run which is sharp where the best points lie.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, power_of_two, row_maxima
from pyomo_qpcuts.numerics.tolerances import HUGE
from pyomo_qpcuts.presolve.convex_bounds import bound_by_cutoff
from pyomo_qpcuts.presolve.reduction import substituted
from pyomo_qpcuts.presolve.substitution import Substitution
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.search.outcome import MAYBE_UNBOUNDED, Outcome, Status
from pyomo_qpcuts.search.run import Run

_LARGEST_VARIABLE, _LARGEST_TERM = 2.0**10, 2.0**20
"""What scaling brings them down to."""
_LEAST_NODES = 200
"""The scaled run gets this many nodes more than the first took, unless the proof is up to it."""

Search = Callable[[Problem, Run], Outcome]


def search_in_reach(
    problem: Problem, run: Run, as_given: Callable[[], Outcome], search: Search
) -> Outcome:
    """Return the outcome of `as_given`, or of `search` on a scaled copy if that is sharper."""
    if not is_huge(problem, problem.reach):
        return as_given()
    nodes, incumbent = 0, run.incumbent
    if not is_huge(problem, incumbent.point):
        first = as_given()
        nodes, has_ended = (
            first.nodes,
            first.status in (Status.OPTIMAL, Status.INFEASIBLE, *MAYBE_UNBOUNDED),
        )
        if not is_huge(problem, incumbent.point):
            problem = _for_better_points(problem, incumbent.value)
            if not has_ended:
                return first
            second = _scaled(problem, run, search, nodes + _LEAST_NODES)
            nodes += second.nodes
            if second.status in (Status.OPTIMAL, Status.INFEASIBLE):
                return dataclasses.replace(second, nodes=nodes)
            if (
                second.objective >= first.objective - run.limits.gap_at(second.objective)
                or first.point is second.point is None
            ):
                return dataclasses.replace(first, nodes=nodes)
    outcome = _scaled(
        _for_better_points(problem, incumbent.value),
        run,
        search,
        run.limits.after(nodes).node_limit,
    )
    return dataclasses.replace(outcome, nodes=nodes + outcome.nodes)


def is_huge(problem: Problem, point: FloatArray | None) -> bool:
    """Return whether a product, or a term in a row with one, is huge. Infinity counts as 1."""
    if point is None:
        return False
    sizes, (first, second) = np.nan_to_num(np.abs(point), posinf=1.0), problem.products
    terms = np.abs(problem.terms.at(sizes))[~problem.is_linear_row[problem.terms.row]]
    continuous = ~problem.terms.only_of(problem.integer)[~problem.is_linear_row[problem.terms.row]]
    return bool(
        np.append(sizes[first] * sizes[second], terms * continuous).max(initial=0.0) >= HUGE
    )


def _for_better_points(problem: Problem, value: float) -> Problem:
    reduced = bound_by_cutoff(problem, value)
    return problem if reduced is None else reduced.problem


def _scaled(problem: Problem, run: Run, search: Search, node_limit: int | None) -> Outcome:
    run.log.note("The model's terms can be too large for the host, so it runs on a scaled copy.")
    is_wide = ~problem.integer & np.isfinite(problem.reach) & (problem.reach > _LARGEST_VARIABLE)
    units = power_of_two(np.where(is_wide, problem.reach / _LARGEST_VARIABLE, 1.0))
    scaled = substituted(problem, Substitution.rescaling(units, np.zeros(problem.size))).problem
    sizes = np.abs(scaled.terms.at(np.nan_to_num(scaled.reach, posinf=1.0)))
    largest = row_maxima(scaled.terms.row, sizes, scaled.row_count) * ~scaled.is_whole_row
    scaled = scaled.with_rows_times(1 / power_of_two(np.maximum(largest / _LARGEST_TERM, 1.0)))
    if run.limits.node_limit is not None:
        node_limit = min(node_limit or 0, run.limits.node_limit)
    limits = dataclasses.replace(run.limits, node_limit=node_limit)
    inner = run.nested(scaled, lambda point: point * units, lambda point: point / units, limits)
    return run.ending_with(search(scaled, inner))
