"""The part of a relaxation that lies on some of its variables, as a problem of its own."""

import math

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, IntArray, magnitude
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.conditioning import can_bind, rounding_error, without_terms
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.pool import Multipliers
from pyomo_qpcuts.relaxation.products import ProductIndex
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.rows import Rows


def part_of(relaxation: Relaxation, variables: IntArray) -> Relaxation:
    """Return a relaxation on the sorted `variables`. A row that holds on it holds on the whole.

    In a constraint, each term on another variable is put at the bound that leaves the most room.
    The objective is the whole one's terms on these variables, less what the rows that reach outside
    paid for them in the last solve of the LP. `outside_bound` is a bound on the rest.
    """
    lifted, problem = relaxation.lifted, relaxation.problem
    place = np.full(lifted.size, -1)
    place[variables] = np.arange(len(variables))
    first, second = place[lifted.products.first], place[lifted.products.second]
    is_pair = (first >= 0) & (second >= 0)
    inside = _columns_inside(lifted, variables)
    index = ProductIndex(lifted.products.binary[variables], (first[is_pair], second[is_pair]))
    paying, values = _paying_rows(relaxation, inside)
    rows, cost = _rows_inside(lifted, inside), (lifted.cost - values @ paying.matrix)[inside]
    size = len(variables)
    part = Problem.of(
        problem.lower[variables],
        problem.upper[variables],
        integer=problem.integer[variables],
        quadratic=sp.coo_array((cost[size:], (index.first, index.second)), shape=(size, size)),
        linear=cost[:size],
        matrix=rows.matrix[:, :size],
        row_products=index.terms_of(rows.matrix),
        row_lower=rows.lower,
        row_upper=rows.upper,
        variable_names=[problem.variable_names[variable] for variable in variables.tolist()],
    )
    return Relaxation(LiftedProblem(part, index))


def _rows_inside(lifted: LiftedProblem, inside: BoolArray) -> Rows:
    rows, box = lifted.rows, (lifted.lower, lifted.upper)
    outside = ~inside[rows.matrix.indices]
    margin = rounding_error(rows, *box) * rows.total(outside)
    rows = without_terms(rows, outside, *box)
    rows = Rows(rows.matrix, rows.lower - margin, rows.upper + margin)
    rows = rows[can_bind(rows, *box)]
    return Rows(rows.matrix[:, np.flatnonzero(inside)], rows.lower, rows.upper)


def outside_bound(relaxation: Relaxation, variables: IntArray) -> float:
    """Return what must be added to a bound on the part for a bound on the whole (Lagrange)."""
    lifted = relaxation.lifted
    if relaxation.extensions:
        return -math.inf  # The multipliers' rows have lost their extra variables.
    inside = _columns_inside(lifted, variables)
    rows, values = _paying_rows(relaxation, inside)
    reduced = lifted.cost - values @ rows.matrix
    size = np.abs(lifted.cost) + np.abs(values) @ abs(rows.matrix)
    corner = np.where(reduced > 0, lifted.lower, lifted.upper)
    corner[inside | (np.isinf(corner) & (np.abs(reduced) <= ROUNDING * size))] = 0.0
    sides = np.where(values > 0, rows.lower, rows.upper)
    terms = np.concatenate([values * sides, reduced * corner, [lifted.problem.constant]])
    if not np.isfinite(terms).all():
        return -math.inf
    error = np.abs(terms).sum() + size @ magnitude(lifted.lower, lifted.upper)
    return math.fsum(terms) - ROUNDING * float(error)


def _columns_inside(lifted: LiftedProblem, variables: IntArray) -> BoolArray:
    inside, products = np.isin(np.arange(lifted.size), variables), lifted.products
    return np.append(inside, inside[products.first] & inside[products.second])


def _paying_rows(relaxation: Relaxation, inside: BoolArray) -> Multipliers:
    """Return the rows that reach outside and had a multiplier."""
    width, solution = relaxation.lifted.width, relaxation.solution
    if solution is None or solution.multipliers is None:
        return Multipliers(Rows.empty(width), np.empty(0))
    rows, values = solution.multipliers.rows.widened(width), solution.multipliers.values
    reaches = abs(rows.matrix) @ ~inside > 0
    return Multipliers(rows[reaches], values[reaches])
