"""Projection on the semidefinite cone of a matrix that changes little between calls."""

import contextlib

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.compiled import compiled


class Projection:
    """The point of the cone nearest to one matrix, and its derivative there.

    The derivative costs a few thin products where an eigendecomposition costs twenty full ones.
    Using it can slow ADMM down, but no bound rests on it.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, matrix: FloatArray, basis: FloatArray | None = None, is_rough: bool = False
    ) -> None:
        """Project on the matrices whose range lies in the span of an orthonormal `basis`.

        A rough projection is in single precision, which halves the time on a large matrix.
        """
        precision = np.float32 if is_rough else np.float64
        inner: np.ndarray = matrix.astype(precision, copy=False)
        if basis is None:
            values, vectors = _eigh(inner)
        else:
            basis = basis.astype(precision, copy=False)
            values, vectors = _eigh(basis.T @ inner @ basis)
            vectors = basis @ vectors
        start = int(np.searchsorted(values, 0.0, side="right"))
        self.factor = (vectors[:, start:] * np.sqrt(values[start:])).astype(float)
        self.point: FloatArray = self.factor @ self.factor.T
        self._matrix = matrix.copy()
        # Single precision is enough, since only the change goes through these.
        self._vectors = vectors.astype(np.float32, copy=False)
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


def _eigh(matrix: FloatArray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenpairs; after a failure, zeros, from which the iteration starts afresh."""
    # SciPy's routine would keep the GIL, and NumPy's always works in double precision.
    is_single = matrix.dtype == np.float32
    with contextlib.suppress(np.linalg.LinAlgError):
        values, vectors = _single_eigh(matrix) if is_single else np.linalg.eigh(matrix)
        if np.isfinite(values.sum() + vectors.sum()):
            return values, vectors
    return np.zeros(len(matrix)), np.eye(len(matrix))


@compiled
def _single_eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.linalg.eigh(matrix)
