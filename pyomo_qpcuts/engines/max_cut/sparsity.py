"""Tells from the pattern of the products whether tables or cycles beat the semidefinite bound."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pyomo_qpcuts.problem.problem import Problem

SPARSE_PAIRS = 2.5
"""Products for each variable up to which the cycle inequalities win on any graph."""
LATTICE_PAIRS = 3.25
"""The same on lattices, and on graphs that are large for an eigendecomposition."""
HUGE_PAIRS = 10.0
"""The same on graphs that are too large for one."""
LARGE, HUGE = 300, 1000
SQUARES_PER_PAIR = 0.75
"""Cycles of length four. A cubic lattice has one for each edge, a random graph hardly any."""
ENTRIES_PER_VARIABLE = 5e4
"""Tables of this mean size take less time than the root of any search."""


def is_sparse(problem: Problem) -> bool:
    """Return whether the graph of the products is sparse, a lattice or a narrow band."""
    size, pairs = problem.size, problem.pair_count
    allowed = HUGE_PAIRS if size > HUGE else LATTICE_PAIRS if size > LARGE else SPARSE_PAIRS
    if pairs <= allowed * size:
        return True
    upper = sp.triu(problem.quadratic != 0, k=1)
    pattern = sp.csr_array(upper + upper.T, dtype=float)
    if pairs <= LATTICE_PAIRS * size and _squares(pattern) >= SQUARES_PER_PAIR * pairs:
        return True
    return _band_entries(pattern) <= ENTRIES_PER_VARIABLE * size


def _squares(pattern: sp.csr_array) -> float:
    common = sp.triu(pattern @ pattern, k=1).data
    return float(common @ (common - 1)) / 4


def _band_entries(pattern: sp.csr_array) -> float:
    """Return the size of all tables in an order that keeps the band narrow."""
    size = pattern.shape[0]
    position = np.argsort(reverse_cuthill_mckee(sp.csr_matrix(pattern), symmetric_mode=True))
    links, earliest = pattern.tocoo(), np.arange(size)
    np.minimum.at(earliest, position[links.row], position[links.col])
    front = np.bincount(earliest, minlength=size).cumsum() - np.arange(1, size + 1)
    return float(np.exp2(front.clip(max=60)).sum())
