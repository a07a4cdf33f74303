"""Projection on the semidefinite cone of a matrix that changes little between calls."""

import contextlib

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray


class Projection:
    """The point of the cone nearest to one matrix, and its derivative there.

    The derivative costs a few thin products where an eigendecomposition costs twenty full ones.
    Using it can slow ADMM down, but no bound rests on it.
    """

    def __init__(self, matrix: FloatArray, basis: FloatArray | None = None) -> None:
        """Project on the matrices whose range lies in the span of an orthonormal `basis`."""
        values, vectors = _eigh(matrix if basis is None else basis.T @ matrix @ basis)
        vectors = vectors if basis is None else basis @ vectors
        start = int(np.searchsorted(values, 0.0, side="right"))
        self.factor = vectors[:, start:] * np.sqrt(values[start:])
        self.point: FloatArray = self.factor @ self.factor.T
        self._matrix = matrix.copy()
        # Single precision is enough, since only the change goes through these.
        self._vectors = vectors.astype(np.float32)
        self._positive = self._vectors[:, start:]
        self._weights = np.full((len(values) - start, len(values)), 0.5, dtype=np.float32)
        self._weights[:, :start] = values[start:, None] / (values[start:, None] - values[:start])

    @np.errstate(all="ignore")  # Some BLAS kernels raise false alarms in single precision.
    def near(self, matrix: FloatArray) -> FloatArray:
        """Return the projection of a nearby matrix, to first order.

        In the eigenvectors a change of entry (i, j) passes with the weight (λᵢ⁺ − λⱼ⁺)/(λᵢ − λⱼ).
        """
        change = (matrix - self._matrix).astype(np.float32)
        turned = self._positive.T @ change @ self._vectors
        half = self._positive @ ((turned * self._weights) @ self._vectors.T)
        return self.point + (half + half.T)


def _eigh(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the eigenpairs; after a failure, zeros, from which the iteration starts afresh."""
    with contextlib.suppress(np.linalg.LinAlgError):
        values, vectors = np.linalg.eigh(matrix)  # SciPy's would keep the GIL.
        if np.isfinite(values.sum() + vectors.sum()):
            return values, vectors
    return np.zeros(len(matrix)), np.eye(len(matrix))
