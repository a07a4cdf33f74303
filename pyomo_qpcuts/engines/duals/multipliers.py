"""The checked multipliers of an optimum with its integers fixed, and which are not unique."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.engines.duals.active_set import ACCURACY, KktPoint, kkt_points, units_at
from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.numerics.stoppable import stoppable
from pyomo_qpcuts.numerics.tolerances import FEASIBILITY
from pyomo_qpcuts.problem.problem import Problem

_QUICK_SIZE = 1000
"""Up to this many variables and rows, a factorisation is too short to need stopping."""
_MANY_ROWS, _SLIGHT_VIOLATION = 20, 1e-9
_MAX_AMPLIFICATION = 1e6
"""Curved rows whose terms outweigh the objective's by this only touch, and have no multipliers."""


class Multipliers(NamedTuple):
    """How fast the user's objective changes with the side of each row, and with each bound."""

    rows: FloatArray
    bounds: FloatArray
    is_ambiguous: BoolArray
    """The rows that were found to have other multipliers too."""
    point: FloatArray
    """The refined point that they belong to."""


def multipliers_at(problem: Problem, point: FloatArray, deadline: Deadline) -> Multipliers | None:
    """Return the multipliers, or None if none that pass the check are found in time."""
    whole = np.round(point)
    problem = problem.with_bounds(
        *(np.where(problem.integer, whole, end) for end in (problem.lower, problem.upper))
    )

    def find() -> Multipliers | None:
        for found in kkt_points(problem, point, deadline):
            if _stands_for(problem, found, point):
                rows, bounds = (problem.sign * part + 0.0 for part in (found.rows, found.bounds))
                return Multipliers(
                    rows, bounds, _ambiguous_rows(problem, found, deadline), found.point
                )
        return None

    return find() if problem.size + problem.row_count <= _QUICK_SIZE else stoppable(find, deadline)


def worth_of_violations(problem: Problem, point: FloatArray, deadline: Deadline) -> float:
    """Return what an optimum gains by breaking many rows within the tolerance; 0 if unknown."""
    violations = problem.violations(point)
    if np.count_nonzero(violations > _SLIGHT_VIOLATION) < _MANY_ROWS:
        return 0.0
    found = multipliers_at(problem, point, deadline)
    return 0.0 if found is None else float(np.abs(found.rows) @ violations)


def _stands_for(problem: Problem, found: KktPoint, point: FloatArray) -> bool:
    """Return whether a refined point is feasible and as good as the given one, and is regular."""
    unit, products = units_at(problem, point), problem.row_products
    size = unit @ (2 * (abs(problem.quadratic) @ unit) + np.abs(problem.linear))
    curved = np.abs(found.rows[products.row] * products.value) @ (
        unit[products.first] * unit[products.second]
    )
    loss = problem.objective_value(found.point) - problem.objective_value(point)
    return bool(
        not problem.broken_rows(found.point).any()
        and loss <= FEASIBILITY * size + 2 * np.abs(found.rows) @ problem.violations(point)
        and curved <= _MAX_AMPLIFICATION * size
    )


def _ambiguous_rows(problem: Problem, found: KktPoint, deadline: Deadline) -> BoolArray:
    """Seek a change of the multipliers that keeps the conditions, in two opposite directions."""
    point, unit = found.point, units_at(problem, found.point) * (problem.lower < problem.upper)
    slopes = problem.jacobian(point) @ sp.diags_array(unit)
    norms, values = abs(slopes).sum(axis=1), problem.row_values(point)
    lower, upper = _leeway(found.rows, values, problem.row_lower, problem.row_upper, norms)
    least, most = _leeway(found.bounds, point, problem.lower, problem.upper, unit)
    active = np.flatnonzero((lower < upper) & (norms > 0))
    program = LinearProgram(
        np.zeros(len(active)), *np.clip([lower[active], upper[active]], -1.0, 1.0)
    )
    program.set_option("presolve", "on")
    program.add_rows((sp.diags_array(-1 / norms[active]) @ slopes[active]).T, least, most)
    direction = np.random.default_rng(0).normal(size=len(active))
    ambiguous = np.zeros(problem.row_count, dtype=bool)
    for sign in (1.0, -1.0) if len(active) else ():
        program.set_cost(sign * direction)
        if program.solve(deadline) is LpStatus.OPTIMAL:
            ambiguous[active] |= np.abs(program.point) > 1e-4
    return ambiguous


def _leeway(
    multipliers: FloatArray,
    values: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    sizes: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Return the ends of the changes that each multiplier allows at first: zero, or infinite."""
    near = 10 * ACCURACY * sizes
    falls = (multipliers != 0) | (values >= upper - near)
    rises = (multipliers != 0) | (values <= lower + near)
    return np.where(falls, -np.inf, 0.0), np.where(rises, np.inf, 0.0)
