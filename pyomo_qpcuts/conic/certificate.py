"""What any multipliers prove about the points y = (1, z) with z in [−1, 1]ⁿ."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.conic.cone import Cone
from pyomo_qpcuts.conic.rows import ConeRows, unpack
from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING

_SHIFTS = np.geomspace(1e-4, 1.0, 25)


@dataclass(frozen=True, eq=False)
class Certificate:
    """Every feasible y has `y'·cost·y >= offset + y'·slack·y`, where `slack = cost + Σ mᵣAᵣ`.

    `values` and `vectors` are the eigenpairs of the slack on the cone's subspace.
    """

    offset: float
    slack: FloatArray
    values: FloatArray
    vectors: FloatArray
    bound: float
    """A lower bound on the relaxation, rounding included."""

    @classmethod
    def of(
        cls, cost: FloatArray, rows: ConeRows, multipliers: FloatArray, cone: Cone
    ) -> "Certificate":
        """Evaluate multipliers: positive ones price a row's upper side, negative its lower."""
        order = len(cost)
        sides = np.where(multipliers > 0, rows.upper, np.where(multipliers < 0, rows.lower, 0.0))
        slack = cost + unpack(multipliers @ rows.matrix, order)
        # Rows have norm 1 and Y has norm at most `order`, which bounds every sum formed here.
        size = np.abs(multipliers) @ (np.abs(sides) + order) + order * np.linalg.norm(cost)
        spread = order * np.linalg.norm(slack)
        margin = ROUNDING * (size + order * spread) + 3 * cone.error * spread
        offset = float(-multipliers @ sides - margin)
        if not math.isfinite(offset):
            return cls(-math.inf, cost, np.ones(order), np.eye(order), -math.inf)
        values, vectors = np.linalg.eigh(cone.reduce(slack))
        vectors = cone.expand(vectors)
        return cls(offset, slack, values, vectors, offset + _least_value(values, vectors))

    def ranges_below(self, cutoff: float) -> tuple[FloatArray, FloatArray]:
        """Return bounds on z that hold at every feasible point whose value is under `cutoff`.

        With S = slack + δI ≻ 0 such points have y'Sy ≤ cutoff − offset + δ(n+1): an ellipsoid,
        cut by y₀ = 1.
        """
        order = len(self.vectors)
        room = cutoff - self.bound
        shift = max(0.0, -self.values[0]) + max(0.02 * room / order, 1e-9 * self.values[-1])
        with np.errstate(all="ignore"):
            factor = self.vectors / np.sqrt(self.values + shift)
            weight = factor[0] @ factor[0]
            centre = factor[1:] @ factor[0] / weight
            spread = ((factor[1:] - np.outer(centre, factor[0])) ** 2).sum(axis=1)
            level = cutoff - self.offset + shift * order
            radius = np.sqrt(spread * (level * (1 + 1e-6) - 1 / weight)) + 1e-6
        return np.fmax(centre - radius, -1.0), np.fmin(centre + radius, 1.0)


def _least_value(values: FloatArray, vectors: FloatArray) -> float:
    """Bound ⟨S, Y⟩ from below over Y ⪰ 0 with Y₀₀ = 1 and trace at most N.

    For μ ≤ 0 under the least eigenvalue, S − μI ⪰ t·e₀e₀' with t = 1 / Σ vᵢ₀² / (λᵢ − μ), so the
    bound is t + μN. The plain N·min(0, λmin) is the limit t = 0.
    """
    order = len(vectors)
    if len(values) == 0:
        return math.inf
    top = min(0.0, float(values[0]))
    distances = _SHIFTS * (abs(values[0]) + 1e-9 * abs(values[-1]) + 1e-100)
    weights = vectors[0] ** 2 + ROUNDING * order
    inverse = (weights / (values - top + distances[:, None])).sum(axis=1)
    return max(order * top, float((1 / inverse + order * (top - distances)).max()))
