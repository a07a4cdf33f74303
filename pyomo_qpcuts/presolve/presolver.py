"""Running the reductions until none applies, and mapping points both ways."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.counting import counted
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.statistics import Statistics
from pyomo_qpcuts.numerics.tolerances import CANCELLATION
from pyomo_qpcuts.presolve.big_m import tighten_big_m
from pyomo_qpcuts.presolve.bound_rows import rows_to_bounds
from pyomo_qpcuts.presolve.convex_bounds import bound_by_convex_rows
from pyomo_qpcuts.presolve.defined_variables import (
    substitute_big_m_slacks,
    substitute_defined_variables,
)
from pyomo_qpcuts.presolve.dual_fixing import fix_by_duality
from pyomo_qpcuts.presolve.duplicate_rows import merge_duplicate_rows
from pyomo_qpcuts.presolve.fixed_variables import remove_fixed_variables
from pyomo_qpcuts.presolve.implied_bounds import write_implied_bounds
from pyomo_qpcuts.presolve.linearized_products import restore_products
from pyomo_qpcuts.presolve.objective_variables import (
    substitute_faint_objective,
    substitute_objective_variables,
)
from pyomo_qpcuts.presolve.probing import probe_switches
from pyomo_qpcuts.presolve.reduction import InfeasibleError, Reduction
from pyomo_qpcuts.presolve.redundant_rows import remove_redundant_rows
from pyomo_qpcuts.presolve.scaling import scale_rows, scale_variables
from pyomo_qpcuts.presolve.substitution import Substitution
from pyomo_qpcuts.presolve.two_valued import make_binaries
from pyomo_qpcuts.problem.offsets import objective_noise
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.problem.propagation import settle

ALL: Mapping[str, Reduction] = {
    "fixed variables": remove_fixed_variables,
    "rows that are bounds": rows_to_bounds,
    "duplicate rows": merge_duplicate_rows,
    "objective variables": substitute_objective_variables,
    "defined variables": substitute_defined_variables,
    "two-valued variables": make_binaries,
    "redundant rows": remove_redundant_rows,
    "linearised products": restore_products,
    "dual fixing": fix_by_duality,
    "implied bounds": write_implied_bounds,
    "convex rows": bound_by_convex_rows,
    "big-M": tighten_big_m,
    "probing": probe_switches,
}
"""Substitutions come before new bounds, which would keep a variable from being free."""

TIGHTENING: Mapping[str, Reduction] = {
    name: ALL[name] for name in ("redundant rows", "implied bounds", "big-M", "probing")
}
"""These keep every variable and every feasible point."""

KEEPING_POINTS: Mapping[str, Reduction] = {
    name: reduction
    for name, reduction in ALL.items()
    if name not in ("two-valued variables", "linearised products", "dual fixing")
}
"""These keep every feasible point, and each variable that they leave is unchanged."""

ESSENTIAL: Mapping[str, Reduction] = {
    "slacks of big-M": substitute_big_m_slacks,
    "objective variables": substitute_faint_objective,
    "two-valued variables": make_binaries,
    **TIGHTENING,
}
"""Right answers depend on these."""

SCALING: Mapping[str, Reduction] = {
    "units of variables": scale_variables,
    "units of rows": scale_rows,
}

MAX_ROUNDS = 40
"""A round halves a chain of aliases, so this is enough, and it keeps the time linear."""


@dataclass(frozen=True, eq=False)
class Presolved:
    """A problem with the same optimal value as the given one, and the way between their points."""

    problem: Problem
    substitutions: tuple[Substitution, ...] = ()
    applied: tuple[str, ...] = ()
    """The names of the reductions that changed something."""
    objective_error: float = 0.0
    """How far the objective's constant may be off, where it is what is left of large terms."""

    def postsolve(self, point: FloatArray) -> FloatArray:
        """Return the given problem's point for one of ours."""
        for substitution in reversed(self.substitutions):
            point = substitution.to_old(point)
        return point

    def counterpart(self, point: FloatArray) -> FloatArray:
        """Return our variables of a point of the given problem. NaN stays NaN."""
        for substitution in self.substitutions:
            point = substitution.to_new(point)
        return point

    def describe(self, given: Problem) -> str:
        """Say in one line what was done."""
        variables, rows = given.size - self.problem.size, given.row_count - self.problem.row_count
        removed = f"{counted(variables, 'variable')} and {counted(rows, 'constraint')} removed"
        removed = removed if variables or rows else "tightened"
        return f"{removed} ({', '.join(self.applied)})" if self.applied else "nothing to reduce"


def presolve(
    problem: Problem,
    reductions: Mapping[str, Reduction] = ALL,
    statistics: Statistics | None = None,
    deadline: Deadline | None = None,
    scaling: Mapping[str, Reduction] = SCALING,
) -> Presolved:
    """Run the reductions until none applies, then scale.

    Raise `InfeasibleError` or `RayError` if a reduction proves what these stand for.
    """
    statistics, deadline = statistics or Statistics(), deadline or Deadline()
    box = settle(problem.lower, problem.upper, problem.integer)
    if box is None:
        raise InfeasibleError
    # A range that is all rounding error misleads a host.
    box = (
        box[0],
        np.where(box[1] - box[0] < CANCELLATION * np.abs(box[0]).clip(0, 1e11), box[0], box[1]),
    )
    if not np.array_equal(box, (problem.lower, problem.upper)):
        problem = problem.with_bounds(*box)
    # The reductions have absolute tolerances too, so faint rows are scaled before they see them.
    state, idle = _apply(Presolved(problem), "units of rows", scale_rows, statistics), 0
    state = replace(state, problem=_with_sides_uncrossed(state.problem))
    for name in itertools.islice(itertools.cycle(reductions), MAX_ROUNDS * len(reductions)):
        if idle == len(reductions) or deadline.expired:
            break
        before, state = state, _apply(state, name, reductions[name], statistics)
        idle = idle + 1 if state is before else 0
    for name, reduction in scaling.items():
        state = _apply(state, name, reduction, statistics)
    return state


def _with_sides_uncrossed(problem: Problem) -> Problem:
    """Make an equation of a row whose sides cross within the tolerance; any more is infeasible.

    The reductions and the engines take it for granted that no lower side is above its upper.
    """
    if (problem.row_lower <= problem.row_upper).all():
        return problem
    sides = settle(problem.row_lower, problem.row_upper, np.zeros(problem.row_count, dtype=bool))
    if sides is None:
        raise InfeasibleError
    return replace(problem, row_lower=sides[0], row_upper=sides[1])


def _apply(state: Presolved, name: str, reduction: Reduction, statistics: Statistics) -> Presolved:
    """Run one reduction. If it does not apply, return `state` itself."""
    with statistics.timed("reduction", name) as tally:
        reduced = reduction(state.problem)
    if reduced is None:
        return state
    tally.successes += 1
    steps = () if reduced.substitution is None else (reduced.substitution,)
    applied = tuple(dict.fromkeys([*state.applied, name]))
    error = state.objective_error + sum(objective_noise(state.problem, one.shift) for one in steps)
    return Presolved(reduced.problem, state.substitutions + steps, applied, error)
