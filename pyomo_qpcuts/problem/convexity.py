"""Whether a problem is convex, for sparse and large ones too.

A matrix is scaled to a unit diagonal first, so the test does not depend on the variables' units,
and a concave term is seen however faint it is.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.diagonal_blocks import blocks_by_order, dense_blocks
from pyomo_qpcuts.numerics.stoppable import stoppable
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.problem import Problem

NOISE = 1e-11
"""A matrix counts as semidefinite if no scaled eigenvalue is under minus this. A bound that relies
on that must pay for the difference; see `least_curvature`."""
MAX_DENSE_ORDER = 300
"""Larger blocks get a Cholesky factorisation in place of an eigendecomposition."""
OPTIONAL_SECONDS = 1.0
"""The time for a test without a deadline. A matrix that takes longer counts as indefinite."""
_RESOLUTION = 4 * ROUNDING
"""An eigenvalue within this share of the largest cannot be told from zero."""
_QUICK_ORDER, _DENSE_SHARE, _GRADIENT_STEPS = 1000, 0.1, 50


class Curvatures(NamedTuple):
    """The `least_curvature` of a convex problem's objective, and of its `row_forms`."""

    objective: FloatArray
    rows: FloatArray


class _Root(NamedTuple):
    """The entries of a factor of some blocks, and a lower bound on each block's eigenvalues."""

    value: FloatArray
    row: IntArray
    column: IntArray
    least: FloatArray


def is_convex(problem: Problem, deadline: Deadline | None = None) -> bool:
    """Return whether the objective and all rows are found convex in time, integrality aside."""
    return curvatures(problem, deadline) is not None


def curvatures(problem: Problem, deadline: Deadline | None = None) -> Curvatures | None:
    """Return None unless the problem is found convex in time. The problem keeps the answer."""
    deadline = deadline or Deadline(OPTIONAL_SECONDS)
    if Curvatures not in problem.findings:
        forms = row_forms(problem)
        objective = least_curvature(problem.quadratic, deadline) if forms else None
        rows = least_curvature(forms[0], deadline) if forms and objective is not None else None
        if rows is None and deadline.expired:
            return None
        found = None if objective is None or rows is None else Curvatures(objective, rows)
        problem.findings[Curvatures] = found
    return problem.findings[Curvatures]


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
    """Return whether a symmetric matrix is positive semidefinite, up to `NOISE`."""
    return least_curvature(matrix, Deadline(OPTIONAL_SECONDS)) is not None


def least_curvature(
    matrix: sp.csr_array, deadline: Deadline, noise: float = NOISE
) -> FloatArray | None:
    """Return d such that `matrix − diag(d)` is semidefinite, as far as floating point can tell.

    None if a scaled eigenvalue is under `-noise`, or if the deadline passes.
    """
    unit = _with_unit_diagonal(matrix, noise)
    if unit is None:
        return None
    scaled, roots = unit
    # Diagonal dominance settles it in one pass.
    least = 2 - abs(scaled).sum(axis=1)
    if (least >= -_RESOLUTION).all():
        return np.maximum(least - _RESOLUTION, 0.0) * roots**2
    for blocks in blocks_by_order(scaled):
        if (root := _root(scaled, blocks, deadline, noise, with_entries=False)) is None:
            return None
        least[blocks] = root.least[:, None]
    return least * roots**2


def square_root(matrix: sp.csr_array, deadline: Deadline | None = None) -> sp.csr_array | None:
    """Return a square F with `F'F = matrix`, or None if none is found in time.

    `F'F` exceeds the matrix by no more than a negative `least_curvature`. F has entries only within
    the matrix's own diagonal blocks.
    """
    unit = _with_unit_diagonal(matrix, NOISE)
    if unit is None:
        return None
    scaled, roots = unit
    entries = [_NO_ENTRIES]
    for blocks in blocks_by_order(scaled):
        if (found := _root(scaled, blocks, deadline or Deadline(), NOISE, True)) is None:
            return None
        entries.append(found[:3])
    value, row, column = (np.concatenate(part) for part in zip(*entries, strict=True))
    root = sp.csr_array((value * roots[column], (row, column)), shape=matrix.shape)
    root.eliminate_zeros()
    return root


_NO_ENTRIES = np.empty(0), np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)


def _with_unit_diagonal(
    matrix: sp.csr_array, noise: float
) -> tuple[sp.csr_array, FloatArray] | None:
    """Return the scaled matrix and the roots of the diagonal; None if a minor of order 2 fails."""
    diagonal = matrix.diagonal()
    if (diagonal < 0).any():
        return None
    roots, scaled = np.sqrt(diagonal), sp.csr_array(matrix, copy=True)
    scaled.eliminate_zeros()
    with np.errstate(divide="ignore", over="ignore"):
        scaled.data /= np.repeat(roots, np.diff(scaled.indptr)) * roots[scaled.indices]
    return (scaled, roots) if (np.abs(scaled.data) <= 1 + noise).all() else None


def _root(
    matrix: sp.csr_array, blocks: IntArray, deadline: Deadline, noise: float, with_entries: bool
) -> _Root | None:
    """Factorise the blocks of one order, where that can be stopped if it may take long."""
    count, order = blocks.shape
    is_small = order <= MAX_DENSE_ORDER
    if not is_small:
        matrix = matrix[blocks.ravel()][:, blocks.ravel()]
        if _has_concave_direction(matrix, noise):
            return None

    def factorise() -> _Root | None:
        root = (_eigen_root if is_small else _cholesky_root)(matrix, blocks, noise)
        return root if root is None or with_entries else _Root(*_NO_ENTRIES, root.least)

    # An eigendecomposition takes about ten times as long as a Cholesky factorisation.
    work = count * order**3 * (10 if is_small else 1)
    return factorise() if work <= _QUICK_ORDER**3 else stoppable(factorise, deadline)


def _eigen_root(matrix: sp.csr_array, blocks: IntArray, noise: float) -> _Root | None:
    values, vectors = np.linalg.eigh(dense_blocks(matrix, blocks))
    if values.min() < -noise:
        return None
    error = _RESOLUTION * values[:, -1]
    weights = np.sqrt(np.where(values > error[:, None], values, 0.0))
    parts = np.broadcast_arrays(
        vectors * weights[:, None, :], blocks[:, None, :], blocks[:, :, None]
    )
    least = np.where(np.abs(values[:, 0]) > error, values[:, 0] - error, 0.0)
    return _Root(parts[0].ravel(), parts[1].ravel(), parts[2].ravel(), least)


def _cholesky_root(own: sp.csr_array, blocks: IntArray, noise: float) -> _Root | None:
    """Factorise the blocks' own matrix, shifted by its rounding error or else by the noise."""
    error, indices = min(_RESOLUTION * abs(own).sum(axis=1).max(), noise), blocks.ravel()
    for shift, least in ((error, 0.0), (noise, -noise)):
        if (found := _cholesky(own + shift * sp.eye_array(len(indices)))) is not None:
            value, row, column = found
            return _Root(value, indices[row], indices[column], np.full(len(blocks), least))
    return None


def _cholesky(matrix: sp.csr_array) -> tuple[FloatArray, IntArray, IntArray] | None:
    """Factorise with diagonal pivots, which are all positive just if the matrix is definite."""
    from scipy.sparse.linalg import splu

    try:
        if matrix.nnz >= _DENSE_SHARE * matrix.shape[0] ** 2:
            lower = sp.coo_array(np.linalg.cholesky(matrix.toarray()))
            return lower.data, lower.col, lower.row
        factors = splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    pivots, upper = factors.U.diagonal(), factors.U.tocoo()
    if (pivots <= 0).any() or not np.array_equal(factors.perm_r, factors.perm_c):
        return None
    original = np.argsort(factors.perm_c)
    return upper.data / np.sqrt(pivots)[upper.row], original[upper.row], original[upper.col]


def _has_concave_direction(matrix: sp.csr_array, noise: float) -> bool:
    """Take some steps of conjugate gradients, which soon meet one if there is a clear one."""
    residual = np.random.default_rng(0).standard_normal(matrix.shape[0])
    direction, length = residual, residual @ residual
    for _ in range(_GRADIENT_STEPS):
        image = matrix @ direction
        bend, flat = direction @ image, 2 * noise * (direction @ direction)
        if bend <= flat:
            return bool(bend < -flat)
        residual = residual - length / bend * image
        length, before = residual @ residual, length
        direction = residual + length / before * direction
    return False
