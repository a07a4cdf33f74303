"""ADMM for a semidefinite program with many cheap rows, with a valid bound at any iterate."""

import math

import numpy as np

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.sdp.centring import HEIGHT, Centring
from pyomo_qpcuts.sdp.certificate import SemidefiniteBound
from pyomo_qpcuts.sdp.cone import Cone
from pyomo_qpcuts.sdp.projection import Projection
from pyomo_qpcuts.sdp.rows import ConeRows, pack, unpack

OVER_RELAXATION = 1.6
SWEEPS = 2
"""Passes of dual coordinate ascent that stand in for the projection on the rows."""
STEPS_PER_EIGENDECOMPOSITION = 8
"""The iterations in between project to first order."""
DUAL_TO_PRIMAL = 2.5
"""The penalty steers the scaled dual iterate's movement to this multiple of the primal's."""
PENALTY_RESPONSE = 0.75
"""The penalty follows this power of the imbalance, and so does not oscillate."""
MAX_PENALTY_CHANGE = 3.0
FIRST_PENALTY = 1 / 3
"""As a multiple of the root mean square of the costs."""
PENALTY_RANGE = (1e-3, 1e6)
"""As multiples of the first. Far below, the dual stops moving and the penalty falls for ever."""
ROUGH_ORDER, ROUGH_MOVE = 80, 1e-3
"""From this order on, projections are rough while a call moves the iterate by this share."""
RESTING_SLACK = 0.2
"""A lazy row with this much slack and no multiplier is left out until it has less."""
_STANDSTILL = 1e-12
_ONE, _TWO, _THREE, _FOUR, _LONG_ROW = np.array([1, 2, 3, 4, 32], dtype=np.uint64)
"""Unsigned, so that numba needs no check for a negative index."""


class Admm:
    """Minimise ⟨cost, Y⟩ over the Y in a cone that satisfy some rows.

    The rows must imply Y₀₀ = 1 and Yᵢᵢ ≤ 1. Each iteration projects on the rows, keeping their
    multipliers from the last one, and then on the cone.
    """

    def __init__(self, cost: FloatArray, rows: ConeRows, cone: Cone, is_lazy: bool = False) -> None:
        """`is_lazy` suits very many rows, of which most have slack."""
        self.cost, self.rows, self.cone, self._is_lazy = cost, rows, cone, is_lazy
        self.multipliers = np.zeros(len(rows))
        self.penalty = FIRST_PENALTY * float(np.linalg.norm(cost)) / len(cost) or 1.0
        self._first_penalty = self.penalty
        self.primal = np.eye(len(cost))
        """The iterate in the cone."""
        self.factor = np.eye(len(cost))
        """After `iterate`, `primal` is `factor · factor'`."""
        self.primal_on_rows = np.eye(len(cost))
        """The iterate that nearly satisfies the rows."""
        self.dual = np.zeros_like(cost)
        """The dual iterate, which tends to the slack of an optimal certificate."""
        self._imbalance = 1.0
        self._is_rough = len(cost) >= ROUGH_ORDER

    def start_from(self, primal: FloatArray, dual: FloatArray, relative_penalty: float) -> None:
        """Continue from the iterates of a related program, whose costs may have another size."""
        self.primal, self.dual = primal, dual
        self.penalty = relative_penalty * self._first_penalty

    @property
    def relative_penalty(self) -> float:
        """The penalty as a multiple of the first."""
        return self.penalty / self._first_penalty

    def iterate(self, count: int, deadline: Deadline) -> None:
        """Run `count` iterations, or fewer if the deadline expires, around the current mean."""
        centring = Centring(self.primal[0, 1:])
        awake = self._awake_rows()
        rows = centring.rows(self.rows if len(awake) == len(self.rows) else self.rows.take(awake))
        forth, back = centring.forth, centring.back
        basis = self.cone.basis_after(back)
        steps = self.multipliers[awake] * rows.norms / self.penalty
        priced_cost = pack(forth.T @ self.cost @ forth) / self.penalty
        _add_rows(priced_cost, *rows[:3], steps)
        primal = first_primal = back @ self.primal @ back.T
        first_dual = forth.T @ self.dual @ forth / self.penalty
        total, on_rows = primal - first_dual, np.empty_like(priced_cost)
        for step in range(count):
            _step_on_rows(total, primal, priced_cost, on_rows, *rows[:5], steps, HEIGHT**2)
            is_last = step == count - 1 or deadline.expired
            if is_last or step % STEPS_PER_EIGENDECOMPOSITION == 0:
                projection = Projection(total, basis, self._is_rough)
                primal = projection.point
            else:
                primal = projection.near(total)
            if is_last:
                break
        dual = primal - total
        moves = np.linalg.norm(dual - first_dual), np.linalg.norm(primal - first_primal)
        self._imbalance = moves[0] / moves[1] / DUAL_TO_PRIMAL if min(moves) > _STANDSTILL else 1.0
        self._is_rough &= bool(max(moves) > ROUGH_MOVE * np.linalg.norm(total))
        self.multipliers = np.zeros(len(self.rows))
        self.multipliers[awake] = steps * self.penalty / rows.norms
        self.factor = forth @ projection.factor
        self.primal = self.factor @ self.factor.T
        self.primal_on_rows = forth @ unpack(on_rows, len(forth)) @ forth.T
        self.dual = back.T @ dual @ back * self.penalty

    def _awake_rows(self) -> IntArray:
        """Return the rows for one call of `iterate`."""
        rows = self.rows
        if not self._is_lazy:
            return np.arange(len(rows))
        activity = rows.matrix @ pack(self.primal)
        slack = np.minimum(activity - rows.lower, rows.upper - activity)
        return np.flatnonzero((self.multipliers != 0) | ~(slack > RESTING_SLACK))

    def balance_penalty(self) -> None:
        """Move the penalty so that the primal and the dual iterate travel alike."""
        change = float(self._imbalance) ** PENALTY_RESPONSE
        change = min(max(change, 1 / MAX_PENALTY_CHANGE), MAX_PENALTY_CHANGE)
        least, most = PENALTY_RANGE
        self.penalty = self._first_penalty * min(max(self.relative_penalty * change, least), most)
        self._imbalance = 1.0

    def change_rows(self, kept: IntArray, added: list[ConeRows]) -> None:
        """Keep some rows and append others."""
        self.rows = ConeRows.stack([self.rows.take(kept), *added])
        self.multipliers = np.concatenate(
            [self.multipliers[kept], np.zeros(len(self.rows) - len(kept))]
        )

    def certificate(self) -> SemidefiniteBound:
        """Return what the current multipliers prove."""
        return SemidefiniteBound.of(self.cost, self.rows, self.multipliers, self.cone)


@compiled
def _add_rows(
    vector: FloatArray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: FloatArray,
    weights: FloatArray,
) -> None:
    for row in range(len(weights)):
        for entry in range(starts[row], starts[row + 1]):
            vector[columns[entry]] += weights[row] * values[entry]


@compiled
def _step_on_rows(
    total: FloatArray,
    primal: FloatArray,
    priced_cost: FloatArray,
    point: FloatArray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    steps: FloatArray,
    corner: float,
) -> None:
    """Project Z − U − C/ρ on the rows into `point`, and move `total` = Z + U towards it.

    `priced_cost` is C/ρ plus the rows times their `steps`, and follows them.
    """
    root = math.sqrt(2.0)
    place = 0
    for i in range(len(total)):
        for j in range(i):
            point[place + j] = root * (2.0 * primal[i, j] - total[i, j]) - priced_cost[place + j]
        point[place + i] = 2.0 * primal[i, i] - total[i, i] - priced_cost[place + i]
        place += i + 1
    point[0] = corner
    for place in range(len(point)):
        priced_cost[place] += point[place]
    for _ in range(SWEEPS):
        for row in range(len(steps)):
            activity, begin, end = steps[row], np.uint64(starts[row]), np.uint64(starts[row + 1])
            if end - begin > _LONG_ROW:  # Four sums at once do not wait for each other.
                one = two = three = 0.0
                while begin + _FOUR <= end:
                    activity += values[begin] * point[columns[begin]]
                    one += values[begin + _ONE] * point[columns[begin + _ONE]]
                    two += values[begin + _TWO] * point[columns[begin + _TWO]]
                    three += values[begin + _THREE] * point[columns[begin + _THREE]]
                    begin += _FOUR
                activity += one + two + three
            for entry in range(begin, end):
                activity += values[entry] * point[columns[entry]]
            step = max(activity - upper[row], 0.0) + min(activity - lower[row], 0.0)
            change = step - steps[row]
            if change != 0.0:
                steps[row] = step
                for entry in range(starts[row], starts[row + 1]):
                    point[columns[entry]] -= change * values[entry]
    for place in range(len(point)):
        priced_cost[place] -= point[place]
    place = 0
    for i in range(len(total)):
        for j in range(i):
            total[i, j] += OVER_RELAXATION * (point[place + j] * (0.5 * root) - primal[i, j])
            total[j, i] = total[i, j]
        total[i, i] += OVER_RELAXATION * (point[place + i] - primal[i, i])
        place += i + 1
