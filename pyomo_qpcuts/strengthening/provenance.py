"""Which rows and bounds of a problem an added row rests on.

Rows do not carry their history. A McCormick or RLT row is a sum of products of two sides or
bounds, and a small LP finds these again. For any other row the family tells where to look.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_qpcuts.numerics.arrays import BoolArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.problem.problem import Problem
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import ProductIndex
from pyomo_qpcuts.relaxation.rows import QuadraticRows, Rows

FROM_BOUNDS = ("odd_cycle", "aoc_extended", "eigenvector", "tangents", "piecewise")
"""The families that use no constraint."""
FROM_ONE_ROW = (
    *("msc", "gmsc", "msc_clique", "msc_graph", "star_envelope"),
    *("ci", "eci", "lci", "sci", "cils", "scils", "skils"),
)
"""The families whose rows each come from one linear constraint, which holds all their variables."""
MAX_TERMS = 1_000_000
SECONDS = 5.0
_LEAST_WEIGHT = 1e-7


class Premises(NamedTuple):
    """Some rows of a problem, and some of its bounds."""

    rows: IntArray
    bounds: BoolArray
    """Whether each lower bound, and under that each upper bound, is among them."""


def premises_by_products(problem: Problem, products: ProductIndex, row: Rows) -> Premises | None:
    """Return few sides and bounds whose products add up to a row on lifted columns, if any do."""
    size, terms = problem.size, products.terms_of(row.matrix)
    inside = _variables_of(products, np.bincount(row.matrix.indices, minlength=products.width) > 0)
    linear = np.flatnonzero(problem.is_linear_row & (abs(problem.matrix) @ inside > 0))
    own = Rows(problem.matrix, problem.row_lower, problem.row_upper)
    sides, origin = own[linear].one_sided()
    near = np.flatnonzero(inside | (abs(sides.matrix).sum(axis=0) > 0))
    bounds, bounded = Rows.of(sp.eye_array(size), problem.lower, problem.upper)[near].one_sided()
    is_upper = bounds.matrix.data > 0
    one = Rows(sp.csr_array((1, size)), np.array([-np.inf]), np.ones(1))
    factors = Rows.stack([sides, bounds, one], size)

    # One factor of each product is 1, a bound of a variable in all products, or a side inside.
    ends = np.append(terms.first, terms.second[terms.second != terms.first])
    is_hub = np.bincount(ends, minlength=size) == max(len(terms), 1)
    is_inside = (sides.total(~inside[sides.matrix.indices]) == 0) & (len(terms) > 0)
    right = np.flatnonzero(np.concatenate([is_inside, is_hub[near[bounded]], [True]]))
    if factors.matrix.nnz * (factors[right].matrix.nnz + 1) > MAX_TERMS:
        return None
    left, right = (part.ravel() for part in np.meshgrid(np.arange(len(factors)), right))
    multiplied = QuadraticRows.product(factors[left], factors[right])
    lifted = LiftedProblem(problem, products.extended(multiplied.first, multiplied.second))
    known = lifted.linearize(multiplied)
    costs = np.append(np.ones(len(sides)), np.append(np.full(len(bounds), 0.6), 0.01))
    is_used = np.zeros(len(factors), dtype=bool)
    wanted = row.widened(lifted.width).one_sided()[0]
    for side in range(len(wanted)):
        found = _weights(known, wanted[np.array([side])], costs[left] + costs[right])
        if found is None:
            return None
        is_used[left[found]] = is_used[right[found]] = True
    on_sides, on_bounds = is_used[: len(sides)], is_used[len(sides) : -1]
    chosen = np.zeros((2, size), dtype=bool)
    chosen[1 * is_upper[on_bounds], near[bounded[on_bounds]]] = True
    return Premises(np.unique(linear[origin[on_sides]]), chosen)


def _weights(known: Rows, wanted: Rows, costs: np.ndarray) -> BoolArray | None:
    """Return which rows `a·z >= lower` have a weight in the cheapest sum that is the wanted row."""
    slacks = Rows.of(sp.hstack([known.matrix, -known.lower[:, None]]))
    target = np.append(-wanted.matrix.toarray()[0], wanted.upper[0])
    sizes = slacks.largest(np.abs(slacks.matrix.data))
    matrix = slacks.scaled(1 / np.where(sizes > 0, sizes, 1.0)).matrix.T.tocsr()
    target = target / np.abs(target).max()
    used = np.flatnonzero((np.diff(matrix.indptr) > 0) | (target != 0))
    program = LinearProgram(costs, np.zeros(len(costs)), np.full(len(costs), np.inf))
    program.add_rows(matrix[used], target[used], target[used])
    if program.solve(Deadline(SECONDS)) is not LpStatus.OPTIMAL:
        return None
    return program.point > _LEAST_WEIGHT


def premises_by_family(lifted: LiftedProblem, family: str, columns: BoolArray) -> Premises:
    """Return the rows that a family works from on these columns, and their variables' bounds."""
    problem, inside = lifted.problem, _variables_of(lifted.products, columns)
    support = 1.0 * (problem.jacobian(np.random.default_rng(0).uniform(1, 2, problem.size)) != 0)
    shared = support @ inside
    if family in FROM_BOUNDS:
        rows = np.zeros(problem.row_count, dtype=bool)
    elif family in FROM_ONE_ROW:
        rows = problem.is_linear_row & (shared == inside.sum())
    elif family in ("perspective", "source_flows", "msc_aggregated"):
        rows = (shared > 1) | ((shared > 0) & (support @ ~inside == 0))
    else:  # The row comes from a solve, which any constraint that is linked with it may steer.
        group = connected_components(sp.block_array([[None, support], [support.T, None]]))[1]
        rows = np.isin(group[: problem.row_count], group[problem.row_count :][inside])
    return Premises(np.flatnonzero(rows), np.tile(inside | (rows @ support > 0), (2, 1)))


def _variables_of(products: ProductIndex, columns: BoolArray) -> BoolArray:
    """Return the variables of some lifted columns."""
    variables, pairs = columns[: products.size].copy(), columns[products.size :]
    variables[products.first[pairs]] = variables[products.second[pairs]] = True
    return variables
