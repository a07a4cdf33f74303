"""Rows that are multiples of each other become one, with the tightest sides."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import IntArray, ragged_range
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.presolve.reduction import Reduced, with_sides
from pyomo_qpcuts.problem.big_m import big_m_rows
from pyomo_qpcuts.problem.problem import Problem

_MIXER = np.uint64(0x9E3779B97F4A7C15)


def merge_duplicate_rows(problem: Problem) -> Reduced | None:
    """Find candidates by a hash of each row, and compare those entry by entry."""
    terms = problem.terms
    if problem.row_count < 2 or len(terms.row) == 0:
        return None
    keys = terms.first * (problem.size + 1) + terms.second + 1
    order = np.lexsort((keys, terms.row))
    row, keys, values = terms.row[order], keys[order], terms.value[order]
    counts = np.bincount(row, minlength=problem.row_count)
    starts = counts.cumsum() - counts
    leading = np.append(values, 1.0)[starts]
    with np.errstate(over="ignore"):
        values = values / leading[row]
        coarse = values.astype(np.float32).view(np.uint32)
    hashes = np.zeros(problem.row_count, dtype=np.uint64)
    np.add.at(hashes, row, _mixed(_mixed(keys) + coarse))
    _, first, group = np.unique(hashes, return_index=True, return_inverse=True)
    original = first[group]
    copies = np.flatnonzero((original != np.arange(len(counts))) & (counts == counts[original]))
    mine, theirs = (
        ragged_range(starts[rows], counts[copies]) for rows in (copies, original[copies])
    )
    differs = (keys[mine] != keys[theirs]) | ~(
        np.abs(values[mine] - values[theirs]) <= ROUNDING * np.abs(values[mine])
    )
    copies = np.setdiff1d(copies[counts[copies] > 0], row[mine[differs]])
    if len(copies) == 0:
        return None

    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    ratio = leading[original[copies]] / leading[copies]
    sides = np.sort([lower[copies], upper[copies]] * ratio, axis=0)
    np.maximum.at(lower, original[copies], sides[0])
    np.minimum.at(upper, original[copies], sides[1])
    lower[copies], upper[copies] = -np.inf, np.inf
    meet = np.isfinite(lower) & (np.abs(upper - lower) <= ROUNDING * np.abs(lower))
    upper[meet] = lower[meet]
    # Whether sides that cross do so within the tolerance is for the search to say.
    apart = lower > upper
    # Only a row with one side can have its big-M tightened.
    apart |= big_m_rows(problem) & np.isfinite(upper - lower) & (lower < upper)
    apart = apart[original]
    if apart[copies].all():
        return None
    lower[apart], upper[apart] = problem.row_lower[apart], problem.row_upper[apart]
    return Reduced(with_sides(problem, lower, upper))


def _mixed(numbers: IntArray) -> np.ndarray:
    bits = (numbers.astype(np.uint64) + _MIXER) * _MIXER
    return (bits ^ (bits >> np.uint64(29))) * _MIXER
