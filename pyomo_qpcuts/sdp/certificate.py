"""What any multipliers prove about the points y = (1, z) with z in [−1, 1]ⁿ."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.sdp.cone import Cone
from pyomo_qpcuts.sdp.rows import ConeRows, unpack

_SHIFTS = np.geomspace(1e-10, 1.0, 100)
"""The multipliers of the ball that are tried, relative to the size of the slack."""


@dataclass(frozen=True, eq=False)
class SemidefiniteBound:
    """Every feasible y has `y'·cost·y >= offset + y'·slack·y`, where `slack = cost + Σ mᵣAᵣ`.

    The bound is the least value of the right side on the ball around the box, within the cone's
    equations.
    """

    offset: float
    slack: FloatArray
    bound: float
    """A lower bound on the relaxation, rounding included."""
    _ball: "_BallProblem | None" = None

    @classmethod
    def of(
        cls, cost: FloatArray, rows: ConeRows, multipliers: FloatArray, cone: Cone
    ) -> "SemidefiniteBound":
        """Evaluate multipliers: positive ones price a row's upper side, negative its lower."""
        order = len(cost)
        sides = np.where(multipliers > 0, rows.upper, np.where(multipliers < 0, rows.lower, 0.0))
        slack = cost + unpack(multipliers @ rows.matrix, order)
        # Rows have norm 1 and Y has norm at most `order`, which bounds every sum formed here.
        size = np.abs(multipliers) @ (np.abs(sides) + order) + order * np.linalg.norm(cost)
        spread = order * np.linalg.norm(slack)
        margin = ROUNDING * (size + order * spread) + 8 * cone.error * math.sqrt(order) * spread
        offset = float(-multipliers @ sides - margin)
        if cone.misses_the_box():
            return cls(offset, slack, math.inf)
        if not math.isfinite(offset):
            return cls(-math.inf, cost, -math.inf)
        try:
            ball = _BallProblem(slack, cone)
        except np.linalg.LinAlgError:
            return cls(offset, slack, -math.inf)
        return cls(offset, slack, offset + float(ball.levels.max()), ball)

    def balls(self) -> tuple[FloatArray, FloatArray]:
        """Return some multipliers of |y|² ≤ N, rising, and the bound with each, or none."""
        if self._ball is None:
            return np.empty(0), np.empty(0)
        return self._ball.shifts, self.offset + self._ball.levels

    def ranges_by_ball(self, cutoff: float) -> tuple[FloatArray, FloatArray]:
        """Return the bounds of `ranges_below` for each of the `balls` alone, a row for each."""
        assert self._ball is not None
        return self._ball.ranges(cutoff - self.offset)

    def ranges_below(self, cutoff: float) -> tuple[FloatArray, FloatArray]:
        """Return bounds on z that hold at every feasible point whose value is under `cutoff`."""
        ones = np.ones(len(self.slack) - 1)
        if self._ball is None:
            return -ones, ones
        low, high = self._ball.ranges(cutoff - self.offset)
        return np.fmax(low.max(axis=0), -ones), np.fmin(high.min(axis=0), ones)

    def squares(self) -> FloatArray:
        """Return vectors v, one a row, whose squares (v·y)² ≥ 0 stand in for the cone in `bound`.

        A linear program has that bound with them, the priced rows, Yᵢᵢ ≤ 1 and the equations.
        """
        return np.empty((0, len(self.slack))) if self._ball is None else self._ball.squares()


class _BallProblem:
    """Minimise y'Sy over y = p + Wv with |y|² ≤ N, where p₀ = 1 and W is the cone's other axes.

    With W'SW = Σ λᵢuᵢuᵢ' and gᵢ = uᵢ'W'Sp, any δ ≥ 0 above −λmin gives the lower bound
    p'Sp − Σ gᵢ²/(λᵢ + δ) − δ(N − |p|²). This is never under the plain N·min(0, λmin(S)).
    """

    def __init__(self, slack: FloatArray, cone: Cone) -> None:
        self._point, axes = cone.affine_form(len(slack))
        values, vectors = np.linalg.eigh(axes.T @ slack @ axes)
        self._axes = axes @ vectors
        self._slopes = self._point @ slack @ self._axes
        scale = np.linalg.norm(slack) + 1e-100
        shifts = -values.min(initial=0.0) + scale * _SHIFTS[:, None]
        self.shifts, self._curvatures = shifts[:, 0], values + shifts
        room = len(slack) - float(self._point @ self._point)
        # The eigenvalues' error is in the caller's margin: the ball bounds what it can change.
        drop = (self._slopes**2 / self._curvatures).sum(axis=1) + shifts[:, 0] * max(room, 0.0)
        self.levels = self._point @ slack @ self._point - drop * (1 + ROUNDING * len(slack))

    def squares(self) -> FloatArray:
        """Return √(λᵢ + δ)·(uᵢ + gᵢ/(λᵢ + δ)·e₀) for the best δ, the longest first."""
        curvatures = self._curvatures[self.levels.argmax()]
        vectors = self._axes.T.copy()
        vectors[:, 0] += self._slopes / curvatures
        return (vectors * np.sqrt(curvatures)[:, None])[::-1]

    def ranges(self, level: float) -> tuple[FloatArray, FloatArray]:
        """Return for each δ the box around an ellipsoid that holds all y under `level`."""
        axes = self._axes[1:]
        centres = self._point[1:] - (self._slopes / self._curvatures) @ axes.T
        spreads = (1 / self._curvatures) @ (axes**2).T
        radii = np.sqrt(spreads * np.maximum(level - self.levels, 0.0)[:, None])
        radii += 1e-6 * (1 + radii + np.abs(centres))
        return centres - radii, centres + radii
