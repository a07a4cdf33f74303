"""Tangents of squares: Yᵢᵢ ≥ 2a·xᵢ − a² for any a."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.relaxation.lifted import LiftedProblem
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.separator import ENUMERATION


class SquareTangents:
    """Lets an LP follow the chosen variables' squares, which must be lifted."""

    name = "tangents"
    cost = ENUMERATION

    def __init__(self, lifted: LiftedProblem, chosen: BoolArray) -> None:
        self._variables = np.flatnonzero(chosen)
        self._squares = lifted.products.column(self._variables, self._variables)

    def separate(self, point: FloatArray, deadline: Deadline) -> Rows:
        """Return the tangent at each variable's value."""
        touch, row = point[self._variables], np.arange(len(self._variables))
        entries = [(row, self._squares, np.ones(len(row))), (row, self._variables, -2 * touch)]
        return Rows.from_entries((len(row), len(point)), entries, lower=-touch * touch)
