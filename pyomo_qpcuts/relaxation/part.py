"""The part of a relaxation that lies on some of its variables, as a problem of its own."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.conditioning import can_bind, rounding_error, without_terms
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import ProductIndex
from pyomo_qpcuts.relaxation.relaxation import Relaxation
from pyomo_qpcuts.relaxation.rows import Rows


def part_of(relaxation: Relaxation, variables: IntArray) -> Relaxation:
    """Return a relaxation on the sorted `variables`. A row that holds on it holds on the whole.

    In a constraint, each term on another variable is put at the bound that leaves the most room.
    The objective is the whole one's terms on these variables, less what the rows that reach outside
    paid for them in the last solve of the LP. So it steers a search, but bounds nothing.
    """
    lifted, problem = relaxation.lifted, relaxation.problem
    place = np.full(lifted.size, -1)
    place[variables] = np.arange(len(variables))
    first, second = place[lifted.products.first], place[lifted.products.second]
    is_pair = (first >= 0) & (second >= 0)
    inside = np.append(place >= 0, is_pair)
    index = ProductIndex(lifted.products.binary[variables], (first[is_pair], second[is_pair]))
    rows, cost = _rows_inside(lifted, inside), _reduced_cost(relaxation, inside)[inside]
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


def _reduced_cost(relaxation: Relaxation, inside: BoolArray) -> FloatArray:
    lifted, solution = relaxation.lifted, relaxation.solution
    if solution is None or solution.multipliers is None:
        return lifted.cost
    rows, values = solution.multipliers
    matrix = rows.widened(lifted.width).matrix
    return lifted.cost - (values * (abs(matrix) @ ~inside > 0)) @ matrix
