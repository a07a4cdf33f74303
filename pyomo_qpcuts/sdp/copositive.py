"""The copositive bound on w'·matrix·w over the unit simplex.

For any S ⪰ 0 the objective is at least the least entry of matrix − S. ADMM on the doubly
nonnegative relaxation looks for the best S, so the bound is valid at every iterate.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_qpcuts.numerics.arrays import BoolArray, FloatArray, IntArray
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.sdp.dense_steps import ConeProjection, balancing_factor, excess_eigenvalue

_OVER_RELAXATION = 1.6
_FIRST_PENALTY = 0.25
"""For each weight; the balance of the two matrices moves it from there."""
_DIVERGED = 1e50
_FIXING_STEPS = 15
_LEAST_SCALE = 0.05
"""No square is scaled as if it were less than this share of the median."""
_BALANCE = (10.0, 25.0)
"""The range for the size of the scaled dual matrix over that of the primal one."""


@dataclass(frozen=True, eq=False)
class WarmStart:
    """The state of the iteration, free of its scaling."""

    primal: FloatArray
    dual: FloatArray

    def restricted(self, kept: IntArray | BoolArray) -> "WarmStart":
        """Return the state for some of the weights."""
        return WarmStart(self.primal[kept][:, kept], self.dual[kept][:, kept])

    @property
    def nbytes(self) -> int:
        """What the state holds in memory."""
        return self.primal.nbytes + self.dual.nbytes


@dataclass(frozen=True, eq=False)
class CopositiveBound:
    """The objective is at least `bound + w'·square·w`, and `square` is positive definite."""

    bound: float
    square: FloatArray

    def excluded(
        self, matrix: FloatArray, compatible: BoolArray, goal: float, deadline: Deadline
    ) -> BoolArray:
        """Return the weights that are zero at every KKT point with a value under `goal`.

        Such a point has w'Sw ≤ goal − bound, and its value is (matrix·w)ᵢ wherever wᵢ > 0. For any
        z that is at least the least entry of matrixᵢ − Sz, less √(z'Sz · (goal − bound)). A few
        ridge steps look for a good z, for all i at once.
        """
        square, size = self.square, len(matrix)
        excluded = np.zeros(size, dtype=bool)
        if not (0 < goal - self.bound < math.inf and square.diagonal().min() > 0):
            return excluded
        step = 1.5 * np.linalg.inv(square + 0.05 * np.diag(square.diagonal()))
        room = matrix - goal
        padding = 0.01 * float(np.median(np.abs(room.diagonal())))
        directions, left, reach = np.zeros((size, size)), room, np.zeros(size)
        for _ in range(_FIXING_STEPS):
            if deadline.expired:
                break
            shortfall = np.minimum(left - 1.3 * reach[:, None] - padding, 0.0)
            directions += (shortfall * compatible) @ step
            norm = np.abs(directions).sum(axis=1)
            if not norm.max() < _DIVERGED:
                break
            image = directions @ square
            error = 2 * ROUNDING * size * (norm * np.abs(square).max() + np.abs(room).max())
            reach = np.sqrt(
                (goal - self.bound) * (np.abs((image * directions).sum(1)) + error * norm)
            )
            left = room - image
            excluded |= left.min(axis=1, where=compatible, initial=np.inf) > reach + error
        return excluded


class CopositiveRelaxation:
    """Minimise ⟨matrix, Y⟩ over Y ⪰ 0, Y ≥ 0, ΣY = 1, with Y = 0 outside `compatible`.

    `level` is the value of a good point. The iteration runs on matrix − level scaled to a unit
    diagonal. Each index in `positive` adds the row (matrix·w)ᵢ ≤ level times every weight, which
    holds at a KKT point with wᵢ > 0 that is no worse than `level`.
    """

    def __init__(
        self,
        matrix: FloatArray,
        compatible: BoolArray,
        level: float,
        positive: IntArray | None = None,
        start: WarmStart | None = None,
    ) -> None:
        size = len(matrix)
        squares = np.abs(matrix.diagonal() - level)
        floor = _LEAST_SCALE * (float(np.median(squares)) or float(squares.max()) or 1.0)
        inverse = 1 / np.sqrt(np.maximum(squares, floor))
        self._unit = float(np.mean(inverse) ** -2)
        self._scale = np.outer(inverse, inverse) * self._unit
        self._level, self._compatible = level, compatible
        self._cost = (matrix - level) * self._scale / self._unit
        self._mass = self._scale * compatible
        rows = self._cost[positive] if positive is not None else np.empty((0, size))
        self._rows = rows / max(float(np.linalg.norm(rows)), 1e-300)
        self._multipliers = np.zeros_like(self._rows)
        self._penalty = _FIRST_PENALTY * size
        self._threshold = -math.inf
        self._project_on_cone = ConeProjection()
        self._primal, self._dual = np.eye(size) / size, np.zeros((size, size))
        if start is not None:
            self._primal = start.primal / self._scale
            self._dual = start.dual * self._scale / (self._unit * self._penalty)
            self._balance()
        self._best = (-math.inf, self._dual, self._cost)
        self._feasible = self._primal

    def iterate(self, count: int, goal: float, deadline: Deadline) -> float:
        """Run up to `count` iterations, fewer once at `goal`; return the best uncertified bound."""
        for _ in range(count):
            if deadline.expired:
                break
            cost = self._priced_cost()
            self._feasible = self._project(self._primal - self._dual - cost / self._penalty)
            if len(self._rows):
                ascent = self._penalty * self._rows @ self._feasible
                self._multipliers = np.maximum(self._multipliers + ascent, 0.0)
            mixed = self._primal + _OVER_RELAXATION * (self._feasible - self._primal) + self._dual
            self._primal = self._project_on_cone(mixed)
            self._dual = mixed - self._primal
            dual = self._penalty * self._dual
            estimate = self._least_entry(cost + dual)
            if estimate > self._best[0]:
                self._best = (estimate, dual, cost)
                if estimate > goal:
                    break
        self._balance()
        return self._best[0]

    def certificate(self) -> CopositiveBound:
        """Return the best bound so far, made safe against rounding and a failed projection."""
        _, dual, cost = self._best
        dual = (dual + dual.T) / 2
        dual = dual - excess_eigenvalue(dual) * np.eye(len(dual))
        terms = np.abs(self._cost) + np.abs(cost - self._cost) * len(dual) + np.abs(dual)
        bound = self._least_entry(cost + dual - ROUNDING * terms) - ROUNDING * abs(self._level)
        square = -dual * self._unit / self._scale
        return CopositiveBound(bound if math.isfinite(bound) else -math.inf, square)

    @property
    def products(self) -> FloatArray:
        """The last Y that is nonnegative and sums to 1; it is semidefinite only in the limit."""
        return self._feasible * self._scale

    @property
    def primal_value(self) -> float:
        """An estimate of where the bound will end. It is no bound."""
        return self._level + self._unit * float(np.vdot(self._cost, self._feasible))

    @property
    def residual(self) -> float:
        """How far the nonnegative iterate is from the semidefinite one, relative to its size."""
        return float(np.linalg.norm(self._feasible - self._primal) / np.linalg.norm(self._feasible))

    @property
    def state(self) -> WarmStart:
        """A start for a relaxation on the same weights or fewer."""
        dual = self._dual * (self._unit * self._penalty) / self._scale
        return WarmStart(self._primal * self._scale, dual)

    def _priced_cost(self) -> FloatArray:
        if not len(self._rows):
            return self._cost
        priced = self._rows.T @ self._multipliers
        return self._cost + (priced + priced.T) / 2

    def _least_entry(self, scaled: FloatArray) -> float:
        return self._level + self._unit * float((scaled / self._scale)[self._compatible].min())

    def _project(self, target: FloatArray) -> FloatArray:
        """Project on {Y ≥ 0, ⟨mass, Y⟩ = 1}: Newton's method on the multiplier, from the last."""
        ratios = target / self._scale
        near = self._compatible & (ratios > self._threshold)
        if np.vdot(ratios[near] - self._threshold, self._scale[near] ** 2) < 1:
            near = self._compatible
        values, weights = ratios[near], self._scale[near] ** 2
        while True:
            threshold = float((values @ weights - 1) / weights.sum())
            above = values > threshold
            if above.all() or not above.any():
                break
            values, weights = values[above], weights[above]
        self._threshold = threshold - 2 / weights.sum()
        return np.maximum(ratios - threshold, 0.0) * self._mass

    def _balance(self) -> None:
        factor = balancing_factor(self._primal, self._dual, _BALANCE)
        self._penalty *= factor
        self._dual = self._dual / factor
