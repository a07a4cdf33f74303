"""Finding the integers that a big-M lets switch a row off within their tolerance."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, row_maxima
from pyomo_qpcuts.problem.problem import Problem

BIG_M = 1e4
"""An integer's coefficient is a big-M if it is this many times the smallest in its row."""
_CLEAR_BREAK = 1e-4
"""A row that is broken by less than this tolerance is a matter of accuracy alone."""


def has_big_m(problem: Problem) -> bool:
    """Return whether a binary has a big-M."""
    return bool((_leverage(problem) * problem.binary[problem.terms.first] >= BIG_M).any())


def guilty_integer(problem: Problem, point: FloatArray) -> int | None:
    """Return the integer with the largest big-M in the rows that a rounded point clearly breaks."""
    terms = problem.terms
    guilt = _leverage(problem) * problem.broken_rows(point, _CLEAR_BREAK)[terms.row]
    guilt *= (problem.lower < problem.upper)[terms.first]
    return int(terms.first[guilt.argmax()]) if (guilt >= BIG_M).any() else None


def _leverage(problem: Problem) -> FloatArray:
    """Return each linear term of an integer as a multiple of its row's smallest; else zero."""
    terms = problem.terms
    size = np.abs(terms.value)
    relative = size * row_maxima(terms.row, 1 / size, problem.row_count)[terms.row]
    return relative * (problem.integer[terms.first] & (terms.second < 0))
