"""Equations in products that linear rows imply for binaries.

If a row lets at most one of its binaries be 1, all their products are zero. The rows on one triple
of binaries, as in an ordering or a clustering, allow only some of its eight patterns, and each
quadratic that vanishes on those is an equation. The lazy RLT rows imply most of these too, but only
after many rounds.
"""

import itertools

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.problem.conflicts import conflicting_pairs, packing_rows
from pyomo_qpcuts.problem.problem import Problem, RowProducts
from pyomo_qpcuts.problem.triples import PATTERNS, TripleRows

_FIRST, _SECOND = np.array([0, 0, 1]), np.array([1, 2, 2])
_MONOMIALS = np.column_stack([np.ones(8), PATTERNS, PATTERNS[:, _FIRST] * PATTERNS[:, _SECOND]])
"""The values of 1, x, y, z, xy, xz and yz, a row for each pattern."""


def with_implied_equations(problem: Problem) -> Problem:
    """Return the problem with further rows that hold at all its feasible points."""
    if problem.row_count == 0 or not problem.binary.any():
        return problem
    triples, weights = _triple_equations(TripleRows(problem.only_rows(~packing_rows(problem))))
    first, second = conflicting_pairs(problem).coords
    count = len(triples) + len(first)
    if count == 0:
        return problem
    row = np.repeat(np.arange(len(triples)), 3)
    linear = sp.csr_array((weights[:, 1:4].ravel(), (row, triples.ravel())), (count, problem.size))
    linear.eliminate_zeros()
    products = RowProducts.of(
        np.append(row, np.arange(len(triples), count)),
        np.append(triples[:, _FIRST], first),
        np.append(triples[:, _SECOND], second),
        np.append(weights[:, 4:], np.ones(len(first))),
    )
    sides = np.append(-weights[:, 0], np.zeros(len(first)))
    return problem.with_rows(linear, sides, sides, products)


def _triple_equations(rows: TripleRows) -> tuple[IntArray, FloatArray]:
    """Return for each equation its three variables, and its weights on `_MONOMIALS`."""
    found = [(np.empty((0, 3), np.int64), np.empty((0, 7)))]
    for forbidden in np.unique(rows.forbidden, axis=0):
        alike = rows.triples[(rows.forbidden == forbidden).all(axis=1)]
        found += [(alike, np.tile(weights, (len(alike), 1))) for weights in _vanishing(forbidden)]
    return np.vstack([part for part, _ in found]), np.vstack([part for _, part in found])


def _vanishing(forbidden: BoolArray) -> list[FloatArray]:
    """Return quadratics that are ±1 at two forbidden patterns, and zero at the other six.

    Values at the eight patterns are those of a quadratic just if their sum, with the sign of each
    pattern's parity, is zero. The weights are whole numbers, so the equations are exact.
    """
    parity = (-1.0) ** PATTERNS.sum(axis=1)
    found: list[FloatArray] = []
    for one, other in itertools.pairwise(np.flatnonzero(forbidden)):
        values = np.zeros(8)
        values[one], values[other] = parity[one], -parity[other]
        found.append(np.rint(np.linalg.solve(_MONOMIALS[:7], values[:7])).astype(float))
    return found
