"""Coefficients that are zeros which rounding has moved, as in (0.1 + 0.2 − 0.3)·x + 0.2·y ≤ 0.

Taken exactly, that row forbids any positive x once y is zero, though its check accepts them all.
So such a term is dropped. That is done only if it cannot move its row by more than a small share
of the tolerance, and if the units of its variables do not explain its size.
"""

import dataclasses

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, row_maxima
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import STRAY
from pyomo_qpcuts.presolve.scaling import fitted_sizes
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.problem.tightening import derive_missing_bounds

_SHARE_OF_TOLERANCE = 0.1
_STRAY_IN_FITTED_UNITS = 1e-8


def without_stray_terms(
    problem: Problem, tolerance: float, deadline: Deadline | None = None
) -> Problem:
    """Return the problem itself, unless a row has a stray term."""
    terms = problem.terms
    stray = _is_dwarfed(problem, terms.value, STRAY)
    if not stray.any():
        return problem
    suspects = np.isin(np.arange(problem.size), [terms.first[stray], terms.second[stray]])
    # The other rows' bounds hold with the stray terms and without them.
    others = problem.only_rows(problem.row_sums(stray) == 0)
    derived = derive_missing_bounds(others, suspects, deadline) or problem
    allowed = problem.row_tolerances(np.zeros(problem.size), tolerance)
    with np.errstate(invalid="ignore"):
        moves = problem.row_sums(np.where(stray, np.abs(terms.at(derived.reach)), 0.0))
    stray &= (moves <= _SHARE_OF_TOLERANCE * allowed)[terms.row]
    if stray.any():
        bounded = problem.with_bounds(derived.lower, derived.upper)
        stray &= _is_dwarfed(problem, terms.at(_sizes(bounded, suspects)), _STRAY_IN_FITTED_UNITS)
    if not stray.any():
        return problem
    values, matrix = np.where(stray, 0.0, terms.value), problem.matrix.copy()
    products, count = problem.row_products, matrix.nnz
    matrix.data = values[:count]
    matrix.eliminate_zeros()
    return dataclasses.replace(
        problem,
        matrix=matrix,
        row_products=RowProducts.of(products.row, products.first, products.second, values[count:]),
    )


def _sizes(problem: Problem, suspects: BoolArray) -> FloatArray:
    """Return the reach of the continuous suspects, and the sizes that this suggests for the rest.

    In joules = 1.6e-19·electronvolts it is the other variable that is tiny.
    """
    unknown = ~problem.integer & ~suspects & (problem.reach > 0)
    known = np.where(~problem.integer & suspects & np.isfinite(problem.reach), problem.reach, 1.0)
    return np.where(unknown, fitted_sizes(problem, unknown), known)


def _is_dwarfed(problem: Problem, values: FloatArray, share: float) -> BoolArray:
    """Return which terms are under a share of their row's largest, which must be no big-M."""
    terms, size = problem.terms, np.abs(values)
    continuous = ~terms.only_of(problem.integer)
    counts = continuous | (problem.row_sums(continuous) == 0)[terms.row]
    return size < share * row_maxima(terms.row, size * counts, problem.row_count)[terms.row]


def count_stray_terms(problem: Problem) -> int:
    """Return how many coefficients look like rounding errors beside the others of their row."""
    return int(_is_dwarfed(problem, problem.terms.value, STRAY).sum())
