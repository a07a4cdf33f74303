"""The steps that the ADMMs on a standard QP's matrix share."""

import math

import numpy as np
from scipy.linalg import lapack

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING

_LOW_RANK = 0.12
"""Share of the eigenvectors under which it pays to compute only those that are needed."""


def balancing_factor(primal: FloatArray, dual: FloatArray, wanted: tuple[float, float]) -> float:
    """Return the change of penalty that brings ‖dual‖/‖primal‖ towards the wanted range."""
    sizes = np.linalg.norm(dual), np.linalg.norm(primal)
    if not min(sizes) > 0:
        return 1.0
    ratio = sizes[0] / sizes[1]
    return float(np.clip(ratio / np.clip(ratio, *wanted), 0.1, 10.0))


class ConeProjection:
    """Projects symmetric matrices on the semidefinite cone, expecting the rank of the last."""

    def __init__(self) -> None:
        self._low_rank = False

    def __call__(self, matrix: FloatArray) -> FloatArray:
        """Return the projection, or zero if LAPACK fails."""
        if self._low_rank:
            values, vectors, count, _, failed = lapack.dsyevr(matrix.T, range="V", vl=0, vu=np.inf)
            values, vectors = values[:count], vectors[:, :count]
        else:
            values, vectors, failed = lapack.dsyevd(matrix.T)
        if failed:
            return np.zeros_like(matrix)
        factor = vectors[:, values > 0] * np.sqrt(values[values > 0])
        self._low_rank = factor.shape[1] < _LOW_RANK * len(matrix)
        return factor @ factor.T


def excess_eigenvalue(matrix: FloatArray) -> float:
    """Return a shift that surely makes matrix − shift·I negative semidefinite; NaN on failure."""
    try:
        values = np.linalg.eigvalsh(matrix)
    except np.linalg.LinAlgError:
        return math.nan
    return float(np.maximum(values[-1] + ROUNDING * len(matrix) * np.abs(values).max(), 0.0))
