"""The diagonal blocks of a sparse symmetric matrix, batched by their order for dense routines."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray


def blocks_by_order(matrix: sp.csr_array) -> Iterator[IntArray]:
    """Yield the indices of the diagonal blocks of each order, one block a row."""
    label = connected_components(matrix, directed=False)[1]
    orders = np.bincount(label)[label]
    ranked = np.lexsort((label, orders))
    for order in np.unique(orders).tolist():
        yield ranked[orders[ranked] == order].reshape(-1, order)


def dense_blocks(matrix: sp.csr_array, blocks: IntArray) -> FloatArray:
    """Return blocks of one order as a stack of dense matrices."""
    count, order = blocks.shape
    own = matrix[blocks.ravel()][:, blocks.ravel()].tocoo()
    stack = np.zeros((count, order, order))
    stack[own.row // order, own.row % order, own.col % order] = own.data
    return stack
