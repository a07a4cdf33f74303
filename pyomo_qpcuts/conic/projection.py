"""Projection on the semidefinite cone of a matrix that changes little between calls."""

import numpy as np
from scipy.linalg import lapack

from pyomo_qpcuts.numerics.arrays import FloatArray

SPARE_VECTORS = 4
"""Followed beyond the positive eigenvalues, so that the rank can grow."""
CALLS_PER_EXACT = 10
MIN_ORDER = 35
MAX_FOLLOWED_SHARE = 0.25
"""With a smaller matrix or more vectors than this, a full decomposition is as fast."""


class Projector:
    """Follows the positive eigenvectors by one Rayleigh-Ritz step a call, where they are few.

    An inexact projection can slow ADMM down, but no bound rests on it.
    """

    def __init__(self, basis: FloatArray | None = None) -> None:
        """Project on the matrices whose range lies in the span of an orthonormal `basis`."""
        self._basis = basis
        self._followed: FloatArray | None = None
        self._calls = 0

    def factor(self, matrix: FloatArray) -> FloatArray:
        """Return F such that F·F' is about the point of the cone nearest to `matrix`."""
        basis = self._basis
        matrix = matrix if basis is None else basis.T @ matrix @ basis
        if self._followed is None or self._calls % CALLS_PER_EXACT == 0:
            values, vectors = _eigh(matrix)
            space = None
        else:
            space = _orthonormal(np.hstack([self._followed, matrix @ self._followed]))
            values, vectors = _eigh(space.T @ (matrix @ space))
        self._calls += 1
        rank = len(values) - int(np.searchsorted(values, 0.0))
        vectors = vectors[:, max(len(values) - rank - SPARE_VECTORS, 0) :]
        vectors = vectors if space is None else space @ vectors
        worthwhile = MIN_ORDER <= len(matrix) >= vectors.shape[1] / MAX_FOLLOWED_SHARE
        self._followed = vectors if worthwhile else None
        factor = vectors[:, vectors.shape[1] - rank :] * np.sqrt(values[len(values) - rank :])
        return factor if basis is None else basis @ factor


def _eigh(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the eigenpairs; after a failure, zeros, from which the iteration starts afresh."""
    values, vectors, failed = lapack.dsyevd(matrix.T)
    if failed or not np.isfinite(values.sum()):
        return np.zeros(len(matrix)), np.eye(len(matrix))
    return values, vectors


def _orthonormal(vectors: FloatArray) -> FloatArray:
    reflectors, scales, *_ = lapack.dgeqrf(vectors)
    return lapack.dorgqr(reflectors, scales, overwrite_a=True)[0]
