"""Split rows (x − k)(x − k − 1) ≥ 0 for general integer variables."""

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.sdp.family import worst_first
from pyomo_qpcuts.sdp.frame import Frame
from pyomo_qpcuts.sdp.rows import ConeRows

MIN_VIOLATION = 1e-6


class Splits:
    """A key is a variable and k."""

    key_length = 2

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self.variables = frame.free[frame.problem.integer[frame.free] & ~frame.two_valued]

    def violated(self, matrix: FloatArray, limit: int) -> IntArray:
        """Return the violated splits at the variables' mean values."""
        frame, variables = self._frame, self.variables
        position = frame.position[variables]
        values = frame.point(matrix[0, 1:])[variables]
        levels = np.minimum(np.floor(values), frame.upper[variables] - 1)
        keys = np.column_stack([variables, levels]).astype(np.int64)
        below, above = self._roots(keys)
        slack = matrix[position, position] - (below + above) * matrix[0, position] + below * above
        found = np.flatnonzero(slack < -MIN_VIOLATION)
        return keys[found[worst_first(-slack[found], limit)]]

    def inherit(self, keys: IntArray) -> tuple[IntArray, BoolArray]:
        """Drop the splits that lie outside the box."""
        variables, levels = keys.T
        lower, upper = self._frame.lower[variables], self._frame.upper[variables]
        return keys, (lower <= levels) & (levels < upper) & (upper - lower > 1)

    def rows(self, keys: IntArray) -> ConeRows:
        """Return the rows with these keys."""
        position = self._frame.position[keys[:, 0]]
        below, above = self._roots(keys)
        return ConeRows.of(
            self._frame.order,
            np.tile(np.arange(len(keys)), 2),
            np.tile(position, 2),
            np.concatenate([position, np.zeros_like(position)]),
            np.concatenate([np.ones(len(keys)), -(below + above)]),
            -below * above,
            np.full(len(keys), np.inf),
        )

    def _roots(self, keys: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return k and k + 1 in the frame's coordinates."""
        centre, radius = self._frame.centre[keys[:, 0]], self._frame.radius[keys[:, 0]]
        return (keys[:, 1] - centre) / radius, (keys[:, 1] + 1 - centre) / radius
