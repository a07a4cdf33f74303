"""ADMM for a semidefinite program with many cheap rows, with a valid bound at any iterate."""

import math

import numpy as np

from pyomo_qpcuts.conic.certificate import Certificate
from pyomo_qpcuts.conic.cone import Cone
from pyomo_qpcuts.conic.rows import ConeRows, pack, unpack
from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.deadline import Deadline

OVER_RELAXATION = 1.6
SWEEPS = 2
"""Passes of dual coordinate ascent that stand in for the projection on the rows."""
DUAL_TO_PRIMAL = 2.5
"""The penalty steers the scaled dual iterate's movement to this multiple of the primal's."""
MAX_PENALTY_CHANGE = 3.0
DAMP = 0.75
INIT = 3.0
_STANDSTILL = 1e-12


class Admm:
    """Minimise ⟨cost, Y⟩ over the Y in a cone that satisfy some rows.

    The rows must imply Y₀₀ = 1 and Yᵢᵢ ≤ 1. Each iteration projects on the rows, keeping their
    multipliers from the last one, and then on the cone.
    """

    def __init__(self, cost: FloatArray, rows: ConeRows, cone: Cone) -> None:
        self.cost, self.rows, self.cone = cost, rows, cone
        self.multipliers = np.zeros(len(rows))
        self.penalty = float(np.linalg.norm(cost)) / len(cost) / INIT or 1.0
        self.factor = np.eye(len(cost))
        """The primal iterate in the cone is `factor · factor'`."""
        self._packed_cost = pack(cost)
        self._primal = np.eye(len(cost))
        self._sum = np.eye(len(cost))  # The primal iterate plus the scaled dual one.
        self._on_rows = pack(self._primal)
        self._anchor = self._primal, self._sum - self._primal

    @property
    def primal(self) -> FloatArray:
        """The iterate in the cone."""
        return self._primal

    @property
    def primal_on_rows(self) -> FloatArray:
        """The iterate that nearly satisfies the rows."""
        return unpack(self._on_rows, len(self.cost))

    @property
    def dual(self) -> FloatArray:
        """The dual iterate, which tends to the slack of an optimal certificate."""
        return self.penalty * (self._primal - self._sum)

    def start_from(self, primal: FloatArray, dual: FloatArray, penalty: float) -> None:
        """Continue from the iterates of a related program."""
        self.penalty = penalty
        self._primal = np.ascontiguousarray(primal, dtype=float)
        self._sum = self._primal - dual / penalty

    def iterate(self, count: int, deadline: Deadline) -> None:
        """Run `count` iterations, or fewer if the deadline expires."""
        matrix = self.rows.matrix
        starts, columns = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
        cost, steps = self._packed_cost / self.penalty, self.multipliers / self.penalty
        self._anchor = self._primal, self._sum - self._primal
        for _ in range(count):
            _step_on_rows(
                self._sum,
                self._primal,
                cost,
                self._on_rows,
                starts,
                columns,
                matrix.data,
                self.rows.lower,
                self.rows.upper,
                steps,
                SWEEPS,
                OVER_RELAXATION,
            )
            self.factor = self.cone.factor_of_projection(self._sum)
            self._primal = self.factor @ self.factor.T
            if deadline.expired:
                break
        self.multipliers = steps * self.penalty

    def balance_penalty(self) -> None:
        """Move the penalty so that the primal and the dual iterate travel alike."""
        primal_step = float(np.linalg.norm(self._primal - self._anchor[0]))
        dual_step = float(np.linalg.norm(self._sum - self._primal - self._anchor[1]))
        if min(primal_step, dual_step) > _STANDSTILL:
            change = (dual_step / primal_step / DUAL_TO_PRIMAL) ** DAMP
            change = min(max(change, 1 / MAX_PENALTY_CHANGE), MAX_PENALTY_CHANGE)
            self.start_from(self._primal, self.dual, self.penalty * change)

    def change_rows(self, kept: IntArray, added: list[ConeRows]) -> None:
        """Keep some rows and append others."""
        self.rows = ConeRows.stack([self.rows.take(kept), *added])
        self.multipliers = np.concatenate(
            [self.multipliers[kept], np.zeros(len(self.rows) - len(kept))]
        )

    def certificate(self) -> Certificate:
        """Return what the current multipliers prove."""
        return Certificate.of(self.cost, self.rows, self.multipliers, self.cone)


@compiled
def _step_on_rows(
    total: FloatArray,
    primal: FloatArray,
    cost: FloatArray,
    point: FloatArray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    steps: FloatArray,
    sweeps: int,
    relaxation: float,
) -> None:
    """Project Z − U − C/ρ on the rows into `point`, and move `total` = Z + U towards it."""
    root = math.sqrt(2.0)
    place = 0
    for i in range(len(total)):
        for j in range(i):
            point[place + j] = root * (2.0 * primal[i, j] - total[i, j]) - cost[place + j]
        point[place + i] = 2.0 * primal[i, i] - total[i, i] - cost[place + i]
        place += i + 1
    for row in range(len(steps)):
        step = steps[row]
        if step != 0.0:
            for entry in range(starts[row], starts[row + 1]):
                point[columns[entry]] -= step * values[entry]
    for _ in range(sweeps):
        for row in range(len(steps)):
            activity = steps[row]
            for entry in range(starts[row], starts[row + 1]):
                activity += values[entry] * point[columns[entry]]
            step = max(activity - upper[row], 0.0) + min(activity - lower[row], 0.0)
            change = step - steps[row]
            if change != 0.0:
                steps[row] = step
                for entry in range(starts[row], starts[row + 1]):
                    point[columns[entry]] -= change * values[entry]
    place = 0
    for i in range(len(total)):
        for j in range(i):
            total[i, j] += relaxation * (point[place + j] * (0.5 * root) - primal[i, j])
            total[j, i] = total[i, j]
        total[i, i] += relaxation * (point[place + i] - primal[i, i])
        place += i + 1
