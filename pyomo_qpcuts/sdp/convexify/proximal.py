"""The convex QP of the parametric relaxation, drawn towards an anchor and solved from its duals.

The QP is linear in X, so its solution can jump when S moves. The pull of the anchor makes the
solution continuous in S, and lets a few sweeps over the last multipliers find it.
"""

import math

import numpy as np
import scipy.sparse as sp

from pyomo_qpcuts.numerics.arrays import FloatArray, IntArray, magnitude, power_of_two
from pyomo_qpcuts.numerics.compiled import compiled
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.relaxation.conditioning import rounding_error
from pyomo_qpcuts.relaxation.rows import Rows
from pyomo_qpcuts.relaxation.unit_box import UnitBox
from pyomo_qpcuts.sdp.convexify.parametric import ParametricRelaxation

SWEEPS = 10
VARIABLE_WEIGHT = 0.25
"""A variable is held this much harder for each entry of X that moves with it."""


class ProximalProgram:
    """Points and S are in the unit box here, and the largest cost is about 1."""

    def __init__(self, relaxation: ParametricRelaxation) -> None:
        self._lifted = lifted = relaxation.lifted
        self._variables, self._columns = relaxation.variables, relaxation.columns
        self.box = box = UnitBox(lifted)
        cost = lifted.cost @ box.matrix
        self.scale = float(power_of_two(np.abs(cost).max(initial=0.0) or 1.0))
        self._cost = cost / self.scale
        lengths = box.matrix.diagonal()[self._variables]
        self.units = self.scale / np.outer(lengths, lengths)
        """Turns S into the problem's own terms."""
        self._weights = np.maximum(np.bincount(self._columns.ravel(), minlength=lifted.width), 1.0)
        self._weights[self._variables] += VARIABLE_WEIGHT * len(self._variables)

        self.point = np.clip(0.0, box.lower, box.upper)
        self._rows, self._errors = Rows.empty(lifted.width), np.empty(0)
        self._multipliers = np.empty(0)
        identity = sp.eye_array(lifted.size, lifted.width)
        self._append(Rows.of(identity, lifted.problem.lower, lifted.problem.upper))
        self._append(relaxation.rows)
        self._permanent = len(self._rows)

    @property
    def solve_work(self) -> float:
        """The work of one `solve` and of the step of S that follows it."""
        return 5e-4 + 4e-9 * len(self._variables) ** 3 + 1e-8 * SWEEPS * self._rows.matrix.nnz

    def renew_cuts(self, cuts: Rows) -> None:
        """Add rows, and drop the earlier cuts that have no multiplier."""
        kept = (self._multipliers != 0) | (np.arange(len(self._rows)) < self._permanent)
        self._rows, self._errors = self._rows[kept], self._errors[kept]
        self._multipliers = self._multipliers[kept]
        self._append(cuts)

    def solve(self, convex: FloatArray, anchor: FloatArray, pull: float) -> FloatArray:
        """Move `point` to the minimum for S with `pull`/2 · ‖z − anchor‖² added; return X − xx'."""
        rows, variables, springs = self._rows, self._variables, pull * self._weights
        force = springs * anchor - self._linear(convex) - self._multipliers @ rows.matrix
        inverse = np.linalg.inv(2 * convex + np.diag(springs[variables]))
        place = np.full(len(springs), -1)
        place[variables] = np.arange(len(variables))
        self.point, values = force / springs, inverse @ force[variables]
        matrix = rows.matrix
        _sweep(
            (matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data),
            (rows.lower, rows.upper),
            (1 / springs, inverse, place),
            (self.point, values, self._multipliers),
            SWEEPS,
        )
        self.point[variables] = values
        return self.point[self._columns] - np.outer(values, values)

    def bound(self, convex: FloatArray) -> float:
        """Return what the multipliers prove, from the tangent plane of x'Sx at `point`."""
        rows, box, duals = self._rows, self.box, self._multipliers
        values = self.point[self._variables]
        linear, slope = self._linear(convex), convex @ values
        reduced = linear + duals @ rows.matrix
        reduced[self._variables] += 2 * slope
        sides = np.where(duals > 0, rows.upper, np.where(duals < 0, rows.lower, 0.0))
        least = np.minimum(reduced * box.lower, reduced * box.upper)
        level = math.fsum(least) - math.fsum(duals * sides) - values @ slope

        reach = magnitude(box.lower, box.upper)
        span = reach[self._variables] + np.abs(values)
        size = (np.abs(self._cost) + np.abs(duals) @ abs(rows.matrix)) @ reach
        # The last term also covers an S that rounding has left slightly indefinite.
        size += np.abs(duals) @ np.abs(sides) + np.linalg.norm(convex) * (span @ span)
        error = ROUNDING * self._lifted.size * size + np.abs(duals) @ self._errors
        return self._unscaled(level - error)

    def estimate(self, convex: FloatArray, excess: FloatArray) -> float:
        """Return the objective at `point` plus its violations, priced by their multipliers."""
        values, vectors = np.linalg.eigh(excess)
        worth = np.maximum(-values, 0.0) @ ((convex @ vectors) * vectors).sum(axis=0)
        worth += np.abs(self._multipliers) @ np.maximum(self._rows.violation(self.point), 0.0)
        return self._unscaled(float(self._cost @ self.point + worth))

    def _linear(self, convex: FloatArray) -> FloatArray:
        return self._cost - np.bincount(self._columns.ravel(), convex.ravel(), len(self._cost))

    def _append(self, rows: Rows) -> None:
        lifted = self._lifted
        errors = rounding_error(rows, lifted.lower, lifted.upper) / self.box.norms(rows)
        self._rows = Rows.stack([self._rows, self.box.rows(rows)], lifted.width)
        self._errors = np.append(self._errors, errors)
        self._multipliers = np.append(self._multipliers, np.zeros(len(rows)))

    def _unscaled(self, value: float) -> float:
        lifted, constant = self._lifted, self._lifted.problem.constant
        size = np.abs(lifted.cost) @ magnitude(lifted.lower, lifted.upper) + abs(constant)
        offset = math.fsum(lifted.cost * self.box.offset) + constant - ROUNDING * float(size)
        return self.scale * value + offset if math.isfinite(value) else -math.inf


@compiled
def _sweep(
    matrix: tuple[np.ndarray, np.ndarray, FloatArray],
    sides: tuple[FloatArray, FloatArray],
    inverse_hessian: tuple[FloatArray, np.ndarray, IntArray],
    state: tuple[FloatArray, FloatArray, FloatArray],
    sweeps: int,
) -> None:
    """Maximise the dual over one multiplier at a time (Hildreth).

    The inverse Hessian is a diagonal but for a dense block; `place` gives a column's index in that
    block, or −1. The block's part of the point is kept apart, in `values`. Its diagonal entry
    stands in for a row's curvature, which it never understates.
    """
    starts, columns, entries = matrix
    diagonal, block, place = inverse_hessian
    point, values, multipliers = state
    for _ in range(sweeps):
        for row in range(len(multipliers)):
            activity = curvature = 0.0
            for entry in range(starts[row], starts[row + 1]):
                column = columns[entry]
                value = point[column] if place[column] < 0 else values[place[column]]
                activity += entries[entry] * value
                curvature += entries[entry] ** 2 * diagonal[column]
            activity += curvature * multipliers[row]
            excess = max(activity - sides[1][row], 0.0) + min(activity - sides[0][row], 0.0)
            if curvature == 0.0 or (excess == 0.0 and multipliers[row] == 0.0):
                continue
            change = excess / curvature - multipliers[row]
            multipliers[row] = excess / curvature
            for entry in range(starts[row], starts[row + 1]):
                column, push = columns[entry], change * entries[entry]
                if place[column] < 0:
                    point[column] -= push * diagonal[column]
                else:
                    response = block[place[column]]
                    for other in range(len(values)):
                        values[other] -= push * response[other]
