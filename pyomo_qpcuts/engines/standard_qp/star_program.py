"""The star-envelope LP of Liuzzi, Locatelli and Piccialli, with its rows added lazily."""

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.cuts.stars import Stars
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.linear_program import LinearProgram, LpStatus
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.problem.standard_qp import curvature

_TOLERANCE = 1e-9
"""The LP's feasibility tolerance, for a matrix whose entries span 1."""
_KKT_PENALTY = 100.0
_KKT_ROWS_PER_ROUND = 10


class StarProgram:
    """Minimise z ≥ d·w − Σyᵢ, where yᵢ is at most the envelope of star i.

    Only the `members` have weight. Each index in `positive` adds the KKT rows z ≥ (Fw)ᵢ and
    (Fw)ᵢ ≤ (Fw)ⱼ for every j, where F is the matrix, already `flattened`. The last rows
    share one penalised slack, so the LP is always feasible and its duals always give a bound.
    """

    def __init__(
        self, matrix: FloatArray, members: IntArray, positive: IntArray, corners_only: bool = False
    ) -> None:
        """With `corners_only` the first rows are among those of the paper's LP bound."""
        columns = matrix[:, members]
        self._offset = float(columns.min())
        self._unit = float(columns.max()) - self._offset or 1.0
        self._margin = 4 * ROUNDING * float(np.abs(columns).max())
        self._gradients = (columns - self._offset) / self._unit
        self._positive = positive
        self._size = size = len(members)
        face = self._gradients[members]
        self._squares = face.diagonal()
        self._stars = Stars(np.maximum(curvature(face), 0.0))

        # The columns are w, y, z and the slack.
        self._lp = LinearProgram(
            np.r_[np.zeros(2 * size), 1.0, _KKT_PENALTY],
            np.r_[np.zeros(2 * size), -2.0, 0.0],
            np.r_[np.ones(2 * size), 2.0, 1.0],
        )
        for name in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            self._lp.set_option(name, _TOLERANCE)
        total = np.r_[np.ones(size), np.zeros(size + 2)]
        self._lp.add_rows(sp.csr_array(total[None]), np.ones(1), np.ones(1))
        values = self._rows(np.vstack([self._squares, self._gradients[positive]]), level=-1.0)
        values[0, size : 2 * size] = -1.0
        guess = self._stars.estimate_solution(self._squares, self._gradients[positive])
        first = self._stars.first_levels(guess)
        if corners_only:
            first = [self._stars.best_corners(levels, guess) for levels in first]
        self._add([values, *(self._star_rows(np.arange(size), levels) for levels in first)])
        self._point = np.r_[guess, np.zeros(size + 2)]
        self.bound = self._offset - self._margin
        """The best bound so far, on the KKT points of the node."""

    def solve(self, deadline: Deadline) -> bool:
        """Solve and update `bound`; return whether the LP has a solution to cut off."""
        solved = self._lp.solve(deadline) is LpStatus.OPTIMAL
        bound = self._offset + self._unit * self._lp.dual_bound() - self._margin
        self.bound = max(self.bound, bound - self._unit * 4 * ROUNDING * self._size)
        if solved:
            self._point = self._lp.point
        return solved

    def cut(self, corners_only: bool = False) -> bool:
        """Add violated rows and return whether there were any.

        With `corners_only` they are the finitely many rows of the paper's LP bound; otherwise they
        touch the envelopes at the solution.
        """
        weights, claimed = self.weights, self._point[self._size : -2]
        levels = self._stars.touching_levels(weights)
        if corners_only:
            levels = self._stars.best_corners(levels, weights)
        violated = np.flatnonzero(claimed > self._stars.planes(levels) @ weights + 2 * _TOLERANCE)
        rows = [self._star_rows(violated, levels), self._kkt_rows()]
        self._add(rows)
        return any(map(len, rows))

    @property
    def weights(self) -> FloatArray:
        """The members' weights in the last solution."""
        return np.maximum(self._point[: self._size], 0.0)

    @property
    def overestimates(self) -> FloatArray:
        """How far each yᵢ lies above its star: −ηᵢ in the paper."""
        return np.maximum(self._point[self._size : -2] - self._stars.values(self.weights), 0.0)

    @property
    def ceiling(self) -> float:
        """A value that no further cut lifts the bound above."""
        weights = self.weights
        envelopes = self._stars.planes(self._stars.touching_levels(weights)) @ weights
        gradient = self._gradients @ weights
        level = gradient[self._positive].max(initial=-np.inf)
        value = max(float(self._squares @ weights - envelopes.sum()), level)
        return self._offset + self._unit * (value + _KKT_PENALTY * max(level - gradient.min(), 0.0))

    def _star_rows(self, centres: IntArray, levels: FloatArray) -> FloatArray:
        rows = self._rows(-self._stars.planes(levels)[centres])
        rows[np.arange(len(centres)), self._size + centres] = 1.0
        return rows

    def _kkt_rows(self) -> FloatArray:
        if not len(self._positive):
            return self._rows(np.empty((0, self._size)))
        gradient = self._gradients @ self.weights
        steepest = self._positive[gradient[self._positive].argmax()]
        lower = np.argsort(gradient)[:_KKT_ROWS_PER_ROUND]
        lower = lower[gradient[lower] + self._point[-1] + 2 * _TOLERANCE < gradient[steepest]]
        return self._rows(self._gradients[steepest] - self._gradients[lower], slack=-1.0)

    def _rows(self, on_weights: FloatArray, level: float = 0.0, slack: float = 0.0) -> FloatArray:
        rows = np.zeros((len(on_weights), 2 * self._size + 2))
        rows[:, : self._size], rows[:, -2], rows[:, -1] = on_weights, level, slack
        return rows

    def _add(self, parts: list[FloatArray]) -> None:
        """Add rows ≤ 0."""
        rows = np.vstack(parts)
        if len(rows):
            self._lp.add_rows(sp.csr_array(rows), np.full(len(rows), -np.inf), np.zeros(len(rows)))
