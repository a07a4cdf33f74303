"""A variable that one equation defines is substituted, where that leaves the model no denser.

These are slacks, aliases, short sums, sums of binaries that the objective multiplies, and the two
variables by which a rotated cone is written as a plain one.
"""

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, row_maxima
from pyomo_qpcuts.presolve.elimination import Pivots, row_counts
from pyomo_qpcuts.presolve.reduction import Reduced
from pyomo_qpcuts.problem.big_m import big_m_rows
from pyomo_qpcuts.problem.offsets import FAR
from pyomo_qpcuts.problem.problem import Problem

LEAST_PIVOT = 0.01
"""A sum is solved for no coefficient under this share of its largest."""
MAX_DENSE_BINARIES = 400
"""Sums are multiplied out up to this many binaries, which the conic bound takes."""
MAX_ALIAS_SHIFT = 100.0
"""A factor is not replaced by a variable that lies this many of its own sizes away, nor by one that
is far out: its products would cancel."""


def substitute_defined_variables(problem: Problem) -> Reduced | None:
    """Substitute as many defined variables as do not occur in each other's definitions."""
    terms, is_equation = problem.terms, problem.row_lower == problem.row_upper
    if not is_equation.any():
        return None
    variable, row = terms.first, terms.row
    length = np.bincount(row, minlength=problem.row_count)[row]
    count, is_factor = row_counts(problem)[variable], problem.is_factor[variable]
    is_linear, is_integer = problem.is_linear_row[row], problem.integer[variable]
    side, size = problem.row_upper[row], np.abs(terms.value)

    slack = _is_slack(problem)[variable]
    near = np.abs(side) <= size * np.minimum(MAX_ALIAS_SHIFT * problem.reach[variable], FAR)
    alias = is_linear & (length == 2) & (near | ~is_factor)
    steady = (
        is_linear
        & ~is_integer
        & (size >= LEAST_PIVOT * row_maxima(row, size, problem.row_count)[row])
    )
    short_sum = steady & ~is_factor & ((length - 1) * (count - 1) <= length + count)
    binary_sum = (
        is_linear & (count == 1) & ~problem.is_row_factor[variable] & ~problem.binary[variable]
    )
    binary_sum &= problem.row_sums(~problem.binary[variable])[row] == 1
    binary_sum &= is_factor & (problem.binary.sum() <= MAX_DENSE_BINARIES)
    # A binary that fills up an equation is part of an assignment, which engines look for.
    slack &= ~problem.binary[variable] | (problem.row_sums(slack) == 1)[row] & (
        problem.row_count == 1
    )
    if_free = (
        short_sum
        | binary_sum
        | _rotates_a_cone(problem, steady & (count == 1) & (length == 3) & is_equation[row])
    )
    if not (is_equation[row] & (slack | alias | if_free)).any():
        return None

    pivots = Pivots(problem, np.where(is_equation[row], side, np.nan))
    wanted = pivots.usable & (slack | alias | if_free & pivots.is_free)
    chosen = np.flatnonzero(wanted)
    ranks = (-problem.reach[variable], count, is_factor, is_integer, ~slack)
    return pivots.eliminate(chosen[np.lexsort([rank[chosen] for rank in ranks])])


def substitute_big_m_slacks(problem: Problem) -> Reduced | None:
    """Turn an equation with a big-M and a slack into the inequality in which M can shrink."""
    terms = problem.terms
    hides_m = (problem.row_lower == problem.row_upper) & big_m_rows(problem)
    slack = hides_m[terms.row] & (_is_slack(problem) & ~problem.binary)[terms.first]
    if not slack.any():
        return None
    pivots = Pivots(problem, np.where(slack, problem.row_upper[terms.row], np.nan))
    return pivots.eliminate(np.flatnonzero(pivots.usable))


def _rotates_a_cone(problem: Problem, defines: BoolArray) -> BoolArray:
    """Return which of some terms define y and w in `… + y² − w²`, as u − v and u + v.

    The difference of the squares is a multiple of u·v. Where u is far larger than v, as a cost is
    beside its switch, the squares cancel in most of their digits.
    """
    terms, products, size = problem.terms, problem.row_products, problem.size
    uses = np.bincount(np.append(products.first, products.second), minlength=size)
    is_lone = (products.first == products.second) & (uses[products.first] == 2)
    cone, weight = np.full(size, -1), np.zeros(size)
    cone[products.first[is_lone]] = products.row[is_lone]
    weight[products.first[is_lone]] = products.value[is_lone]
    in_objective = np.diff(problem.quadratic.indptr) > 0
    chosen = np.flatnonzero(defines & ((cone >= 0) & ~in_objective)[terms.first])
    variable, row = terms.first[chosen], terms.row[chosen]
    # The sum of two numbers and the sum of their squares tell which two they are.
    others = [problem.row_sums(terms.first**k)[row] - variable**k for k in (1, 2)]
    _, pair, counts = np.unique(
        np.column_stack([cone[variable], *others]), axis=0, return_inverse=True, return_counts=True
    )
    signs = np.bincount(pair.ravel(), np.sign(weight[variable]))
    rotates = np.zeros(len(defines), dtype=bool)
    rotates[chosen] = ((counts == 2) & (signs == 0))[pair.ravel()]
    return rotates


def _is_slack(problem: Problem) -> BoolArray:
    return (row_counts(problem) == 1) & ~problem.is_factor & (problem.linear == 0)
