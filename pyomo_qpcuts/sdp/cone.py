"""The cone of the matrices W·R·W' with R positive semidefinite."""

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

    def misses_the_box(self) -> bool:
        """Return whether the equations have no solution (1, z) with z in [−1, 1]ⁿ."""
        if self.basis is None:
            return False
        # The shortest solution has length 1/|first row|, and none in the box is longer than √N.
        return bool((np.linalg.norm(self.basis[0]) + self.error) * np.sqrt(len(self.basis)) < 0.99)

    def affine_form(self, order: int) -> tuple[FloatArray, FloatArray]:
        """Return the shortest y of the span with y₀ = 1, and orthonormal axes with y₀ = 0."""
        if self.basis is None:
            return np.eye(order)[0], np.eye(order)[:, 1:]
        turned = self.basis @ np.linalg.qr(self.basis[:1].T, mode="complete")[0]
        return turned[:, 0] / turned[0, 0], turned[:, 1:]

    def basis_after(self, change: FloatArray) -> FloatArray | None:
        """Return an orthonormal basis of the span in the coordinates `change · y`."""
        return None if self.basis is None else np.linalg.qr(change @ self.basis)[0]
