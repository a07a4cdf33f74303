"""Whether a problem is convex, for sparse and large ones too.

A matrix is scaled to a unit diagonal first, so the test does not depend on the variables' units,
and a concave term is seen however faint it is.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.problem.problem import Problem

NOISE = 1e-11
"""An eigenvalue of the scaled matrix down to minus this is a zero that rounding has moved."""
MAX_DENSE_ORDER = 300


def is_convex(problem: Problem) -> bool:
    """Return whether the objective and all rows are convex, integrality aside."""
    if not is_semidefinite(problem.quadratic):
        return False
    forms = row_forms(problem)
    return forms is not None and is_semidefinite(forms[0])


def row_forms(problem: Problem) -> tuple[sp.csr_array, IntArray, IntArray] | None:
    """Return the quadratic parts of all rows, as `≤` rows, in one block-diagonal matrix.

    With it come the row and the variable of each index. None if such a row has two sides.
    """
    terms, has_upper = problem.row_products, np.isfinite(problem.row_upper)
    has_lower = np.isfinite(problem.row_lower)
    if (has_upper & has_lower)[terms.row].any():
        return None
    keys = np.append(
        terms.row * problem.size + terms.first, terms.row * problem.size + terms.second
    )
    keys, index = np.unique(keys, return_inverse=True)
    values = (1.0 * has_upper - has_lower)[terms.row] * terms.value / 2
    form = sp.csr_array((values, tuple(index.reshape(2, -1))), shape=(len(keys),) * 2)
    return form + form.T, *np.divmod(keys, max(problem.size, 1))


def is_semidefinite(matrix: sp.csr_array) -> bool:
    """Return whether a symmetric matrix is positive semidefinite."""
    unit = _with_unit_diagonal(matrix)
    if unit is None:
        return False
    # Diagonal dominance settles it in one pass.
    return bool((abs(unit[0]).sum(axis=1) <= 2 + NOISE).all()) or square_root(matrix) is not None


def square_root(matrix: sp.csr_array) -> sp.csr_array | None:
    """Return a square F with `F'F = matrix` up to `NOISE`, or None if there is none.

    F has entries only within the matrix's own diagonal blocks.
    """
    unit = _with_unit_diagonal(matrix)
    if unit is None:
        return None
    scaled, roots = unit
    entries = [(np.empty(0), np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64))]
    for blocks in _blocks_by_order(scaled):
        found = (
            _dense_roots(scaled, blocks)
            if blocks.shape[1] <= MAX_DENSE_ORDER
            else _sparse_root(scaled, blocks.ravel())
        )
        if found is None:
            return None
        entries.append(found)
    value, row, column = (np.concatenate(part) for part in zip(*entries, strict=True))
    root = sp.csr_array((value * roots[column], (row, column)), shape=matrix.shape)
    root.eliminate_zeros()
    return root


def _with_unit_diagonal(matrix: sp.csr_array) -> tuple[sp.csr_array, FloatArray] | None:
    """Return the scaled matrix and the roots of the diagonal; None if a minor of order 2 fails."""
    diagonal = matrix.diagonal()
    if (diagonal < 0).any():
        return None
    roots, scaled = np.sqrt(diagonal), sp.csr_array(matrix, copy=True)
    scaled.eliminate_zeros()
    with np.errstate(divide="ignore", over="ignore"):
        scaled.data /= np.repeat(roots, np.diff(scaled.indptr)) * roots[scaled.indices]
    return (scaled, roots) if (np.abs(scaled.data) <= 1 + NOISE).all() else None


def _blocks_by_order(matrix: sp.csr_array) -> Iterator[IntArray]:
    """Yield the indices of the diagonal blocks of each order, one block a row."""
    label = connected_components(matrix, directed=False)[1]
    orders = np.bincount(label)[label]
    ranked = np.lexsort((label, orders))
    for order in np.unique(orders).tolist():
        yield ranked[orders[ranked] == order].reshape(-1, order)


def _dense_roots(
    matrix: sp.csr_array, blocks: IntArray
) -> tuple[FloatArray, IntArray, IntArray] | None:
    count, order = blocks.shape
    own = matrix[blocks.ravel()][:, blocks.ravel()].tocoo()
    stack = np.zeros((count, order, order))
    stack[own.row // order, own.row % order, own.col % order] = own.data
    values, vectors = np.linalg.eigh(stack)
    if values.min() < -NOISE:
        return None
    weights = np.sqrt(np.where(values > NOISE / 100, values, 0.0))
    parts = np.broadcast_arrays(
        vectors * weights[:, None, :], blocks[:, None, :], blocks[:, :, None]
    )
    return parts[0].ravel(), parts[1].ravel(), parts[2].ravel()


def _sparse_root(
    matrix: sp.csr_array, indices: IntArray
) -> tuple[FloatArray, IntArray, IntArray] | None:
    """Factorise with diagonal pivots, which are all positive just if the matrix is definite."""
    from scipy.sparse.linalg import splu

    shifted = sp.csc_array(matrix[indices][:, indices] + NOISE * sp.eye_array(len(indices)))
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots, upper = factors.U.diagonal(), factors.U.tocoo()
    if (pivots <= 0).any() or not np.array_equal(factors.perm_r, factors.perm_c):
        return None
    original = indices[np.argsort(factors.perm_c)]
    return upper.data / np.sqrt(pivots)[upper.row], original[upper.row], original[upper.col]
