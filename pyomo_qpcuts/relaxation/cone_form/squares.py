"""Completing squares, which shows whether a quadratic has one negative eigenvalue at most.

This is Lagrange's reduction. By Sylvester's law of inertia it finds as many squares of each sign
as there are eigenvalues. Unlike eigenvectors, its forms keep the zeros of the matrix.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING

MAX_ORDER = 500
"""A larger matrix takes more than a second."""
_MAX_GROWTH = 1e5
"""Terms that are this much larger than the matrix cancel, and lose too many digits."""


@dataclass(frozen=True)
class SquareSum:
    """`z'Mz = ‖squares·z‖² − (left·z)(right·z)`, with no product if M is semidefinite."""

    squares: list[FloatArray]
    product: tuple[FloatArray, FloatArray] | None


def complete_squares(matrix: FloatArray) -> SquareSum | None:
    """Reduce a symmetric matrix; return None if it has two negative eigenvalues or is unstable."""
    if len(matrix) > MAX_ORDER:
        return None
    rest, size = matrix.copy(), np.abs(matrix)
    limit, noise = _MAX_GROWTH * size.max(initial=0.0), ROUNDING * len(matrix)
    squares: list[FloatArray] = []
    product = None
    while (alive := rest.any(axis=0)).any():
        diagonal = rest.diagonal()
        share = diagonal / np.where(diagonal != 0, size.diagonal(), 1.0)
        flat = np.flatnonzero(alive & (diagonal == 0))
        if not len(flat) and share.max() > 0:
            pivots = [int(share.argmax())]
            squares.append(rest[pivots[0]] / np.sqrt(diagonal[pivots[0]]))
            part = np.outer(squares[-1], squares[-1])
        elif product is None:
            shortest = flat[np.argsort(np.count_nonzero(rest[flat], axis=1), kind="stable")]
            pivots, product = _negative_part(rest, int([*shortest, share.argmin()][0]))
            part = (np.outer(*product) + np.outer(*product).T) / -2
        else:
            return None
        rest -= part
        size += np.abs(part)
        root = np.sqrt(size.diagonal())
        rest[np.abs(rest) <= noise * np.maximum(size, np.outer(root, root))] = 0.0
        rest[pivots], rest[:, pivots] = 0.0, 0.0
    return SquareSum(squares, product) if size.max(initial=0.0) <= limit else None


def _negative_part(rest: FloatArray, pivot: int) -> tuple[list[int], tuple[FloatArray, FloatArray]]:
    """Return the pivots and the product that a diagonal entry which is not positive gives."""
    row = rest[pivot].copy()
    if row[pivot] < 0:
        root = row / np.sqrt(-row[pivot])
        return [pivot], (root, root)
    partner = int(np.abs(row).argmax())
    row /= row[partner]
    return [pivot, partner], (row, rest[partner, partner] * row - 2 * rest[partner])
