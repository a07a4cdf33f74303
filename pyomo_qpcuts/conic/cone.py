"""The cone of the matrices W·R·W' with R positive semidefinite, and projection on it."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray


class Cone:
    """Positive semidefinite matrices whose range lies in the span of an orthonormal `basis`.

    `error` bounds the relative distance from that span of the vectors it is meant to hold.
    """

    def __init__(self, basis: FloatArray | None = None, error: float = 0.0) -> None:
        self.basis = basis
        self.error = error

    @classmethod
    def of_equations(cls, equations: FloatArray, error: float = 0.0) -> "Cone":
        """Return the cone for `equations · y = 0`, whose rows have norm 1 and this `error`.

        Nearly dependent equations are left out, which only makes the cone larger.
        """
        if len(equations) == 0:
            return cls()
        _, values, vectors = np.linalg.svd(equations)
        noise = (error + np.finfo(float).eps) * np.sqrt(len(equations)) * values[0]
        rank = int((values > max(1e-6, 1e6 * noise)).sum())
        if rank == 0:
            return cls()
        return cls(np.ascontiguousarray(vectors[rank:].T), float(noise / values[rank - 1]))

    def reduce(self, matrix: FloatArray) -> FloatArray:
        """Return W'·matrix·W."""
        return matrix if self.basis is None else self.basis.T @ matrix @ self.basis

    def expand(self, vectors: FloatArray) -> FloatArray:
        """Return W·vectors."""
        return vectors if self.basis is None else self.basis @ vectors

    def factor_of_projection(self, matrix: FloatArray) -> FloatArray:
        """Return F such that F·F' is the point of the cone nearest to `matrix`."""
        values, vectors = np.linalg.eigh(self.reduce(matrix))
        start = np.searchsorted(values, 0.0)
        return self.expand(vectors[:, start:] * np.sqrt(values[start:]))
