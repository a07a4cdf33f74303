"""Digests by which a problem is known again. Stored models and checkpoints hold them."""

import hashlib
from typing import Any

import numpy as np

from pyomo_qpcuts.problem.problem import Problem


def fingerprint(problem: Problem) -> str:
    """Return a digest of all the numbers of a problem."""
    terms = problem.row_products
    return digest(
        *(problem.lower, problem.upper, problem.integer, problem.maximize),
        *(problem.linear, problem.constant, problem.row_lower, problem.row_upper),
        *(terms.row, terms.first, terms.second, terms.value),
        *(problem.quadratic.indptr, problem.quadratic.indices, problem.quadratic.data),
        *(problem.matrix.indptr, problem.matrix.indices, problem.matrix.data),
    )


def digest(*arrays: Any) -> str:
    """Return a digest of some arrays of numbers."""
    result = hashlib.sha256()
    for array in arrays:
        result.update(np.append(np.asarray(array, dtype=float), np.nan).tobytes())
    return result.hexdigest()
