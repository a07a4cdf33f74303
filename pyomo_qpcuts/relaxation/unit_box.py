"""Coordinates in which every variable ranges over about [0, 1]."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray, power_of_two
from pyomo_qpcuts.problem.propagation import Propagator, product_range
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.products import ProductIndex
from pyomo_qpcuts.relaxation.rows import Rows


class UnitBox:
    """The substitution x = shift + scale·t, carried over to the products: z = matrix·u + offset.

    Tolerances, efficacy and angles mean the same here however the user shifts or scales a model.
    """

    def __init__(self, lifted: LiftedProblem) -> None:
        problem, first, second = lifted.problem, lifted.products.first, lifted.products.second
        # A generous bound says little about the size of a variable; the rows may say more.
        box = Propagator(problem).tighten(problem.lower, problem.upper)
        low, high = box or (problem.lower, problem.upper)
        least, most = product_range(low, high, first, second)
        self.implied = np.append(low, least), np.append(high, most)
        """Bounds on the lifted columns at feasible points, which is where rounding matters."""
        shift = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        shift[problem.binary] = 0.0
        width = high - low
        usable = np.isfinite(width) & (width > 1e-12 * np.maximum(1.0, np.abs(shift)))
        scale = power_of_two(np.where(usable, width, 1.0))

        self.matrix, self.offset = lifted_substitution(lifted.products, shift, scale)
        lower, upper = (problem.lower - shift) / scale, (problem.upper - shift) / scale
        least, most = product_range(lower, upper, first, second)
        self.lower, self.upper = np.append(lower, least), np.append(upper, most)
        reach = np.maximum(np.abs(low - shift), np.abs(high - shift)) / scale
        self.reach = np.append(reach, product_range(-reach, reach, first, second)[1])
        """The largest size of each coordinate at a feasible point."""

    def rows(self, rows: Rows) -> Rows:
        """Return the rows in these coordinates, each with a norm near 1."""
        moved = rows.matrix @ self.offset
        unit = Rows.of(rows.matrix @ self.matrix, rows.lower - moved, rows.upper - moved)
        return unit.scaled(1 / self._norms(unit.matrix))

    def norms(self, rows: Rows) -> FloatArray:
        """Return the number by which `rows` divides each row."""
        return self._norms(rows.matrix @ self.matrix)

    def point(self, unit_point: FloatArray) -> FloatArray:
        """Return the lifted point that has these coordinates."""
        return self.matrix @ unit_point + self.offset

    @staticmethod
    def _norms(matrix: sp.csr_array) -> FloatArray:
        norms = np.sqrt(matrix.multiply(matrix).sum(axis=1))
        return np.where(norms > 0, norms, 1.0)


def lifted_substitution(
    products: ProductIndex, shift: FloatArray, scale: FloatArray
) -> tuple[sp.csr_array, FloatArray]:
    """Return the matrix and offset that carry x = shift + scale·t over to the lifted columns."""
    first, second = products.first, products.second
    variables, columns = np.arange(products.size), np.arange(products.size, products.width)
    entries = [
        (variables, variables, scale),
        (columns, columns, scale[first] * scale[second]),
        (columns, first, scale[first] * shift[second]),
        (columns, second, shift[first] * scale[second]),
    ]
    return Rows.from_entries((products.width,) * 2, entries).matrix, products.lift(shift)
