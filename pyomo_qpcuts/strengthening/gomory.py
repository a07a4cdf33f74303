"""Rounds of Gomory's mixed-integer cuts on the lifted LP. A product of integers is an integer."""

import numpy as np

from pyomo_qpcuts.cuts.integer_rounding import LEAST_FRACTION, rounding_cuts
from pyomo_qpcuts.numerics.arrays import BoolArray, power_of_two
from pyomo_qpcuts.numerics.budget import Budget
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.relaxation.conditioning import conditioned, without_negligible_terms
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.resolving import Resolver
from pyomo_qpcuts.relaxation.rows import Rows

FAMILY = "gomory"
MAX_ENTRIES = 100_000
"""The simplex method is too slow on a larger LP."""
ROUNDS, CUTS_PER_ROUND = 12, 60
MAX_LENGTH = 300
"""A cut with more terms slows every later solve down."""
_FAINT = 1e-6
"""A term that varies by less than this share of the largest moves into the side."""
_LEAST_DEPTH = 1e-5


def with_gomory_cuts(relaxation: Relaxation, budget: Budget) -> Relaxation:
    """Return the relaxation with the cuts that the last bound rests on.

    The rows of an extension are left out, since a cut has no place for their variables.
    """
    lifted = relaxation.lifted
    if relaxation.entries > MAX_ENTRIES:
        return relaxation
    box, products, integer = (lifted.lower, lifted.upper), lifted.products, lifted.problem.integer
    is_integer = np.append(integer, integer[products.first] & integer[products.second])
    parts = [lifted.rows, lifted.envelope, *relaxation.rows.values()]
    rows = conditioned(Rows.stack(parts, lifted.width), *box)
    unit = float(power_of_two(np.abs(lifted.cost).max() or 1.0))
    program = LinearProgram(lifted.cost / unit, *box)
    program.add_rows(rows.matrix, rows.lower, rows.upper)
    resolver, best = Resolver(program), (-np.inf, Rows.empty(lifted.width))
    for number in range(ROUNDS + 1):
        if resolver.simplex(budget) is not LpStatus.OPTIMAL:
            break
        is_cut, is_active = np.arange(len(program.row_lower)) >= len(rows), program.duals != 0
        if (bound := program.dual_bound()) > best[0]:
            best = bound, _rows_of(program)[is_cut & is_active]
        if number == ROUNDS or not len(cuts := _separated(program, is_integer, budget)):
            break
        program.delete_rows(np.flatnonzero(is_cut & ~is_active))
        program.add_rows(cuts.matrix, cuts.lower, cuts.upper)
    if not len(best[1]):
        return relaxation
    bound = float(np.nextafter(best[0] * unit + lifted.problem.constant, -np.inf))
    result = relaxation.with_cuts({FAMILY: best[1]}).proving(bound)
    return result.solved(budget) if relaxation.extensions else result


def _rows_of(program: LinearProgram) -> Rows:
    return Rows(program.matrix, program.row_lower, program.row_upper)


def _separated(program: LinearProgram, is_integer: BoolArray, budget: Budget) -> Rows:
    """Return the well-scaled cuts from the tableau's rows of the most fractional integers."""
    rows, box, point = _rows_of(program), (program.lower, program.upper), program.point
    distance = np.abs(point - np.round(point)) * is_integer
    chosen = np.argsort(-distance, kind="stable")[:CUTS_PER_ROUND]
    weights = program.tableau_multipliers(chosen[distance[chosen] > LEAST_FRACTION])
    budget.spend(2e-3 + 1e-7 * len(weights) * (len(rows) + rows.width))
    cuts = rounding_cuts(rows, box, is_integer, weights, point)
    cuts = conditioned(without_negligible_terms(cuts, *box, _FAINT), *box)
    size = np.abs(cuts.matrix.data)
    is_good = cuts.violation(point) > _LEAST_DEPTH * np.sqrt(cuts.total(size**2))
    is_good &= cuts.largest(size) * cuts.largest(1 / size) * _FAINT < 10
    return cuts[is_good & (np.diff(cuts.matrix.indptr) <= MAX_LENGTH)]
