"""Sets of variables whose fixing leaves no product of two continuous variables."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.problem.problem import Problem


def product_graph(problem: Problem) -> sp.csr_array:
    """Return the adjacency of the products that are not linear once the binaries are whole."""
    first, second = problem.products
    kept = ~(problem.binary[first] | problem.binary[second]) & (first != second)
    graph = sp.csr_array((np.ones(kept.sum()), (first[kept], second[kept])), (problem.size,) * 2)
    return graph + graph.T


def vertex_cover(graph: sp.csr_array, urgency: FloatArray) -> BoolArray:
    """Return a minimal cover. Variables are left free in the order of their `urgency`."""
    covered = np.zeros(graph.shape[0], dtype=bool)
    linked = np.flatnonzero(np.diff(graph.indptr))
    for variable in linked[np.argsort(-urgency[linked], kind="stable")].tolist():
        if not covered[variable]:
            covered[graph.indices[graph.indptr[variable] : graph.indptr[variable + 1]]] = True
    return covered


def small_cover(graph: sp.csr_array, random: np.random.Generator) -> BoolArray:
    """Return a cover that tends to hold the variables with many products."""
    return vertex_cover(graph, random.random(graph.shape[0]) - np.diff(graph.indptr))


def is_bilinear(problem: Problem) -> bool:
    """Return whether rows exist, and most products are of two variables that few others share."""
    first, second = problem.products
    general = ~(problem.binary[first] | problem.binary[second])
    pairs, squares = (general & (first != second)).sum(), (general & (first == second)).sum()
    factors = int((problem.is_factor & ~problem.binary).sum())
    return bool(problem.row_count and 4 * squares < min(pairs, factors) and pairs <= factors**2 / 4)
