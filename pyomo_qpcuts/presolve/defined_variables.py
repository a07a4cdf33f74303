"""A variable that one equation defines is substituted, where that leaves the model no denser.

These are slacks, aliases, short sums, sums of binaries that the objective multiplies, and the two
variables by which a rotated cone is written as a plain one.
"""

import dataclasses

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, row_maxima
from pyomo_qpcuts.presolve.elimination import Pivots, row_counts
from pyomo_qpcuts.presolve.reduction import Reduced
from pyomo_qpcuts.problem.big_m import big_m_rows
from pyomo_qpcuts.problem.offsets import FAR
from pyomo_qpcuts.problem.problem import Problem, RowProducts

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


def with_cones_rotated(problem: Problem) -> Problem:
    """Write each quadratic row `… + y² − w²` in the u and v that define y and w, if it has such.

    The variables and the rows keep their places.
    """
    terms, is_equation = problem.terms, problem.row_lower == problem.row_upper
    defines = (is_equation & problem.is_linear_row & (np.diff(problem.matrix.indptr) == 3))[
        terms.row
    ]
    defines &= ((row_counts(problem) == 1) & ~problem.integer)[terms.first]
    if not (rotates := _rotates_a_cone(problem, defines)).any():
        return problem
    pivots = Pivots(problem, np.where(rotates, problem.row_upper[terms.row], np.nan))
    reduced = pivots.eliminate(np.flatnonzero(pivots.usable & pivots.is_free))
    if reduced is None or reduced.substitution is None:
        return problem
    new, kept = reduced.problem.only_rows(~reduced.problem.is_linear_row), reduced.substitution.kept
    places = np.flatnonzero(~problem.is_linear_row)
    if new.row_count != len(places):
        return problem
    row, first, second, value = new.terms
    linear = terms.take(problem.is_linear_row[terms.row]), new.terms.take(second < 0)
    entries = (
        np.append(linear[0].value, linear[1].value),
        (
            np.append(linear[0].row, places[linear[1].row]),
            np.append(linear[0].first, kept[linear[1].first]),
        ),
    )
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    lower[places], upper[places] = new.row_lower, new.row_upper
    at = second >= 0
    return dataclasses.replace(
        problem,
        matrix=sp.csr_array(entries, shape=problem.matrix.shape),
        row_products=RowProducts.of(places[row[at]], kept[first[at]], kept[second[at]], value[at]),
        row_lower=lower,
        row_upper=upper,
    )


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
